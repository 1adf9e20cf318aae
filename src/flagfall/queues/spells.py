"""Taxis' free spells on one day: where each began, how long it lasted, and what ended it."""

from collections.abc import Iterable
from dataclasses import fields

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap
from flagfall.panel.clock import MINUTE, DayClock, micros
from flagfall.panel.hires import HIRE_COLUMNS, Hires, search_min
from flagfall.panel.tracks import VACANT, Tracks, sort_key
from flagfall.typing import Ints

JOB_COLUMNS = (*HIRE_COLUMNS, "asked_at", "start_at", "fare")
_KEYS = ("period", "taxi_zone", "ending", "rider_zone")


def free_spells(
    jobs: pl.DataFrame, gps: Iterable[Tracks], zones: ZoneMap, clock: DayClock, silence_min: float
) -> pl.DataFrame:
    """The day's rows of ``queues_spells``. A spell that a booking ends counts in the period of its first attempt."""
    parts = [_spells(jobs, tracks, zones, clock, silence_min * MINUTE) for tracks in gps]
    if not parts:
        return pl.DataFrame()
    totals = pl.concat(parts).group_by(_KEYS).agg(pl.all().sum(), spells=pl.len())
    return totals.with_columns(pl.col("taxi_min", "rider_min", "job_min", "fares").round(6), date=clock.day).sort(_KEYS)


def _spells(jobs: pl.DataFrame, tracks: Tracks, zones: ZoneMap, clock: DayClock, silence: float) -> pl.DataFrame:
    hires = Hires.from_jobs(jobs, tracks, zones)
    ends = _with_quits(hires, tracks, _last_pings_without_a_job(tracks, hires, silence))
    minutes = search_min(tracks, ends, silence)
    hired, seen = ends.row >= 0, np.isfinite(minutes)
    asked, pickup = (np.append(micros(jobs[name]), 0)[ends.row] for name in ("asked_at", "start_at"))

    follows = np.diff(ends.vehicle, prepend=-1) == 0
    drop_off = np.where(follows, np.roll(ends.end, 1), -1)
    since = ends.taken - np.rint(np.nan_to_num(minutes) * MINUTE).astype(np.int64)
    first_ping = tracks.first_from(ends.vehicle, since, silence)
    zone = np.where(drop_off >= since, np.roll(ends.destination, 1), np.append(tracks.zone, -1)[first_ping])
    # A taxi that takes a booking while it still has a passenger keeps the rider waiting until it is free.
    matched = np.maximum(ends.taken, np.minimum(drop_off, pickup))
    when = np.where(ends.booked, asked, ends.taken)

    frame = pl.DataFrame(
        {
            "period": clock.slot(when) + 1,
            "taxi_zone": zone,
            "ending": np.select([ends.booked, hired], ["booking", "street"], "other"),
            "rider_zone": pl.Series(ends.origin).set(pl.Series(~ends.booked), None),
            "taxi_min": minutes,
            "rider_min": np.where(ends.booked, matched - asked, 0) / MINUTE,
            "job_min": np.where(hired, ends.end - matched, 0) / MINUTE,
            "fares": np.append(jobs["fare"].to_numpy(), 0)[ends.row],
        }
    ).filter(seen & (zone >= 0) & clock.within(when))
    return frame.with_columns(pl.Series(zones.names).gather(frame[side]).alias(side) for side in _KEYS[1::2])


def _last_pings_without_a_job(tracks: Tracks, hires: Hires, silence: float) -> Ints:
    """The last ping of each run of vacant pings that neither leads into a spot job nor ends during one."""
    vacant = tracks.state == VACANT
    last = np.flatnonzero(vacant & ~(tracks.linked(silence) & np.roll(vacant, -1)))
    before = tracks.last_until(hires.vehicle, hires.taken - 1, silence)
    first = np.where(before >= 0, before, tracks.first_from(hires.vehicle, hires.taken, np.inf))
    final = tracks.last_until(hires.vehicle, hires.end - 1, np.inf)
    spanned = (first >= 0) & (first <= final)
    opened, closed = (np.bincount(ping[spanned], minlength=len(vacant) + 1) for ping in (first, final + 1))
    return last[(opened - closed).cumsum()[last] == 0]


def _with_quits(hires: Hires, tracks: Tracks, pings: Ints) -> Hires:
    """The hires, merged in time order with a placeholder just after each of ``pings``, where a spell ends unhired."""
    none = np.full(len(pings), -1)
    quits = Hires(none, tracks.vehicle[pings], tracks.at[pings] + 1, none, none, none, np.zeros(len(pings), bool))
    both = {f.name: np.append(getattr(hires, f.name), getattr(quits, f.name)) for f in fields(Hires)}
    order = np.argsort(sort_key(both["vehicle"], both["taken"], int(tracks.at[0])), kind="stable")
    return Hires(**{name: values[order] for name, values in both.items()})
