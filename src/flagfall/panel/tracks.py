"""A day's clean pings, kept as Parquet in buckets of whole vehicles so that only one bucket is in memory at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from flagfall.geo.sphere import EARTH_RADIUS_KM
from flagfall.ingest.frames import INSTANT, STATE
from flagfall.ingest.staging import parquet_options, without_nulls
from flagfall.typing import Flags, Floats, Ints

VACANT, BOOKED, OCCUPIED, OFF = (
    STATE.categories.to_list().index(state) for state in ("vacant", "booked", "occupied", "off")
)
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
COLUMNS = ("vehicle", "at", "lon", "lat", "state", "zone")

_TIME_BITS = 39  # six days of microseconds, which leaves room for sixteen million vehicles


def sort_key(vehicle: Ints, at: Ints, near: int) -> Ints:
    """One integer that orders by vehicle, then by time. Instants over three days from ``near`` are clipped."""
    offset = np.clip(at - (near - (1 << _TIME_BITS - 1)), 0, (1 << _TIME_BITS) - 1)
    return (vehicle.astype(np.int64) << _TIME_BITS) + offset


def step_km(lon: Floats, lat: Floats) -> Floats:
    """The distances [n - 1] between consecutive positions, on a flat map: exact enough at the scale of a city."""
    east = np.diff(lon) * np.cos(np.radians(lat[1:]).astype(np.float32))
    north = np.diff(lat)
    return KM_PER_DEGREE * np.sqrt(east * east + north * north)


@dataclass(frozen=True)
class Tracks:
    """The pings [n], at least one, of some vehicles, sorted by vehicle and time.

    ``vehicle`` is a position in ``ids``. ``zone`` is a row of the zones table for a vacant ping and -1 for any other:
    a taxi that reports itself vacant in a depot or outside all zones has the state `OFF`.
    """

    ids: pl.Series
    vehicle: Ints
    at: Ints
    lon: Floats
    lat: Floats
    state: NDArray[np.uint8]
    zone: Ints

    @cached_property
    def _keys(self) -> Ints:
        return sort_key(self.vehicle, self.at, int(self.at[0]))

    def codes(self, vehicle_ids: pl.Series) -> Ints:
        """Each id's index in ``ids``, or -1."""
        places = pl.int_range(len(self.ids), dtype=pl.Int32, eager=True)
        found = vehicle_ids.replace_strict(self.ids, places, default=-1, return_dtype=pl.Int32)
        return found.fill_null(-1).to_numpy()

    def last_until(self, vehicle: Ints, at: Ints, within: float) -> Ints:
        """The index of each vehicle's last ping up to ``at`` and at most ``within`` before it, or -1."""
        wanted = sort_key(vehicle, at, int(self.at[0]))
        return self._checked(_search(self._keys, wanted + 1) - 1, vehicle, at, within)

    def first_from(self, vehicle: Ints, at: Ints, within: float, among: Flags | None = None) -> Ints:
        """The index of each vehicle's first ping from ``at`` on and at most ``within`` after it, or -1."""
        wanted = sort_key(vehicle, at, int(self.at[0]))
        if among is None:
            return self._checked(_search(self._keys, wanted), vehicle, at, within)
        candidates = np.append(np.flatnonzero(among), -1)
        return self._checked(candidates[_search(self._keys[among], wanted)], vehicle, at, within)

    def nearest(self, vehicle: Ints, at: Ints, within: float) -> Ints:
        """The index of each vehicle's ping nearest to ``at``, the earlier in a tie, or -1."""
        before, after = self.last_until(vehicle, at, within), self.first_from(vehicle, at, within)
        later = (before < 0) | ((after >= 0) & (self.at[after] - at < at - self.at[before]))
        return np.where(later, after, before)

    def linked(self, silence: float) -> Flags:
        """[n]: whether the same vehicle's next ping follows within ``silence``."""
        return np.append((self.vehicle[1:] == self.vehicle[:-1]) & (np.diff(self.at) <= silence), False)

    def _checked(self, index: Ints, vehicle: Ints, at: Ints, within: float) -> Ints:
        safe = index.clip(0, len(self.at) - 1)
        return np.where(
            (self.vehicle[safe] == vehicle) & (np.abs(self.at[safe] - at) <= within) & (safe == index), index, -1
        )


def _search(keys: Ints, wanted: Ints) -> Ints:
    """`numpy.searchsorted` on the sorted queries, which is several times faster than on unsorted ones."""
    order = np.argsort(wanted)
    found = np.empty(len(wanted), dtype=np.int64)
    found[order] = np.searchsorted(keys, wanted[order])
    return found


def pick(values: NDArray[Any], index: Ints) -> Floats:
    """``values[index]``, NaN where the index is -1."""
    return np.where(index >= 0, values[index], np.nan)


@dataclass(frozen=True)
class DayTracks:
    """The buckets of one day in a folder. Iterating reads them one at a time; a day without GPS has none."""

    folder: Path

    def __iter__(self) -> Iterator[Tracks]:
        for path in sorted(self.folder.glob("pings-*.parquet")):
            with pa.OSFile(str(path)) as file:
                pings = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
            ids = pl.read_parquet(path.with_name(path.name.replace("pings", "vehicles")), glob=False).to_series()
            yield Tracks(ids, *(pings[name].to_numpy() for name in COLUMNS))

    def __bool__(self) -> bool:
        return any(self.folder.glob("pings-*.parquet"))

    def write(self, bucket: int, tracks: Tracks) -> None:
        """Write one bucket. One row group reads back without a copy."""
        with pa.OSFile(str(self.folder / f"pings-{bucket:04}.parquet"), "wb") as file:
            pq.write_table(
                without_nulls(pa.table({name: getattr(tracks, name) for name in COLUMNS})),
                file,
                row_group_size=len(tracks.at),
                use_dictionary=False,
                **parquet_options(COLUMNS),
            )
        tracks.ids.to_frame("vehicle_id").write_parquet(self.folder / f"vehicles-{bucket:04}.parquet")

    def frames(self) -> Iterator[pl.DataFrame]:
        """Each bucket as a frame of vehicle_id, at, lon, lat and state, sorted by vehicle and time."""
        for tracks in self:
            yield pl.DataFrame(
                {
                    "vehicle_id": tracks.ids.gather(tracks.vehicle),
                    "at": pl.Series(tracks.at).cast(INSTANT),
                    "lon": tracks.lon,
                    "lat": tracks.lat,
                    "state": STATE.categories.cast(STATE).gather(tracks.state),
                }
            )
