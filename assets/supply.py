"""The estimation sample, drivers' costs, the baseline equilibrium and its fit."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError, UsageError
from flagfall.notes import Note
from flagfall.store.tables import panel
from flagfall.store.tables import supply as tables
from flagfall.store.tables.trips_only import SUPPLY_COMPARISON
from flagfall.study import tariff

if TYPE_CHECKING:
    from flagfall.estimate.sample import Sample

GPS_TAXIS = "withheld.taxis"


@stage(
    group="estimates",
    reads=("days", "market_zones", "market_panel", "pickup_legs", "jobs"),
    settings=(
        "city",
        "calendar",
        "tariffs",
        "estimation.from_",
        "estimation.to",
        "estimation.last_days",
        "estimation.max_failed_share",
        "estimation.resample_weeks",
        "supply",
        "dispatch.commission",
    ),
    writes=(tables.ESTIMATION_SAMPLE,),
)
def estimation_sample(step: Step) -> Output:
    """The working days that estimation uses, and their counts as arrays. Only street_curve reads pings again."""
    from flagfall.estimate.days import choose_days, list_days
    from flagfall.estimate.fare_changes import unlisted_fare_changes
    from flagfall.estimate.trips.sample import with_fleet
    from flagfall.estimate.trips.spells import Spells

    days = choose_days(step.read(panel.DAYS), step.settings.estimation)
    dates = days.filter("used")["date"].to_list()
    has_gps = step.read(panel.MARKET_PANEL, days=dates, columns=["taxis"])["taxis"].count()
    if step.settings.supply.source == "trips":
        sample = with_fleet(read_sample(step, dates, from_trips=True), step.settings.supply.fleet)
        arrays = Spells.of(step.sql("panel/spells", days=dates), sample).to_arrays("spells.")
        if has_gps:  # set aside for `model_fit`, and for nothing else
            arrays[GPS_TAXIS] = read_sample(step, dates, from_trips=False).weighted().taxis
    elif has_gps:
        sample, arrays = read_sample(step, dates, from_trips=False), {}
    else:
        raise UsageError(
            'There is no GPS to count vacant taxis from. Set supply.source = "trips" and supply.fleet to infer them, '
            "or check inputs.gps.files."
        )
    arrays |= sample.to_arrays()
    notes = [Note("info", f"The estimates rest on {len(dates)} working days, from {dates[0]} to {dates[-1]}.")]
    if (failed := days.filter("failed")).height:
        notes.append(Note("left_out", f"Days that failed are skipped: {list_days(failed)}."))
    if changes := tariff.changes(step.settings.tariffs, dates[0], dates[-1]):
        text = (
            f"The sample spans a change of tariff on {', '.join(map(str, changes))}, so the baseline mixes the fares "
            "before and after. Set estimation.from or estimation.to for a single tariff; log-linear demand then needs "
            "its elasticities written in demand.elasticities."
        )
        notes.append(Note("warning", text))
    for day, rise in unlisted_fare_changes(sample, step.settings.tariffs).items():
        text = (
            f"Like for like, fares changed by {rise:+.0%} on {day}, a date that [[tariffs]] does not list. The "
            "baseline mixes the fares before and after. Set estimation.from or estimation.to for a single tariff."
        )
        notes.append(Note("warning", text))
    if len(dates) < 5:
        notes.append(Note("warning", f"With only {len(dates)} days, estimates are noisy and their intervals rough."))
    return Output({tables.ESTIMATION_SAMPLE: days}, arrays, notes)


def read_sample(step: Step, dates: list[date], *, from_trips: bool) -> Sample:
    """The counts of those days. `from_trips` leaves out all that rests on pings, and the fleet is then still to add."""
    from flagfall.estimate.assembly import assemble_sample
    from flagfall.estimate.trips.sample import trips_panel

    cells, flows = (step.read(table, days=dates) for table in (panel.MARKET_PANEL, panel.MARKET_FLOWS))
    sample = assemble_sample(
        zones=step.read(panel.MARKET_ZONES),
        neighbours=step.read(panel.MARKET_NEIGHBOURS),
        panel=trips_panel(cells, flows) if from_trips else cells,
        moves=step.read(panel.MARKET_MOVES, days=[] if from_trips else dates),
        flows=flows,
        pickup_legs=step.read(panel.PICKUP_LEGS),
        period_hours=step.calendar.period_hours,
        period_minutes=step.calendar.period_minutes,
        rank_capacity_per_hour=step.settings.supply.rank_capacity_per_hour,
    )
    sample = replace(sample, commission=step.settings.dispatch.commission)
    return sample.by_week() if step.settings.estimation.resample_weeks else sample


@stage(
    group="estimates",
    reads=("estimation_sample", "inferred_supply", "alphas", "lambdas"),
    settings=("drivers", "unset_money", "estimation.seed", "estimation.starts", "supply.source"),
    writes=(tables.DRIVER_COSTS, tables.DRIVER_COST_STARTS, tables.DRIVER_COST_PATHS, tables.BOOTSTRAP_DRAWS),
)
def driver_costs(step: Step) -> Output:
    """Drivers' costs by maximum likelihood: a two-step estimate, a nested fixed point from many starts, and a
    bootstrap.
    """
    from flagfall.inference.frames import draw_table

    found = stored.pipeline(step).costs(stored.matching(step))
    draws = {tables.BOOTSTRAP_DRAWS: draw_table("driver_costs", found.values.failures)}
    return Output(found.tables | draws, found.values.to_arrays(), found.notes)


@stage(group="estimates", reads=("estimation_sample", "alphas", "driver_costs"), writes=(tables.EQUILIBRIUM,))
def equilibrium(step: Step) -> Output:
    """The model's baseline: where taxis are on a mean working day, the trips that they make, and their values."""
    from flagfall.estimate.frames import by_period_and_zone
    from flagfall.estimate.today import build_today

    sample, costs = stored.sample(step), stored.costs(step).estimate
    today = build_today(sample, sample.weighted(), stored.matching(step).estimate, costs)
    market, found = today.market, today.equilibrium
    columns = {name: getattr(found, name) for name in ("taxis", "street_trips", "booked_trips", "value")}
    return Output(
        {tables.EQUILIBRIUM: by_period_and_zone(sample, **columns)},
        market.to_arrays("market.") | costs.drivers.to_arrays("drivers.") | found.to_arrays("equilibrium."),
    )


