"""One sweep, a backward and a forward pass, as a map from supply to supply. Each form of the model has its own."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flagfall.market import kernels, planner, urn_kernels
from flagfall.market.arrays import DriverParameters, Equilibrium, Market, Meeting, ratio
from flagfall.market.dispatch import reach_elasticity
from flagfall.market.riders import BOOKING, STREET
from flagfall.market.steps import FLOOR, Given, Landing, State, from_logs, to_logs
from flagfall.typing import Floats


def passes_of(market: Market, drivers: DriverParameters) -> "Passes":
    """The passes of the market's own form."""
    return DensityPasses(market, drivers, market.meeting) if market.meeting else UrnBallPasses(market, drivers)


class Passes(ABC):
    """One market's backward and forward passes, and their working arrays.

    Joint fixed points wrap `sweep`, and change `given.log_pull` or call `set_arrivals` between sweeps.
    """

    def __init__(self, market: Market, drivers: DriverParameters) -> None:
        self.market = market
        self.edges = np.nonzero(market.pull)
        periods, zones = market.entries.shape
        drivers = replace(drivers, cost_per_km=drivers.cost_per_km + market.extra_cost_per_km)
        running = drivers.cost_per_km * market.trip_km + drivers.cost_per_min * market.trip_min
        self.street_net, booking_net = market.street_fare - running, market.booking_fare - running
        if market.planner_prize is not None:
            self.street_net = self.street_net + market.planner_prize[..., STREET]
            booking_net = booking_net + market.planner_prize[..., BOOKING]
        self.given = _given(market, drivers, self.edges, self.street_net, booking_net)
        self.state = State(
            **{n: np.zeros((periods, zones)) for n in ("taxis", "offers", "street_trips", "booked_trips", "exits")},
            pickup_scale=np.ones((periods, zones)),
            value=np.zeros((zones, _padded(market))),
            accept=np.ones((periods, zones, zones)),
            move_chance=np.zeros((periods, len(self.edges[0]))),
            due=np.zeros((zones, _padded(market))),
            accepted=np.zeros(market.booking_share.shape),
            street=_landing(zones),
            booking=_landing(zones),
            **{name: np.zeros(zones) for name in ("searching", "total", "mean_gain")},
            **{name: np.zeros((zones, zones)) for name in ("gain", "chance", "option")},
        )

    @abstractmethod
    def supply(self, taxis: Floats, booked_trips: Floats, street_trips: Floats, pickup_scale: Floats) -> Floats:
        """The vector that is iterated, flat and in logs, from [T, Z] arrays."""

    @abstractmethod
    def backward(self, supply: Floats) -> None:
        """Values and choice probabilities at a `supply`."""

    @abstractmethod
    def forward(self) -> Floats:
        """The `supply` that the current choices lead to."""

    def sweep(self, supply: Floats) -> Floats:
        self.backward(supply)
        return self.forward()

    def first_guess(self, start: Equilibrium | Floats | None = None) -> Floats:
        """The supply of `start`, or else that of drivers who accept every booking and move by π alone."""
        if isinstance(start, np.ndarray):
            return start
        if start is not None:
            return self.supply(start.taxis, start.booked_trips, start.street_trips, start.pickup_scale)
        self.state.move_chance[:] = self.market.pull[self.edges]
        return self.forward()

    def set_arrivals(self, street_rate: Floats, street_share: Floats, bookings: Floats, booking_share: Floats) -> None:
        """Replaces riders' arrivals and destinations."""
        self.given = self.given._replace(
            street_rate=_floats(street_rate),
            street_share=_floats(street_share),
            street_net=np.einsum("hij,hij->hi", street_share, self.street_net),
            bookings=_floats(bookings),
            booking_share=_floats(booking_share),
        )

    @property
    def reached(self) -> Floats:
        """[T, Z] o / B, the share of bookings that reach a driver."""
        return ratio(self.state.offers, self.given.bookings)

    def equilibrium(self, sweeps: int) -> Equilibrium:
        """A copy of the last sweep's results."""
        state = self.state
        moves = np.zeros_like(state.accept)
        moves[:, self.edges[0], self.edges[1]] = state.move_chance
        kept = ("taxis", "offers", "booked_trips", "street_trips", "exits", "pickup_scale", "accept", "accepted")
        copies: dict[str, Any] = {name: getattr(state, name).copy() for name in kept}
        return Equilibrium(**copies, value=state.value[:, : len(moves)].T.copy(), moves=moves, sweeps=sweeps)

    def _stops(self) -> Iterator[int]:
        """The periods before which backward passes start. A 24-hour day takes its terminal values from its morning."""
        value, periods, after = self.state.value, len(self.market.hour), self.market.periods_after
        if after:
            value[:, 2 * after :] = 0
            yield 2 * after
            morning = np.minimum(np.arange(value.shape[1] - periods), after)
            value[:, periods:] = value[:, morning] - value[:, 0].mean()
        yield periods


