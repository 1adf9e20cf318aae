"""Each simulated taxi's trips, earnings and vacant time over its shift."""

from dataclasses import dataclass

import numpy as np

from flagfall.market.arrays import Market
from flagfall.market.walk import BOOKED, MOVE, Steps
from flagfall.typing import Floats, Ints


@dataclass(frozen=True)
class ShiftTotals:
    """One entry for each taxi that carried a rider."""

    trips: Ints
    earnings: Floats
    vacant_min: Floats
    """Time without a rider between the first pickup and the last drop-off, pickup legs and breaks included."""


def total_shifts(market: Market, steps: Steps) -> ShiftTotals:
    """Each trip pays the mean fare, and takes the mean time, of its hour, zone pair and channel."""
    job = np.flatnonzero(steps.action != MOVE)
    cell = market.hour[steps.period[job]], steps.zone[job], steps.destination[job]
    fare = np.where(steps.action[job] == BOOKED, market.booking_fare[cell], market.street_fare[cell])
    ride_min = market.trip_min[cell]
    drop_off_min = (steps.period + steps.phase + steps.duration)[job] * market.period_minutes

    _, first, trips = np.unique(steps.taxi[job], return_index=True, return_counts=True)
    length_min = drop_off_min[first + trips - 1] - (drop_off_min - ride_min)[first]
    return ShiftTotals(
        trips, np.add.reduceat(fare, first), np.maximum(length_min - np.add.reduceat(ride_min, first), 0)
    )
