"""The primitives of the synthetic city: tastes, costs, travellers and shifts."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.market.arrays import DriverParameters, Market
from flagfall.market.riders import BOOKING, Tastes, shares
from flagfall.market.walk import REST_PERIODS, Places, Roster
from flagfall.study.sections.city import Tariff
from flagfall.synth import roads
from flagfall.synth.geography import ROAD_PER_LINE_KM, CityMap
from flagfall.typing import Floats

DRIVERS = DriverParameters(
    cost_per_km=0.12, cost_per_min=0.05, booking_cost=0.5, sigma_accept=2.0, sigma_move=3.0, dispatch_efficiency=3.0
)
TASTES = Tastes(fare=-0.15, wait=-0.10, sigma_taxi=1.0, sigma_fare=0.02)
"""A fare elasticity near -1, and an hour at the kerb worth about twice the hourly wage."""
ALPHAS = {"CENTRAL REGION": 1.15, "EAST REGION": 1.3, "WEST REGION": 1.45, "NORTH REGION": 1.6}
STREET_BASE_WAIT_MIN = 2.5

RIDERS_PER_TAXI_HOUR = 3.0
"""Would-be riders at the usual waits, for each hour on duty. It keeps taxis hired a little over half of the time."""
USUAL_WAITS_MIN = np.array([5.0, 6.5])
TRAVEL_BY_HOUR = np.array([0.6, 1.25, 1.45, 1.15, 0.9, 0.9, 1.05, 1.0, 0.9, 0.95])
COMMUTING_BY_HOUR = np.array([0.7, 0.8, 0.8, 0.5, 0.2, 0.1, 0.0, 0.0, -0.1, -0.3])
"""How far each hour's trips run from homes to workplaces. Negative is homeward."""
MARKET_SHOCK, ORIGIN_HOUR_SHOCK = 0.15, 0.1
"""Standard deviations of the two parts of ξ. The second is large enough to move a zone's waits."""
STAY_PULL = 0.55


@dataclass(frozen=True)
class Travellers:
    """``[hour, origin, destination]``, a working day."""

    size: Floats
    appeal: Floats  # [..., mode]: mean utility before fare and wait, ξ included
    fares: Floats  # [..., mode]

    def would_be(self, waits: Floats) -> Floats:
        """Riders who want each mode at these waits, ``[..., mode]``."""
        utility = self.appeal + TASTES.fare * self.fares + TASTES.wait * waits
        return self.size[..., None] * shares(utility, self.fares, TASTES)


@dataclass(frozen=True)
class Primitives:
    """The city before its equilibrium is solved, so the market has no riders yet."""

    market: Market
    travellers: Travellers
    places: Places
    roster: Roster


def draw_primitives(geography: CityMap, tariff: Tariff, taxis: int, rng: np.random.Generator) -> Primitives:
    zones, hours = len(geography.names), np.arange(len(roads.HOURS))
    line_km, trip_km, fares = mean_trips(geography, tariff)
    from_centre = np.hypot(*(geography.centres / geography.half_extent_km).T)
    workplaces = np.exp(-1.2 * from_centre + rng.normal(0, 0.25, zones))
    homes = np.exp(0.3 * from_centre + rng.normal(0, 0.25, zones))
    homes[geography.is_airport] = workplaces[geography.is_airport] = 0.6
    homes, workplaces = homes / homes.sum(), workplaces / workplaces.sum()

    roster, entries, exits = _draw_shifts(taxis, rng)
    size = _journeys(homes, workplaces, trip_km, rng)
    appeal = _draw_appeal(geography, from_centre, trip_km, rng)
    hours_on_duty = np.cumsum(entries - exits).sum() / roads.PERIODS_PER_HOUR
    size *= RIDERS_PER_TAXI_HOUR * hours_on_duty / Travellers(size, appeal, fares).would_be(USUAL_WAITS_MIN).sum()

    pull = geography.borders * np.exp(rng.normal(0, 0.4, (zones, zones)))
    pull = STAY_PULL * np.eye(zones) + (1 - STAY_PULL) * pull / pull.sum(axis=1, keepdims=True)
    nobody, anywhere = np.zeros((roads.PERIODS, zones)), np.full(size.shape, 1 / zones)
    market = Market(
        period_minutes=roads.PERIOD_MINUTES,
        hour=roads.HOUR_OF,
        entries=np.outer(entries, homes),
        exits=exits,
        exit_rate=np.ones(zones),
        street_rate=nobody,
        alpha=np.array([ALPHAS[region] for region in geography.regions]),
        is_queue=geography.is_airport,
        bookings=nobody,
        street_share=anywhere,
        booking_share=anywhere,
        street_fare=fares[..., 0],
        booking_fare=fares[..., 1],
        trip_km=np.tile(trip_km, (len(hours), 1, 1)),
        trip_min=roads.ride_min(line_km, hours[:, None, None]),
        pickup_km=np.tile(ROAD_PER_LINE_KM * np.diag(line_km), (len(hours), 1)),
        pickup_min=roads.pickup_min(np.diag(line_km), hours[:, None]),
        pull=pull,
        move_km=trip_km,
    )
    places = Places(geography.sites, line_km, roads.MIN_PER_LINE_KM / roads.PERIOD_MINUTES)
    return Primitives(market, Travellers(size, appeal, fares), places, roster)