class DensityPasses(Passes):
    """Iterates on idle taxis, on the scale of pickup legs if they may change, and under a planner on all taxis."""

    def __init__(self, market: Market, drivers: DriverParameters, meeting: Meeting) -> None:
        super().__init__(market, drivers)
        (periods, zones), self.dispatch = market.entries.shape, meeting.dispatch
        self.matching = meeting.matching
        rider, source = np.nonzero(self.dispatch.weight)
        self.density = kernels.Density(
            local_half=self.matching.half_taxis[market.hour].astype(np.float64, order="C"),
            fallback=float(self.matching.fallback),
            street_net=_floats(self.street_net),
            link_rider=rider.astype(np.uint32),
            link_taxi=source.astype(np.uint32),
            link_weight=_floats(self.dispatch.weight[rider, source]),
            range_taxis=np.array(self.dispatch.range_taxis, np.float64, order="C"),
            eagerness=np.array(self.dispatch.eagerness, np.float64, order="C"),
            drivers_asked=float(drivers.drivers_asked),
            asked_elasticity=float(self.dispatch.asked_elasticity),
            **{name: np.ones((periods, zones)) for name in ("hail_credit", "offer_credit", "idle", "supply_around")},
            asked=np.ones((periods, zones)),
            taken=np.ones((periods, zones)),
            unfelt=np.zeros((periods, zones)),
            hailed=np.zeros(market.street_share.shape),
            premium=np.zeros((zones, periods + 1)),
            **{name: np.zeros(zones) for name in ("around", "most_asked", "reservation", "surplus")},
            **{name: np.zeros(zones) for name in ("booking_rate", "booking_worth", "hailers")},
        )
        self._legs_change = market.pickup_taxis is not None and bool(market.bookings.any())
        self._planned = market.planner_prize is not None

    def supply(self, taxis: Floats, booked_trips: Floats, street_trips: Floats, pickup_scale: Floats) -> Floats:
        return _pack(*self._iterated(np.maximum(taxis - booked_trips - street_trips, 0), pickup_scale, taxis))

    def backward(self, supply: Floats) -> None:
        state, density = self.state, self.density
        _unpack(supply, *self._iterated(density.idle, state.pickup_scale, state.taxis))
        density.local_half[:] = self.matching.local_half(density.idle, self.market.hour)
        density.premium[:, 0] = 0
        for stop in self._stops():
            density.premium[:, stop] = density.premium[:, 0]
            if self._planned:
                density.hail_credit[:] = self.matching.elasticity(density.idle, self.market.hour)
                around, evenness = density.idle @ self.dispatch.weight.T, self.given.dispatch_efficiency
                density.offer_credit[:] = reach_elasticity(density.range_taxis[self.market.hour] * around, evenness)
                planner.plan_density(self.given, density, state, stop)
            else:
                kernels.backward(self.given, density, state, 0, stop)

    def forward(self) -> Floats:
        state, density, scale = self.state, self.density, self.state.pickup_scale
        for total in state.due, state.accepted, density.hailed:
            total.fill(0)
        kernels.forward(self.given, density, state)
        if self._legs_change and (usual := self.market.pickup_taxis) is not None:
            scale = (usual * density.asked / density.supply_around) ** self.dispatch.leg_elasticity
        return _pack(*self._iterated(density.idle, scale, state.taxis))

    def equilibrium(self, sweeps: int) -> Equilibrium:
        found, density = super().equilibrium(sweeps), self.density
        return replace(
            found,
            taxis=density.idle + found.booked_trips + found.street_trips,
            hailed=density.hailed.copy(),
            supply_around=density.supply_around.copy(),
            asked=density.asked.copy(),
            unfelt=density.unfelt * found.offers if density.unfelt.any() else None,
        )

    def _iterated(self, idle: Floats, pickup_scale: Floats, taxis: Floats) -> list[Floats]:
        return [idle] + [pickup_scale] * self._legs_change + [taxis] * self._planned


