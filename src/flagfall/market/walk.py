"""A simulation of individual taxis through one day of the market.

The equilibrium treats taxis as a continuum. Here each one is offered a booking, meets a rider or moves on. The urn-ball
form applies its equations to the day's actual numbers of taxis and riders, with fractions rounded at random. In the
density form each taxi has the equilibrium's probabilities of a job.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from flagfall.market.arrays import DriverParameters, Equilibrium, Market, ratio
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.typing import Flags, Floats, Ints

MOVE, HAILED, BOOKED = 0, 1, 2
"""What an available taxi does in a period."""
REST_PERIODS = 6
"""A taxi that goes off duty stays off for at least so many periods."""
_OFF, _NEVER = -1, 10**6


@dataclass(frozen=True)
class Rules:
    """The market and drivers' choice probabilities. Axes: period ``T``, hour ``H``, zone ``Z``."""

    hour: Ints  # [T], a position on the hour axis
    entries: Floats  # [T, Z]
    exits: Floats  # [T]
    exit_rate: Floats  # [Z], relative
    street_rate: Floats  # [T, Z], λ
    alpha: Floats  # [Z]
    is_queue: Flags  # [Z]
    rank_capacity: Floats  # [Z], taxis a period; infinite where there is no limit
    street_share: Floats  # [H, Z, Z]
    street_periods: Floats  # [H, Z, Z], mean time away, at least 1
    booking_rate: Floats  # [T, Z, Z]
    booking_periods: Floats  # [H, Z, Z], with the pickup leg
    dispatch_efficiency: float
    accept: Floats  # [T, Z, Z]
    moves: Floats  # [T, Z, Z]
    move_periods: Ints | None = None  # [Z, Z]; None: every vacant move takes one period
    jobs: Floats | None = None  # [T, Z, Z + 2], see `_job_weights`; None: the urn-ball form

    @classmethod
    def of(cls, market: Market, drivers: DriverParameters, equilibrium: Equilibrium) -> Self:
        """Drivers who choose as in ``equilibrium``."""
        riding = market.trip_min / market.period_minutes
        street = riding if market.street_periods is None else market.street_periods
        booking = riding if market.booking_periods is None else market.booking_periods
        hailed = equilibrium.hailed
        return cls(
            hour=market.hour,
            entries=market.entries,
            exits=market.exits,
            exit_rate=market.exit_rate,
            street_rate=market.street_rate,
            alpha=market.alpha,
            is_queue=market.is_queue,
            rank_capacity=np.full(len(market.alpha), np.inf) if market.rank_capacity is None else market.rank_capacity,
            street_share=market.street_share if hailed is None else ratio(hailed, hailed.sum(axis=2, keepdims=True)),
            street_periods=street,
            booking_rate=market.bookings[..., None] * market.booking_share[market.hour],
            booking_periods=booking + market.pickup_min[..., None] / market.period_minutes,
            dispatch_efficiency=drivers.dispatch_efficiency,
            accept=equilibrium.accept,
            moves=equilibrium.moves,
            move_periods=market.move_periods,
            jobs=_job_weights(market.meeting.dispatch.weight, equilibrium) if market.meeting else None,
        )


def _job_weights(weight: Floats, found: Equilibrium) -> Floats:
    """What each zone's taxis do: move, take a hail, or fetch a booked rider from one of the Z zones."""
    each = weight.T * ratio(found.booked_trips, found.idle @ weight.T)[:, None, :]
    return np.dstack([found.idle + 1e-12, found.street_trips, found.idle[..., None] * each])


@dataclass(frozen=True)
class Roster:
    """The period in which each taxi plans to start work, and the one in which it plans to stop."""

    start: Ints
    end: Ints


@dataclass(frozen=True)
class Places:
    """Equally likely sites within zones, which make a job longer or shorter than its zone pair's mean."""

    sites: Floats  # [Z, site, 2], km
    mean_line_km: Floats  # [Z, Z]
    periods_per_line_km: Floats  # [H]

    def line_km(self, zone: Ints, site: Ints, other_zone: Ints, other_site: Ints) -> Floats:
        step = self.sites[zone, site] - self.sites[other_zone, other_site]
        return np.hypot(step[:, 0], step[:, 1])


