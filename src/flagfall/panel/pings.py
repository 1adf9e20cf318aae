"""Cleaning a day's pings: sort them, drop duplicates and jumps, and place the vacant ones in zones."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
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

BUCKET_ROWS = 1_100_000
"""Cleaning takes about 150 bytes a ping, and several days are cleaned at once."""
BUCKETS_IN_MEMORY = 6
"""Pings are spilled to disk whenever they would fill more buckets than this."""
COUNTS = ("rows", "duplicate", "superseded", "jump", "kept", "vehicles", "vacant", "parked", "outside")
_KEPT = ("at", "lon", "lat", "state", "copy")
HOUR = 60 * MINUTE


def clean_pings(
    pieces: Iterable[pl.DataFrame],
    rows: int,
    zones: ZoneMap,
    rules: Cleaning,
    folder: Path,
    bucket_rows: int | None = None,
) -> dict[str, int]:
    """Write a day's clean pings to ``folder`` for `DayTracks`, and return its row of ``raw_pings``.

    ``pieces`` hold about ``rows`` pings. Nothing is written before the last has been read.
    """
    counts: Counter[str] = Counter()
    size = bucket_rows or BUCKET_ROWS
    for number, (ids, bucket) in enumerate(_buckets(pieces, math.ceil(rows / size), size * BUCKETS_IN_MEMORY, folder)):
        DayTracks(folder).write(number, _clean_bucket(ids, bucket, zones, rules, counts))
    return {name: counts[name] for name in COUNTS}


def _buckets(
    pieces: Iterable[pl.DataFrame], count: int, most_held: int, folder: Path
) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
    """Hash-partition the pings by vehicle, in one pass. Yields ids, and pings whose ``vehicle`` indexes them."""
    codes: dict[str, int] = {}
    held: defaultdict[int, list[pl.DataFrame]] = defaultdict(list)
    spilled: defaultdict[int, list[Path]] = defaultdict(list)
    rows = 0
    with TemporaryDirectory(dir=folder) as spill:
        for number, piece in enumerate(piece for piece in pieces if piece.height):
            names = piece["vehicle_id"]
            names = names if isinstance(names.dtype, pl.Enum) else names.cast(pl.Enum(names.unique()))
            ids, places = names.dtype.categories, names.to_physical()  # type: ignore[attr-defined]
            known = pl.Series([codes.setdefault(name, len(codes)) for name in ids], dtype=pl.Int32)
            buckets = (ids.hash() % count).cast(pl.UInt16)
            piece = piece.select(*_KEPT, vehicle=known.gather(places), bucket=buckets.gather(places))
            for (bucket,), part in piece.partition_by("bucket", as_dict=True, include_key=False).items():
                held[bucket].append(part)
            if (rows := rows + piece.height) > most_held:
                for bucket, parts in held.items():
                    spilled[bucket].append(Path(spill, f"{bucket}-{number}"))
                    pl.concat(parts, rechunk=True).write_ipc(spilled[bucket][-1], compression="lz4")
                held.clear()
                rows = 0
        for bucket in sorted({*held, *spilled}):
            read = (pl.read_ipc(path.read_bytes()) for path in spilled[bucket])
            yield pl.Series(list(codes), dtype=pl.String), pl.concat([*read, *held.pop(bucket, ())])


def _clean_bucket(
    known: pl.Series, pings: pl.DataFrame, zones: ZoneMap, rules: Cleaning, counts: Counter[str]
) -> Tracks:
    """Clean one bucket into tracks, and add to ``counts``. ``pings`` is emptied on the way, to free its memory."""
    counts["rows"] += (rows := pings.height)
    vehicle = pings.drop_in_place("vehicle").to_numpy()
    present = np.flatnonzero(np.bincount(vehicle))
    present = present[known.gather(present).arg_sort()]
    ids, place = known.gather(present), np.zeros(len(known), dtype=np.int32)
    place[present] = np.arange(len(present))
    vehicle = place[vehicle]
    at = micros(pings.drop_in_place("at"))
    lon, lat, copy = (pings.drop_in_place(name).to_numpy() for name in ("lon", "lat", "copy"))
    state = pings.drop_in_place("state").to_physical().cast(pl.UInt8).to_numpy()

    order = _one_per_instant(vehicle, at, (-copy, state, lon, lat))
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


def _one_per_instant(vehicle: Ints, at: Ints, preferences: tuple[np.ndarray, ...]) -> Ints:
    """Deduplicate: sorted indices, one for each vehicle and time. Ties go by ``preferences``, never by row order."""
    order = np.argsort(vehicle.astype(np.min_scalar_type(vehicle.max())), kind="stable")  # a radix sort
    key = sort_key(vehicle, at, int(at[0]))[order]
    by_time = np.argsort(key, kind="stable")  # one pass, where each vehicle's pings came nearly in order
    order, key = order[by_time], key[by_time]
    repeat = np.append(False, key[1:] == key[:-1])
    if not repeat.any():
        return order
    tied = np.flatnonzero(repeat | np.roll(repeat, -1))
    rows = order[tied]
    order[tied] = rows[np.lexsort([*(column[rows] for column in reversed(preferences)), key[tied]])]
    return order[~repeat]


def _superseded(vehicle: Ints, copy: Ints) -> Flags:
    """[n]: whether each sorted ping lies between two of a later delivery, which therefore supersedes it."""
    rank = vehicle.astype(np.int64) * (int(copy.max()) + 1)  # so that running maxima start again with each vehicle
    before = np.maximum.accumulate(copy + rank) - rank
    after = np.maximum.accumulate((copy - rank)[::-1])[::-1] + rank
    return np.minimum(before, after) > copy


def jumps(vehicle: Ints, at: Ints, lon: Floats, lat: Floats, rules: Cleaning) -> Flags:
    """[n]: whether each sorted ping is a GPS jump, a position that its taxi cannot have reached.

    Impossible steps cut a run of pings without silence into pieces. The longest piece is kept. Working outward
    from it, a piece is dropped if it is short and out of reach of the last one kept. So a bad first ping, or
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
