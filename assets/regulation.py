"""Tariffs, rents, entry, matching and a planner, and the welfare of every scenario. These run on request."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import stored
from flagfall.assets.policy import SCENARIO_TABLES, result_notes, scenario_tables
from flagfall.assets.stage import Output, Step, stage
from flagfall.estimate import ESTIMATES
from flagfall.notes import Note
from flagfall.store.tables import regulation as tables
from flagfall.store.tables.panel import MARKET_NEIGHBOURS
from flagfall.store.tables.policy import COUNTERFACTUALS, SCENARIOS
from flagfall.study.sections.scenarios import Regulation, Scenario
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.policy.baseline import Baseline
    from flagfall.policy.experiments import WelfareDetail
    from flagfall.policy.outcomes import Accounts
    from flagfall.policy.scenarios import Horizon
    from flagfall.store.schema import Table

_RENT = ("regulation.lease_per_hour", "regulation.ownership_cost_per_km")


def _enabled(settings: Settings) -> bool:
    return settings.regulation.enabled


@stage(
    group="regulation",
    reads=ESTIMATES,
    settings=(*stored.ESTIMATES_SETTINGS, "regulation.flag_down_factors", "regulation.metered_factors"),
    writes=(tables.TARIFF_GRID,),
    on_request=_enabled,
)
def tariff_grid(step: Step) -> Output:
    """The long-run market under each two-part tariff of a grid. It also stores their baseline."""
    from flagfall.policy import places, prices, tariffs

    baseline, settings = stored.estimates(step).baseline(), step.settings.regulation
    grid = tariffs.tariff_grid(baseline, settings.flag_down_factors, settings.metered_factors, step.map)
    notes = list(_failures(grid, "of the grid"))
    if places.local_of(baseline).flag_down is None:
        text = (
            f"The study file has no tariff, so the flag-down fare is taken as {prices.flag_down(baseline):.2f}, the "
            "intercept of fares on distance. Give the true one under [[tariffs]]."
        )
        notes.append(Note("assumed", text))
    return Output({tables.TARIFF_GRID: grid}, baseline.to_arrays(), notes)


@stage(
    group="regulation",
    reads=("tariff_grid",),
    settings=(*_RENT, "regulation.objective", "regulation.experiments", "regulation.entry_wage"),
    writes=(tables.TARIFF_CURVES,),
    on_request=_enabled,
)
def tariff_curves(step: Step) -> Output:
    """The tariffs that hold drivers' profit constant, or their take-home pay without a lease, and the best of each."""
    from flagfall.policy import experiments, tariffs

    baseline, settings = stored.baseline(step, "tariff_grid"), step.settings.regulation
    grid, wage = step.read(tables.TARIFF_GRID), experiments.take_home(baseline, settings)
    found = {"optimal_tariff": tariffs.iso_profit(baseline, grid, step.map)}
    wanted = {experiments.TARIFF_OF.get(name) for name in settings.experiments}
    for name in ("zero_rent", "combined"):
        if name in wanted and wage > 0:
            found[name] = tariffs.at_earnings(baseline, experiments.other_levers(name, settings), wage, step.map)
    curves = pl.concat(
        tariffs.mark_best(rows, settings.objective).with_columns(curve=pl.lit(name)) for name, rows in found.items()
    )
    notes = [note for name, rows in found.items() for note in _failures(rows, f"tried for {name}")]
    best = curves.filter("best", curve="optimal_tariff").row(0, named=True)
    ends = {"flag_down": {grid["flag_down"].min(), grid["flag_down"].max()} - {0}}
    ends["metered"] = {grid["metered"].min(), grid["metered"].max()}
    if edges := [f"regulation.{part}_factors" for part, factors in ends.items() if best[part] in factors]:
        text = f"The best tariff lies on the edge of the grid, and a better one may lie beyond. Widen {edges[0]}."
        notes.append(Note("warning", text))
    return Output({tables.TARIFF_CURVES: _mark_lease(curves, "curve", settings)}, notes=notes)


@stage(
    group="regulation",
    reads=(*ESTIMATES, "tariff_grid", "tariff_curves"),
    settings=(
        *stored.ESTIMATES_SETTINGS,
        *stored.RANGE_SETTINGS,
        *_RENT,
        "regulation.experiments",
        "regulation.entry_wage",
        "regulation.intervals",
    ),
    writes=SCENARIO_TABLES,
    on_request=_enabled,
)
def experiments(step: Step) -> Output:
    """The experiments with tariffs, a shock, rents, entry, matching and a planner, as rows of `counterfactuals`."""
    from flagfall.errors import ConvergenceError
    from flagfall.estimate.drawn import Drawn
    from flagfall.inference.counterfactuals import with_intervals
    from flagfall.policy import experiments as policy

    baseline, settings = stored.baseline(step, "tariff_grid"), step.settings.regulation
    estimates = stored.with_assumptions(step)
    baseline = replace(baseline, local=estimates.local)  # the grid omits the lease, so as not to depend on it
    best = step.read(tables.TARIFF_CURVES).filter("best")["curve", "flag_down", "metered"].rows()
    scenarios = policy.experiments(baseline, settings, {curve: (flag, metered) for curve, flag, metered in best})
    notes = list(_lease_notes(baseline, settings, set(scenarios)))
    results: dict[tuple[str, Horizon], Accounts] = {}
    solved = step.map(policy.solve_experiment, baseline, list(scenarios.items()), label="experiments")
    for name, result in zip(list(scenarios), solved, strict=True):
        if isinstance(result, str):
            notes.append(Note("warning", f"The experiment {name} is left out. {result}"))
            del scenarios[name]
        else:
            results |= result
    if not results:
        raise ConvergenceError(" ".join(["No experiment could be solved.", *(note.text for note in notes)]))

    if not settings.intervals:
        estimates = replace(estimates, costs=Drawn(estimates.costs.estimate))
    found = with_intervals(estimates, scenarios, baseline, results, step.map)
    rows = scenario_tables("experiments", estimates, scenarios, found)
    rows[COUNTERFACTUALS] = _mark_lease(rows[COUNTERFACTUALS], "scenario", settings)
    return Output(rows, notes=[*notes, *result_notes("the experiments", found)])


