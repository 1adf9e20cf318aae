"""The model in plain NumPy, iterated with damping: the clearest statement of it, and the compiled solver's slow twin.

Symbols are those of docs/method/model.md and docs/method/urn-ball.md. It has no planner.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import DriverParameters, Market, Meeting, ratio
from flagfall.market.kernels import RARE
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.market.passes import FLOOR
from flagfall.market.steps import MOST_EXITS
from flagfall.typing import Floats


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
    for count in range(1, most + 1):
        day, supply = _Day.of(market, drivers), np.maximum(np.exp(x) - FLOOR, 1e-12)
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
    booked, hailed, moves = np.zeros((3, periods, zones, zones))
    asked, premium = np.ones((periods, zones)), np.zeros(zones)

    for t in day.backward():
        h = m.hour[t]
        search, moves[t] = day.search(t)  # U, P
        source = dispatch.weight * idle[t] / around[t, :, None]  # [rider's zone, taxi's zone]
        reservation = source @ (search + premium)  # R
        gain = day.booking(t, leg_scale[t]) + (dispatch.eagerness[h] - reservation)[:, None]
        most = d.drivers_asked * around[t, :, None] ** dispatch.asked_elasticity  # k
        taken = drivers_asked = np.ones_like(gain)
        if m.assigned < 1:
            freely, drivers_asked = _ask_in_turn(1 / (1 + np.exp(-gain / d.sigma_accept)), most)  # from a
            option = drivers_asked * d.sigma_accept * np.logaddexp(0, gain / d.sigma_accept)
            ruled = _ask_in_turn(day.choose(t, gain)[0], most)
            taken, drivers_asked = (m.assigned + (1 - m.assigned) * chosen for chosen in ruled)
            gain = option + (taken - freely) * (gain + d.booking_cost - dispatch.eagerness[h, :, None])
        asked[t] = np.where(m.bookings[t] > 0, (m.booking_share[h] * drivers_asked).sum(axis=1), 1.0)
        surplus = (m.booking_share[h] * gain).sum(axis=1)  # G
        booked[t] = offers[t, :, None] * m.booking_share[h] * taken

        failed = m.bookings[t, :, None] * m.booking_share[h] - booked[t]
        riders = m.street_rate[t, :, None] * m.street_share[h] + matching.fallback * failed
        at_most = ratio(np.minimum(riders.sum(axis=1), m.capacity), riders.sum(axis=1))
        hailed[t] = riders * (served[t] * at_most)[:, None]

        jobs = hailed[t].sum(axis=1) + booked[t].sum(axis=1) @ source
        worth = (hailed[t] * day.street(t)).sum(axis=1)
        worth += (booked[t].sum(axis=1) * reservation + offers[t] * surplus) @ source
        day.value[t] = (idle[t] * search + worth) / (idle[t] + jobs)  # V
        premium = day.value[t] - search

    left, street_trips, booked_trips = np.zeros((3, periods, zones))
    for t in range(periods):
        source = dispatch.weight * idle[t] / around[t, :, None]
        jobs = hailed[t].sum(axis=1) + booked[t].sum(axis=1) @ source
        more = day.arrive(t) / (idle[t] + jobs)  # 1 in equilibrium
        left[t], hails, fetches = more * idle[t], more[:, None] * hailed[t], (source @ more)[:, None] * booked[t]
        day.send(t, hails, fetches, leg_scale[t], left[t, :, None] * moves[t])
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
    accept, moves = np.ones((2, periods, zones, zones))

    def hail_chance(t: int, vacant: Floats) -> Floats:
        at_rank = np.minimum(_smooth_minimum(vacant, m.street_rate[t], QUEUE_EFFICIENCY), m.capacity) / vacant
        return np.where(m.is_queue, at_rank, 1 - np.exp(-m.street_rate[t] / (m.alpha * vacant)))

    for t in day.backward():
        h, p = m.hour[t], hail_chance(t, street_taxis[t])
        search, moves[t] = day.search(t)
        decline = p * (m.street_share[h] * day.street(t)).sum(axis=1) + (1 - p) * search
        gain = day.booking(t, scale[t]) - decline[:, None]
        chosen, option = day.choose(t, gain)
        accept[t], gain = m.assigned + (1 - m.assigned) * chosen, m.assigned * gain + (1 - m.assigned) * option
        q = _smooth_minimum(taxis[t], m.bookings[t], d.dispatch_efficiency) / taxis[t]
        day.value[t] = decline + q * (m.booking_share[h] * gain).sum(axis=1)

    taxis, street_taxis, street_trips = np.zeros((3, periods, zones))
    for t in range(periods):
        h, taxis[t] = m.hour[t], day.arrive(t)
        offers = _smooth_minimum(taxis[t], m.bookings[t], d.dispatch_efficiency)
        booked = offers[:, None] * m.booking_share[h] * accept[t]
        street_taxis[t] = np.maximum(taxis[t] - booked.sum(axis=1), 1e-15)
        street_trips[t] = street_taxis[t] * hail_chance(t, street_taxis[t])
        searching = (street_taxis[t] - street_trips[t])[:, None] * moves[t]
        day.send(t, street_trips[t][:, None] * m.street_share[h], booked, scale[t], searching)
    return Sweep(np.stack([taxis, street_taxis]), taxis, street_trips, taxis - street_taxis, day.value[:periods])


def _ask_in_turn(accept: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The chance that someone accepts, and the drivers asked."""
    taken = 1 - (1 - accept) ** most
    return taken, (taken + most * RARE) / (accept + RARE)