@stage(
    group="estimates",
    reads=("estimation_sample", "alphas", "equilibrium"),
    settings=("drivers", "unset_money", "estimation.holdout_share"),
    writes=(tables.MODEL_FIT, tables.MODEL_FIT_CELLS, SUPPLY_COMPARISON),
)
def model_fit(step: Step) -> Output:
    """The fit of the model before its correction to the counts, the size of that correction, and the hold-out fit."""
    from flagfall.estimate.supply import fit
    from flagfall.estimate.supply.notes import on_fit
    from flagfall.estimate.trips.frames import compare_supply
    from flagfall.market.equilibrium import solve

    sample, (market, drivers, found) = stored.sample(step), stored.equilibrium(step)
    matching, compared, notes, corrections = stored.matching(step).estimate, pl.DataFrame(), [], []
    if market.meeting:
        market, corrected = sample.weighted().market_of(matching, market.pull), found
        found = solve(market, drivers, corrected)
        corrections.append(fit.correction(sample, found, corrected))
    if sample.on_duty is None:
        fits = [fit.in_sample(sample, market, drivers, found)]
    else:
        against_gps, compared = compare_supply(sample, found, step.arrays("estimation_sample").get(GPS_TAXIS))
        fits = [against_gps]
    if sample.on_duty is None and (share := step.settings.estimation.holdout_share):
        try:
            fits.append(fit.held_out(sample, share, matching, stored.settings(step, sample).drivers))
        except EstimationError as error:
            notes.append(Note("left_out", f"The fit on days left out was not measured. {error}"))
    statistics = pl.concat(part.statistics for part in fits + corrections)
    notes += on_fit(statistics)
    cells = pl.concat(part.cells for part in fits)
    return Output(
        {tables.MODEL_FIT: statistics, tables.MODEL_FIT_CELLS: cells, SUPPLY_COMPARISON: compared}, notes=notes
    )
