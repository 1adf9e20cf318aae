"""Vacant taxis' visits to the squares of a fine grid, and whether each found a street rider."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.panel.clock import MINUTE, DayClock, micros
from flagfall.panel.tracks import KM_PER_DEGREE, VACANT, Tracks, sort_key
from flagfall.typing import Floats, Ints

JOB_COLUMNS = (
    *("channel", "vehicle_id", "start_at", "end_at"),
    *("origin_lon", "origin_lat", "destination_lon", "destination_lat"),
)
LEAD_MIN = 60
"""Visits this long before the window are kept, since they decide who is still waiting when it opens."""
_LONGEST_LINE_KM = 2.0
"""A taxi's path between two positions further apart than this is taken as unknown."""
_DROP_OFF, _HAIL, _VACANT, _BUSY = range(4)
"""The kinds of position, in the order in which those of one instant are sorted."""
_SPAN = 1 << 20
SCHEMA = pl.Schema({"cell": pl.Int64, "minute": pl.Float64, "period": pl.Int64, "hails": pl.Int64})


@dataclass(frozen=True)
class Grid:
    """A grid of squares on a local flat projection around a point."""

    lon: float
    lat: float
    cell_km: float

    def place(self, lon: Floats, lat: Floats) -> Floats:
        """[2, n] East and north, in sides of a square."""
        return np.stack([lon - self.lon, lat - self.lat]) * self._scale

    def cell(self, place: Floats) -> Ints:
        east, north = np.floor(place).astype(np.int64) + _SPAN // 2
        return east * _SPAN + north

    def centre(self, cell: Ints) -> tuple[Floats, Floats]:
        east, north = (np.stack(np.divmod(cell, _SPAN)) - _SPAN // 2 + 0.5) / self._scale
        return east + self.lon, north + self.lat

    @property
    def _scale(self) -> Floats:
        return KM_PER_DEGREE / self.cell_km * np.array([[np.cos(np.radians(self.lat))], [1.0]])


def cell_visits(
    jobs: pl.DataFrame, gps: Iterable[Tracks], grid: Grid, clock: DayClock, silence_min: float
) -> pl.DataFrame:
    """A day's visits: ``cell``, ``minute`` from the window's start, ``period`` (negative before it) and ``hails``.

    A vacant taxi drives in straight lines from its drop-off, through its pings, to its next pickup.
    """
    found = [_visits(jobs, tracks, grid, clock, silence_min * MINUTE) for tracks in gps]
    return pl.concat([SCHEMA.to_frame(), *found])


def _visits(jobs: pl.DataFrame, tracks: Tracks, grid: Grid, clock: DayClock, silence: float) -> pl.DataFrame:
    parts = [(tracks.vehicle, tracks.at, tracks.lon, tracks.lat, np.where(tracks.state == VACANT, _VACANT, _BUSY))]
    ends = (jobs, "end_at", "destination", _DROP_OFF), (jobs.filter(channel="street"), "start_at", "origin", _HAIL)
    for rows, time, end, what in ends:
        rows = rows.drop_nulls([time, f"{end}_lon", f"{end}_lat"])
        rows = rows.filter(tracks.codes(rows["vehicle_id"]) >= 0)
        lon, lat = rows[f"{end}_lon"].to_numpy(), rows[f"{end}_lat"].to_numpy()
        parts.append((tracks.codes(rows["vehicle_id"]), micros(rows[time]), lon, lat, np.full(len(lon), what)))
    vehicle, at, lon, lat, kind = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((kind, sort_key(vehicle, at, int(clock.edges[0]))))
    order = order[(at[order] >= clock.edges[0] - LEAD_MIN * MINUTE) & (at[order] < clock.edges[-1])]
    vehicle, at, kind, place = vehicle[order], at[order], kind[order], grid.place(lon[order], lat[order])

    # Each position is reached in `steps` short steps from the one before, if the taxi was vacant between them.
    move, took = np.diff(place, prepend=place[:, :1]), np.diff(at, prepend=at[:1])
    length = np.hypot(*move)
    joined = (vehicle == np.roll(vehicle, 1)) & np.isin(np.roll(kind, 1), (_DROP_OFF, _VACANT)) & (kind != _DROP_OFF)
    joined &= (took <= silence) & (length * grid.cell_km <= _LONGEST_LINE_KM) & (np.arange(len(at)) > 0)
    steps = np.where(joined, np.ceil(3 * length).clip(1), 1).astype(np.int64) * (kind != _BUSY)
    position = np.repeat(np.arange(len(at)), steps)
    left = (np.cumsum(steps)[position] - 1 - np.arange(len(position))) / steps[position]
    cell = grid.cell(place[:, position] - left * move[:, position])
    enters = np.flatnonzero((np.diff(cell, prepend=-1) != 0) | ~joined[position])
    when = (at[position] - left * took[position])[enters].astype(np.int64)
    hails = np.add.reduceat((kind[position] == _HAIL) & (left == 0), enters, dtype=np.int64) if len(enters) else enters
    return pl.DataFrame([cell[enters], (when - clock.edges[0]) / MINUTE, clock.slot(when), hails], SCHEMA)
