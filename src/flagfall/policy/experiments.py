"""The policy experiments of Buchholz (2015), section 6, as scenarios, and their welfare and shock tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import time

import numpy as np
import polars as pl
from scipy.sparse import csgraph

from flagfall.errors import ConvergenceError
from flagfall.market.equilibrium import solve
from flagfall.policy import planner
from flagfall.policy.baseline import LEASE_SHARE, Baseline, would_be_riders
from flagfall.policy.levers import apply_levers
from flagfall.policy.long_run import solve_long_run
from flagfall.policy.outcomes import Accounts, change_pct
from flagfall.policy.places import covered, local_of, period_minutes
from flagfall.policy.scenarios import NET_PAY, PAY, SCENARIO_TOLERANCE, Horizon, run_scenario, run_scenarios
from flagfall.policy.tariffs import Factors
from flagfall.policy.welfare import hausman
from flagfall.study.sections.scenarios import DemandShock, Regulation, Scenario
from flagfall.typing import Floats

SHOCK_FACTOR, SHOCK_MINUTES = 5.0, 30
LAST_RING = 3
TARIFF_OF = {
    "optimal_tariff": "optimal_tariff",
    "zero_rent": "zero_rent",
    "combined": "combined",
    "planner_zero_rent": "zero_rent",
}
"""For each experiment that sets a tariff, the curve of ``tariff_curves`` whose best tariff it takes."""
ON_THE_LEASE = ("zero_rent", "combined", "planner_zero_rent", "no_entry_limit")
"""The experiments whose results depend on the lease."""


def lease(baseline: Baseline, settings: Regulation) -> float:
    """The lease of a cab, per hour on duty."""
    if settings.lease_per_hour is not None:
        return settings.lease_per_hour
    return LEASE_SHARE * float(baseline.accounts.outcome(PAY))


def take_home(baseline: Baseline, settings: Regulation) -> float:
    """Today's net earnings an hour, less the lease."""
    return float(baseline.accounts.outcome(NET_PAY)) - lease(baseline, settings)


def other_levers(name: str, settings: Regulation) -> Scenario:
    """An experiment's levers, except those whose values must be searched for."""
    return Scenario(
        metered=1.25 if name == "metered_up_25" else 1.0,
        extra_cost_per_km=settings.ownership_cost_per_km if name in ON_THE_LEASE else 0.0,
        lease=0.0 if name in ON_THE_LEASE else 1.0,
        frictionless=name in ("frictionless", "combined"),
        planner=name in ("planner", "planner_zero_rent"),
    )


def experiments(baseline: Baseline, settings: Regulation, best: Mapping[str, Factors]) -> dict[str, Scenario]:
    """The chosen experiments, except those that lack their ``best`` tariff or a positive wage."""
    scenarios: dict[str, Scenario] = {}
    for name in settings.experiments:
        found: dict[str, object] = {}
        if name in TARIFF_OF:
            if TARIFF_OF[name] not in best:
                continue
            found["flag_down"], found["metered"] = best[TARIFF_OF[name]]
        elif name == "no_entry_limit":
            if (wage := settings.entry_wage or take_home(baseline, settings)) <= 0:
                continue
            found["entry_wage"] = wage
        elif name == "busiest_zone_shock":
            found["shocks"] = (_busiest_zone_shock(baseline),)
        scenarios[name] = other_levers(name, settings).model_copy(update=found)
    return scenarios


def _busiest_zone_shock(baseline: Baseline) -> DemandShock:
    """A demand shock in the busiest zone at noon, as in the paper, or mid-window if the window lacks noon."""
    minutes, market = period_minutes(baseline), baseline.market
    start = 720 if 720 in minutes and minutes[0] + 60 <= 720 <= minutes[-1] - 60 else int(minutes[len(minutes) // 2])
    riders = would_be_riders(market).sum(axis=(0, 2, 3))
    zone = local_of(baseline).zones[np.lexsort((riders, ~market.is_queue & (riders > 0)))[-1]]
    opens, closes = (time(*divmod(minute % 1440, 60)) for minute in (start, start + SHOCK_MINUTES))
    return DemandShock(factor=SHOCK_FACTOR, zones=(str(zone),), start=opens, end=closes)


def solve_experiment(baseline: Baseline, item: tuple[str, Scenario]) -> dict[tuple[str, Horizon], Accounts] | str:
    """A `Mapper` task: one experiment's accounts at both horizons, or why it has no equilibrium."""
    try:
        return run_scenarios(baseline, dict([item]))
    except ConvergenceError as error:
        return str(error)


@dataclass(frozen=True)
class WelfareDetail:
    welfare: dict[str, Floats]
    """As `welfare.hausman` gives it."""
    taxis: Floats
    """[T, Z] In the short run."""
    objective: dict[str, tuple[float, float]]
    """Under a planner: the parts of its objective at the market's allocation and at its own."""


def welfare_detail(baseline: Baseline, scenario: Scenario) -> WelfareDetail:
    short = run_scenario(baseline, scenario, "short_run")
    long = run_scenario(baseline, scenario, "long_run", short.equilibrium)
    fleet = float(long.market.entries.sum() / baseline.market.entries.sum())
    parts = against_the_market(baseline, scenario.model_copy(update={"fleet": fleet})) if scenario.planner else {}
    return WelfareDetail(
        hausman(baseline, long.market, long.equilibrium, long.accounts), short.equilibrium.taxis, parts
    )


def against_the_market(baseline: Baseline, scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The planner's objective at the decentralised and at the planned allocation, both at the former's demand."""
    free = replace(apply_levers(baseline, scenario.model_copy(update={"planner": False})), pickup_taxis=None)
    free, unplanned = solve_long_run(baseline, free, tolerance=SCENARIO_TOLERANCE)
    market = planner.with_planner(baseline, free)
    planned = solve(market, baseline.drivers, unplanned, SCENARIO_TOLERANCE)
    before, after = (planner.objective(market, baseline.drivers, found) for found in (unplanned, planned))
    return {part: (before[part], after[part]) for part in before}


def shock_tables(
    baseline: Baseline, scenario: Scenario, taxis: Floats, neighbours: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Available taxis by ring of neighbours and period, and by zone during the shock. Ring 0 is the shocked zones."""
    zones, today = local_of(baseline).zones.tolist(), baseline.equilibrium.taxis
    hit = np.any([covered(baseline, shock) for shock in scenario.shocks], axis=0)
    borders = set(neighbours["zone", "neighbour"].rows())
    steps = csgraph.shortest_path(np.array([[(i, j) in borders for j in zones] for i in zones], float), unweighted=True)
    ring = np.minimum(steps[hit.any(axis=0)].min(axis=0), LAST_RING).astype(np.int64)

    def compared(before: Floats, after: Floats, **keys: object) -> pl.DataFrame:
        columns = {"baseline": before, "value": after, "change_pct": change_pct(before, after)}
        return pl.DataFrame(columns | keys).fill_nan(None)

    during, minute = hit.any(axis=1), period_minutes(baseline)
    rings = [
        compared(
            today[:, ring == k].sum(axis=1), taxis[:, ring == k].sum(axis=1), minute=minute, shocked=during, ring=k
        )
        for k in np.unique(ring).tolist()
    ]
    return pl.concat(rings), compared(today[during].mean(axis=0), taxis[during].mean(axis=0), zone=zones, ring=ring)
