"""One scenario at the point estimates, and the validation of its levers."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import polars as pl
from pydantic import ValidationError

from flagfall.errors import UsageError
from flagfall.policy.baseline import Baseline
from flagfall.policy.extrapolation import far_from_data
from flagfall.policy.frames import comparison, mark_assumed, read_levers
from flagfall.policy.outcomes import Accounts
from flagfall.policy.places import modelled
from flagfall.policy.scenarios import HORIZONS, Horizon, needs_bookings, run_scenarios
from flagfall.store.warehouse import Warehouse
from flagfall.study.sections.scenarios import STANDARD, Scenario
from flagfall.study.settings import Settings

NAME = "what_if"


@dataclass(frozen=True)
class Answer:
    scenario: Scenario
    table: pl.DataFrame
    """The columns of ``counterfactuals``, without the intervals."""
    warnings: list[str]
    today: Accounts
    results: dict[tuple[str, Horizon], Accounts]


def what_if(
    baseline: Baseline, scenario: Scenario, horizons: tuple[Horizon, ...] = HORIZONS, *, part_of_week: bool = False
) -> Answer:
    """One scenario and its warnings. For a `part_of_week`, levers that apply on other days are no cause for one."""
    warnings = [*modelled(baseline).check(scenario, "This scenario")] if scenario.scopes() and not part_of_week else []
    today, results = baseline.accounts, run_scenarios(baseline, {NAME: scenario}, horizons)

    warnings.append(far_from_data(today, results[NAME, horizons[-1]]))
    if needs_bookings(scenario) and not baseline.market.bookings.any():
        warnings.append("There are no bookings in this study, so the levers on bookings do nothing.")
    on_offers = {"dispatch", "assigned_share", "hide_destination", "refusal_penalty"} & set(scenario.pulled())
    if on_offers and baseline.market.auto_accept and baseline.market.bookings.any():
        warnings.append("Dispatch is automatic already, so auto-accept and other rules for offers do nothing.")
    if scenario.entry_wage is not None and (scenario.fleet != 1 or scenario.hours_elasticity):
        warnings.append("Free entry settles the hours on duty, so fleet and hours_elasticity do nothing.")
    table = mark_assumed(comparison(today, results), baseline)
    return Answer(scenario, table, [text for text in warnings if text], today, results)


def horizons_of(horizon: str | None) -> tuple[Horizon, ...]:
    horizons = tuple(name for name in HORIZONS if horizon is None or name == str(horizon).replace("-", "_"))
    if not horizons:
        raise UsageError(f"There is no horizon {horizon!r}. Choose short_run or long_run.")
    return horizons


def scenario_of(warehouse: Warehouse, settings: Settings, levers: Mapping[str, Any], like: str | None) -> Scenario:
    """The scenario named `like`, if any, with `levers` overriding its own."""
    return checked({**(_named(warehouse, settings, like).model_dump() if like else {}), **levers})


def _named(warehouse: Warehouse, settings: Settings, name: str) -> Scenario:
    stored = {row["scenario"]: read_levers(row) for row in warehouse.read("scenarios").to_dicts()}
    known = stored | STANDARD | settings.scenarios
    if name not in known:
        raise UsageError(f"There is no scenario {name!r}. This study has: {', '.join(known)}.")
    return known[name]


def checked(levers: Mapping[str, Any]) -> Scenario:
    """The scenario of these levers. Raises a `UsageError` that names each bad one."""
    try:
        return Scenario.model_validate(levers)
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            path = [part for part in fault["loc"] if isinstance(part, str)]
            if fault["type"] == "extra_forbidden":
                owner = get_args(Scenario.model_fields[path[0]].annotation)[0] if len(path) > 1 else Scenario
                known = owner.model_fields
                close = difflib.get_close_matches(path[-1], known, 1)
                advice = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(known)}."
                lines.append(f"{'.'.join(path)} is not a lever. {advice}")
            else:
                given = "" if isinstance(fault["input"], Mapping) else f" = {fault['input']!r}"
                lines.append(f"{'.'.join(path)}{given}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}.")
        raise UsageError("\n".join(lines)) from None
