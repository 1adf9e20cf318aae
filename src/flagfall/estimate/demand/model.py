"""Estimated demand as policy uses it: how many riders come, and what they gain, when fares and waits change.

Arrays are ``[hour, origin, destination, mode]``, street hail first; quantities are per working day.
"""

from dataclasses import astuple, dataclass

import numpy as np

from flagfall.estimate.demand.inversion import Floats, Markets
from flagfall.market import riders
from flagfall.market.riders import Tastes
from flagfall.parallel import Arrays


@dataclass(frozen=True)
class DemandModel:
    """Riders' tastes, the size of the outside option and the assumptions that they were estimated under."""

    tastes: Tastes
    outside: Floats
    """``[hour, origin, destination]``: travellers who take no taxi; 0 where none were counted."""
    outside_per_rider: float
    """Stands in where none were counted."""
    street_base_wait_min: float = 2.5
    count_cancellations: bool = False
    """The model belongs with `Sample.counting_cancellations`, not with the sample as it is."""
    fixed: bool = False
    """The fare or the wait coefficient is assumed, not estimated."""

    def calibrate(self, would_be: Floats, fares: Floats) -> "Response":
        """Find the mean utilities at which ``would_be`` riders, served or not, want each mode at these fares."""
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
        return Response(self.tastes, size, utility, fares, riders.shares(utility, fares, self.tastes))

    def to_arrays(self) -> Arrays:
        return {name: np.asarray(astuple(v) if isinstance(v, Tastes) else v) for name, v in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "DemandModel":
        return cls(
            Tastes(*arrays["tastes"].tolist()),
            arrays["outside"],
            float(arrays["outside_per_rider"]),
            float(arrays["street_base_wait_min"]),
            bool(arrays["count_cancellations"]),
            bool(arrays["fixed"]),
        )


@dataclass(frozen=True)
class Response:
    """Demand calibrated to a baseline. Changes are from that baseline, in money and minutes, and may broadcast."""

    tastes: Tastes
    size: Floats
    utility: Floats
    fares: Floats
    shares: Floats

    def ratio(self, fare_change: Floats | float, wait_change: Floats | float) -> Floats:
        """New over old would-be riders: exactly 1 when nothing changes, and 1 where there were none."""
        new = riders.shares(*self._after(fare_change, wait_change), self.tastes)
        return np.divide(new, self.shares, out=np.ones(new.shape), where=self.shares > 0)

    def surplus(self, fare_change: Floats | float = 0.0, wait_change: Floats | float = 0.0) -> Floats:
        """Riders' long-run surplus in money, ``[hour, origin, destination]``."""
        return self.size * riders.surplus(*self._after(fare_change, wait_change), self.tastes)

    def _after(self, fare_change: Floats | float, wait_change: Floats | float) -> tuple[Floats, Floats]:
        return self.utility + self.tastes.fare * fare_change + self.tastes.wait * wait_change, self.fares + fare_change


def taxi_markets(starts: np.ndarray, shares: Floats, fares: Floats, varying: np.ndarray) -> Markets:
    """Markets whose nonlinear parameters are those of (σ_taxi, σ_fare) that ``varying`` marks."""
    (taxi, taxi_mass), (fare, fare_mass) = (riders.rule(float(flag)) for flag in varying)
    traits = np.stack([np.repeat(taxi, len(fare)), np.tile(fare, len(taxi))])
    characteristics = np.column_stack([np.ones(len(fares)), fares])
    weights = np.outer(taxi_mass, fare_mass).reshape(1, -1)
    return Markets(starts, shares, np.ascontiguousarray(characteristics[:, varying]), traits[None, varying], weights)
