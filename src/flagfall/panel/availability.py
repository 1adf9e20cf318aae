"""Each taxi's zone in each period, and the counts of the stock-flow identity that follow.

    taxis(t, i) = moves_in + job_ends + entries - exits = street_trips + booked_trips + moves_out

Every term is counted from the taxis' histories. None is a residual, so a taxi counted twice breaks the identity.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap
from flagfall.panel.clock import MINUTE, DayClock
from flagfall.panel.hires import Hires, anonymous, heard
from flagfall.panel.tracks import OCCUPIED, VACANT, Tracks
from flagfall.typing import Ints

ABSENT = -1
_NEVER = np.iinfo(np.int64).max // 2


@dataclass(frozen=True)
class AvailabilityCounts:
    """A day's rows of ``availability``, ``moves`` and ``ping_counts``. All are empty if the window has no ping."""

    availability: pl.DataFrame
    moves: pl.DataFrame
    pings: pl.DataFrame


def count_availability(
    jobs: pl.DataFrame,
    gps: Iterable[Tracks],
    zones: ZoneMap,
    clock: DayClock,
    silence_min: float,
    keep_off_map: bool = True,
) -> AvailabilityCounts:
    """Count the terms of the stock-flow identity over all taxis that have GPS."""
    silence, periods, size = silence_min * MINUTE, clock.periods, len(zones.names)
    totals: dict[str, Ints] = {}
    moves = []
    pings, senders = np.zeros((2, periods), dtype=np.int64)
    from_statuses = anonymous(jobs)
    for tracks in gps:
        if from_statuses:
            hires = Hires.from_statuses(tracks, zones, silence, keep_off_map)
        else:
            hires = Hires.from_jobs(jobs, tracks, zones)
        hires = hires.where(heard(tracks, clock)[hires.vehicle])
        slot = clock.slot(tracks.at)
        inside = clock.within(tracks.at)
        is_first = np.append(True, (slot[1:] != slot[:-1]) | (tracks.vehicle[1:] != tracks.vehicle[:-1]))
        pings += np.bincount(slot[inside], minlength=periods)
        senders += np.bincount(slot[inside & is_first], minlength=periods)
        where = _vacancies(tracks, slot, hires, clock, silence)
        terms, moved = _count(where, hires, clock, size)
        totals = {name: totals.get(name, 0) + term for name, term in terms.items()}
        moves.append(moved)
    if not pings.any():
        return AvailabilityCounts(pl.DataFrame(), pl.DataFrame(), pl.DataFrame())

    names, date = pl.Series(zones.names), pl.lit(clock.day).alias("date")
    period, zone = np.divmod(np.arange(periods * size), size)
    availability = pl.DataFrame({"period": period + 1, "zone": names.gather(zone), **totals})
    cells, count = np.unique(np.concatenate(moves), return_counts=True)
    period, origin, destination = np.unravel_index(cells, (periods, size, size))
    pairs = {"origin": names.gather(origin), "destination": names.gather(destination)}
    return AvailabilityCounts(
        availability.with_columns(date),
        pl.DataFrame({"period": period + 1, **pairs, "moves": count}).with_columns(date),
        pl.DataFrame({"period": np.arange(periods) + 1, "pings": pings, "taxis": senders})
        .filter(pl.col("pings") > 0)
        .with_columns(date),
    )