class UrnBallPasses(Passes):
    """Iterates on v and v', since p and acceptance depend on each other."""

    def __init__(self, market: Market, drivers: DriverParameters) -> None:
        super().__init__(market, drivers)
        working = [*(np.zeros(market.entries.shape) for _ in range(3)), np.zeros(len(market.pull))]
        is_queue = np.array(market.is_queue, np.bool_)
        self.urn = urn_kernels.Urn(_floats(market.alpha), is_queue, *working)

    @staticmethod
    def supply(taxis: Floats, booked_trips: Floats, street_trips: Floats, pickup_scale: Floats) -> Floats:
        return _pack(taxis, np.maximum(taxis - booked_trips, 0))

    def backward(self, supply: Floats) -> None:
        state, urn = self.state, self.urn
        _unpack(supply, state.taxis, urn.street_taxis)
        if self.market.pickup_taxis is not None:
            np.sqrt((self.market.pickup_taxis + FLOOR) / (state.taxis + FLOOR), out=state.pickup_scale)
        for stop in self._stops():
            urn_kernels.job_chances(self.given, urn, state)
            if self.market.planner_prize is None:
                urn_kernels.backward(self.given, urn, state, 0, stop)
            else:
                planner.plan_urn_ball(self.given, urn, state, stop)

    def forward(self) -> Floats:
        state = self.state
        state.due.fill(0)
        state.accepted.fill(0)
        urn_kernels.forward(self.given, self.urn, state)
        return _pack(state.taxis, self.urn.street_taxis)


def _padded(market: Market) -> int:
    """The length of the time axis of `State.value`: twice the periods in which values change, and two more."""
    return 2 * (len(market.hour) + market.periods_after + 1)


def _landing(zones: int) -> Landing:
    return Landing(np.zeros((zones, zones), np.uint32), np.zeros((zones, zones)), np.full(zones, -1), np.zeros(zones))


def _pack(*parts: Floats) -> Floats:
    """[T, Z] arrays as one flat vector of logs."""
    supply = np.empty((len(parts), parts[0].size))
    for part, logs in zip(parts, supply, strict=True):
        to_logs(_floats(part), logs)
    return supply.ravel()


def _unpack(supply: Floats, *parts: Floats) -> None:
    for logs, part in zip(_floats(supply).reshape(len(parts), parts[0].size), parts, strict=True):
        from_logs(logs, part)


def _floats(values: ArrayLike) -> Floats:
    """Numba compiles anew for each dtype, layout and read-only flag, so every array is brought to one form."""
    array = np.ascontiguousarray(values, np.float64)
    return array if array.flags.writeable else array.copy()


def _given(
    market: Market, drivers: DriverParameters, edges: tuple[np.ndarray, ...], street_net: Floats, booking_net: Floats
) -> Given:
    origin, destination = edges
    trip_periods = market.trip_min / market.period_minutes
    booking_periods = trip_periods if market.booking_periods is None else market.booking_periods
    boarding_min = (market.pickup_min - market.driving_min)[..., None]
    move_periods = np.ones(len(origin)) if market.move_periods is None else market.move_periods[edges]
    return Given(
        hour=np.array(market.hour, np.int64),
        entries=_floats(market.entries),
        exits=_floats(market.exits),
        exit_rate=_floats(market.exit_rate),
        street_rate=_floats(market.street_rate),
        capacity=_floats(market.capacity),
        bookings=_floats(market.bookings),
        street_share=_floats(market.street_share),
        street_periods=_floats(trip_periods if market.street_periods is None else market.street_periods),
        street_net=_floats(np.einsum("hij,hij->hi", market.street_share, street_net)),
        booking_share=_floats(market.booking_share),
        booking_periods=_floats(booking_periods + boarding_min / market.period_minutes),
        booking_net=_floats(booking_net - drivers.booking_cost - drivers.cost_per_min * boarding_min),
        pickup_periods=_floats(market.driving_min / market.period_minutes),
        pickup_cost=_floats(drivers.cost_per_km * market.pickup_km + drivers.cost_per_min * market.driving_min),
        edge_from=origin.astype(np.uint32),
        edge_to=destination.astype(np.uint32),
        edge_place=(destination * _padded(market) + move_periods.clip(1, _padded(market) // 2 - 1)).astype(np.uint32),
        edge_cost=_floats(drivers.cost_per_km * market.move_km[edges] * (origin != destination)),
        log_pull=_floats(np.log(market.hourly_pull[:, origin, destination])),
        sigma_accept=float(drivers.sigma_accept),
        sigma_move=float(drivers.sigma_move),
        dispatch_efficiency=float(drivers.dispatch_efficiency),
        stay_bonus=float(drivers.stay_bonus) if market.planner_prize is None else 0.0,
        assigned=float(market.assigned),
        hidden=bool(market.hide_destination),
        refusal_penalty=float(market.refusal_penalty),
        booking_cost=float(drivers.booking_cost),
    )