def mean_trips(geography: CityMap, tariff: Tariff) -> tuple[Floats, Floats, Floats]:
    """Means over all pairs of sites: line and road km ``[zone, zone]``, and fares ``[hour, zone, zone, mode]``."""
    zones = len(geography.names)
    line_km, trip_km, spread_km = (np.empty((zones, zones)) for _ in range(3))
    for origin in range(zones):
        lines = geography.line_km(origin)
        rides = roads.ride_km(lines)
        line_km[origin], trip_km[origin], spread_km[origin] = lines.mean(axis=1), rides.mean(axis=1), rides.std(axis=1)
    # The meter is nearly linear, so two lengths with the pair's mean and variance give its mean fare.
    shape = (len(roads.HOURS), zones, zones, 2, 2)
    hour, start, end, mode, side = np.indices(shape).reshape(len(shape), -1)
    km = trip_km[start, end] + (2 * side - 1) * spread_km[start, end]
    trips = pl.DataFrame({"hour": hour, "origin": start, "distance_km": km, "booked": mode == BOOKING})
    fares = roads.fares(tariff, geography, trips.with_columns(standing_min=roads.STANDING_MIN))
    return line_km, trip_km, fares.reshape(shape).mean(axis=-1)


def _journeys(homes: Floats, workplaces: Floats, trip_km: Floats, rng: np.random.Generator) -> Floats:
    """A gravity model of travellers by any mode, up to scale."""
    lean = (1 + COMMUTING_BY_HOUR[:, None]) / 2
    starts, ends = lean * homes + (1 - lean) * workplaces, lean * workplaces + (1 - lean) * homes
    starts = TRAVEL_BY_HOUR[:, None] * starts * np.exp(rng.normal(0, 0.2, starts.shape))  # schools, ferries, flights
    reach = ends[:, None, :] * np.exp(-trip_km / 6)
    return starts[..., None] * reach / reach.sum(axis=2, keepdims=True)


def _draw_appeal(geography: CityMap, from_centre: Floats, trip_km: Floats, rng: np.random.Generator) -> Floats:
    """Mean utilities at which one traveller in seven wants a taxi, and two in five of those book."""
    hours, zones = len(roads.HOURS), len(trip_km)
    by_origin = np.outer(from_centre - from_centre.mean(), [-0.3, 0.5]) + rng.normal(0, 0.15, (zones, 2))
    by_origin[geography.is_airport] = (0.8, -0.6)
    return (
        np.array([-1.45, -1.4])
        + trip_km[..., None] * np.array([0.07, 0.08])
        + rng.normal(0, 0.1, (hours, 1, 1, 2))
        + by_origin[:, None, :]
        + (rng.normal(0, 0.1, zones) + 0.6 * geography.is_airport)[:, None]
        + rng.normal(0, ORIGIN_HOUR_SHOCK, (hours, zones, 1, 2))
        + rng.normal(0, MARKET_SHOCK, (hours, zones, zones, 2))
    )


def _draw_shifts(taxis: int, rng: np.random.Generator) -> tuple[Roster, Floats, Floats]:
    """Staggered shifts of about ten hours, with breaks that peak at lunch. Returns entries and exits by period too."""
    period = np.arange(roads.PERIODS)
    start = np.where(rng.random(taxis) < 0.55, 0, 1 + rng.triangular(0, 0, 48, taxis)).astype(np.int64)
    end = start + np.maximum(rng.normal(126, 18, taxis), 48).astype(np.int64)
    starts, ends = (np.bincount(edge, minlength=roads.PERIODS)[: roads.PERIODS] for edge in (start, end))
    break_rate = 0.003 * (period >= 18) + 0.016 * np.exp(-(((period - 76) / 14) ** 2))
    breaks = np.diff(np.floor(np.cumsum(taxis * break_rate)), prepend=0)
    returns = np.append(np.zeros(REST_PERIODS + 2), breaks)[: roads.PERIODS]
    return Roster(start, end), (starts + returns).astype(np.float64), ends + breaks
