"""A sample's days, weighted and reduced to one mean working day."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from flagfall.estimate.matching.fit import ROUNDING_VARIANCE, MatchingFit
from flagfall.estimate.shrink import smooth_rates
from flagfall.market.arrays import Market, Meeting, ratio, sum_by_hour
from flagfall.typing import Flags, Floats, Ints

PRIOR_MOVES = 0.5
"""A pseudo-count added to each pair's vacant moves, so that a move that was never observed stays possible."""


@dataclass(frozen=True)
class DailyBookings:
    """Each day's taxis and bookings, listed for the cells that had a booking on that day."""

    place: Ints
    """The cell's index in a flat [T, Z] array."""
    bookings: Floats
    """The day's bookings there."""
    supply: Floats
    """The day's available taxis there, over the mean day's."""
    weight: Floats
    """The day's share of the cell's bookings. The weights of a cell sum to 1."""

    def offered_share(self, taxis: Floats, efficiency: float) -> Floats:
        """[T, Z] The share of bookings offered to a taxi, o / B, averaged over days whose supply varies around `taxis`.

        Offers are concave in taxis and bookings, so o / B at mean counts is too high. Fitting that instead puts the
        efficiency of dispatch a sixth too low, and understates what auto-accept gains.
        """
        crowding = np.minimum(self.bookings / (self.supply * taxis.ravel()[self.place]), 1e9)
        share = np.exp(np.log1p(np.exp(efficiency * np.log(crowding))) / -efficiency)
        return np.asarray(np.bincount(self.place, self.weight * share, taxis.size), float).reshape(taxis.shape)


@dataclass(frozen=True)
class MeanDay:
    """The whole fleet on a mean day, and the counts behind the likelihood. Fields are as in `Market` unless said."""

    days: float
    """The effective number of days, (Σw)² / Σw²."""
    period_minutes: float
    hour: Ints
    is_queue: Flags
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

    can_move: Flags
    """[Z, Z] The support of π. Its true cells, row by row, are the E edges."""
    moves: Floats
    """[T, E] Vacant moves, summed over the weighted days."""
    served: Floats
    """[T, Z, Z] Bookings served, summed likewise."""
    failed: Floats
    """[T, Z, Z] Bookings that no driver took, summed likewise."""
    daily: "DailyBookings"

    move_periods: Ints | None = None
    inferred: bool = False
    """Supply was inferred from trips, so the arrival rates are already smoothed."""
    hails_in_log: Floats | None = None
    """[H, Z] Street hails in the trip log; None if the panel counts them all."""
    operator_take: Floats | None = None

    @property
    def wraps(self) -> bool:
        return len(self.hour) * self.period_minutes == 24 * 60

    @property
    def logged_hails(self) -> Floats:
        """[H, Z] Every street trip of the log, whether or not the panel counts it."""
        return sum_by_hour(self.hour, self.street_trips) if self.hails_in_log is None else self.hails_in_log

    def with_fleet(self, on_duty: Floats, move_periods: Ints | None) -> Self:
        """The same day with `on_duty` [T] taxis, which enter where that hour's trips begin and exit from anywhere."""
        change = np.diff(on_duty, prepend=0)
        trips = sum_by_hour(self.hour, self.street_trips + self.booked_trips)
        trips = (trips + 0.01 * trips.mean(axis=0) + 1e-12)[self.hour]
        return replace(
            self,
            entries=np.maximum(change, 0)[:, None] * trips / trips.sum(axis=1, keepdims=True),
            exits=np.maximum(-change, 0),
            exit_rate=np.ones(len(self.is_queue)),
            move_periods=move_periods,
            inferred=True,
        )

    @property
    def idle(self) -> Floats:
        """[T, Z] The taxis that found no job."""
        return np.maximum(self.taxis - self.booked_trips - self.street_trips, 0)

    def market_of(self, matching: MatchingFit, pull: Floats | None = None) -> Market:
        """The market in the form of `matching`, before the correction to the counts."""
        return self.market(matching.rate, matching.zone_alpha, pull, matching.meeting)

    def market(
        self, street_rate: Floats, alpha: Floats, pull: Floats | None = None, meeting: Meeting | None = None
    ) -> Market:
        """The market with λ [T, Z], smoothed, and α [Z]. If `pull` is None, π is the observed shares of moves."""
        if pull is None:
            pull = np.zeros(self.can_move.shape)
            pull[self.can_move] = self.moves.sum(axis=0) + PRIOR_MOVES
        shared = {field.name: getattr(self, field.name) for field in fields(Market) if hasattr(self, field.name)}
        # Riders are Poisson. Street riders are seen only through whole matches, and dimly where few taxis stay vacant.
        unmatched = np.maximum(1 - ratio(self.street_trips, self.taxis - self.booked_trips), 0.05)
        street_noise = street_rate + ROUNDING_VARIANCE * -np.expm1(-self.street_trips) * (alpha / unmatched) ** 2
        if meeting:
            street_noise = street_rate * max(float(ratio(street_rate.sum(), self.logged_hails.sum())), 1.0)
            shared |= {"meeting": meeting, "auto_accept": meeting.dispatch.automatic}
        smooth = (
            street_rate
            if self.inferred and not meeting
            else smooth_rates(street_rate, street_noise / self.days, self.hour)
        )
        shared["street_rate"] = smooth
        shared["bookings"] = smooth_rates(self.bookings, self.bookings / self.days, self.hour)
        return Market(**shared, alpha=alpha, pull=pull / pull.sum(axis=1, keepdims=True))
