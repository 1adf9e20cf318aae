"""Street trips derived from a day's pings, for fleets that keep no trip log."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from flagfall.geo import distance_km
from flagfall.ingest.frames import INSTANT, SCHEMAS
from flagfall.panel.places import ENDS, Geography
from flagfall.panel.tracks import OCCUPIED, Tracks
from flagfall.study import tariff
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.inputs import DerivedTrips
from flagfall.typing import Flags, Floats, Ints

_CHANGEOVER_KMH = 19.3
"""Below 12 miles an hour a meter charges for time in place of distance."""


def reach(day: date, calendar: WorkCalendar, longest_min: float) -> tuple[datetime, datetime]:
    """The time span of the pings needed for a day's trips: the day, plus the longest trip at each end."""
    start = datetime.combine(day, time(0), ZoneInfo(calendar.city.timezone)) + calendar.day_start
    first, last = start.astimezone(UTC), (start + timedelta(1)).astimezone(UTC)
    return first - timedelta(minutes=longest_min), last + timedelta(minutes=longest_min)


def derive_trips(
    gps: Iterable[Tracks],
    day: date,
    geography: Geography,
    calendar: WorkCalendar,
    rules: DerivedTrips,
    tariffs: Sequence[Tariff],
) -> pl.DataFrame:
    """A row of the street feed for each spell of occupied pings that starts on ``day``, whichever files held them.

    A trip runs from the spell's first ping to the next unoccupied one, and its distance follows the pings, without
    their spikes. Its ``rule`` is ``open_trip`` if the log starts or ends within it, ``flag_flicker`` if it is a single
    ping or only one parts it from the spell before, and ``gps_silence`` if the taxi fell silent during it.
    """
    empty = pl.DataFrame(schema={**SCHEMAS["street"], "rule": pl.String, "waiting_min": pl.Float64})
    spells = pl.concat([empty, *(_spells(tracks, rules) for tracks in gps)], how="diagonal")
    spells = spells.filter(calendar.date_of(pl.col("start_at")) == day)
    origin, destination = (pl.lit(geography.map.name(spells[f"{end}_lon"], spells[f"{end}_lat"])) for end in ENDS)
    fare = tariff.fare(
        tariffs,
        local_time=calendar.local(pl.col("start_at")),
        distance_km=pl.col("distance_km"),
        waiting_min=pl.col("waiting_min"),
        origin=origin,
        destination=destination,
        regions=dict(geography.zones.select("zone", "region").rows()),
    )
    return spells.with_columns(
        job_no=pl.format("{}-{}", "vehicle_id", pl.col("start_at").dt.epoch("ms")),
        driver_id="vehicle_id",
        fare=pl.when(pl.col("rule").is_null()).then(fare.round(2)),
    ).drop("waiting_min")


def _begins(occupied: Flags, follows: Flags) -> Ints:
    """The first ping of each spell. ``follows`` [n] says whether the ping before is the same taxi's."""
    return np.flatnonzero(occupied & ~(np.roll(occupied, 1) & follows))


def _steadied(occupied: Flags, brief: Flags) -> Flags:
    """Debounce the occupied flags: close one-ping gaps in a trip, then clear lone occupied pings."""
    steady = occupied.copy()
    steady[1:-1] |= brief & occupied[:-2] & occupied[2:]
    steady[1:-1] &= ~(brief & ~steady[:-2] & ~steady[2:])
    return steady


def _without_spikes(tracks: Tracks, follows: Flags, max_kmh: float) -> tuple[Floats, Floats]:
    """Positions with each GPS spike replaced by interpolation between the good pings around it."""
    lon, lat, at = tracks.lon.copy(), tracks.lat.copy(), tracks.at
    fast = follows[1:] & (distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]) > max_kmh * np.diff(at) / 3.6e9)
    spikes = np.flatnonzero(fast[:-1] & fast[1:]) + 1
    good = np.delete(np.arange(len(at)), spikes)
    before, after = (good[np.searchsorted(good, spikes) + side] for side in (-1, 0))
    for axis in (lon, lat):
        axis[spikes] = axis[before] + (axis[after] - axis[before]) * (at[spikes] - at[before]) / (
            at[after] - at[before]
        )
    return lon, lat


def _spells(tracks: Tracks, rules: DerivedTrips) -> pl.DataFrame:
    at, flagged = tracks.at, tracks.state == OCCUPIED
    follows = np.append(False, tracks.vehicle[1:] == tracks.vehicle[:-1])
    occupied = _steadied(flagged, follows[1:-1] & follows[2:] & (at[2:] - at[:-2] <= 1e6 * rules.flicker_seconds))
    first, is_followed = _begins(flagged, follows), np.roll(follows, -1)
    ends = np.append(np.flatnonzero(occupied & ~(np.roll(occupied, -1) & is_followed)), len(at) - 1)
    last_occupied = ends[np.searchsorted(ends, first)]
    last = last_occupied + is_followed[last_occupied]

    lon, lat = _without_spikes(tracks, follows, rules.max_speed_kmh)
    km, minutes = distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]), np.diff(at) / 6e7

    def along(legs: Floats) -> Floats:
        """Sums over each spell, in whole millionths so that they do not depend on the pings before it."""
        total = np.concatenate([[0], np.cumsum(np.rint(legs * 1e6).astype(np.int64))])
        return (total[last] - total[first]) / 1e6

    faults = {
        "flag_flicker": ~np.isin(first, _begins(occupied, follows)),
        "open_trip": ~follows[first] | (last == last_occupied),
        "gps_silence": along((minutes > rules.max_silence_minutes).astype(np.float64)) > 0,
    }
    return pl.DataFrame(
        {
            "vehicle_id": tracks.ids.gather(tracks.vehicle[first]),
            "start_at": pl.Series(at[first]).cast(INSTANT),
            "end_at": pl.Series(at[last]).cast(INSTANT),
            "origin_lon": lon[first],
            "origin_lat": lat[first],
            "destination_lon": lon[last],
            "destination_lat": lat[last],
            "distance_km": along(km),
            "waiting_min": along(np.maximum(minutes - 60 * km / _CHANGEOVER_KMH, 0)),
        }
    ).with_columns(rule=pl.coalesce(pl.when(pl.Series(rows)).then(pl.lit(rule)) for rule, rows in faults.items()))
