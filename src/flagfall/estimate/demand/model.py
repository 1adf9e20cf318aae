"""Estimated demand as scenarios use it: the response of riders and their surplus to fares and waits.

Arrays are ``[hour, origin, destination, mode]``, street hail first; quantities are per working day.
"""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from flagfall.estimate.demand.inversion import Markets
from flagfall.market import riders
from flagfall.market.record import ratio
from flagfall.market.riders import Tastes
from flagfall.parallel import Arrays
from flagfall.typing import Floats

LEAST_FARE_RATIO = 0.01
"""Fares are floored at this share of today's, since a constant elasticity gives infinite demand at a zero fare."""
FLATTEST = -0.05
"""Surplus grows without bound as an elasticity nears zero, so an estimate above this is not used."""


class Response(Protocol):
    """Demand calibrated to a baseline. Changes are from that baseline, in money and minutes, and may broadcast."""

    @property
    def elasticity(self) -> Floats:
        """Each market's elasticity of would-be riders to all its fares, at the baseline. Both modes share it."""

    def ratio(self, fare_change: Floats | float, wait_change: Floats | float) -> Floats:
        """New over old would-be riders: exactly 1 when nothing changes, and 1 where there were none."""

    def surplus(self, fare_change: Floats | float = 0.0, wait_change: Floats | float = 0.0) -> Floats:
        """Riders' long-run surplus in money, ``[hour, origin, destination]``."""


