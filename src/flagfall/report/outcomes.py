"""Scenarios and their outcomes in words, shared by the sections that show them."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from flagfall.report import words
from flagfall.report.results import Results
from flagfall.study.sections.scenarios import STANDARD, Scenario

HORIZONS = {"long_run": "Long run", "short_run": "Short run"}
NEGLIGIBLE_PCT = 0.005
"""A smaller change would print as zero, and is called no change."""


@dataclass(frozen=True)
class Outcome:
    label: str
    unit: str
    """``{currency}`` stands for the study's currency."""
    scale: float = 1.0

    def heading(self, currency: str) -> str:
        return f"{self.label} ({self.unit.format(currency=currency)})" if self.unit else self.label


OUTCOMES = {
    "net_earnings_per_hour": Outcome("Net earnings", "{currency} an hour"),
    "rider_surplus": Outcome("Riders' surplus", "{currency} a day"),
    "driver_surplus": Outcome("Drivers' surplus", "{currency} a day"),
    "gross_earnings_per_hour": Outcome("Gross earnings", "{currency} an hour"),
    "trips": Outcome("All trips", "a day"),
    "street_trips": Outcome("Street hails", "a day"),
    "booked_trips": Outcome("Booked trips", "a day"),
    "bookings_served_share": Outcome("Bookings served", "%", 100),
    "street_served_share": Outcome("Street riders served", "%", 100),
    "wait_min": Outcome("Wait, all riders", "minutes"),
    "street_wait_min": Outcome("Street wait", "minutes"),
    "booking_wait_min": Outcome("Booking wait", "minutes"),
    "utilisation": Outcome("Time hired", "% of duty", 100),
}


@dataclass(frozen=True)
class Change:
    """A row of ``counterfactuals``. The change and its interval are in percent."""

    baseline: float
    value: float
    pct: float
    low: float | None
    high: float | None
    assumed: bool

    @property
    def has_interval(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def direction(self) -> Literal["up", "down", "unclear", "none"]:
        """``unclear`` when the interval includes zero; without an interval, the sign of the estimate."""
        if all(abs(value or 0) < NEGLIGIBLE_PCT for value in (self.pct, self.low, self.high)):
            return "none"
        if self.low is not None and self.high is not None and self.low <= 0 <= self.high:
            return "unclear"
        return "up" if self.pct > 0 else "down"


def outcome(name: str) -> Outcome:
    return OUTCOMES.get(name) or Outcome(words.label(name), "")


def outcomes_in(frame: pl.DataFrame) -> list[str]:
    """The outcomes that are defined somewhere in ``frame``, the main ones first."""
    present = set(frame.filter(pl.col("change_pct").is_not_null())["outcome"])
    return [name for name in OUTCOMES if name in present] + sorted(present - set(OUTCOMES))


def changes(results: Results, scenario: str, horizon: str) -> dict[str, Change]:
    """A scenario's defined outcomes, the main ones first."""
    rows = results.table("counterfactuals").filter(scenario=scenario, horizon=horizon)
    columns = ("baseline", "value", "change_pct", "low", "high", "assumed")
    found = {name: Change(*row) for name, *row in rows.select("outcome", *columns).rows()}
    return {name: found[name] for name in outcomes_in(rows)}


def levers(results: Results, name: str) -> Scenario | None:
    """What the scenario changed when it was run."""
    if results.has("scenarios") and (rows := results.table("scenarios").filter(scenario=name).to_dicts()):
        return Scenario(**{lever: value for lever, value in rows[0].items() if lever in Scenario.model_fields})
    return STANDARD.get(name)


def scenario_titles(results: Results) -> dict[str, str]:
    """Titles by name: the standard scenarios, then the user's. ``no_change`` is a check, not a policy."""
    present = set(results.table("counterfactuals")["scenario"]) - {"no_change"}
    names = [name for name in STANDARD if name in present] + sorted(present - set(STANDARD))
    return {name: _title(name, levers(results, name), results) for name in names}


def _title(name: str, scenario: Scenario | None, results: Results) -> str:
    if scenario is None:
        return name
    parts = []
    if scenario.dispatch == "auto-accept":
        parts.append("auto-accept")
    if scenario.fleet != 1:
        parts.append(f"{abs(scenario.fleet - 1) * 100:.4g}% {'more' if scenario.fleet > 1 else 'fewer'} taxis")
    if scenario.fare != 1:
        parts.append(f"fares {'up' if scenario.fare > 1 else 'down'} {abs(scenario.fare - 1) * 100:.4g}%")
    if scenario.booking_fee:
        parts.append(
            f"booking fee {'up' if scenario.booking_fee > 0 else 'down'} {results.money(abs(scenario.booking_fee), 2)}"
        )
    if scenario.same_pickups:
        parts.append("pickups as today")
    if scenario.hours_elasticity:
        parts.append(f"hours respond to earnings (elasticity {scenario.hours_elasticity:.3g})")
    described = ", ".join(parts) or "no change"
    return words.capital(described) if scenario == STANDARD.get(name) else f"{name}: {described}"
