"""The estimation sample, drivers' costs, the baseline equilibrium and its fit."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.store.tables import panel
from flagfall.store.tables import supply as tables
from flagfall.store.tables.trips_only import SUPPLY_COMPARISON

if TYPE_CHECKING:
    from flagfall.estimate.pipeline import Pipeline
    from flagfall.estimate.sample import Sample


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
    from flagfall.estimate.days import choose_days, on_sample
    from flagfall.estimate.pipeline import choose_sample

    days = choose_days(step.read(panel.DAYS), step.settings.estimation)
    dates = days.filter("used")["date"].to_list()
    has_gps = step.read(panel.MARKET_PANEL, days=dates, columns=["taxis"])["taxis"].count()
    read, spells = partial(read_sample, step, dates), partial(step.sql, "panel/spells", days=dates)
    sample, arrays = choose_sample(step.settings, read, spells, has_gps=bool(has_gps))
    return Output({tables.ESTIMATION_SAMPLE: days}, arrays, [*on_sample(days, sample, step.settings.tariffs)])


def pipeline_of(step: Step) -> Pipeline:
    """The pipeline for a step that reads ``estimation_sample``. `stored.pipeline` also reads ``inferred_supply``."""
    from flagfall.estimate.pipeline import Pipeline

    sample = stored.sample(step)
    return Pipeline(sample, stored.settings(step, sample), step.map)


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
    pipeline, matching = pipeline_of(step), stored.matching(step).estimate
    return Output(*pipeline.model_fit(matching, stored.equilibrium(step), step.arrays("estimation_sample")))
