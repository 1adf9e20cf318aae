"""Cleaning a day's pings: sort them, drop duplicates and jumps, and place the vacant ones in zones."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap
from flagfall.panel.clock import MINUTE, micros
from flagfall.panel.tracks import KM_PER_DEGREE, OFF, VACANT, DayTracks, Tracks, sort_key, step_km
from flagfall.study.sections.cleaning import Cleaning
from flagfall.typing import Flags, Floats, Ints

BUCKET_ROWS = 8_000_000
"""Cleaning takes about 150 bytes a ping, so a bucket stays near a gigabyte."""
COUNTS = ("rows", "duplicate", "superseded", "jump", "kept", "vehicles", "vacant", "parked", "outside")
HOUR = 60 * MINUTE


def clean_pings(
    pings: pl.LazyFrame, zones: ZoneMap, rules: Cleaning, folder: Path, bucket_rows: int = BUCKET_ROWS
) -> dict[str, int]:
    """Write the day's clean pings to ``folder`` for `DayTracks`, and return its row of ``raw_pings``."""
    counts: Counter[str] = Counter()
    for number, bucket in enumerate(_buckets(pings, folder, bucket_rows)):
        DayTracks(folder).write(number, _clean_bucket(bucket, zones, rules, counts))
    return {name: counts[name] for name in COUNTS}


def _buckets(pings: pl.LazyFrame, folder: Path, bucket_rows: int) -> Iterator[pl.DataFrame]:
    """The pings in frames of whole vehicles. A large day is dealt out to files in one pass, and read back."""
    buckets = math.ceil(pings.select(pl.len()).collect().item() / bucket_rows)
    if buckets == 1:
        yield pings.collect()
    elif buckets > 1:
        with TemporaryDirectory(dir=folder) as spill:
            dealt = pings.with_columns(bucket=pl.col("vehicle_id").hash() % buckets)
            dealt.sink_parquet(pl.PartitionBy(spill, key="bucket", include_key=False), mkdir=True, compression="lz4")
            for part in sorted(Path(spill).iterdir()):
                yield pl.read_parquet(sorted(part.iterdir()), glob=False, hive_partitioning=False)


def _clean_bucket(pings: pl.DataFrame, zones: ZoneMap, rules: Cleaning, counts: Counter[str]) -> Tracks:
    """One bucket's tracks. ``pings`` is emptied on the way, to free its memory, and ``counts`` is added to."""
    counts["rows"] += (rows := pings.height)
    names = pings.drop_in_place("vehicle_id")
    ids = names.unique().sort()
    vehicle = names.cast(pl.Enum(ids)).to_physical().cast(pl.Int32).to_numpy()
    del names
    at = micros(pings.drop_in_place("at"))
    lon, lat, copy = (pings.drop_in_place(name).to_numpy() for name in ("lon", "lat", "copy"))
    state = pings.drop_in_place("state").to_physical().cast(pl.UInt8).to_numpy()

    order = _one_per_instant(sort_key(vehicle, at, int(at[0])), (-copy, state, lon, lat))
    counts["duplicate"] += rows - len(order)
    if copy.min() < copy.max():
        stale = _superseded(vehicle[order], copy[order])
        counts["superseded"] += int(stale.sum())
        order = order[~stale]
    vehicle, at, lon, lat, state = vehicle[order], at[order], lon[order], lat[order], state[order]

    jump = jumps(vehicle, at, lon, lat, rules)
    good = ~jump
    vehicle, at, lon, lat, state = vehicle[good], at[good], lon[good], lat[good], state[good]

    vacant = np.flatnonzero(state == VACANT)
    x, y = lon[vacant], lat[vacant]
    found, parked = zones.locate(x, y), zones.in_depot(x, y)
    outside = (found < 0) & ~parked
    zone = np.full(len(at), -1, dtype=np.int32)
    zone[vacant] = np.where(parked, -1, found)
    state[vacant[parked | outside]] = OFF
    counts.update(jump=int(jump.sum()), kept=len(at), vehicles=len(ids), vacant=len(vacant))
    counts.update(parked=int(parked.sum()), outside=int(outside.sum()))
    return Tracks(ids, vehicle, at, lon, lat, state, zone)


def _one_per_instant(key: Ints, preferences: tuple[np.ndarray, ...]) -> Ints:
    """The rows in order of ``key``, one for each value. The least in ``preferences`` wins, so row order never does."""
    order = pl.Series(key).arg_sort().to_numpy().astype(np.int64)
    key = key[order]
    repeat = np.append(False, key[1:] == key[:-1])
    if not repeat.any():
        return order
    tied = np.flatnonzero(repeat | np.roll(repeat, -1))
    rows = order[tied]
    order[tied] = rows[np.lexsort([*(column[rows] for column in reversed(preferences)), key[tied]])]
    return order[~repeat]


def _superseded(vehicle: Ints, copy: Ints) -> Flags:
    """[n]: the sorted pings that lie between two of a later delivery, which would have held them if they were right."""
    rank = vehicle.astype(np.int64) * (int(copy.max()) + 1)  # so that running maxima start again with each vehicle
    before = np.maximum.accumulate(copy + rank) - rank
    after = np.maximum.accumulate((copy - rank)[::-1])[::-1] + rank
    return np.minimum(before, after) > copy


def jumps(vehicle: Ints, at: Ints, lon: Floats, lat: Floats, rules: Cleaning) -> Flags:
    """[n]: the sorted pings that their taxi cannot have reached.

    Impossible steps cut a run of pings without silence into pieces. The longest piece is believed. Working outward
    from it, a piece is dropped if it is short and out of reach of the last one believed. So a bad first ping, or
    several bad ones in a row, cost none of the good pings around them.
    """
    elapsed, km = np.diff(at), step_km(lon, lat)
    joined = (vehicle[1:] == vehicle[:-1]) & (elapsed <= rules.silence_min * MINUTE)
    cuts = np.flatnonzero(joined & (km > rules.jump_km) & (km * (HOUR / rules.jump_kmh) > elapsed)) + 1
    dropped = np.zeros(len(at), dtype=bool)
    if not len(cuts):
        return dropped

    def reachable(i: int, j: int) -> bool:
        gap = KM_PER_DEGREE * math.hypot((lon[i] - lon[j]) * math.cos(math.radians(lat[j])), lat[i] - lat[j])
        return bool(gap <= max(rules.jump_km, rules.jump_kmh * abs(int(at[i] - at[j])) / HOUR))

    bounds = np.concatenate([[0], np.flatnonzero(~joined) + 1, [len(at)]])
    runs, firsts = np.unique(np.searchsorted(bounds, cuts) - 1, return_index=True)
    for run, its_cuts in zip(runs, np.split(cuts, firsts[1:]), strict=True):
        pieces = list(pairwise([int(bounds[run]), *its_cuts.tolist(), int(bounds[run + 1])]))
        longest = max(range(len(pieces)), key=lambda k: pieces[k][1] - pieces[k][0])
        ends = [(first, stop - 1) for first, stop in pieces]
        for outward in (ends[longest:], [pair[::-1] for pair in ends[longest::-1]]):
            believed = outward[0][1]
            for near, far in outward[1:]:
                if abs(far - near) >= rules.jump_pings or reachable(believed, near):
                    believed = far
                else:
                    dropped[min(near, far) : max(near, far) + 1] = True
    return dropped
