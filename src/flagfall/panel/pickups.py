"""Where rider and driver were when each booking was made, and which vacant taxis were around."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap, distance_km
from flagfall.panel.clock import MINUTE, micros
from flagfall.panel.hires import Hires
from flagfall.panel.tracks import KM_PER_DEGREE, VACANT, Tracks, pick, sort_key, step_km
from flagfall.typing import Floats, Ints

_FAR = np.float32(1e30)


def locate_pickups(
    jobs: pl.DataFrame, gps: Iterable[Tracks], zones: ZoneMap, silence_min: float, radius_km: float
) -> pl.DataFrame:
    """A day's rows of ``pickups``. Positions are taken when a request was accepted or, if unserved, made."""
    requests = (
        jobs.filter(pl.col("channel") == "booking", ~pl.col("advance"), pl.col("period").is_not_null())
        .with_columns(at=pl.coalesce("taken_at", "asked_at"), served=pl.col("status") == "completed")
        .rename({"origin_lon": "rider_lon", "origin_lat": "rider_lat"})
        .sort("at", "job_no")
    )
    if requests.is_empty():
        return pl.DataFrame()
    silence = silence_min * MINUTE
    at, pickup_at = micros(requests["at"]), micros(requests["start_at"])
    lon, lat = requests["rider_lon"].to_numpy(), requests["rider_lat"].to_numpy()
    placed = np.flatnonzero(~np.isnan(lon))
    driver_lon, driver_lat, road_km, line_then_km, around = np.full((5, requests.height), np.nan)
    nearest_km = np.full((2, requests.height), np.nan)
    for tracks in gps:
        vehicle = tracks.codes(requests["vehicle_id"])
        own = np.flatnonzero((vehicle >= 0) & requests["served"].to_numpy())
        called = tracks.last_until(vehicle[own], at[own], silence)
        arrived = tracks.last_until(vehicle[own], pickup_at[own], silence)
        driver_lon[own], driver_lat[own] = pick(tracks.lon, called), pick(tracks.lat, called)
        speed, since = _degrees_a_minute(tracks, silence), (at[own] - tracks.at[called]) / MINUTE
        moved = np.stack([driver_lon[own], driver_lat[own]]) + speed[:, called] * since
        line_then_km[own] = distance_km(moved[0], moved[1], lon[own], lat[own])
        odometer = np.append(0, np.cumsum(np.rint(step_km(tracks.lon, tracks.lat) * 1e6).astype(np.int64)))  # mm
        last_stretch = distance_km(tracks.lon[arrived], tracks.lat[arrived], lon[own], lat[own])
        road_km[own] = (pick(odometer, arrived) - pick(odometer, called)) / 1e6 + last_stretch
        if len(placed):
            hires = Hires.from_jobs(jobs, tracks, zones)
            riders = at[placed], lon[placed], lat[placed]
            least, count = _vacant_around(tracks, speed, hires, *riders, silence, radius_km)
            nearest_km[:, placed] = np.fmin(nearest_km[:, placed], least)
            around[placed] = np.nan_to_num(around[placed]) + count
    line_km = distance_km(driver_lon, driver_lat, lon, lat)
    measured = {
        "driver_lon": driver_lon,
        "driver_lat": driver_lat,
        "taxis_around": around,
        "nearest_line_km": np.fmin(nearest_km[0], line_km),  # the taxi that came was available, whatever its last ping
        "line_km": line_km,
        "pickup_km": road_km,
        "nearest_then_km": np.fmin(nearest_km[1], line_then_km),
        "line_then_km": line_then_km,
    }
    return requests.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in measured.items()),
        pickup_min=(pl.col("start_at") - pl.col("taken_at")).dt.total_microseconds() / MINUTE,
    ).sort("job_no")


def _degrees_a_minute(tracks: Tracks, silence: float) -> Floats:
    """[2, n] The velocity east and north from each ping to the next; zero where none follows."""
    moves = np.diff([tracks.lon, tracks.lat], append=0)
    return moves * tracks.linked(silence) * MINUTE / np.diff(tracks.at, append=0).clip(1)


def _vacant_around(
    tracks: Tracks, speed: Floats, hires: Hires, at: Ints, lon: Floats, lat: Floats, silence: float, radius_km: float
) -> tuple[Floats, Ints]:
    """For riders in time order: `sweep`'s two distances to the nearest vacant taxi (or NaN), and the taxis near.

    A taxi stands where it sent a vacant ping until its next ping, a job that it takes, or the limit of silence.
    """
    from flagfall.panel.nearest import sweep

    ping = np.flatnonzero(tracks.state == VACANT)
    vehicle, since = tracks.vehicle[ping], tracks.at[ping]
    following = np.minimum(ping + 1, len(tracks.at) - 1)
    until = np.where(tracks.linked(silence)[ping], tracks.at[following], since + int(silence) + 1)
    if len(hires.taken):
        near = int(tracks.at[0])
        job = np.searchsorted(sort_key(hires.vehicle, hires.taken, near), sort_key(vehicle, since, near))
        owner, taken, end = (np.append(values, -1) for values in (hires.vehicle, hires.taken, hires.end))
        until = np.where(owner[job] == vehicle, np.minimum(until, taken[job] + 1), until)
        until = np.where((owner[job - 1] == vehicle) & (end[job - 1] > since), since, until)  # sent during a job

    centre = np.array([[np.median(lon)], [np.median(lat)]])
    scale = KM_PER_DEGREE * np.array([np.cos(np.radians(centre[1])), [1.0]])
    places = (np.stack([tracks.lon[ping], tracks.lat[ping]]) - centre) * scale
    taxis = np.vstack([places, (since - at[0]) / MINUTE, speed[:, ping] * scale], dtype=np.float32)
    riders = np.vstack([(np.stack([lon, lat]) - centre) * scale, (at - at[0]) / MINUTE], dtype=np.float32)
    least, around = np.full((2, len(at)), _FAR), np.zeros(len(at), dtype=np.int32)
    sweep(np.searchsorted(at, since), np.searchsorted(at, until), taxis, riders, float(radius_km), least, around)
    return np.where(least < _FAR, np.sqrt(least, dtype=np.float64), np.nan), around
