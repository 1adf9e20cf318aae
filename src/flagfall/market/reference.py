"""The model in plain NumPy, solved by damped iteration. Read it first: the compiled solver is tested against it.

Symbols are those of docs/method/model.md and docs/method/urn-ball.md. It has no planner.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import DriverParameters, Market, Meeting
from flagfall.market.kernels import RARE
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.market.steps import FLOOR, MOST_EXITS
from flagfall.typing import Floats, Ints


class Sweep(NamedTuple):
    """One backward and one forward pass. Arrays are [T, Z]."""

    supply: Floats
    """[2, T, Z] What is iterated: n and the factor on pickup legs, or for the urn-ball v and v'."""
    taxis: Floats
    street_trips: Floats
    booked_trips: Floats
    value: Floats
    sweeps: int = 0


def solve_slowly(
    market: Market, drivers: DriverParameters, damping: float = 0.5, tolerance: float = 1e-8, most: int = 3000
) -> Sweep:
    """Moves log supply by `damping` of the way on each sweep."""
    on_duty = np.cumsum(market.entries.sum(axis=1) - market.exits)
    x = np.log(np.ones((2, *market.entries.shape)) * on_duty[:, None] / (2 * len(market.pull)) + FLOOR)
    if market.meeting:
        x[1] = np.log(1 + FLOOR)
    day = _Day(market, drivers)
    for count in range(1, most + 1):
        supply = np.maximum(np.exp(x) - FLOOR, 1e-12)
        found = density_sweep(day, market.meeting, *supply) if market.meeting else urn_ball_sweep(day, *supply)
        residual = np.log(found.supply + FLOOR) - x
        if np.abs(residual).max() < tolerance:
            return found._replace(sweeps=count)
        x += damping * residual
    raise ConvergenceError(f"Plain iteration with a damping of {damping} did not converge in {most} sweeps.")


def density_sweep(day: "_Day", meeting: Meeting, idle: Floats, leg_scale: Floats) -> Sweep:
    m, d, matching, dispatch = day.market, day.drivers, meeting.matching, meeting.dispatch
    periods, zones = idle.shape
    around = idle @ dispatch.weight.T + 1e-12  # N
    reach = 1 - (1 + dispatch.range_taxis[m.hour] * around / d.dispatch_efficiency) ** -d.dispatch_efficiency  # r
    offers, served = m.bookings * reach, matching.served(idle, m.hour)
    sources = dispatch.weight * idle[:, None, :] / around[..., None]  # [T, rider's zone, taxi's zone]
    booked, hailed = np.empty((2, periods, zones, zones))
    asked, jobs, premium = np.ones((periods, zones)), np.empty((periods, zones)), np.zeros(zones)

    for t in day.backward():
        h = m.hour[t]
        search, source = day.search(t), sources[t]  # U
        reservation = source @ (search + premium)  # R
        gain = day.booking(t, leg_scale[t]) + (dispatch.eagerness[h] - reservation)[:, None]
        most = d.drivers_asked * around[t, :, None] ** dispatch.asked_elasticity  # k
        taken = drivers_asked = np.ones_like(gain)
        if m.assigned < 1:
            accept, log_sum = _binary_logit(gain / d.sigma_accept)  # a
            ruled = freely, drivers_asked = _ask_in_turn(accept, most)
            option = drivers_asked * d.sigma_accept * log_sum
            if m.hide_destination or m.refusal_penalty:
                ruled = _ask_in_turn(day.choose(t, gain)[0], most)
            taken, drivers_asked = (m.assigned + (1 - m.assigned) * chosen for chosen in ruled)
            gain = option + (taken - freely) * (gain + d.booking_cost - dispatch.eagerness[h, :, None])
        asked[t] = np.where(m.bookings[t] > 0, np.vecdot(m.booking_share[h], drivers_asked), 1.0)
        surplus = np.vecdot(m.booking_share[h], gain)  # G
        booked[t] = offers[t, :, None] * m.booking_share[h] * taken

        failed = m.bookings[t, :, None] * m.booking_share[h] - booked[t]
        riders = m.street_rate[t, :, None] * m.street_share[h] + matching.fallback * failed
        at_most = np.minimum(1, day.capacity / (riders.sum(axis=1) + 1e-30))
        hailed[t] = riders * (served[t] * at_most)[:, None]

        fetched = booked[t].sum(axis=1)
        jobs[t] = hailed[t].sum(axis=1) + fetched @ source
        worth = np.vecdot(hailed[t], day.street(t))
        worth += (fetched * reservation + offers[t] * surplus) @ source
        day.value[t] = (idle[t] * search + worth) / (idle[t] + jobs[t])  # V
        premium = day.value[t] - search

    left, street_trips, booked_trips = np.zeros((3, periods, zones))
    for t in range(periods):
        more = day.arrive(t) / (idle[t] + jobs[t])  # 1 in equilibrium
        left[t], hails, fetches = more * idle[t], more[:, None] * hailed[t], (sources[t] @ more)[:, None] * booked[t]
        day.send(t, hails, fetches, leg_scale[t], left[t])
        street_trips[t], booked_trips[t] = hails.sum(axis=1), fetches.sum(axis=1)

    if m.pickup_taxis is not None:
        supply_around = np.where(m.bookings > 0, around / reach, 1.0)
        leg_scale = (m.pickup_taxis * asked / supply_around) ** dispatch.leg_elasticity
    taxis = left + street_trips + booked_trips
    return Sweep(np.stack([left, leg_scale]), taxis, street_trips, booked_trips, day.value[:periods])


