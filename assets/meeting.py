"""Assets that measure street matching and dispatch from single pings and requests, for the density form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import stored
from flagfall.assets.daily import PING_RULES, day_tracks, zone_map
from flagfall.assets.stage import Output, Step, stage
from flagfall.notes import Note
from flagfall.store.tables import meeting as tables
from flagfall.store.tables.daily import JOBS
from flagfall.store.tables.panel import ZONE_MERGES

if TYPE_CHECKING:
    from flagfall.estimate.sample import Sample
    from flagfall.typing import Flags, Floats

MOST_DAYS = 10
MOST_VISITS = 2_000_000
"""No further day is read after this many visits. With `MOST_DAYS`, it keeps time and memory flat as a log grows."""
LEAST_COVERAGE = 0.9
"""The least share of the fleet with GPS. Taxis without it make the gaps between vacant taxis look too long."""


@stage(
    group="estimates",
    reads=("estimation_sample", "jobs", "raw_pings", "zones", "market_zones"),
    settings=("model", "matching", "city", "calendar", *PING_RULES),
    writes=(tables.STREET_PARAMETERS, tables.STREET_GAPS),
)
def street_curve(step: Step) -> Output:
    """Street riders' share served and wait, estimated from the gaps between vacant taxis, or else assumed."""
    if step.settings.model.form != "density":
        text = (
            'The study file chooses model.form = "urn-ball". On simulated streets that form understates how waits '
            "answer to the fleet, and can give auto-accept's effect on riders the wrong sign."
        )
        return Output(notes=[Note("assumed", text)])

    from flagfall.estimate.meeting import frames
    from flagfall.estimate.meeting.patience import Visits
    from flagfall.estimate.meeting.streets import StreetCurve, measure_streets

    sample, settings, gaps = stored.sample(step), step.settings.matching, pl.DataFrame()
    whole = sample.observed.all(axis=(1, 2)) & (sample.coverage >= LEAST_COVERAGE)
    if not sample.daily_pairs("street_trips").any():
        return Output(arrays=StreetCurve.assumed(settings, "there are no street hails").to_arrays())
    if sample.on_duty is not None:
        curve = StreetCurve.assumed(settings, "no GPS is used")
    elif not whole.any():
        curve = StreetCurve.assumed(settings, f"no day has unbroken GPS from {LEAST_COVERAGE:.0%} of the fleet")
    elif not (days := _visits_to_hand(step, sample, whole)):
        curve = StreetCurve.assumed(
            settings, "arrivals.keep_pings_days has deleted the pings, and their files are gone"
        )
    else:
        visits = Visits.of(pl.concat(days), len(sample.zones))
        curve, gaps = measure_streets(visits, (len(sample.clock_hours), len(sample.zones)), settings)
    shown = {tables.STREET_PARAMETERS: frames.street_parameters(curve), tables.STREET_GAPS: gaps}
    return Output(shown, curve.to_arrays(), [*frames.on_streets(curve)])


@stage(
    group="estimates",
    reads=("estimation_sample", "street_curve", "jobs", "pickups", "days", "zones", "market_zones"),
    settings=("model", "dispatch", "cleaning.count_cancellations"),
    writes=(tables.DISPATCH_PARAMETERS,),
)
def dispatch_rule(step: Step) -> Output:
    """Today's dispatch: its range and time-out, where its taxis come from, and who hails after a failed booking."""
    if step.settings.model.form != "density":
        return Output()

    from flagfall.estimate.meeting import frames
    from flagfall.estimate.meeting.dispatch import REQUESTS, DispatchRule
    from flagfall.estimate.meeting.fallback import fallback_share
    from flagfall.estimate.meeting.streets import StreetCurve

    sample, settings, counting = stored.sample(step), step.settings.dispatch, step.settings.cleaning.count_cancellations
    days, street = _some_days(sample), StreetCurve.from_arrays(step.arrays("street_curve"))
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


def _visits_to_hand(step: Step, sample: Sample, among: Flags) -> list[pl.DataFrame]:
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
