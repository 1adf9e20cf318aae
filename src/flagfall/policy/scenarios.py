"""From a scenario's levers to its market, its equilibrium and its outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flagfall.errors import ConvergenceError, UsageError
from flagfall.market.arrays import Equilibrium, Market
from flagfall.market.equilibrium import solve
from flagfall.policy.baseline import Baseline
from flagfall.policy.hours_response import settle_hours
from flagfall.policy.long_run import solve_long_run
from flagfall.policy.outcomes import Accounts, account, baseline_accounts
from flagfall.study.sections.scenarios import STANDARD, Scenario

Horizon = Literal["short_run", "long_run"]
HORIZONS: tuple[Horizon, ...] = ("short_run", "long_run")
SCENARIO_TOLERANCE = 1e-7
PAY = "gross_earnings_per_hour"
"""The outcome to which hours on duty respond."""


@dataclass(frozen=True)
class Solution:
    """A scenario at one horizon."""

    market: Market
    equilibrium: Equilibrium
    accounts: Accounts


def scenarios_to_run(own: Mapping[str, Scenario], *, has_bookings: bool) -> dict[str, Scenario]:
    """The standard scenarios that the market allows, then the study file's own."""
    for name, scenario in own.items():
        if name in STANDARD and scenario != STANDARD[name]:
            raise UsageError(f"scenarios.{name} has the name of a standard scenario. Give it another.")
    return {name: s for name, s in STANDARD.items() if has_bookings or not needs_bookings(s)} | dict(own)


def needs_bookings(scenario: Scenario) -> bool:
    """Whether it pulls a lever that does nothing in a market of street hails alone."""
    return scenario.dispatch == "auto-accept" or scenario.booking_fee != 0


def apply_levers(baseline: Baseline, scenario: Scenario) -> Market:
    """The baseline's market under the scenario, before riders respond. No fare falls below zero."""
    market = baseline.market
    auto_accept = scenario.dispatch == "auto-accept"
    nearest = auto_accept and not scenario.same_pickups
    return replace(
        market,
        entries=market.entries * scenario.fleet,
        exits=market.exits * scenario.fleet,
        street_fare=market.street_fare * scenario.fare,
        booking_fare=np.maximum(market.booking_fare * scenario.fare + scenario.booking_fee, 0),
        auto_accept=auto_accept,
        pickup_km=baseline.nearest_km if nearest else market.pickup_km,
        pickup_min=baseline.nearest_min if nearest else market.pickup_min,
        pickup_taxis=None if scenario.same_pickups else baseline.equilibrium.taxis,
    )


def solve_market(
    baseline: Baseline,
    market: Market,
    horizon: Horizon,
    start: Equilibrium | None = None,
    tolerance: float = SCENARIO_TOLERANCE,
) -> Solution:
    """Any changed market, with arrivals as given (short run) or responding to fares and waits (long run)."""
    if horizon == "long_run":
        market, found = solve_long_run(baseline, market, start, tolerance)
    else:
        found = solve(market, baseline.drivers, start or baseline.equilibrium, tolerance)
    return Solution(market, found, account(baseline, market, found, long_run=horizon == "long_run"))


def run_scenario(
    baseline: Baseline,
    scenario: Scenario,
    horizon: Horizon,
    start: Equilibrium | None = None,
    tolerance: float = SCENARIO_TOLERANCE,
) -> Solution:
    """One scenario at one horizon. Raises `ConvergenceError` if it has no equilibrium within reach."""

    def with_hours(factor: float) -> Solution:
        nonlocal start
        market = apply_levers(baseline, scenario.model_copy(update={"fleet": scenario.fleet * factor}))
        solution = solve_market(baseline, market, horizon, start, tolerance)
        start = solution.equilibrium
        return solution

    if not scenario.hours_elasticity:
        return with_hours(1.0)
    today = float(baseline_accounts(baseline).outcome(PAY))
    return settle_hours(
        with_hours, lambda found: float(found.accounts.outcome(PAY)), today, scenario.hours_elasticity, 10 * tolerance
    ).result


def run_scenarios(
    baseline: Baseline,
    scenarios: Mapping[str, Scenario],
    horizons: tuple[Horizon, ...] = HORIZONS,
    tolerance: float = SCENARIO_TOLERANCE,
) -> dict[tuple[str, Horizon], Accounts]:
    """The accounts of every scenario at every horizon. The long run starts from the short run's supply."""
    results = {}
    for name, scenario in scenarios.items():
        start = None
        for horizon in horizons:
            try:
                solution = run_scenario(baseline, scenario, horizon, start, tolerance)
            except ConvergenceError as error:
                raise ConvergenceError(f"Scenario {name}, {horizon.replace('_', ' ')}: {error}") from error
            results[name, horizon], start = solution.accounts, solution.equilibrium
    return results