@dataclass(frozen=True)
class Steps:
    """One entry for each available taxi and period, in order of taxi and then period. Periods count from 0."""

    taxi: Ints
    period: Ints
    phase: Floats  # how far into the period the taxi acts, in [0, 1)
    zone: Ints
    site: Ints
    entered: Flags
    action: Ints
    pickup_site: Ints
    destination: Ints
    destination_site: Ints
    duration: Floats  # periods until the taxi is next due

    @property
    def due(self) -> Ints:
        """The period in which the taxi is next due."""
        return self.period + (self.phase + self.duration).astype(np.int64)

    @property
    def continues(self) -> Flags:
        """Whether the taxi is then available, in which case its next step is the next entry."""
        return np.append(~self.entered[1:], False)

    def books(self, periods: int, zones: int) -> dict[str, Ints]:
        """The panel's counts, each ``[T, Z]``. A taxi that leaves instead of moving is last known where it searched."""

        def tally(period: Ints, zone: Ints, chosen: Flags | slice = slice(None)) -> Ints:
            counts = np.bincount((period * zones + zone)[chosen], minlength=periods * zones)
            return counts[: periods * zones].reshape(periods, zones)

        moved, leaves = self.action == MOVE, ~self.continues
        here, next_due = (self.period, self.zone), (self.due, np.where(moved & leaves, self.zone, self.destination))
        return {
            "taxis": tally(*here),
            "street_trips": tally(*here, self.action == HAILED),
            "booked_trips": tally(*here, self.action == BOOKED),
            "moves_out": tally(*here, moved),
            "moves_in": tally(*next_due, moved),
            "job_ends": tally(*next_due, ~moved),
            "entries": tally(*here, self.entered),
            "exits": tally(*next_due, leaves),
        }


@dataclass(frozen=True)
class Walk:
    """A simulated day."""

    steps: Steps
    failed: Ints  # [booking, 3]: period, origin and destination of the bookings that no taxi took; urn-ball form only


def walk(rules: Rules, roster: Roster, rng: np.random.Generator, places: Places | None = None) -> Walk:
    """Simulate one day. Each period's entries and exits are the market's; the roster decides who makes them."""
    periods, zones = rules.entries.shape
    places = places or Places(np.zeros((zones, 1, 2)), np.zeros((zones, zones)), np.zeros(len(rules.street_share)))
    sites = places.sites.shape[1]
    fleet = _Fleet(roster)
    joining, leaving = _whole(rules.entries.sum(axis=1), rng), _whole(rules.exits, rng)
    steps, failed = [], []
    for t in range(periods):
        fleet.release(t, leaving[t], rules.exit_rate, rng)
        fleet.admit(t, joining[t], rules.entries[t], sites, rng)
        here = rng.permutation(np.flatnonzero(fleet.due == t))
        here = here[np.argsort(fleet.zone[here], kind="stable")]
        zone, site, phase = fleet.zone[here], fleet.site[here], fleet.phase[here]
        if rules.jobs is None:
            action, destination, unserved = _meet(rules, t, zone, rng)
        else:
            zone, action, destination = _take_chances(rules, t, zone, _choose(rules.jobs[t], zone, rng), rng)
            unserved = np.zeros((0, 3), np.int64)

        hour, booked = rules.hour[t], action == BOOKED
        pickup_site = np.where(booked, rng.integers(sites, size=len(here)), site)
        destination_site = rng.integers(sites, size=len(here))
        extra_km = (
            places.line_km(zone, pickup_site, destination, destination_site) - places.mean_line_km[zone, destination]
        )
        extra_km += booked * (places.line_km(zone, site, zone, pickup_site) - places.mean_line_km[zone, zone])
        mean = np.where(
            booked, rules.booking_periods[hour, zone, destination], rules.street_periods[hour, zone, destination]
        )
        moving = 1.0 if rules.move_periods is None else np.maximum(rules.move_periods[zone, destination], 1.0)
        duration = np.where(action == MOVE, moving, np.maximum(mean + places.periods_per_line_km[hour] * extra_km, 1.0))

        entered = fleet.entered_at[here] == t
        period = np.full(len(here), t)
        step = Steps(
            here, period, phase, zone, site, entered, action, pickup_site, destination, destination_site, duration
        )
        # A uniform phase makes the whole periods away average the duration, as the model's linear split assumes.
        fleet.due[here], fleet.phase[here] = step.due, (phase + duration) % 1
        fleet.zone[here], fleet.site[here] = destination, destination_site
        steps.append(step)
        failed.append(unserved)
    columns = {field.name: np.concatenate([getattr(step, field.name) for step in steps]) for field in fields(Steps)}
    order = np.argsort(columns["taxi"], kind="stable")
    return Walk(Steps(**{name: column[order] for name, column in columns.items()}), np.concatenate(failed))