@dataclass(frozen=True)
class DemandModel:
    """Riders' tastes, the size of the outside option and the assumptions that they were estimated under."""

    tastes: Tastes
    outside: Floats
    """``[hour, origin, destination]``: travellers who take no taxi; 0 where none were counted."""
    outside_per_rider: float
    """Outside travellers per taxi rider, used where none were counted."""
    street_base_wait_min: float = 2.5
    count_cancellations: bool = False
    """The model was estimated on `Sample.counting_cancellations`, and must be used with that sample."""
    fixed: bool = False
    """The fare or the wait coefficient is assumed, not estimated."""
    elasticity: Floats | None = None
    """``[origin, destination]``. When set, demand is log-linear, and `tastes` only price a minute's wait."""
    same_elasticity: float | None = None
    """When set, each market's `tastes` are scaled until its riders have this elasticity to its fares."""
    from_surcharges: bool = False
    """The elasticity was estimated from surcharges, so the fare coefficient is rescaled if the market size changes."""

    @classmethod
    def log_linear(
        cls, elasticity: Floats, value_of_time_per_hour: float, street_base_wait_min: float
    ) -> "DemandModel":
        """Demand of constant elasticity. It is `fixed`, because the value of time is always assumed."""
        tastes = Tastes(-1.0, -value_of_time_per_hour / 60)
        return cls(tastes, np.zeros(0), 0.0, street_base_wait_min, fixed=True, elasticity=elasticity)

    def calibrate(self, would_be: Floats, fares: Floats) -> Response:
        """The demand under which ``would_be`` riders, served or not, want each mode at these fares."""
        if self.elasticity is not None:
            elasticity = np.broadcast_to(self.elasticity[..., None], would_be.shape)
            return LogLinearResponse(would_be, fares, elasticity, self.tastes.wait / self.tastes.fare)
        taxi = would_be.sum(-1)
        size = taxi + np.where(self.outside > 0, self.outside, self.outside_per_rider * taxi)
        shares = np.divide(would_be, size[..., None], out=np.zeros(would_be.shape), where=would_be > 0)
        offered = shares > 1e-100
        fares = np.where(offered, fares, 0.0)
        utility = np.full(would_be.shape, -np.inf)
        if offered.any():
            products = offered.sum(-1).ravel()
            starts = np.concatenate([[0], np.cumsum(products[products > 0])])
            spreads = np.array([self.tastes.sigma_taxi, self.tastes.sigma_fare])
            markets = taxi_markets(starts, shares[offered], fares[offered], spreads > 0)
            utility[offered] = markets.invert(spreads[spreads > 0])[0]
        scale = np.ones(size.shape)
        if self.same_elasticity is not None and offered.any():
            exposure = ratio((would_be * fares).sum(-1), taxi) * (1 - shares.sum(-1))
            least = LEAST_FARE_RATIO * np.average(exposure, weights=taxi)
            scale = ratio(np.full(size.shape, self.same_elasticity / self.tastes.fare), exposure.clip(least), 1.0)
        return LogitResponse(self.tastes, size, utility, fares, riders.shares(utility, fares, self.tastes), scale)

    def to_arrays(self) -> Arrays:
        values = vars(self) | {"tastes": astuple(self.tastes)}
        return {name: np.asarray(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "DemandModel":
        return cls(
            Tastes(*arrays["tastes"].tolist()),
            arrays["outside"],
            float(arrays["outside_per_rider"]),
            float(arrays["street_base_wait_min"]),
            bool(arrays["count_cancellations"]),
            bool(arrays["fixed"]),
            arrays.get("elasticity"),
            float(arrays["same_elasticity"]) if "same_elasticity" in arrays else None,
            bool(arrays.get("from_surcharges", False)),
        )


@dataclass(frozen=True)
class LogitResponse:
    """The `Response` of riders who choose between the modes and the outside option."""

    tastes: Tastes
    size: Floats
    utility: Floats
    fares: Floats
    shares: Floats
    scale: Floats
    """``[hour, origin, destination]``: the factor on both coefficients, which leaves the value of time as it is."""

    @cached_property
    def elasticity(self) -> Floats:
        step = 1e-5
        up, down = (riders.shares(*self._after(k * self.fares, 0.0), self.tastes).sum(-1) for k in (step, -step))
        slope = np.divide(up - down, 2 * step * self.shares.sum(-1), out=np.full(up.shape, -1.0), where=up < down)
        return np.broadcast_to(slope[..., None], self.shares.shape)

    def ratio(self, fare_change: Floats | float, wait_change: Floats | float) -> Floats:
        new = riders.shares(*self._after(fare_change, wait_change), self.tastes)
        return np.divide(new, self.shares, out=np.ones(new.shape), where=self.shares > 0)

    def surplus(self, fare_change: Floats | float = 0.0, wait_change: Floats | float = 0.0) -> Floats:
        return self.size * riders.surplus(*self._after(fare_change, wait_change), self.tastes) / self.scale

    def _after(self, fare_change: Floats | float, wait_change: Floats | float) -> tuple[Floats, Floats]:
        change = self.tastes.fare * fare_change + self.tastes.wait * wait_change
        return self.utility + self.scale[..., None] * change, self.fares + fare_change


@dataclass(frozen=True)
class LogLinearResponse:
    """The `Response` of constant-elasticity demand. Waits lower riders' surplus, but not their number."""

    would_be: Floats
    fares: Floats
    elasticity: Floats
    minute_value: float

    def ratio(self, fare_change: Floats | float, wait_change: Floats | float) -> Floats:
        return np.maximum(1 + self._rise(fare_change), LEAST_FARE_RATIO) ** self.elasticity

    def surplus(self, fare_change: Floats | float = 0.0, wait_change: Floats | float = 0.0) -> Floats:
        """Hausman's triangle under the tangent at the baseline, less the remaining riders' cost of any longer wait."""
        staying = np.maximum(1 + self.elasticity * self._rise(fare_change), 0)
        triangle = self.fares / (-2 * self.elasticity) * staying**2
        return (self.would_be * (triangle - staying * self.minute_value * wait_change)).sum(-1)

    def _rise(self, fare_change: Floats | float) -> Floats:
        present = (self.would_be > 0) & (self.fares > 0)
        return np.divide(fare_change, self.fares, out=np.zeros(self.fares.shape), where=present)


def taxi_markets(starts: np.ndarray, shares: Floats, fares: Floats, varying: np.ndarray) -> Markets:
    """Markets whose nonlinear parameters are those of (σ_taxi, σ_fare) that ``varying`` marks."""
    (taxi, taxi_mass), (fare, fare_mass) = (riders.rule(float(flag)) for flag in varying)
    traits = np.stack([np.repeat(taxi, len(fare)), np.tile(fare, len(taxi))])
    characteristics = np.column_stack([np.ones(len(fares)), fares])
    weights = np.outer(taxi_mass, fare_mass).reshape(1, -1)
    return Markets(starts, shares, np.ascontiguousarray(characteristics[:, varying]), traits[None, varying], weights)
