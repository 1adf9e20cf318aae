"""Assets that measure street matching and dispatch from single pings and requests, for the density form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import stored
from flagfall.assets.daily import PING_RULES, day_tracks, zone_map
from flagfall.assets.stage import Output, Step, stage
from flagfall.assets.supply import pipeline_of
from flagfall.store.tables import meeting as tables
from flagfall.store.tables.daily import JOBS
from flagfall.store.tables.panel import ZONE_MERGES

if TYPE_CHECKING:
    from flagfall.estimate.sample import Sample
    from flagfall.typing import Flags, Floats

MOST_DAYS = 10
MOST_VISITS = 2_000_000
"""No further day is read after this many visits. With `MOST_DAYS`, it keeps time and memory flat as a log grows."""


@stage(
    group="estimates",
    reads=("estimation_sample", "jobs", "raw_pings", "zones", "market_zones"),
    settings=("model", "matching", "city", "calendar", *PING_RULES),
    writes=(tables.STREET_PARAMETERS, tables.STREET_GAPS),
)
def street_curve(step: Step) -> Output:
    """Street riders' share served and wait, estimated from the gaps between vacant taxis, or else assumed."""
    pipeline = pipeline_of(step)
    return Output(*pipeline.street_curve(partial(_available_visits, step, pipeline.sample)))


@stage(
    group="estimates",
    reads=("estimation_sample", "street_curve", "jobs", "pickups", "days", "zones", "market_zones"),
    settings=("model", "dispatch", "cleaning.count_cancellations"),
    writes=(tables.DISPATCH_PARAMETERS,),
)
def dispatch_rule(step: Step) -> Output:
    """Today's dispatch: its range and time-out, where its taxis come from, and who hails after a failed booking."""
    if not (streets := step.arrays("street_curve")):  # the urn-ball form
        return Output()

    from flagfall.estimate.meeting import frames
    from flagfall.estimate.meeting.dispatch import REQUESTS, DispatchRule
    from flagfall.estimate.meeting.fallback import fallback_share
    from flagfall.estimate.meeting.streets import StreetCurve

    sample, settings, counting = stored.sample(step), step.settings.dispatch, step.settings.cleaning.count_cancellations
    days, street = _some_days(sample), StreetCurve.from_arrays(streets)
    rows = step.sql("meeting/requests", days=days, count_cancellations=counting)
    requests = rows.with_columns(
        hour=sample.hour[rows["period"].to_numpy() - 1],
        zone=pl.col("zone").replace_strict(sample.zones.tolist(), range(len(sample.zones)), return_dtype=pl.Int64),
        driver_zone=_market_zone(step, sample, rows["driver_lon"].to_numpy(), rows["driver_lat"].to_numpy()),
    ).select(REQUESTS.names())
    failures = (step.sql("meeting/failures", day=day, count_cancellations=counting) for day in days)
    rule = DispatchRule.of(sample, requests, fallback_share(failures, street.served_share), settings)
    if not sample.has_bookings:
        return Output(arrays=rule.to_arrays())
    notes = [*frames.on_dispatch(rule, settings, has_hails=bool(sample.daily_pairs("street_trips").any()))]
    return Output({tables.DISPATCH_PARAMETERS: frames.dispatch_parameters(rule)}, rule.to_arrays(), notes)


def _some_days(sample: Sample, among: Flags | slice = slice(None)) -> list[date]:
    """At most `MOST_DAYS` days, spread evenly over the sample."""
    dates: list[date] = sample.dates[among].astype("datetime64[D]").tolist()
    count = min(len(dates), MOST_DAYS)
    return [dates[(2 * k + 1) * len(dates) // (2 * count)] for k in range(count)]


def _market_zone(step: Step, sample: Sample, lon: Floats, lat: Floats) -> pl.Series:
    """The index of the market zone that holds each position; null outside all of them."""
    places = {name: place for place, name in enumerate(sample.zones.tolist())}
    merged = {zone: places.get(market) for zone, market in step.read(ZONE_MERGES)["zone", "market_zone"].rows()}
    return zone_map(step).name(lon, lat).replace_strict(merged, default=None, return_dtype=pl.Int64)


def _available_visits(step: Step, sample: Sample, among: Flags) -> list[pl.DataFrame]:
    """Visits on a spread of days. If pings were deleted and cannot be read again, only days with tracks are used."""
    from flagfall.ingest.staging import MissingFragmentError
    from flagfall.panel.tracks import DayTracks

    try:
        return list(_visits(step, sample, _some_days(sample, among)))
    except MissingFragmentError:
        kept = [bool(DayTracks(step.files("raw_pings", day))) for day in sample.dates.astype("datetime64[D]").tolist()]
        return list(_visits(step, sample, _some_days(sample, among & kept)))


def _visits(step: Step, sample: Sample, days: list[date]) -> Iterator[pl.DataFrame]:
    """Each day's visits of vacant taxis to grid squares outside ranks, as rows for `Visits.of`."""
    from flagfall.panel.clock import DayClock
    from flagfall.panel.visits import JOB_COLUMNS, Grid, cell_visits
    from flagfall.store.tables.panel import MARKET_ZONES

    lon, lat = step.read(MARKET_ZONES)["lon", "lat"].mean().row(0)
    grid, streets, total = Grid(lon, lat, step.settings.matching.cell_km), (~sample.is_queue).nonzero()[0].tolist(), 0
    hour = pl.col("period").replace_strict(dict(enumerate(sample.hour.tolist())), default=None, return_dtype=pl.Int64)
    for number, day in enumerate(days):
        daily = replace(step, partition=day)
        with day_tracks(daily) as gps:
            jobs, clock = daily.read(JOBS, columns=JOB_COLUMNS), DayClock.of(step.calendar, day)
            visits = cell_visits(jobs, gps, grid, clock, step.settings.cleaning.silence_min)
        cells = visits["cell"].unique()
        zones = pl.DataFrame({"cell": cells, "zone": _market_zone(step, sample, *grid.centre(cells.to_numpy()))})
        yield visits.join(zones.filter(pl.col("zone").is_in(streets)), "cell").with_columns(hour=hour, day=number)
        if (total := total + visits.height) >= MOST_VISITS:
            return
