"""The density form's dispatch rule. The urn-ball form offers each booking to one taxi in the rider's zone."""

from dataclasses import dataclass

import numpy as np

from flagfall.market.elementary import inlined, power
from flagfall.market.record import Record, factor_for
from flagfall.typing import Floats, Ints

NEAREST_ELASTICITY = 0.5
"""On a plane, the distance to the nearest of many points falls with the square root of their density."""


@dataclass(frozen=True)
class NearbyOffers(Record):
    """A booking goes to up to k idle taxis around its rider, on whichever side of a border they are.

        N_i = Σ_j w_ij n_j                        idle taxis around a rider, 1 on average in the baseline
        r   = 1 - (1 + c N / ρ)^-ρ                a taxi is in range (negative binomial, with shape ρ)
        k   = drivers_asked × N^ν                 the most drivers asked
        s_j = r (1 - (1 - a_j)^k)                 the booking is served
        leg ∝ (drivers asked × r / N)^θ           the driving part of the pickup

    Zone j supplies the share w_ij n_j / N_i of the taxis. The second taxi asked is as far away as the nearest would
    be at half the density, and a taxi out of range is never sent, so legs stay finite as N falls to zero.
    """

    weight: Floats
    """[Z, Z] w."""
    range_taxis: Floats
    """[H, Z] c, the idle taxis in range of a rider when N is 1."""
    eagerness: Floats
    """[H, Z] A calibrated term added to a booking's value, so that the baseline share served matches the count."""
    boarding_min: float
    """The part of a pickup's time that does not depend on distance."""
    leg_elasticity: float
    """θ. It is `NEAREST_ELASTICITY` if offers go to the nearest first, and 0 if they ignore distance."""
    automatic: bool
    """Drivers cannot refuse bookings in the baseline."""
    asked_elasticity: float = 0.0
    """ν. It is 0 if a fixed number are asked in turn, and up to 1 if every taxi in range hears of a booking."""
    assumed: bool = False
    """The share of bookings with a taxi in range is assumed, because the logs have no positions to measure it."""


def range_for(around: Floats, bookings: Floats, reached: Floats, evenness: float, hour: Ints) -> Floats:
    """[H, Z] Calibrates c, so that the share `reached` of each hour's `bookings` has a taxi in range at N `around`."""

    def curve(mean: Floats) -> tuple[Floats, Floats]:
        missed = (1 + mean / evenness) ** -evenness
        return 1 - missed, mean * missed / (1 + mean / evenness)

    return factor_for(curve, around, bookings, hour, evenness * ((1 - reached) ** (-1 / evenness) - 1), reached)


def reach_elasticity(mean: Floats, evenness: float) -> Floats:
    """d log r / d log N, when `mean` = c N idle taxis are in range."""
    mean = mean + 1e-12
    log_missed = -evenness * np.log1p(mean / evenness)
    return mean * np.exp(log_missed) / ((1 + mean / evenness) * -np.expm1(log_missed))


@inlined
def reach(range_taxis: float, around: float, evenness: float) -> float:
    """r, the probability that an idle taxi is in range."""
    mean = range_taxis * around
    return mean if mean < 1e-7 else 1.0 - power(1.0 + mean / evenness, -evenness)
