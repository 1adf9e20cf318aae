"""Waiting as the price of a booking: who queues where, and what would change it. These run on request."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets.daily import CLOCK, PING_RULES, day_tracks, zone_map
from flagfall.assets.stage import Note, Output, Step, stage
from flagfall.parallel import Arrays
from flagfall.store.tables import queues as tables
from flagfall.store.tables.daily import JOBS
from flagfall.store.tables.demand import DEMAND_ESTIMATES
from flagfall.store.tables.panel import DAYS, MARKET_ZONES, OUTAGES
from flagfall.store.tables.supply import DRIVER_COSTS
from flagfall.store.tables.trips_only import DEMAND_GROUPS
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.queues.study import Findings


def _enabled(settings: Settings) -> bool:
    return settings.queues.enabled


def _output(findings: Findings, arrays: Arrays | None = None) -> Output:
    return Output(findings.tables, arrays or {}, [Note(*remark) for remark in findings.remarks])


def _missing(what: str) -> Output:
    text = f"Who waits for whom was not measured: that needs spot bookings and GPS, and {what}."
    return Output(notes=[Note("left_out", text)])


@stage(
    group="queues_logs",
    daily=True,
    waits=True,
    reads=("jobs", "raw_pings", "zones"),
    settings=(*CLOCK, *PING_RULES),
    writes=(tables.QUEUES_SPELLS,),
    on_request=lambda settings: False,
)
def queues_spells(step: Step) -> Output:
    """A day's free spells of taxis, by where they began and whether a booking, a hail or neither ended them."""
    from flagfall.panel.clock import DayClock
    from flagfall.queues.spells import JOB_COLUMNS, free_spells

    jobs, clock = step.read(JOBS, columns=JOB_COLUMNS), DayClock.of(step.calendar, step.day)
    if "booking" not in jobs["channel"]:
        return Output()
    with day_tracks(step) as gps:
        spells = free_spells(jobs, gps, zone_map(step), clock, step.settings.cleaning.silence_min)
    return Output({tables.QUEUES_SPELLS: spells})


@stage(
    group="queues",
    reads=("days", "market_zones", "jobs", "queues_spells"),
    settings=(
        *CLOCK,
        *(f"estimation.{key}" for key in ("from_", "to", "last_days", "max_failed_share")),
        *("cleaning.count_cancellations", "queues.band_hours", "queues.min_bookings"),
    ),
    writes=(tables.QUEUES_ZONES, tables.QUEUES_PAIRS, tables.QUEUES_LEDGER),
    on_request=_enabled,
)
def queues_market(step: Step) -> Output:
    """Riders, taxis, matches and waits by time band and zone, and the time that each side burns in queues."""
    from flagfall.estimate.days import choose_days
    from flagfall.queues import study
    from flagfall.queues.observed import Observed, observed_periods

    days, settings = step.read(DAYS), step.settings
    if lacking := [what for what, name in (("spot bookings", "bookings"), ("GPS", "pings")) if not days[name].sum()]:
        return _missing(f"this study has no {' and no '.join(lacking)}")
    used = choose_days(days, settings.estimation).filter("used")
    days = days.join(used, on="date", how="semi").filter(pl.col("bookings") > 0, pl.col("pings") > 0).sort("date")
    if days.height < 2:
        return _missing("fewer than two of the estimation sample's days have both")

    dates = days["date"].to_list()
    periods, lengths = observed_periods(step.calendar, settings.queues.band_hours, dates, step.read(OUTAGES))
    spells = step.sql("queues/spells", {"periods": periods})
    if "booking" not in spells["ending"]:
        return _missing("no served booking here names a vehicle that GPS shows free before it")
    cancellations = settings.cleaning.count_cancellations
    bookings = step.sql("queues/bookings", {"periods": periods}, days=dates, count_cancellations=cancellations)
    zones = step.read(MARKET_ZONES)["zone"].to_list()
    observed = Observed.from_frames(days, periods, lengths, zones, bookings, spells, settings.queues.min_bookings)
    return _output(study.describe(observed, bookings), observed.to_arrays())


@stage(
    group="queues",
    reads=("queues_market",),
    uses=("demand_estimates", "driver_costs"),
    settings=(
        *(f"queues.{name}" for name in tables.VALUES),
        *("demand.value_of_time_per_hour", "demand.fare_elasticity", "drivers.sigma_accept"),
    ),
    writes=(tables.QUEUES_UTILITIES, tables.QUEUES_VALUES),
    on_request=_enabled,
)
def queues_utilities(step: Step) -> Output:
    """The values of time and money, and the utilities at which today's trips and waits are a stable matching."""
    from flagfall.queues import study
    from flagfall.queues.observed import Observed
    from flagfall.queues.values import choose_values

    if not (arrays := step.arrays("queues_market")):
        return Output()
    observed = Observed.from_arrays(arrays)
    if not observed.unserved.any():
        text = (
            "The log has no failed bookings, so it does not show what a taxi is worth to riders, and the queues have "
            "no scenarios and no clearing fares. Add the failed requests, or set cleaning.count_cancellations."
        )
        return Output(notes=[Note("left_out", text)])
    demand, costs, log_linear = (
        step.read(DEMAND_ESTIMATES),
        step.read(DRIVER_COSTS),
        step.read(DEMAND_GROUPS).height > 0,
    )
    chosen = choose_values(step.settings, observed, demand, costs, log_linear=log_linear)
    return _output(study.utilities(observed, chosen))


@stage(
    group="queues",
    reads=("queues_market", "queues_utilities"),
    settings=("queues.scenarios", "queues.draws", "queues.seed"),
    writes=(tables.QUEUES_OUTCOMES, tables.QUEUES_OUTCOMES_BY_ZONE, tables.QUEUES_FARES),
    on_request=_enabled,
)
def queues_scenarios(step: Step) -> Output:
    """The time burnt under other fares, fleets and demand, and the fares by zone pair that would end the queues."""
    from flagfall.queues import study
    from flagfall.queues.observed import Observed

    if (chosen := step.read(tables.QUEUES_VALUES)).is_empty():
        return Output()
    observed = Observed.from_arrays(step.arrays("queues_market"))
    return _output(study.run_scenarios(observed, chosen, step.settings.queues, step.map))