def urn_ball_sweep(day: "_Day", taxis: Floats, street_taxis: Floats) -> Sweep:
    m, d = day.market, day.drivers
    periods, zones = taxis.shape
    scale = np.ones_like(taxis) if m.pickup_taxis is None else np.sqrt((m.pickup_taxis + FLOOR) / (taxis + FLOOR))
    accept = np.empty((periods, zones, zones))

    def hail_chance(t: int | slice, vacant: Floats) -> Floats:
        at_rank = np.minimum(_smooth_minimum(vacant, m.street_rate[t], QUEUE_EFFICIENCY), day.capacity) / vacant
        return np.where(m.is_queue, at_rank, 1 - np.exp(-m.street_rate[t] / (m.alpha * vacant)))

    p, q = hail_chance(slice(None), street_taxis), _smooth_minimum(taxis, m.bookings, d.dispatch_efficiency) / taxis
    for t in day.backward():
        h = m.hour[t]
        decline = p[t] * np.vecdot(m.street_share[h], day.street(t)) + (1 - p[t]) * day.search(t)  # D
        gain = day.booking(t, scale[t]) - decline[:, None]
        accept[t], option = day.choose(t, gain)
        if m.assigned:
            accept[t], option = m.assigned + (1 - m.assigned) * accept[t], m.assigned * gain + (1 - m.assigned) * option
        day.value[t] = decline + q[t] * np.vecdot(m.booking_share[h], option)  # V

    taxis, street_taxis, street_trips = np.zeros((3, periods, zones))
    for t in range(periods):
        h, taxis[t] = m.hour[t], day.arrive(t)
        offers = _smooth_minimum(taxis[t], m.bookings[t], d.dispatch_efficiency)
        booked = offers[:, None] * m.booking_share[h] * accept[t]
        street_taxis[t] = np.maximum(taxis[t] - booked.sum(axis=1), 1e-15)
        street_trips[t] = street_taxis[t] * hail_chance(t, street_taxis[t])
        searching = street_taxis[t] - street_trips[t]
        day.send(t, street_trips[t][:, None] * m.street_share[h], booked, scale[t], searching)
    return Sweep(np.stack([taxis, street_taxis]), taxis, street_trips, taxis - street_taxis, day.value[:periods])


def _binary_logit(index: Floats) -> tuple[Floats, Floats]:
    """The choice probability, and the log-sum log(1 + exp(index))."""
    odds = np.exp(np.minimum(index, 700))
    total = 1 + odds
    return odds / total, np.maximum(np.log(total), index)


