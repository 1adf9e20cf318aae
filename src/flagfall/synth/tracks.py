"""Where each taxi is at every second of a day, and the pings that it sends."""

from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from flagfall.market.walk import MOVE
from flagfall.synth import roads
from flagfall.synth.city import City
from flagfall.synth.day import ARRIVAL_LEAD_S, SimulatedDay
from flagfall.synth.geography import ROAD_PER_LINE_KM
from flagfall.typing import Flags, Floats, Ints

STATUSES = ("FREE", "ONCALL", "ARRIVED", "POB", "PAYMENT", "BUSY", "BREAK", "OFFLINE")
FREE, ONCALL, ARRIVED, POB, PAYMENT, BUSY, BREAK, OFFLINE = range(len(STATUSES))

SHARED_CAB_EVERY = 3
CHANGEOVER_FROM_S = 11 * 3600
ADVANCE_SHARE = 0.15  # of the breaks that are long enough for one
_HURRY_KM_PER_S = 80 / 3600
_ALWAYS = 10**9


@dataclass(frozen=True)
class TrackPoints:
    """Taxis' positions and statuses. In a track, a taxi drives straight and evenly from each point to its next."""

    taxi: Ints
    second: Ints
    km: Floats  # [point, 2]
    status: Ints
    silent_from: Ints  # the taxi sends no further ping from this second until its next point


@dataclass(frozen=True)
class Breaks:
    """What taxis do between two spells on duty."""

    advance: pl.DataFrame
    """Advance bookings: step (the last before it), taxi, origin, pickup_site, destination, destination_site, start_at,
    end_at, distance_km."""
    changeover: Flags  # [step], the cab changes hands after it
    second_driver: Flags  # [step], the day's second driver holds the cab


def plan_breaks(city: City, day: SimulatedDay, rng: np.random.Generator) -> Breaks:
    """Fill some breaks with an advance booking, and hand shared cabs over in their first break from late morning."""
    steps = day.steps
    before = np.flatnonzero(~steps.continues[:-1] & (steps.taxi[:-1] == steps.taxi[1:]))
    left_at, zone, site = (column[before] for column in _leaving(day))
    after, back_at = before + 1, day.acts_at[before + 1] - ARRIVAL_LEAD_S
    line_km = city.places.line_km(zone, site, steps.zone[after], steps.site[after])
    start_at = back_at - np.rint(60 * roads.ride_min(line_km, roads.HOUR_OF[steps.period[after]])).astype(np.int64)
    is_advance = (start_at > left_at + 300) & (rng.random(len(before)) < ADVANCE_SHARE)
    advance = pl.DataFrame(
        {
            "step": before,
            "taxi": steps.taxi[before],
            "origin": zone,
            "pickup_site": site,
            "destination": steps.zone[after],
            "destination_site": steps.site[after],
            "start_at": start_at,
            "end_at": back_at,
            "distance_km": roads.ride_km(line_km).round(2),
        }
    ).filter(is_advance)

    chances = before[~is_advance & (left_at >= CHANGEOVER_FROM_S) & (steps.taxi[before] % SHARED_CAB_EVERY == 0)]
    cabs, first = np.unique(steps.taxi[chances], return_index=True)
    handed_after = np.full(city.size.taxis, _ALWAYS)
    handed_after[cabs] = chances[first]
    step = np.arange(len(steps.taxi))
    return Breaks(advance, step == handed_after[steps.taxi], step > handed_after[steps.taxi])


def lay_track(city: City, day: SimulatedDay, breaks: Breaks) -> TrackPoints:
    """Every taxi's turning points and changes of status, in order of taxi and time."""
    parts = [*_searching(city, day), *_on_jobs(city, day), *_off_duty(city, day, breaks)]
    columns = [np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(TrackPoints)]
    order = np.argsort(columns[0] * 100_000 + columns[1], kind="stable")
    return TrackPoints(*(column[order] for column in columns))


