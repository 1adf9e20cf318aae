"""Drivers' parameters as the optimiser sees them: a bounded vector without units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flagfall.estimate.mean_day import MeanDay
from flagfall.market.arrays import DriverParameters
from flagfall.typing import Floats

# name: (searched in logs, lowest, first guess, highest, half-width of the scatter in the search's coordinates).
# Money is measured in mean fares, so that the box suits any currency.
_RANGES = {
    "cost_per_km": (False, 0.0, 0.15, 1.0, 0.25),
    "cost_per_min": (False, 0.0, 0.1, 1.0, 0.25),
    "booking_cost": (False, -2.0, 0.05, 2.0, 0.25),
    "sigma_accept": (True, 0.01, 0.25, 10.0, np.log(3)),
    "sigma_move": (True, 0.03, 0.5, 100.0, np.log(3)),
    "dispatch_efficiency": (True, 0.3, 3.0, 30.0, np.log(3)),
}
NAMES = tuple(_RANGES)
ASKED = "drivers_asked"
"""The density form's extra parameter. Only the curvature of acceptance could identify it, so it is never estimated."""


@dataclass(frozen=True)
class CostSpace:
    """The free parameters, and the values at which the others are held."""

    free: tuple[str, ...]
    held: DriverParameters
    units: dict[str, float]

    @classmethod
    def of(cls, day: MeanDay, free: tuple[str, ...], held: DriverParameters) -> Self:
        street = day.street_trips.sum(axis=0)[:, None] * day.street_share
        booked = day.booked_trips.sum(axis=0)[:, None] * day.booking_share
        trips = street + booked
        fares = float((street * day.street_fare + booked * day.booking_fare).sum())
        fare, per_km, per_min = (fares / float((trips * per).sum()) for per in (1, day.trip_km, day.trip_min))
        return cls(free, held, dict(zip(NAMES, (per_km, per_min, fare, fare, fare, 1.0), strict=True)))

    def holding(self, name: str) -> Self:
        return replace(self, free=tuple(other for other in self.free if other != name))

    @property
    def lowest(self) -> Floats:
        return self._column(1)

    @property
    def guess(self) -> Floats:
        return self._column(2)

    @property
    def highest(self) -> Floats:
        return self._column(3)

    def scattered(self, centre: Floats, rng: np.random.Generator) -> Floats:
        """A random starting value around `centre`: scales within a factor of three, costs within a quarter of fares."""
        reach = np.array([_RANGES[name][4] for name in self.free])
        return rng.uniform(np.maximum(centre - reach, self.lowest), np.minimum(centre + reach, self.highest))

    def drivers(self, theta: Floats) -> DriverParameters:
        values = {
            name: float(self.units[name] * (np.exp(value) if _RANGES[name][0] else value))
            for name, value in zip(self.free, theta, strict=True)
        }
        return replace(self.held, **values)

    def values(self, theta: Floats) -> Floats:
        """Every parameter, in the order of `NAMES` and in its own units."""
        drivers = self.drivers(theta)
        return np.array([getattr(drivers, name) for name in NAMES])

    def _column(self, place: int) -> Floats:
        ranges = [_RANGES[name] for name in self.free]
        return np.array([np.log(row[place]) if row[0] else row[place] for row in ranges], np.float64)
