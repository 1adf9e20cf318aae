"""Scenarios and their outcomes in words, shared by the sections that show them."""

from dataclasses import dataclass

import polars as pl

from flagfall.policy.frames import read_levers
from flagfall.report import words
from flagfall.report.change import Change
from flagfall.report.results import Results
from flagfall.study.sections.city import WEEK
from flagfall.study.sections.scenarios import EXPERIMENTS, STANDARD, NewSurcharge, Scenario, Scope
from flagfall.study.sections.scenarios import levers as declared_levers

HORIZONS = {"long_run": "Long run", "short_run": "Short run"}
HEADLINE = ("net_earnings_per_hour", "rider_surplus", "trips", "street_wait_min")
WITHOUT_BOOKINGS = {"booked_trips", "street_trips", "wait_min"}
"""Outcomes that are zero, or repeat another, in a market of street hails alone."""


@dataclass(frozen=True)
class OutcomeLabel:
    label: str
    unit: str
    """``{currency}`` stands for the study's currency."""
    scale: float = 1.0
    net: bool = False
    """Net of costs. A zone's level can be near zero, where a percentage means nothing, so maps show money."""
    rise_is_loss: bool = False

    def heading(self, currency: str, annual: bool = False) -> str:
        unit = self.unit.replace("a day", "a year") if annual else self.unit
        return f"{self.label} ({unit.format(currency=currency)})" if unit else self.label


OUTCOMES = {
    "net_earnings_per_hour": OutcomeLabel("Net earnings", "{currency} an hour", net=True),
    "rider_surplus": OutcomeLabel("Riders' surplus", "{currency} a day"),
    "driver_surplus": OutcomeLabel("Drivers' surplus", "{currency} a day", net=True),
    "gross_earnings_per_hour": OutcomeLabel("Gross earnings", "{currency} an hour"),
    "trips": OutcomeLabel("All trips", "a day"),
    "street_trips": OutcomeLabel("Street hails", "a day"),
    "booked_trips": OutcomeLabel("Booked trips", "a day"),
    "bookings_served_share": OutcomeLabel("Bookings served", "%", 100),
    "street_served_share": OutcomeLabel("Street riders served", "%", 100),
    "wait_min": OutcomeLabel("Wait, all riders", "minutes", rise_is_loss=True),
    "street_wait_min": OutcomeLabel("Street wait", "minutes", rise_is_loss=True),
    "booking_wait_min": OutcomeLabel("Booking wait", "minutes", rise_is_loss=True),
    "utilisation": OutcomeLabel("Time hired", "% of duty", 100),
    "hours_on_duty": OutcomeLabel("Hours on duty", "a day"),
    "fare_revenue": OutcomeLabel("Fare revenue", "{currency} a day"),
    "profit": OutcomeLabel("Drivers' profit", "{currency} a day", net=True),
    "take_home_per_hour": OutcomeLabel("Take-home pay", "{currency} an hour", net=True),
    "licence_income": OutcomeLabel("Licence owners' income", "{currency} a day"),
    "platform_revenue": OutcomeLabel("Operator's revenue", "{currency} a day", net=True),
    "tax_revenue": OutcomeLabel("Tax revenue", "{currency} a day"),
    "welfare": OutcomeLabel("Welfare", "{currency} a day", net=True),
}


def outcome(name: str) -> OutcomeLabel:
    return OUTCOMES.get(name) or OutcomeLabel(words.label(name), "")


def outcomes_in(frame: pl.DataFrame) -> list[str]:
    """The outcomes that are defined somewhere in ``frame``, the main ones first."""
    present = set(frame.filter(pl.col("change_pct").is_not_null())["outcome"])
    if "booked_trips" in present and not (frame.filter(outcome="booked_trips")["baseline"] != 0).any():
        present -= WITHOUT_BOOKINGS
    return [name for name in OUTCOMES if name in present] + sorted(present - set(OUTCOMES))


