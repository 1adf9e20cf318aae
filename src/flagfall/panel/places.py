"""Where jobs start and end: by zone id, coordinates or postcode, else by the taxi's GPS."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap, distance_km
from flagfall.ingest.values import by_distinct
from flagfall.panel.clock import MINUTE, micros
from flagfall.panel.tracks import Tracks, pick

ENDS = {"origin": "start_at", "destination": "end_at"}


@dataclass(frozen=True)
class Geography:
    """The tables ``zones`` and ``postcodes``."""

    zones: pl.DataFrame
    postcodes: pl.DataFrame

    @cached_property
    def map(self) -> ZoneMap:
        return ZoneMap.from_table(self.zones)


def place(
    jobs: pl.DataFrame, geography: Geography, gps: Mapping[date, Iterable[Tracks]], within_min: float
) -> pl.DataFrame:
    """Add each end's zone, fill in its position where known, and flag ``<end>_from_gps``.

    A position that the log gives and that lies outside all zones leaves the zone null: GPS would say the same.
    """
    for end in ENDS:
        named = _by_id(jobs[f"{end}_zone_id"], geography.zones)
        if not any(jobs[f"{end}_{column}"].count() for column in ("postcode", "lon", "lat")):
            jobs = jobs.with_columns(named.alias(end))
            continue
        coded = geography.postcodes.select("postcode", known_lon="lon", known_lat="lat", known_zone="zone")
        found = jobs.select(postcode=f"{end}_postcode").join(coded, "postcode", "left", maintain_order="left")
        jobs = jobs.hstack(found.drop("postcode"))
        lon, lat = pl.col(f"{end}_lon"), pl.col(f"{end}_lat")
        given = lon.is_not_null() & lat.is_not_null()
        located = _by_position(jobs[f"{end}_lon"], jobs[f"{end}_lat"], geography)
        jobs = jobs.with_columns(
            pl.coalesce(named, pl.when(given).then(located).otherwise("known_zone")).alias(end),
            pl.when(given).then(lon).otherwise("known_lon").alias(f"{end}_lon"),
            pl.when(given).then(lat).otherwise("known_lat").alias(f"{end}_lat"),
        ).drop("known_lon", "known_lat", "known_zone")
    return _from_gps(jobs, geography, gps if within_min else {}, within_min * MINUTE)


def onto_map(jobs: pl.DataFrame, geography: Geography, keep: bool) -> pl.DataFrame:
    """Give a zone to a trip's one end that is off the map or blank, and flag ``<end>_off_map``.

    The trip earned its fare and occupied its taxi all the same. The end takes the nearest zone, where the taxi left or
    entered the map. Without a position it takes the other end's, to which the taxi is taken to return. A postcode that
    the look-up lacks is a fault, and stays without a zone. So does the origin of a booking: requests that failed there
    would have no end on the map, and keeping only the served ones would inflate the share served.
    """
    names, zones, flags = pl.Series([None, *geography.zones["zone"]], dtype=pl.String), {}, {}
    for end, other in zip(ENDS, reversed(ENDS), strict=True):
        lon, lat = jobs[f"{end}_lon"], jobs[f"{end}_lat"]
        off = jobs[end].is_null() & jobs[other].is_not_null() & (jobs["status"] == "completed") & keep
        off &= lon.is_not_null() | jobs[f"{end}_postcode"].is_null()
        off &= jobs["feed"] == "street" if end == "origin" else True
        zone = jobs[other].clone()
        if len(rows := (off & lon.is_not_null()).arg_true()):
            zone = zone.scatter(rows, names.gather(geography.map.nearest(lon[rows], lat[rows]) + 1))
        zones[end], flags[f"{end}_off_map"] = zone.zip_with(off, jobs[end]), off & zone.is_not_null()
    return jobs.with_columns(**zones, **flags).with_columns(off_map=pl.any_horizontal(*flags))


def _by_id(ids: pl.Series, zones: pl.DataFrame) -> pl.Series:
    """Each id's zone. An id that the map lacks is compared without case and leading zeros, if one zone then fits."""

    def loosely(keys: pl.Series) -> pl.Series:
        return keys.str.to_lowercase().str.strip_chars_start("0")

    def among(keys: pl.Series, known: pl.DataFrame) -> pl.Series:
        return keys.replace_strict(known["zone_id"], known["zone"], default=None, return_dtype=pl.String)

    if not ids.count():
        return ids
    exact = zones.unique("zone_id", keep="first", maintain_order=True)
    loose = exact.with_columns(loosely(exact["zone_id"])).unique("zone_id", keep="none")
    return by_distinct(ids, lambda keys: among(keys, exact).fill_null(among(loosely(keys), loose)).to_frame())[:, 0]


def _by_position(lon: pl.Series, lat: pl.Series, geography: Geography) -> pl.Series:
    if lon.null_count() == len(lon):
        return pl.repeat(None, len(lon), dtype=pl.String, eager=True)
    return geography.map.name(lon.to_numpy(), lat.to_numpy())


def _from_gps(
    jobs: pl.DataFrame, geography: Geography, gps: Mapping[date, Iterable[Tracks]], within: float
) -> pl.DataFrame:
    if not gps:
        return jobs.with_columns(origin_from_gps=False, destination_from_gps=False)
    found = {end: np.full((2, jobs.height), np.nan) for end in ENDS}
    for day, buckets in gps.items():
        trips = (jobs["date"] == day) & (jobs["status"] == "completed")
        lacking = {end: (trips & jobs[f"{end}_lon"].is_null()).arg_true().to_numpy() for end in ENDS}
        for tracks in buckets if any(len(rows) for rows in lacking.values()) else ():
            for end, rows in lacking.items():
                vehicle = tracks.codes(jobs["vehicle_id"].gather(rows))
                own = rows[vehicle >= 0]
                ping = tracks.nearest(vehicle[vehicle >= 0], micros(jobs[ENDS[end]].gather(own)), within)
                found[end][:, own] = pick(tracks.lon, ping), pick(tracks.lat, ping)
    for end in ENDS:
        lon, lat = (pl.Series(values, nan_to_null=True) for values in found[end])
        zone = _by_position(lon, lat, geography)
        jobs = jobs.with_columns(
            (pl.col(end).is_null() & zone.is_not_null()).alias(f"{end}_from_gps"),
            pl.coalesce(end, zone),
            pl.coalesce(f"{end}_lon", lon),
            pl.coalesce(f"{end}_lat", lat),
        )
    return jobs


def line_km(jobs: pl.DataFrame, zones: pl.DataFrame) -> pl.Series:
    """The straight line of each job. Where its ends are unknown or coincide, it runs between its zones' centres, and
    is at least half the side of a square as large as the origin."""

    def of_zone(end: str, column: str) -> pl.Series:
        return jobs[end].replace_strict(zones["zone"], zones[column], default=None, return_dtype=pl.Float64)

    corners = [(end, axis) for end in ENDS for axis in ("lon", "lat")]
    exact = distance_km(*(jobs[f"{end}_{axis}"].to_numpy() for end, axis in corners))
    rough = distance_km(*(of_zone(end, axis).to_numpy() for end, axis in corners))
    rough = np.maximum(rough, np.sqrt(of_zone("origin", "area_km2").to_numpy()) / 2)
    return pl.Series(np.where(exact > 0, exact, rough), nan_to_null=True)
