"""The counterfactuals, and their sensitivity to assumptions about demand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.estimate import ESTIMATES
from flagfall.notes import UNSOLVED_DRAWS, Note, scenario_code
from flagfall.store.tables import policy as tables
from flagfall.store.tables.demand import DEMAND_ALTERNATIVES
from flagfall.store.tables.supply import BOOTSTRAP_DRAWS
from flagfall.study.sections.scenarios import Scenario

if TYPE_CHECKING:
    from flagfall.inference.counterfactuals import Counterfactuals
    from flagfall.inference.estimates import Estimates
    from flagfall.store.schema import Table

SCENARIO_TABLES = (
    tables.COUNTERFACTUALS,
    tables.COUNTERFACTUALS_BY_ZONE,
    tables.COUNTERFACTUALS_BY_HOUR,
    tables.COUNTERFACTUALS_BY_ZONE_HOUR,
    tables.SCENARIOS,
    BOOTSTRAP_DRAWS,
)


@stage(
    group="policy",
    reads=(*ESTIMATES, "equilibrium"),
    settings=("scenarios", *stored.ESTIMATES_SETTINGS, *stored.RANGE_SETTINGS),
    writes=(*SCENARIO_TABLES, tables.ASSUMPTIONS, tables.ASSUMPTION_EFFECTS),
    version=2,
)
def counterfactuals(step: Step) -> Output:
    """Every scenario in the short and long run, with intervals and ranges. It stores the baseline for `what-if`."""
    from flagfall.inference.counterfactuals import run_counterfactuals
    from flagfall.inference.effects import assumption_effects
    from flagfall.inference.gains import ZoneMoney
    from flagfall.policy.baseline import LEASE_SHARE
    from flagfall.policy.places import modelled
    from flagfall.policy.scenarios import scenarios_to_run

    estimates = stored.with_assumptions(step)
    sample, assumptions = estimates.sample, estimates.assumptions
    assert assumptions is not None, "they were just added"
    scenarios = scenarios_to_run(step.settings.scenarios, has_bookings=sample.has_bookings)
    found = run_counterfactuals(estimates, scenarios, step.map)
    hours = modelled(found.baseline)
    notes = [
        Note("warning", text, scenario_code(name))
        for name, own in scenarios.items()
        for text in hours.check(own, f"Scenario {name}")
    ]
    if found.baseline.lease_is_assumed:
        text = f"Take-home pay and licence income take the lease as {LEASE_SHARE:.0%} of today's fares."
        notes.append(Note("assumed", f"{text} Set regulation.lease_per_hour, to 0 if drivers pay none."))
    calibrated = sample.pickups_calibrated or found.baseline.market.meeting is not None  # `dispatch_rule` has its note
    policies = {name: scenario for name, scenario in scenarios.items() if name != "no_change"}
    effects, failures = assumption_effects(estimates, found.baseline, policies, step.map)
    assumed = {tables.ASSUMPTIONS: assumptions.to_frame(), tables.ASSUMPTION_EFFECTS: effects}
    return Output(
        scenario_tables("counterfactuals", estimates, scenarios, found) | assumed,
        found.to_arrays() | assumptions.to_arrays("assumptions.") | ZoneMoney.of(found).to_arrays("money."),
        [
            *notes,
            *(Note("left_out", f"The effect of {end} is not shown. {reason}") for end, reason in failures.items()),
            *_scenario_notes(scenarios, has_bookings=sample.has_bookings, calibrated=calibrated),
            *result_notes("the counterfactuals", found),
        ],
    )


@stage(
    group="policy",
    reads=("estimation_sample", "alphas", "counterfactuals", "demand_diagnostics"),
    settings=("scenarios", "drivers", "unset_money"),
    writes=(tables.SENSITIVITY,),
    version=2,
)
def sensitivity(step: Step) -> Output:
    """Long-run results under each sigma_taxi not rejected, other base waits and market sizes, and cancellations."""
    from flagfall.estimate.demand.draws import alternatives_from_arrays
    from flagfall.inference.sensitivity import DemandVariant, run_sensitivity
    from flagfall.policy.scenarios import scenarios_to_run

    sample, baseline = stored.sample(step), stored.baseline(step, "counterfactuals")
    models = alternatives_from_arrays(step.arrays("demand_diagnostics"))
    listed = step.read(DEMAND_ALTERNATIVES).filter(pl.col("alternative").is_in(list(models)))
    alternatives = [
        DemandVariant(
            assumption, "counted as failures" if assumption == "cancellations" else f"{setting:g}", models[name]
        )
        for name, assumption, setting in listed["alternative", "assumption", "setting"].rows()
    ]
    scenarios = scenarios_to_run(step.settings.scenarios, has_bookings=sample.has_bookings)
    del scenarios["no_change"]
    drivers, matching = stored.settings(step, sample).drivers, stored.matching(step).estimate
    table, failures = run_sensitivity(baseline, alternatives, scenarios, sample, drivers, step.map, matching)
    notes = [Note("left_out", f"The sensitivity analysis lacks {name}. {reason}") for name, reason in failures.items()]
    return Output({tables.SENSITIVITY: table}, notes=notes)


def scenario_tables(
    asset: str, estimates: Estimates, scenarios: Mapping[str, Scenario], found: Counterfactuals
) -> dict[Table, pl.DataFrame]:
    """An asset's rows of `SCENARIO_TABLES`."""
    from flagfall.inference.frames import counterfactual_table, draw_table
    from flagfall.policy.frames import breakdown, lever_table

    hours, zones = estimates.sample.clock_hours.tolist(), estimates.sample.zones.tolist()
    return {
        tables.COUNTERFACTUALS: counterfactual_table(found),
        tables.COUNTERFACTUALS_BY_ZONE: breakdown(found.today, found.results, zones=zones),
        tables.COUNTERFACTUALS_BY_HOUR: breakdown(found.today, found.results, hours=hours),
        tables.COUNTERFACTUALS_BY_ZONE_HOUR: breakdown(found.today, found.results, hours=hours, zones=zones),
        tables.SCENARIOS: lever_table(scenarios),
        BOOTSTRAP_DRAWS: draw_table(asset, found.changes.failures),
    }


def result_notes(subject: str, found: Counterfactuals) -> Iterator[Note]:
    """Warnings of scenarios that go far outside the data, and of draws that failed."""
    from flagfall.estimate.notes import on_draws
    from flagfall.policy.extrapolation import far_from_data

    for (name, horizon), accounts in found.results.items():
        if horizon == "long_run" and (warning := far_from_data(found.today, accounts, f"The scenario {name}")):
            yield Note("warning", warning, scenario_code(name))
    yield from on_draws(subject, found.changes.failures)
    if lost := len(found.changes.succeeded) - len(found.joint):
        yield Note(
            "warning",
            f"{lost} draws of the assumptions could not be solved, so the ranges of {subject} may be too narrow.",
            UNSOLVED_DRAWS,
        )


def _scenario_notes(scenarios: Mapping[str, Scenario], *, has_bookings: bool, calibrated: bool) -> Iterator[Note]:
    from flagfall.policy.scenarios import needs_bookings

    if has_bookings and not calibrated:
        text = (
            "No positions show where the nearest taxi is, so auto-accept starts from today's pickup legs. "
            "They change only with the square root of the density of taxis."
        )
        yield Note("assumed", text)
    for name, scenario in scenarios.items():
        if needs_bookings(scenario) and not has_bookings:
            yield Note("warning", f"There are no bookings, so the dispatch rule and booking fee of {name} do nothing.")