def _ask_in_turn(accept: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The probability that one of `most` drivers accepts, and the mean number asked."""
    taken = 1 - (1 - accept) ** most
    return taken, (taken + most * RARE) / (accept + RARE)


def _smooth_minimum(a: Floats, b: Floats, power: float) -> Floats:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return low * (1 + (low / high) ** power) ** (-1 / power)


class _Day:
    """What both forms share: the values of jobs and vacant moves, and the flow of taxis between periods."""

    def __init__(self, market: Market, drivers: DriverParameters) -> None:
        m, d = self.market, self.drivers = market, drivers
        periods, zones = m.entries.shape
        self.capacity, self._longest = m.capacity, periods + m.periods_after
        # V and the taxis due, by period and zone. They are padded, so that every job ends within them.
        self.value, self._due = np.zeros((2, 2 * self._longest + 2, zones))

        per_km, riding = d.cost_per_km + m.extra_cost_per_km, m.trip_min / m.period_minutes
        running = per_km * m.trip_km + d.cost_per_min * m.trip_min
        self._street_net, self._booking_net = m.street_fare - running, m.booking_fare - running - d.booking_cost
        self._pickup_km_cost, self._driving_min = per_km * m.pickup_km, m.driving_min
        self._booking_away = riding if m.booking_periods is None else m.booking_periods
        self._street_ends = [self._ends(away) for away in (riding if m.street_periods is None else m.street_periods)]
        self._fixed_booking_ends = [self._scaled_ends(h, np.ones(zones)) for h in range(len(riding))]

        # Vacant moves are a list of edges, sorted by origin.
        self._origin, to = edges = np.nonzero(m.pull)
        self._first_edge, self._stays = np.searchsorted(self._origin, np.arange(zones)), self._origin == to
        self._move_end = to + zones * (1 if m.move_periods is None else m.move_periods[edges].clip(1, self._longest))
        self._move_cost = per_km * m.move_km[edges] * ~self._stays
        self._log_pull, self._moves = np.log(m.hourly_pull[:, self._origin, to]), np.zeros((periods, len(to)))

    def backward(self) -> Iterator[int]:
        """Starts a sweep, and gives its periods, last first. A 24-hour day first values the morning that follows it."""
        periods, after = len(self.market.hour), self.market.periods_after
        self.value[:] = self._due[:] = 0
        if after:
            yield from reversed(range(2 * after))
            morning = np.minimum(np.arange(len(self.value) - periods), after)
            self.value[periods:] = self.value[morning] - self.value[0].mean()
        yield from reversed(range(periods))

    def choose(self, t: int, gain: Floats) -> tuple[Floats, Floats]:
        """[Z, Z] The probability that a driver accepts a booking of that gain, and the offer's expected value."""
        m, sigma = self.market, self.drivers.sigma_accept
        if m.hide_destination:
            gain = np.broadcast_to(np.vecdot(m.booking_share[m.hour[t]], gain)[:, None], gain.shape)
        accept, log_sum = _binary_logit((gain + m.refusal_penalty) / sigma)
        return accept, sigma * log_sum - m.refusal_penalty

    def street(self, t: int) -> Floats:
        """[Z, Z] The value of a street hail."""
        h = self.market.hour[t]
        return self._street_net[h] + self._continuation(t, *self._street_ends[h])

    def booking(self, t: int, leg_scale: Floats) -> Floats:
        """[Z, Z] W, the value of a booking."""
        h = self.market.hour[t]
        pickup = self._pickup_km_cost[h] * leg_scale + self.drivers.cost_per_min * self._pickup_min(h, leg_scale)
        return self._booking_net[h] - pickup[:, None] + self._continuation(t, *self._booking_ends(h, leg_scale))

    def search(self, t: int) -> Floats:
        """[Z] U, the value of searching. It keeps the logit probabilities of the moves, P, for `send`."""
        d, origin, first = self.drivers, self._origin, self._first_edge
        worth = self.value[t:].take(self._move_end) - self._move_cost
        if d.stay_bonus:
            worth += self._stays * d.stay_bonus * (self.value[t + 1] - self.value[t + 2])[origin]
        index = worth / d.sigma_move + self._log_pull[self.market.hour[t]]
        best = np.maximum.reduceat(index, first)
        weight = np.exp(index - best[origin])
        total = np.add.reduceat(weight, first)
        self._moves[t] = weight / total[origin]
        return d.sigma_move * (best + np.log(total))

    def arrive(self, t: int) -> Floats:
        """[Z] The taxis due, less the period's exits, plus its entries."""
        m, due = self.market, self._due[t]
        leaving = np.minimum(m.exit_rate * m.exits[t] / (m.exit_rate @ due + 1e-300), MOST_EXITS)
        return due * (1 - leaving) + m.entries[t] + 1e-12

    def send(self, t: int, hailed: Floats, booked: Floats, leg_scale: Floats, searching: Floats) -> None:
        """Adds the [Z, Z] hailed and booked taxis, and the [Z] that search, to the periods in which they arrive."""
        h = self.market.hour[t]

        def add(ends: Ints, taxis: Floats, periods_on: int = 0) -> None:
            arriving = np.bincount(ends.ravel(), taxis.ravel())
            self._due[t + periods_on :].ravel()[: len(arriving)] += arriving

        for taxis, (ends, later) in (hailed, self._street_ends[h]), (booked, self._booking_ends(h, leg_scale)):
            late = taxis * later
            add(ends, taxis - late)
            add(ends, late, 1)
        add(self._move_end, searching[self._origin] * self._moves[t])

    def _pickup_min(self, h: int, leg_scale: Floats) -> Floats:
        return self.market.pickup_min[h] + self._driving_min[h] * (leg_scale - 1)

    def _scaled_ends(self, h: int, leg_scale: Floats) -> tuple[Ints, Floats]:
        return self._ends(self._booking_away[h] + self._pickup_min(h, leg_scale)[:, None] / self.market.period_minutes)

    def _booking_ends(self, h: int, leg_scale: Floats) -> tuple[Ints, Floats]:
        return self._fixed_booking_ends[h] if self.market.pickup_taxis is None else self._scaled_ends(h, leg_scale)

    def _ends(self, away: Floats) -> tuple[Ints, Floats]:
        """For jobs of [Z, Z] periods: their ends as offsets in a flat [period, Z] array, and the share one later."""
        away = away.clip(1, self._longest)
        whole = away.astype(np.int64)
        return whole * len(away) + np.arange(len(away)), away - whole

    def _continuation(self, t: int, ends: Ints, later: Floats) -> Floats:
        """V(t + τ, j), interpolated between whole periods."""
        now = self.value[t:].take(ends)
        return now + later * (self.value[t + 1 :].take(ends) - now)
