"""The market's scenarios with hours that respond to earnings, beside the same with hours fixed."""

from collections.abc import Mapping

import polars as pl

from flagfall.hours.tables import HOURS_COUNTERFACTUALS
from flagfall.parallel import Mapper, serial
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import Accounts, change_pct
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.scenarios import Scenario


def respond_in_market(
    baseline: Baseline, scenarios: Mapping[str, Scenario], elasticity: float, mapper: Mapper = serial
) -> pl.DataFrame:
    """A row for each scenario, horizon and outcome. ``elasticity`` replaces any that a scenario has of its own."""
    return pl.concat(mapper(_compare, (baseline, elasticity), list(scenarios.items()), label="scenarios"))


def _compare(shared: tuple[Baseline, float], item: tuple[str, Scenario]) -> pl.DataFrame:
    (baseline, elasticity), (name, scenario) = shared, item
    fixed, responding = (
        run_scenarios(baseline, {name: scenario.model_copy(update={"hours_elasticity": value})})
        for value in (0.0, elasticity)
    )
    today, rows = _outcomes(baseline.accounts), []
    for (_, horizon), accounts in responding.items():
        held = _outcomes(fixed[name, horizon])
        for outcome, value in _outcomes(accounts).items():
            changes = (float(change_pct(today[outcome], each)) for each in (value, held[outcome]))
            rows.append((name, horizon, outcome, today[outcome], value, *changes, elasticity))
    names = HOURS_COUNTERFACTUALS.schema.names()[:-1]  # the caller adds `assumed`
    return pl.DataFrame(rows, schema=names, orient="row").fill_nan(None)


def _outcomes(accounts: Accounts) -> dict[str, float]:
    return accounts.outcomes() | {"hours_on_duty": float(accounts.totals["hours_on_duty"].sum())}
