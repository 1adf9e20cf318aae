"""The drivers' equilibrium: the supply that their choices, made in view of that supply, give back."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from flagfall.market import kernels
from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.riders import BOOKING, STREET
from flagfall.typing import Floats

TOLERANCE = 1e-8
FLOOR = 0.1
"""Supply is iterated as log(taxis + FLOOR), which is defined in an empty zone."""


def solve(
    market: Market, drivers: DriverParameters, start: Equilibrium | None = None, tolerance: float = TOLERANCE
) -> Equilibrium:
    """The equilibrium, to `tolerance` in log supply. Raises `ConvergenceError` if none is found."""
    passes = Passes(market, drivers)
    _, sweeps = fixed_point(passes.sweep, passes.first_guess(start), tolerance)
    return passes.equilibrium(sweeps)


def log_supply(taxis: Floats, booked_trips: Floats) -> Floats:
    """What is iterated: log v and log v', flat. It holds v' because p and acceptance depend on each other."""
    return np.log(np.stack([taxis, np.maximum(taxis - booked_trips, 0)]) + FLOOR).ravel()


class Passes:
    """One market's two passes and their working arrays.

    Larger fixed points wrap `sweep`, and change `given.log_pull` or call `set_arrivals` between sweeps.
    """

    def __init__(self, market: Market, drivers: DriverParameters) -> None:
        self.market = market
        self.edges = np.nonzero(market.pull)
        periods, zones = market.entries.shape
        drivers = replace(drivers, cost_per_km=drivers.cost_per_km + market.extra_cost_per_km)
        running = drivers.cost_per_km * market.trip_km + drivers.cost_per_min * market.trip_min
        self._street_net, booking_net = market.street_fare - running, market.booking_fare - running
        if market.planner_prize is not None:
            self._street_net = self._street_net + market.planner_prize[..., STREET]
            booking_net = booking_net + market.planner_prize[..., BOOKING]
        self.given = _given(market, drivers, self.edges, self._street_net, booking_net)
        self.state = kernels.State(
            taxis=np.zeros((periods, zones)),
            street_taxis=np.zeros((periods, zones)),
            pickup_scale=np.ones((periods, zones)),
            value=np.zeros((zones, periods + 2)),
            accept=np.ones((periods, zones, zones)),
            move_chance=np.zeros((periods, len(self.edges[0]))),
            due=np.zeros((zones, periods + 2)),
            offers=np.zeros((periods, zones)),
            street_trips=np.zeros((periods, zones)),
            exits=np.zeros((periods, zones)),
            accepted=np.zeros(market.booking_share.shape),
            place=np.zeros(zones, np.uint32),
            later=np.zeros(zones),
            booked=np.zeros(zones),
        )

    def set_arrivals(self, street_rate: Floats, street_share: Floats, bookings: Floats, booking_share: Floats) -> None:
        """Replaces riders' arrivals and destinations."""
        self.given = self.given._replace(
            street_rate=_floats(street_rate),
            street_share=_floats(street_share),
            street_net=np.einsum("hij,hij->hi", street_share, self._street_net),
            bookings=_floats(bookings),
            booking_share=_floats(booking_share),
        )

    def first_guess(self, start: Equilibrium | None = None) -> Floats:
        """The supply of `start`, or else that of drivers who take every booking and follow the pull alone."""
        if start is not None:
            return log_supply(start.taxis, start.booked_trips)
        self.state.move_chance[:] = self.market.pull[self.edges]
        return self.forward()

    def backward(self, supply: Floats) -> None:
        """Values and choices at a `log_supply`."""
        state = self.state
        state.taxis[:], state.street_taxis[:] = np.maximum(np.exp(supply) - FLOOR, 1e-12).reshape(2, *state.taxis.shape)
        if self.market.pickup_taxis is not None:
            np.sqrt((self.market.pickup_taxis + FLOOR) / (state.taxis + FLOOR), out=state.pickup_scale)
        kernels.backward(self.given, state)

    def forward(self) -> Floats:
        """The `log_supply` that the current choices lead to."""
        state = self.state
        state.due.fill(0)
        state.accepted.fill(0)
        kernels.forward(self.given, state)
        return np.log(np.concatenate([state.taxis.ravel(), state.street_taxis.ravel()]) + FLOOR)

    def sweep(self, supply: Floats) -> Floats:
        self.backward(supply)
        return self.forward()

    def equilibrium(self, sweeps: int) -> Equilibrium:
        """A copy of the last sweep."""
        state = self.state
        moves = np.zeros_like(state.accept)
        moves[:, self.edges[0], self.edges[1]] = state.move_chance
        return Equilibrium(
            taxis=state.taxis.copy(),
            value=state.value[:, :-2].T.copy(),
            offers=state.offers.copy(),
            booked_trips=np.maximum(state.taxis - state.street_taxis, 0),
            street_trips=state.street_trips.copy(),
            exits=state.exits.copy(),
            pickup_scale=state.pickup_scale.copy(),
            accept=state.accept.copy(),
            accepted=state.accepted.copy(),
            moves=moves,
            sweeps=sweeps,
        )


def _floats(values: ArrayLike) -> Floats:
    """Numba compiles anew for each dtype, layout and read-only flag, so every array is brought to one form."""
    return np.require(values, np.float64, ["C", "W"])


def _given(
    market: Market, drivers: DriverParameters, edges: tuple[np.ndarray, ...], street_net: Floats, booking_net: Floats
) -> kernels.Given:
    zones = len(market.pull)
    origin, destination = edges
    trip_periods = market.trip_min / market.period_minutes
    move_periods = np.ones(len(origin)) if market.move_periods is None else np.maximum(market.move_periods[edges], 1)
    return kernels.Given(
        hour=np.array(market.hour, np.int64),
        entries=_floats(market.entries),
        exits=_floats(market.exits),
        exit_rate=_floats(market.exit_rate),
        street_rate=_floats(market.street_rate),
        alpha=_floats(market.alpha),
        is_queue=np.array(market.is_queue, np.bool_),
        rank_capacity=_floats(np.full(zones, np.inf) if market.rank_capacity is None else market.rank_capacity),
        bookings=_floats(market.bookings),
        street_share=_floats(market.street_share),
        street_periods=_floats(trip_periods if market.street_periods is None else market.street_periods),
        street_net=_floats(np.einsum("hij,hij->hi", market.street_share, street_net)),
        booking_share=_floats(market.booking_share),
        booking_periods=_floats(trip_periods if market.booking_periods is None else market.booking_periods),
        booking_net=_floats(booking_net - drivers.booking_cost),
        pickup_periods=_floats(market.pickup_min / market.period_minutes),
        pickup_cost=_floats(drivers.cost_per_km * market.pickup_km + drivers.cost_per_min * market.pickup_min),
        first_edge=np.searchsorted(origin, np.arange(zones + 1)).astype(np.int64),
        edge_to=np.array(destination, np.int64),
        edge_periods=move_periods.astype(np.int64),
        edge_cost=_floats(drivers.cost_per_km * market.move_km[edges] * (origin != destination)),
        log_pull=_floats(np.log(market.pull[edges])),
        sigma_accept=float(drivers.sigma_accept),
        sigma_move=float(drivers.sigma_move),
        dispatch_efficiency=float(drivers.dispatch_efficiency),
        stay_bonus=float(drivers.stay_bonus) if market.planner_prize is None else 0.0,
        auto_accept=bool(market.auto_accept),
        planner=market.planner_prize is not None,
    )