def changes(results: Results, scenario: str, horizon: str) -> dict[str, Change]:
    """A scenario's defined outcomes, the main ones first."""
    rows = results.table("counterfactuals").filter(scenario=scenario, horizon=horizon)
    found = {row["outcome"]: Change.of(row) for row in rows.to_dicts()}
    return {name: found[name] for name in outcomes_in(rows)}


def levers(results: Results, name: str) -> Scenario | None:
    """The scenario's levers, as they were when it was run."""
    if results.has("scenarios") and (rows := results.table("scenarios").filter(scenario=name).to_dicts()):
        return read_levers(rows[0])
    return STANDARD.get(name)


def scenario_titles(results: Results) -> dict[str, str]:
    """Titles by name: the standard scenarios, then the user's. ``no_change`` is a check, not a policy.

    The experiments of the group ``regulation`` have a section of their own.
    """
    present = set(results.table("counterfactuals")["scenario"]) - {"no_change", *EXPERIMENTS}
    names = [name for name in STANDARD if name in present] + sorted(present - set(STANDARD))
    return {name: _title(name, levers(results, name), results) for name in names}


def describe(scenario: Scenario, currency: str) -> str:
    """The scenario's levers in words."""
    overridden = () if scenario.entry_wage is None else ("fleet", "hours_elasticity")
    parts, pulled = [], scenario.pulled()
    if scenario.min_pay_per_hour or scenario.min_pay_per_trip:  # who pays is stated, even if it is the default
        pulled["floor_paid_by"] = declared_levers()["floor_paid_by"]
    for name, lever in sorted(pulled.items(), key=lambda item: item[1].place):
        value = getattr(scenario, name)
        for item in () if name in overridden else value if isinstance(value, tuple) else (value,):
            parts.append(lever.phrase.format_map(_blanks(item, currency)))
    return ", ".join(parts) or "no change"


def _blanks(value: object, currency: str) -> dict[str, object]:
    """The fields with which a lever's phrase is formatted."""
    if isinstance(value, Scope):
        size = _surcharge(value, currency) if isinstance(value, NewSurcharge) else ""
        factor = _blanks(getattr(value, "factor", None), currency)
        return factor | {"value": value, "scope": _scope(value), "surcharge": size}
    if not isinstance(value, float):
        return {"value": value}
    return {
        "value": value,
        "share": _percent(value),
        "money": words.money(value, currency, 2),
        "up": f"{'up' if value > 1 else 'down'} {_percent(value - 1)}",
        "more": f"{_percent(value - 1)} {'more' if value > 1 else 'fewer'}",
        "up_money": f"{'up' if value > 0 else 'down'} {words.money(abs(value), currency, 2)}",
    }


def _percent(share: float) -> str:
    return f"{round(abs(share) * 100, 1 if abs(share) >= 0.01 else 4):g}%"


def _surcharge(extra: NewSurcharge, currency: str) -> str:
    sizes = [words.money(extra.amount, currency, 2, signed=True)] if extra.amount or not extra.share else []
    sizes += [words.percent(100 * extra.share, signed=True)] if extra.share else []
    trips = {"any": "", "street": " on street hails", "booking": " on bookings"}[extra.channel]
    return f"{'tax' if extra.taxed else 'surcharge'} of {' and '.join(sizes)}{trips}"


def _scope(scope: Scope) -> str:
    where = f" in {words.listed(scope.zones, 3)}" if scope.zones else ""
    days = f" on {words.listed(map(words.capital, scope.weekdays))}" * (len(set(scope.weekdays)) < len(WEEK))
    return where + f" from {scope.start:%H:%M} to {scope.end:%H:%M}" * (scope.start != scope.end) + days


def _title(name: str, scenario: Scenario | None, results: Results) -> str:
    if scenario is None:
        return name
    described = describe(scenario, results.currency)
    return words.capital(described) if scenario == STANDARD.get(name) else f"{name}: {described}"
