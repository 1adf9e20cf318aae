"""Preferences and fares, with Liu, Wan and Yang's published values as defaults. Time is in seconds, distance in km."""

from dataclasses import dataclass, field

import numpy as np

from flagfall.typing import Floats

HYBRID_THRESHOLD = 11.5
BATCH_WINDOW_S = 10.0
COMMISSION = 0.10


@dataclass(frozen=True)
class Fare:
    """``base`` for the first ``included_km``, then ``per_km``."""

    base: float
    included_km: float
    per_km: float

    def __call__(self, distance_km: Floats) -> Floats:
        return self.base + self.per_km * np.maximum(distance_km - self.included_km, 0.0)


CARPOOL_FARE = Fare(5.0, 2.0, 1.0)
ALTERNATIVE_FARE = Fare(10.0, 3.0, 2.0)
"""The paper prints a base of 3, at which 12% of passengers would switch at once, against the 0.1% it reports."""


@dataclass(frozen=True)
class DriverPreferences:
    """Equation (9): u = intercept − (detour_cost + detour_sd·ν)·detour + fare + route_length·|r| + noise_sd·ε.

    ν is drawn once for a driver and ε once for a pair, both standard normal. Defaults are the midpoints of Table 4.
    """

    intercept: float = 16.705
    detour_cost: float = 3.975
    route_length: float = -0.69
    detour_sd: float = 0.195
    noise_sd: float = 7.32
    discount: float = 3.015e-4

    def mean_utility(self, detour_km: Floats, fare: Floats, route_km: Floats, taste: Floats) -> Floats:
        """Utility before ε, for drivers whose ν is ``taste``. The arguments broadcast."""
        cost = self.detour_cost + self.detour_sd * taste
        return self.intercept + self.route_length * route_km - cost * detour_km + fare


@dataclass(frozen=True)
class PassengerPreferences:
    """A ride is worth N(μ, value_sd²) truncated to positive values; μ depends on the trip's length (Table 3)."""

    mean_short: float = -16.90
    mean_long: float = 19.31
    value_sd: float = 13.34
    discount: float = 1.86e-4
    answer_hazard: float = 0.0013
    """The rate at which passengers believe that a request is answered."""
    long_trip_km: float = 20.0

    def mean(self, distance_km: Floats) -> Floats:
        return np.where(distance_km < self.long_trip_km, self.mean_short, self.mean_long)


@dataclass(frozen=True)
class Parameters:
    """All the behavioural parameters of a simulated market. Horizons are exponential."""

    drivers: DriverPreferences = field(default_factory=DriverPreferences)
    passengers: PassengerPreferences = field(default_factory=PassengerPreferences)
    driver_horizon_rate: float = 8.5e-4
    passenger_horizon_rate: float = 0.0018
    vanish_rate: float = 0.0035
    """The rate at which drivers believe that a waiting request disappears."""
    check_rate: float = 0.5
    """The rate at which a waiting driver checks the list of requests."""


PUBLISHED = Parameters()
