"""A sample's days, weighted and reduced to one mean working day."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from flagfall.market.arrays import Floats, Ints, Market


@dataclass(frozen=True)
class MeanDay:
    """The whole fleet on a mean day, and the counts behind the likelihood. Fields are as in `Market` unless said."""

    period_minutes: float
    hour: Ints
    is_queue: NDArray[np.bool_]
    rank_capacity: Floats

    taxis: Floats
    """[T, Z] Available taxis."""
    street_trips: Floats
    """[T, Z]"""
    booked_trips: Floats
    """[T, Z]"""
    bookings: Floats
    entries: Floats
    exits: Floats
    exit_rate: Floats

    street_share: Floats
    booking_share: Floats
    street_fare: Floats
    booking_fare: Floats
    trip_km: Floats
    trip_min: Floats
    street_periods: Floats
    booking_periods: Floats
    pickup_km: Floats
    pickup_min: Floats
    move_km: Floats

    can_move: NDArray[np.bool_]
    """[Z, Z] The support of π. Its true cells, row by row, are the E edges."""
    moves: Floats
    """[T, E] Vacant moves, summed over the weighted days."""
    served: Floats
    """[T, Z, Z] Bookings served, summed likewise."""
    failed: Floats
    """[T, Z, Z] Bookings that no driver took, summed likewise."""

    def market(self, street_rate: Floats, alpha: Floats) -> Market:
        """The market with arrivals λ [T, Z] and α [Z]. Its pull is the share of moves seen, until it is fitted."""
        pull = np.zeros(self.can_move.shape)
        pull[self.can_move] = self.moves.sum(axis=0) + 0.5
        shared = {field.name: getattr(self, field.name) for field in fields(Market) if hasattr(self, field.name)}
        return Market(**shared, street_rate=street_rate, alpha=alpha, pull=pull / pull.sum(axis=1, keepdims=True))