def send_pings(track: TrackPoints, every_s: int) -> TrackPoints:
    """A ping at each point of the track, and then one every so many seconds until the next point."""
    last = np.append(track.taxi[1:] != track.taxi[:-1], True)
    length = np.where(last, 1, np.diff(track.second, append=0))
    counts = np.maximum(-(-np.minimum(length, track.silent_from - track.second) // every_s), 1)
    point = np.repeat(np.arange(len(counts)), counts)
    elapsed = (np.arange(len(point)) - np.repeat(np.cumsum(counts) - counts, counts)) * every_s
    velocity = np.diff(track.km, axis=0, append=track.km[-1:]) / length[:, None]
    km = np.repeat(track.km, counts, axis=0) + np.repeat(velocity, counts, axis=0) * elapsed[:, None]
    second = track.second[point] + elapsed
    return TrackPoints(track.taxi[point], second, km, track.status[point], second)


def nearest_taxis(city: City, day: SimulatedDay, track: TrackPoints, per_period: int = 60) -> pl.DataFrame:
    """``hour``, ``origin`` and ``line_km`` to the nearest vacant taxi, for some of each period's served bookings."""
    leg = np.flatnonzero(track.status == FREE)
    leg = leg[np.argsort(track.second[leg], kind="stable")]
    since, until = track.second[leg].astype(np.float32), track.second[leg + 1].astype(np.float32)
    start = track.km[leg].astype(np.float32)
    velocity = (track.km[leg + 1].astype(np.float32) - start) / (until - since)[:, None]

    bookings = day.jobs.filter("booked").filter(pl.int_range(pl.len()).shuffle(seed=0).over("period") < per_period)
    bookings = bookings.sort("period", maintain_order=True)
    period, at = bookings["period"].to_numpy(), bookings["booked_at"].to_numpy().astype(np.float32)[:, None]
    rider = city.geography.sites[bookings["origin"], bookings["pickup_site"]].astype(np.float32)
    nearest = np.empty(len(bookings))
    for t in np.unique(period):
        own = slice(*np.searchsorted(period, [t, t + 1]))
        legs = np.arange(*np.searchsorted(since, roads.period_start(np.array([t - 1, t + 1]))))
        legs = legs[until[legs] > roads.period_start(t)]
        elapsed = at[own] - since[legs]
        east, north = (start[legs, k] + velocity[legs, k] * elapsed - rider[own, k, None] for k in (0, 1))
        vacant = (elapsed >= 0) & (at[own] < until[legs])
        nearest[own] = np.sqrt(np.where(vacant, east * east + north * north, np.inf).min(axis=1))
    return bookings.select("hour", "origin", line_km=nearest)


def _points(taxi: Ints, second: Ints, km: Floats, status: int | Ints, silent_from: int | Ints = _ALWAYS) -> TrackPoints:
    return TrackPoints(taxi, second, km, np.broadcast_to(status, len(taxi)), np.broadcast_to(silent_from, len(taxi)))


def _searching(city: City, day: SimulatedDay) -> list[TrackPoints]:
    """Track points of vacant taxis. One that changes zone must first be seen there in the next period, so it drives
    fast, and sends no ping if it is late.
    """
    steps = day.steps
    km, arrives_at = city.geography.sites[steps.zone, steps.site], day.acts_at - ARRIVAL_LEAD_S
    crosses = (steps.action == MOVE) & steps.continues & (steps.destination != steps.zone)
    next_period = roads.period_start(steps.period + 1)
    before = np.flatnonzero(crosses)
    drive_s = (np.hypot(*(km[before + 1] - km[before]).T) / _HURRY_KM_PER_S).astype(np.int64)
    there_at = np.maximum(arrives_at[before] + drive_s, next_period[before])
    early = there_at < arrives_at[before + 1]
    return [
        _points(steps.taxi, arrives_at, km, FREE, np.where(crosses, next_period, _ALWAYS)),
        _points(steps.taxi[before[early]], there_at[early], km[before[early] + 1], FREE),
    ]


def _on_jobs(city: City, day: SimulatedDay) -> list[TrackPoints]:
    sites, jobs = city.geography.sites, {name: column.to_numpy() for name, column in day.jobs.to_dict().items()}
    taxi, booked = jobs["taxi"], jobs["booked"]
    rider, end = sites[jobs["origin"], jobs["pickup_site"]], sites[jobs["destination"], jobs["destination_site"]]
    driver = sites[jobs["origin"], day.steps.site[jobs["step"]]][booked]
    accepted_at, arrived_at = jobs["booked_at"][booked] + 1, jobs["start_at"][booked] - 30
    return [
        _points(taxi[booked], accepted_at, driver, ONCALL),
        _points(taxi[booked], (accepted_at + arrived_at) // 2, _corner(city, driver, rider[booked]), ONCALL),
        _points(taxi[booked], arrived_at, rider[booked], ARRIVED),
        _points(taxi, jobs["start_at"], rider, POB),
        _points(taxi, jobs["end_at"] - 20, end, PAYMENT),
    ]


def _corner(city: City, start: Floats, end: Floats) -> Floats:
    """A single turning point, toward the city centre, that makes the path as long as the road distance."""
    middle, across = (start + end) / 2, (end - start)[:, ::-1] * (1, -1)
    inward = np.where((across * middle).sum(axis=1, keepdims=True) > 0, -across, across)
    inside = city.geography.half_extent_km - 0.02
    return np.clip(middle + inward * np.sqrt(ROAD_PER_LINE_KM**2 - 1) / 2, -inside, inside)


def _off_duty(city: City, day: SimulatedDay, breaks: Breaks) -> list[TrackPoints]:
    steps, sites = day.steps, city.geography.sites
    left_at, zone, site = _leaving(day)
    returns = np.append(steps.taxi[1:] == steps.taxi[:-1], False)
    status = np.where(returns & ~breaks.changeover, BREAK, OFFLINE)
    advance = {name: column.to_numpy() for name, column in breaks.advance.to_dict().items()}
    status[advance["step"]] = BUSY
    last, rider = ~steps.continues, sites[advance["origin"], advance["pickup_site"]]
    silent_from = np.where(status == OFFLINE, 0, _ALWAYS)
    return [
        _points(steps.taxi[last], left_at[last], sites[zone, site][last], status[last], silent_from[last]),
        _points(advance["taxi"], advance["start_at"] - 240, rider, ARRIVED),
        _points(advance["taxi"], advance["start_at"], rider, POB),
    ]


def _leaving(day: SimulatedDay) -> tuple[Ints, Ints, Ints]:
    """When and where a taxi goes off duty if a step is its last: on the spot, or at the drop-off."""
    steps = day.steps
    moved = steps.action == MOVE
    return (
        np.where(moved, day.acts_at + 1, day.due_at),
        np.where(moved, steps.zone, steps.destination),
        np.where(moved, steps.site, steps.destination_site),
    )
