"""Street trips read off one taxi's pings, for fleets that keep no trip log."""

import numpy as np
import polars as pl

from flagfall.ingest.context import Context
from flagfall.ingest.frames import CONTENT
from flagfall.ingest.reading import Tally
from flagfall.ingest.sphere import distance_km
from flagfall.study import tariff
from flagfall.study.sections.inputs import DerivedTrips
from flagfall.typing import Flags, Floats, Ints

_CHANGEOVER_KMH = 19.3
"""Below 12 miles an hour a meter charges for time in place of distance."""


def derive_trips(pings: pl.DataFrame, context: Context, tally: Tally) -> pl.DataFrame:
    """A street trip for each spell of occupied pings, from its first ping to the first that is not occupied.

    Every spell counts as a row read. It is dropped if the log starts or ends within it (``open_trip``), if it is a
    single ping or only a single ping parts it from the spell before (``flag_flicker``), or if the taxi fell silent
    during it (``gps_silence``). The distance follows the pings, without their spikes.
    """
    rules = context.inputs.gps.trips
    pings = pings.sort("vehicle_id", "at", "state", "lon", "lat")
    taxi = pl.col("vehicle_id")
    pings = pings.filter(((taxi != taxi.shift()) | (pl.col("at") != pl.col("at").shift())).fill_null(True))
    spells = [_spells(one, rules, tally) for one in pings.partition_by("vehicle_id") or [pings]]
    trips = tally.drop(pl.concat(spells), "open_trip", pl.col("open"))
    trips = tally.drop(trips, "gps_silence", pl.col("silent"))

    area, ends = context.area, ("origin", "destination")
    zones = {end: area.zone_of(trips[f"{end}_lon"], trips[f"{end}_lat"]) if area else None for end in ends}
    fare = tariff.fare(
        context.tariffs,
        local_time=pl.col("start_at").dt.convert_time_zone(context.timezone),
        distance_km=pl.col("distance_km"),
        waiting_min=pl.col("waiting_min"),
        origin=pl.col("origin"),
        destination=pl.col("destination"),
        regions=area.regions if area else None,
    )
    trips = trips.with_columns(**zones).with_columns(
        job_no=pl.format("{}-{}", taxi, pl.col("start_at").dt.epoch("ms")), driver_id=taxi, fare=fare.round(2)
    )
    absent = [pl.lit(None, dtype).alias(name) for name, dtype in CONTENT["street"].items() if name not in trips.columns]
    return trips.with_columns(absent).select("line", *CONTENT["street"])


def _starts(occupied: Flags) -> Ints:
    return np.flatnonzero(np.diff(occupied.astype(np.int8), prepend=0) == 1)


def _steadied(occupied: Flags, seconds: Floats, within: float) -> Flags:
    """The flags without their flickers: gaps in a trip are closed first, then lone occupied pings are cleared."""
    steady, brief = occupied.copy(), seconds[2:] - seconds[:-2] <= within
    steady[1:-1] |= brief & occupied[:-2] & occupied[2:]
    steady[1:-1] &= ~(brief & ~steady[:-2] & ~steady[2:])
    return steady


def _without_spikes(lon: Floats, lat: Floats, seconds: Floats, max_kmh: float) -> tuple[Floats, Floats]:
    """Positions with each spike moved onto the line between the good pings around it."""
    fast = distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]) > max_kmh * np.diff(seconds) / 3600
    good = np.ones(len(lon), dtype=bool)
    good[1:-1] = ~(fast[:-1] & fast[1:])
    if good.all():
        return lon, lat
    return np.interp(seconds, seconds[good], lon[good]), np.interp(seconds, seconds[good], lat[good])


def _spells(pings: pl.DataFrame, rules: DerivedTrips, tally: Tally) -> pl.DataFrame:
    """One taxi's spells. Its pings are in order of time, one to an instant."""
    seconds = pings["at"].dt.epoch("us").to_numpy() / 1e6
    flagged = (pings["state"] == "occupied").to_numpy()
    occupied = _steadied(flagged, seconds, rules.flicker_seconds)
    first = _starts(occupied)
    after = np.flatnonzero(np.diff(occupied.astype(np.int8), append=0) == -1) + 1
    last = np.minimum(after, len(pings) - 1)
    tally.rows += len(_starts(flagged))
    tally.dropped["flag_flicker"] += len(_starts(flagged)) - len(first)

    lon, lat = _without_spikes(pings["lon"].to_numpy(), pings["lat"].to_numpy(), seconds, rules.max_speed_kmh)
    km, minutes = distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]), np.diff(seconds) / 60

    def along(legs: Floats) -> Floats:
        """Sums over each spell, in whole millionths so that they do not depend on the pings before it."""
        total = np.concatenate([[0], np.cumsum(np.rint(legs * 1e6).astype(np.int64))])
        return (total[last] - total[first]) / 1e6

    return pl.DataFrame(
        {
            "line": pings["line"][first],
            "vehicle_id": pings["vehicle_id"][first],
            "start_at": pings["at"][first],
            "end_at": pings["at"][last],
            "origin_lon": lon[first],
            "origin_lat": lat[first],
            "destination_lon": lon[last],
            "destination_lat": lat[last],
            "distance_km": along(km),
            "waiting_min": along(np.maximum(minutes - 60 * km / _CHANGEOVER_KMH, 0)),
            "open": (first == 0) | (after == len(pings)),
            "silent": along((minutes > rules.max_silence_minutes).astype(np.float64)) > 0,
        }
    )