def _vacancies(tracks: Tracks, slot: Ints, hires: Hires, clock: DayClock, silence: float) -> Ints:
    """[vehicles, T]: the zone in which each taxi is vacant at some time in each period, or `ABSENT`."""
    where = np.full((len(tracks.ids), clock.periods), ABSENT, dtype=np.int32)
    vacant = tracks.state == VACANT

    def mark(vehicle: Ints, period: Ints, zone: Ints) -> None:
        """Set zones in ``where``. Later calls overwrite earlier ones; in one call, a taxi's first in a period wins."""
        cell = vehicle.astype(np.int64) * clock.periods + period
        inside = (period >= 0) & (period < clock.periods)
        cell, zone = cell[inside], zone[inside]
        first = np.diff(cell, prepend=-1) != 0
        where.ravel()[cell[first]] = zone[first]

    # A vacant ping holds through the periods without a ping, unless the taxi falls silent.
    skipped = np.diff(slot, append=0) - 1
    held = np.flatnonzero(vacant & (skipped > 0) & tracks.linked(silence))
    for ahead in range(1, skipped[held].max(initial=0) + 1):
        held = held[skipped[held] >= ahead]
        mark(tracks.vehicle[held], slot[held] + ahead, tracks.zone[held])

    # A taxi is vacant from its drop-off if its next record is a vacant ping or a job.
    after = tracks.first_from(hires.vehicle, hires.end, silence, among=tracks.state != OCCUPIED)
    horizon = np.where(after >= 0, tracks.at[after], hires.end + silence)
    freed = hires.where(((after >= 0) & vacant[after]) | (hires.of_next(hires.taken, _NEVER) <= horizon))
    mark(freed.vehicle, clock.slot(freed.end), freed.destination)

    mark(tracks.vehicle[vacant], slot[vacant], tracks.zone[vacant])
    return where


def _count(where: Ints, hires: Hires, clock: DayClock, zones: int) -> tuple[dict[str, Ints], Ints]:
    """The identity's terms, each [T * Z], and the moves as flat indices of [T, Z, Z]. Writes jobs into ``where``."""
    periods = clock.periods
    start, drop_off = clock.slot(hires.taken), clock.slot(hires.end)
    # Jobs that one taxi starts in one period are one job, from the first's origin to the last's destination.
    last = hires.of_next(start, _NEVER) != start
    first = np.roll(last, 1)
    due = np.minimum(np.maximum(start + 1, drop_off), hires.of_next(start, _NEVER))[last]
    vehicle, start, origin, booked = (values[first] for values in (hires.vehicle, start, hires.origin, hires.booked))
    destination = hires.destination[last]

    change = np.zeros((len(where), periods + 1), dtype=np.int8)
    np.add.at(change, (vehicle, start.clip(0, periods)), 1)
    np.add.at(change, (vehicle, due.clip(0, periods)), -1)
    where[change.cumsum(axis=1, dtype=np.int8)[:, :-1] > 0] = ABSENT
    mover, moved_in = np.nonzero(where != ABSENT)
    moved_from = where[mover, moved_in]

    inside = (start >= 0) & (start < periods)  # a taxi hired before the window enters when it is free
    vehicle, start, due, origin, destination, booked = (
        values[inside] for values in (vehicle, start, due, origin, destination, booked)
    )
    where[vehicle, start] = origin
    expected = np.zeros(where.shape, dtype=bool)

    def tally(period: Ints, zone: Ints) -> Ints:
        return np.bincount(period * zones + zone, minlength=periods * zones)

    def arrive(taxi: Ints, period: Ints, last_known: Ints) -> tuple[Ints, Ints]:
        """Count the arrivals and the exits among taxis that are expected in ``period``."""
        taxi, period, last_known = (values[period < periods] for values in (taxi, period, last_known))
        expected[taxi, period] = True
        found = where[taxi, period]
        gone = found == ABSENT
        return tally(period, np.where(gone, last_known, found)), tally(period[gone], last_known[gone])

    moves_in, exits_searching = arrive(mover, moved_in + 1, moved_from)
    job_ends, exits_hired = arrive(vehicle, due, destination)
    available, entering = where != ABSENT, (where != ABSENT) & ~expected
    terms = {
        "taxis": tally(np.nonzero(available)[1], where[available]),
        "street_trips": tally(start[~booked], origin[~booked]),
        "booked_trips": tally(start[booked], origin[booked]),
        "moves_out": tally(moved_in, moved_from),
        "moves_in": moves_in,
        "job_ends": job_ends,
        "entries": tally(np.nonzero(entering)[1], where[entering]),
        "exits": exits_searching + exits_hired,
    }
    moved_to = np.where(moved_in + 1 < periods, where[mover, np.minimum(moved_in + 1, periods - 1)], ABSENT)
    return terms, ((moved_in * zones + moved_from) * zones + moved_to)[moved_to != ABSENT]