class _Fleet:
    """Where each taxi is next due, and when."""

    def __init__(self, roster: Roster) -> None:
        taxis = len(roster.start)
        self.end = roster.end
        self.due, self.entered_at = np.full(taxis, _OFF), np.full(taxis, _OFF)
        self.zone, self.site = np.zeros(taxis, np.int64), np.zeros(taxis, np.int64)
        self.phase = np.zeros(taxis)
        self.rested_at = np.zeros(taxis, np.int64)
        self.wanted_at = roster.start.copy()

    def release(self, t: int, count: int, rates: Floats, rng: np.random.Generator) -> None:
        """Zones lose taxis by their exit rates. Within a zone, those whose shift is over go first."""
        due = np.flatnonzero(self.due == t)
        if not count or not len(due):
            return
        zone = self.zone[due]
        first = np.argsort(rng.exponential(size=len(due)) / np.maximum(rates[zone], 1e-12))[:count]
        lost = np.bincount(zone[first], minlength=len(rates))
        order = np.lexsort((np.minimum(self.end[due], t + 1) + rng.random(len(due)), zone))
        gone = due[order[_ranks(zone[order], len(rates)) < lost[zone[order]]]]
        self.due[gone], self.rested_at[gone] = _OFF, t + REST_PERIODS
        self.wanted_at[gone] = t + REST_PERIODS + _NEVER * (self.end[gone] <= t + REST_PERIODS)

    def admit(self, t: int, count: int, weights: Floats, sites: int, rng: np.random.Generator) -> None:
        """The rested taxis that have waited longest come on duty."""
        rested = np.flatnonzero((self.due == _OFF) & (self.rested_at <= t))
        new = rested[np.argsort(self.wanted_at[rested], kind="stable")[:count]]
        if len(new):
            self.due[new], self.entered_at[new], self.phase[new] = t, t, rng.random(len(new))
            self.zone[new] = _choose(weights[None], np.zeros(len(new), np.int64), rng)
            self.site[new] = rng.integers(sites, size=len(new))


def _meet(rules: Rules, t: int, zone: Ints, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """One period's offers, hails and moves, for taxis in random order within ascending ``zone``.

    Returns each taxi's action and destination, and the unserved bookings.
    """
    zones = len(rules.alpha)
    taxis = np.bincount(zone, minlength=zones)
    bookings = rng.poisson(rules.booking_rate[t].sum(axis=1))
    origin = np.repeat(np.arange(zones), bookings)
    wanted = _choose(rules.booking_rate[t], origin, rng)
    offers = _round(_smooth_minimum(taxis, bookings, rules.dispatch_efficiency), rng)
    taken = (_ranks(origin, zones) < offers[origin]) & (rng.random(len(origin)) < rules.accept[t, origin, wanted])
    booked = np.bincount(origin[taken], minlength=zones)

    free, riders = taxis - booked, rng.poisson(rules.street_rate[t])
    missed = 1 - 1 / np.maximum(rules.alpha * free, 1)
    at_rank = np.minimum(_smooth_minimum(free, riders, QUEUE_EFFICIENCY), rules.rank_capacity)
    hailed = _round(np.where(rules.is_queue, at_rank, free * (1 - missed**riders)), rng)

    rank = _ranks(zone, zones)
    action = np.where(rank < booked[zone], BOOKED, np.where(rank < (booked + hailed)[zone], HAILED, MOVE))
    destination = np.empty_like(zone)
    destination[action == BOOKED] = wanted[taken]
    for kind, weights in (HAILED, rules.street_share[rules.hour[t]]), (MOVE, rules.moves[t]):
        destination[action == kind] = _choose(weights, zone[action == kind], rng)
    return action, destination, np.column_stack([np.full(len(origin), t), origin, wanted])[~taken]


def _take_chances(rules: Rules, t: int, zone: Ints, job: Ints, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """Each taxi's zone, action and destination. As in the panel, a booked taxi counts in its rider's zone."""
    action, zone = np.minimum(job, BOOKED), np.where(job >= BOOKED, job - BOOKED, zone)
    destination = np.empty_like(zone)
    by_action = rules.moves[t], rules.street_share[rules.hour[t]], rules.booking_rate[t] * rules.accept[t]
    for kind, weights in zip((MOVE, HAILED, BOOKED), by_action, strict=True):
        destination[action == kind] = _choose(weights, zone[action == kind], rng)
    return zone, action, destination


def _smooth_minimum(a: Ints, b: Ints, exponent: float) -> Floats:
    low, high = np.minimum(a, b), np.maximum(np.maximum(a, b), 1)
    return low * (1 + (low / high) ** exponent) ** (-1 / exponent)


def _choose(weights: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """For each of ``rows``, a column drawn in proportion to that row of ``weights``."""
    cumulative = np.cumsum(weights, axis=1)
    ladder = cumulative / np.maximum(cumulative[:, -1:], 1e-300) + np.arange(len(weights))[:, None]
    return np.searchsorted(ladder.ravel(), rows + rng.random(len(rows)), side="right") - rows * weights.shape[1]


def _ranks(ascending: Ints, groups: int) -> Ints:
    """Each entry's position among its equals."""
    starts = np.searchsorted(ascending, np.arange(groups))
    return np.arange(len(ascending), dtype=np.int64) - starts[ascending]


def _round(values: Floats, rng: np.random.Generator) -> Ints:
    return (values + rng.random(len(values))).astype(np.int64)


def _whole(values: Floats, rng: np.random.Generator) -> Ints:
    """Whole numbers whose running total stays within one of that of ``values``."""
    totals: Ints = (np.cumsum(values) + rng.random()).astype(np.int64)
    return np.diff(totals, prepend=0)