@stage(
    group="regulation",
    reads=("estimation_sample", "market_zones", "counterfactuals", "experiments"),
    settings=("regulation.lease_per_hour", "regulation.entry_wage"),
    writes=(
        tables.WELFARE,
        tables.WELFARE_BY_ZONE_HOUR,
        tables.SHOCK_RINGS,
        tables.SHOCK_ZONES,
        tables.PLANNER_OBJECTIVE,
    ),
    on_request=_enabled,
)
def welfare(step: Step) -> Output:
    """For every scenario, Hausman's bounds and profit by zone and hour, a shock's spillovers, the planner's gain."""
    from flagfall.estimate.frames import by_hour_and_zone
    from flagfall.policy.experiments import shock_tables, welfare_detail
    from flagfall.policy.frames import read_levers

    baseline, sample = stored.baseline(step, "counterfactuals"), stored.sample(step)
    scenarios = {row["scenario"]: read_levers(row) for row in step.read(SCENARIOS).to_dicts()}
    looks = step.map(welfare_detail, baseline, list(scenarios.values()), label="scenarios")
    neighbours = step.read(MARKET_NEIGHBOURS)

    def rows(scenario: Scenario, look: WelfareDetail) -> Iterator[tuple[Table, pl.DataFrame]]:
        cells = by_hour_and_zone(sample, **look.welfare)
        yield tables.WELFARE, cells.drop("hour", "zone").sum()
        yield tables.WELFARE_BY_ZONE_HOUR, cells
        if scenario.shocks:
            found = shock_tables(baseline, scenario, look.taxis, neighbours)
            yield from zip((tables.SHOCK_RINGS, tables.SHOCK_ZONES), found, strict=True)
        if look.objective:
            parts = [(part, *values) for part, values in look.objective.items()]
            yield tables.PLANNER_OBJECTIVE, pl.DataFrame(parts, ["part", "market", "planner"], orient="row")

    frames: dict[Table, list[pl.DataFrame]] = {}
    for (name, scenario), look in zip(scenarios.items(), looks, strict=True):
        for table, frame in rows(scenario, look):
            named = frame.with_columns(scenario=pl.lit(name), assumed=baseline.surplus_is_assumed)
            frames.setdefault(table, []).append(_mark_lease(named, "scenario", step.settings.regulation))
    return Output({table: pl.concat(parts) for table, parts in frames.items()})


def _failures(tariffs: pl.DataFrame, which: str) -> Iterator[Note]:
    if len(reasons := tariffs["failure"].drop_nulls()):
        yield Note("warning", f"{len(reasons)} of the {len(tariffs)} tariffs {which} are left out. First: {reasons[0]}")


def _on_assumed_lease(settings: Regulation) -> list[str]:
    from flagfall.policy.experiments import ON_THE_LEASE

    free_of_it = "no_entry_limit" if settings.entry_wage else None
    return [name for name in ON_THE_LEASE if settings.lease_per_hour is None and name != free_of_it]


def _mark_lease(rows: pl.DataFrame, column: str, settings: Regulation) -> pl.DataFrame:
    return rows.with_columns(pl.col("assumed") | pl.col(column).is_in(_on_assumed_lease(settings)))


def _lease_notes(baseline: Baseline, settings: Regulation, defined: set[str]) -> Iterator[Note]:
    from flagfall.policy.experiments import LEASE_SHARE, lease, take_home

    amount = lease(baseline, settings)
    if resting := [name for name in _on_assumed_lease(settings) if name in defined]:
        text = (
            f"The lease of a cab is taken as {amount:.2f} an hour, {LEASE_SHARE:.0%} of fares as in New York in 2012. "
            f"Set regulation.lease_per_hour to this city's. These experiments rest on it: {', '.join(resting)}."
        )
        yield Note("assumed", text)
    if lacking := [name for name in settings.experiments if name not in defined]:
        cause = "leaves drivers nothing" if take_home(baseline, settings) <= 0 else "leaves a wage that no tariff gives"
        text = (
            f"Left out: {', '.join(lacking)}. A lease of {amount:.2f} an hour {cause}; check regulation.lease_per_hour."
        )
        yield Note("warning", text)