def _smooth_minimum(a: Floats, b: Floats, power: float) -> Floats:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return low * (1 + (low / high) ** power) ** (-1 / power)


@dataclass(frozen=True)
class _Day:
    """What both forms share: the worth of jobs and moves, and the books of taxis that fall due."""

    market: Market
    drivers: DriverParameters
    value: Floats
    """[T + 2, Z] V, which is 0 after the window. A day that wraps has more periods after it."""
    due: Floats
    """[T + 2, Z]"""
    cost_per_km: float

    @classmethod
    def of(cls, market: Market, drivers: DriverParameters) -> "_Day":
        value, due = np.zeros((2, len(market.hour) + market.periods_after + 2, len(market.pull)))
        return cls(market, drivers, value, due, drivers.cost_per_km + market.extra_cost_per_km)

    def backward(self) -> Iterator[int]:
        """The periods, last first. A day that wraps first values its morning, which then follows its end."""
        periods, after = len(self.market.hour), self.market.periods_after
        if after:
            yield from reversed(range(2 * after))
            self.value[periods:] = self.value[: after + 2] - self.value[0].mean()
        yield from reversed(range(periods))

    def choose(self, t: int, gain: Floats) -> tuple[Floats, Floats]:
        """[Z, Z] The chance that a free driver accepts a booking of that gain, and what the offer is worth."""
        m, spread = self.market, self.drivers.sigma_accept
        if m.hide_destination:
            gain = np.broadcast_to((m.booking_share[m.hour[t]] * gain).sum(axis=1, keepdims=True), gain.shape)
        index = (gain + m.refusal_penalty) / spread
        return 1 / (1 + np.exp(-index)), spread * np.logaddexp(0, index) - m.refusal_penalty

    def street(self, t: int) -> Floats:
        """[Z, Z] The worth of a street hail."""
        m, h = self.market, self.market.hour[t]
        return m.street_fare[h] - self._riding_cost(h) + self._after(t, self._street_away(h))

    def booking(self, t: int, leg_scale: Floats) -> Floats:
        """[Z, Z] W."""
        m, d, h = self.market, self.drivers, self.market.hour[t]
        pickup = self.cost_per_km * m.pickup_km[h] * leg_scale + d.cost_per_min * m.pickup_minutes(leg_scale)[h]
        net = m.booking_fare[h] - self._riding_cost(h) - pickup[:, None] - d.booking_cost
        return net + self._after(t, self._booking_away(h, leg_scale))

    def search(self, t: int) -> tuple[Floats, Floats]:
        """U [Z] and P [Z, Z]."""
        m, d = self.market, self.drivers
        bonus = np.diag(d.stay_bonus * (self.value[t + 1] - self.value[t + 2]))
        cost = self.cost_per_km * m.move_km * (1 - np.eye(len(m.pull)))
        worth = (self._after(t, self._move_away()) - cost + bonus) / d.sigma_move
        weight = m.hourly_pull[m.hour[t]] * np.exp(worth - worth.max())
        return d.sigma_move * (worth.max() + np.log(weight.sum(axis=1))), weight / weight.sum(axis=1, keepdims=True)

    def arrive(self, t: int) -> Floats:
        """[Z] The taxis due, less the period's exits, and its entries."""
        m, due = self.market, self.due[t]
        leaving = np.minimum(m.exit_rate * m.exits[t] / (m.exit_rate @ due + 1e-300), MOST_EXITS)
        return due * (1 - leaving) + m.entries[t] + 1e-12

    def send(self, t: int, hailed: Floats, booked: Floats, leg_scale: Floats, searching: Floats) -> None:
        """Taxis set off, each flow [Z, Z]."""
        h = self.market.hour[t]
        aways = self._street_away(h), self._booking_away(h, leg_scale), self._move_away()
        for flow, away in zip((hailed, booked, searching), aways, strict=True):
            place, later = self._ends(t, away)
            due = self.due.reshape(-1)
            due += np.bincount(place.ravel(), (flow * (1 - later)).ravel(), due.size)
            due += np.bincount(place.ravel() + len(flow), (flow * later).ravel(), due.size)

    def _riding_cost(self, h: int) -> Floats:
        return self.cost_per_km * self.market.trip_km[h] + self.drivers.cost_per_min * self.market.trip_min[h]

    def _street_away(self, h: int) -> Floats:
        m = self.market
        return m.trip_min[h] / m.period_minutes if m.street_periods is None else m.street_periods[h]

    def _booking_away(self, h: int, leg_scale: Floats) -> Floats:
        m = self.market
        riding = m.trip_min[h] / m.period_minutes if m.booking_periods is None else m.booking_periods[h]
        return riding + m.pickup_minutes(leg_scale)[h, :, None] / m.period_minutes

    def _move_away(self) -> Floats:
        periods = self.market.move_periods
        return np.ones(self.market.pull.shape) if periods is None else periods.astype(np.float64)

    def _ends(self, t: int, away: Floats) -> tuple[np.ndarray, Floats]:
        """The places in a flat [T + 2, Z] array at which jobs end, and the share that ends a period later."""
        when = np.minimum(t + np.maximum(away, 1), len(self.value) - 2)
        return when.astype(int) * len(away) + np.arange(len(away)), when % 1

    def _after(self, t: int, away: Floats) -> Floats:
        place, later = self._ends(t, away)
        return (1 - later) * self.value.take(place) + later * self.value.take(place + len(away))
