"""Simulated markets: Poisson arrivals whose routes are drawn from a city's pool."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from flagfall.carpool.model import Market, overlapping
from flagfall.carpool.parameters import (
    ALTERNATIVE_FARE,
    CARPOOL_FARE,
    PUBLISHED,
    DriverPreferences,
    Fare,
    Parameters,
    PassengerPreferences,
)
from flagfall.carpool.passengers import ride_values, switches_at_once
from flagfall.carpool.routes import detour_km, draw_routes, length_km
from flagfall.carpool.shocks import pair_shocks
from flagfall.carpool.values import Beliefs
from flagfall.errors import UsageError
from flagfall.parallel import Arrays
from flagfall.typing import Floats, Ints

AGENTS = 21_000
BELIEF_ROUTES = 2_000
"""|J|: the number of sampled requests on which drivers' beliefs are computed."""


@dataclass(frozen=True)
class CarpoolCity:
    """Pools of routes ([n, 4], km), the two fares of each request, and arrival rates per second."""

    driver_routes: Floats
    passenger_routes: Floats
    fare: Floats
    alternative_fare: Floats
    driver_rate: float
    passenger_rate: float

    def beliefs(self, parameters: Parameters, routes: Floats, taste: Floats) -> Beliefs:
        """What drivers with these routes and values of ν expect of this city."""
        sample = np.linspace(0, len(self.fare) - 1, min(BELIEF_ROUTES, len(self.fare))).astype(np.int64)
        return Beliefs.from_routes(
            parameters.drivers,
            routes,
            taste,
            self.passenger_routes[sample],
            self.fare[sample],
            request_rate=self.passenger_rate,
            vanish_rate=parameters.vanish_rate,
        )


def paper_city(
    *, spread_km: float = 6.0, fare: Fare = CARPOOL_FARE, alternative_fare: Fare = ALTERNATIVE_FARE
) -> CarpoolCity:
    """A synthetic city with the arrival rates and trip lengths of Table 2.

    The paper's routes are unpublished. ``spread_km`` was tuned so that match rates come out near Table 5's.
    """
    rng = np.random.default_rng(0)
    drivers = draw_routes(rng, 50_000, 20.78, 11.36, spread_km)
    passengers = draw_routes(rng, 50_000, 18.67, 11.66, spread_km)
    distance = length_km(passengers)
    return CarpoolCity(drivers, passengers, fare(distance), alternative_fare(distance), 0.269, 0.364)


@dataclass(frozen=True)
class SimulatedMarket:
    """One simulated market, with the routes and shocks behind it. Agents are in order of arrival."""

    city: CarpoolCity
    parameters: Parameters
    market: Market
    driver_routes: Floats
    taste: Floats
    requests: Ints
    """Each passenger's index into the city's pool."""
    detour_km: Floats
    """The detour of each of the market's pairs."""
    span: tuple[float, float]
    """Outcomes count those who arrive in this time: agents 1,500 to 12,499 of 21,000, and in proportion otherwise."""

    @cached_property
    def beliefs(self) -> Beliefs:
        return self.city.beliefs(self.parameters, self.driver_routes, self.taste)


def simulate(
    city: CarpoolCity, parameters: Parameters = PUBLISHED, *, agents: int = AGENTS, seed: int = 0
) -> SimulatedMarket:
    """Draws a market. One seed gives the same arrivals, routes and shocks whatever the parameters.

    A passenger who switches to the alternative at once has a window of no length, and no pairs.
    """
    if agents < 100:
        raise UsageError(f"A simulated market needs at least 100 agents, not {agents}.")
    rng = np.random.default_rng(seed)
    rate = city.driver_rate + city.passenger_rate
    arrival = np.cumsum(rng.exponential(1 / rate, agents))
    drives = rng.random(agents) < city.driver_rate / rate
    horizon = rng.exponential(size=agents) / np.where(
        drives, parameters.driver_horizon_rate, parameters.passenger_horizon_rate
    )
    windows = np.column_stack([arrival, arrival + horizon])
    drivers, passengers = windows[drives], windows[~drives]
    routes = city.driver_routes[rng.integers(len(city.driver_routes), size=len(drivers))]
    taste = rng.standard_normal(len(drivers))
    requests = rng.integers(len(city.fare), size=len(passengers))
    wanted, fare, route_km = city.passenger_routes[requests], city.fare[requests], length_km(routes)

    value = ride_values(1 - rng.random(len(passengers)), length_km(wanted), parameters.passengers)
    alternative = value - (city.alternative_fare[requests] - fare)
    gone = switches_at_once(value, alternative, parameters.passengers)
    passengers[gone, 1] = passengers[gone, 0]

    found = []
    for i, j in overlapping(drivers, passengers):
        detour = detour_km(routes.take(i, axis=0), wanted.take(j, axis=0))
        utility = parameters.drivers.mean_utility(detour, fare[j], route_km[i], taste[i])
        utility += parameters.drivers.noise_sd * pair_shocks(i, j, seed)
        keep = np.flatnonzero((utility > 0) & ~gone[j])
        found.append((i[keep], j[keep], utility[keep], detour[keep]))
    i, j, utility, detour = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((j, i))
    discounts = parameters.drivers.discount, parameters.passengers.discount
    market = Market(
        drivers, passengers, i[order], j[order], utility[order], value, np.maximum(alternative, 0.0), *discounts
    )
    span = float(arrival[agents * 1_500 // AGENTS - 1]), float(arrival[agents * 12_500 // AGENTS - 1])
    return SimulatedMarket(city, parameters, market, routes, taste, requests, detour[order], span)


@dataclass(frozen=True)
class Economy:
    """A market to simulate: its name in the tables, its city, and parameter vectors with the central one first."""

    market: str
    city: CarpoolCity
    vectors: Sequence[Parameters]

    def to_arrays(self) -> Arrays:
        rows = [(*astuple(v.drivers), *astuple(v.passengers), *astuple(v)[2:]) for v in self.vectors]
        city = {name: np.asarray(value) for name, value in vars(self.city).items()}
        return {"market": np.array([self.market]), "vectors": np.array(rows), **city}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Economy":
        first, second = np.cumsum([len(fields(DriverPreferences)), len(fields(PassengerPreferences))])
        vectors = [
            Parameters(DriverPreferences(*row[:first]), PassengerPreferences(*row[first:second]), *row[second:])
            for row in arrays["vectors"].tolist()
        ]
        parts: dict[str, Any] = {f.name: arrays[f.name] for f in fields(CarpoolCity)}
        parts |= {f.name: arrays[f.name].item() for f in fields(CarpoolCity) if f.type is float}
        return cls(str(arrays["market"][0]), CarpoolCity(**parts), vectors)
