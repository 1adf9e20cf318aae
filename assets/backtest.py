"""A test of the model's predictions against a past change."""

from __future__ import annotations

from datetime import timedelta
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import demand, matching, meeting, panel, pickups, repeating, stored, supply, trips_only
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.notes import Note
from flagfall.store.overlay import Overlay
from flagfall.store.tables import backtest as tables
from flagfall.store.tables.panel import DAYS
from flagfall.study.sections.scenarios import Scenario

if TYPE_CHECKING:
    from flagfall.inference.backtest import Episode
    from flagfall.inference.counterfactuals import Counterfactuals

REPEATED = (
    *(panel.days, panel.market_zones, panel.market_panel, pickups.pickup_legs, supply.estimation_sample),
    *(trips_only.inferred_supply, meeting.street_curve, meeting.dispatch_rule, matching.alphas),
    *(demand.demand_estimates, supply.driver_costs),
)
"""Every asset from ``days`` to the estimates, in order. They run again, in memory, on the days before the change."""
_TOLD = ("warning", "assumed", "fixed")
_ONLY_SHOWN = ("lambdas", "demand_markets")
_INPUTS = {name for asset in REPEATED for name in asset.reads} - {asset.name for asset in REPEATED} - {*_ONLY_SHOWN}
_SETTINGS = {key for asset in REPEATED for key in asset.settings} | {*stored.ESTIMATES_SETTINGS, *stored.RANGE_SETTINGS}


@stage(
    group="backtest",
    reads=("days", *sorted(_INPUTS)),
    uses=("zone_traits", "failures"),
    asks=demand.demand_estimates.asks,
    settings=("backtest", *sorted(_SETTINGS)),
    writes=(tables.BACKTEST, tables.BACKTEST_CHANGE, tables.BACKTEST_DAYS),
    on_request=lambda settings: settings.backtest.at is not None,
)
def backtest(step: Step) -> Output:
    """What the model predicts for a past change from the days before it, beside the observed change."""
    from flagfall.inference import backtest as method
    from flagfall.inference.frames import counterfactual_table

    wanted, calendar = step.settings.backtest, step.calendar
    if wanted.at is None:
        return Output(notes=[Note("warning", "There is nothing to test: set backtest.at, or use `flagfall backtest`.")])
    episode = method.Episode.around(wanted.at, wanted.weeks, step.settings.tariffs)
    whole = step.read(DAYS).filter("working", "usable", observed_share=1)["date"]
    before, after = episode.sides(whole)

    given, fares = Scenario(**wanted.levers), step.sql("backtest/fares", None, **episode.days_for_size(calendar))
    scenario, rise = method.with_fares(given, fares, episode.listed), method.like_for_like(fares)
    found, notes = _predict(step, episode, scenario)
    market = found.baseline.market
    totals = step.sql(
        "backtest/days",
        days=whole.to_list(),
        periods=calendar.periods,
        period_minutes=calendar.period_minutes,
        count_cancellations=step.settings.cleaning.count_cancellations,
    )
    failure_min = market.meeting.waits.time_out_min if market.meeting else market.period_minutes
    observed, daily = method.observe(episode, totals, method.observable(failure_min))
    change = {
        "at": wanted.at,
        "levers": scenario.model_dump_json(exclude_defaults=True),
        "fare_change_pct": rise and 100 * rise,
        "fares_from_logs": scenario != given,
        "days_before": len(before),
        "days_after": len(after),
    }
    compared = method.compare(observed, counterfactual_table(found))
    made = {tables.BACKTEST: compared, tables.BACKTEST_CHANGE: pl.DataFrame([change]), tables.BACKTEST_DAYS: daily}
    return Output(made, notes=notes)


def _predict(step: Step, episode: Episode, scenario: Scenario) -> tuple[Counterfactuals, list[Note]]:
    """The scenario's long-run prediction, estimated on the days before the change."""
    from flagfall.assets.policy import result_notes
    from flagfall.inference.counterfactuals import with_intervals
    from flagfall.policy.scenarios import run_scenarios

    past = Overlay.on(step.warehouse, episode.first, episode.at - timedelta(1))
    every_day = step.settings.estimation.model_copy(update=dict.fromkeys(("from_", "to", "last_days")))
    step = repeating.on(step, past, estimation=every_day)
    try:
        notes = [note for note in repeating.repeat(REPEATED, step, "on the days before") if note.kind in _TOLD]
        estimates, scenarios = stored.with_assumptions(step), {"that is tested": scenario}
        baseline = estimates.baseline()
        results = run_scenarios(baseline, scenarios, ("long_run",))
    except EstimationError as error:
        raise EstimationError(f"On the days from {past.first} to {past.last}: {error}") from error
    found = with_intervals(estimates, scenarios, baseline, results, step.map)
    return found, [*notes, *result_notes("the backtest", found)]
