"""Riders' waiting times, as functions of the share served."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.market.record import Record
from flagfall.typing import Floats

MIN_SERVED_SHARE = 0.1
"""Waits stop growing below this share served."""


def failures_per_ride(served: ArrayLike) -> Floats:
    """1/s - 1, the attempts that fail for each one that succeeds."""
    return 1 / np.clip(served, MIN_SERVED_SHARE, 1.0) - 1


@dataclass(frozen=True)
class RideWaits(Record):
    """The density form's minutes of waiting per ride obtained, including the time of riders who give up.

        street  = scale × (1/s - 1)^exponent
        booking = pickup + time-out × (1/s - 1)

    With exponential patience the street's scale is mean patience, and its exponent is 1.
    """

    street_scale_min: float
    street_exponent: float
    time_out_min: float
    time_out_assumed: bool

    def street(self, served: ArrayLike) -> Floats:
        return self.street_scale_min * failures_per_ride(served) ** self.street_exponent

    def booking(self, pickup_min: Floats, served: ArrayLike) -> Floats:
        return pickup_min + self.time_out_min * failures_per_ride(served)


@dataclass(frozen=True)
class PeriodWaits:
    """The urn-ball form's ``base + period × (1/s - 1)``: a rider who is not served tries again a period later."""

    street_base_min: float
    period_minutes: float

    def street(self, served: ArrayLike) -> Floats:
        return self.street_base_min + self.period_minutes * failures_per_ride(served)

    def booking(self, pickup_min: Floats, served: ArrayLike) -> Floats:
        return pickup_min + self.period_minutes * failures_per_ride(served)
