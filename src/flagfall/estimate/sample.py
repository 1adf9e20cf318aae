"""The estimation sample: day-level counts as arrays, and their weighted mean. It is all that workers are sent.

Axes are D days, T periods, Z zones, H hours, E edges (possible vacant moves) and N cells with bookings.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flagfall.estimate.drawn import day_weights
from flagfall.estimate.matching import StreetCounts
from flagfall.estimate.mean_day import DailyBookings, MeanDay
from flagfall.estimate.shrink import offset_means, pair_means, pair_shares, shrink
from flagfall.market.arrays import Record, ratio, sum_by_hour
from flagfall.typing import Flags, Floats, Ints, Names

PAIR_SUMS = (
    "street_trips",
    "bookings_served",
    "bookings_failed",
    "bookings_cancelled",
    "street_fare_sum",
    "booking_fare_sum",
    "distance_km_sum",
    "duration_min_sum",
    "street_periods_sum",
    "booking_periods_sum",
)
"""The columns of ``market_flows`` that `Sample.pairs` holds."""
FEWEST_WEEKS = 8
"""With fewer weeks than this, the bootstrap resamples single days."""
_PERIODS_PRIOR_TRIPS = 20.0
"""The weight of the prior for a trip's periods. It is large, since periods are minutes plus rounding noise."""


@dataclass(frozen=True)
class Sample(Record):
    """The daily counts that estimation uses. Counts in outages are zero."""

    dates: NDArray[np.datetime64]
    """[D]"""
    zones: Names
    """[Z] Names, in the order of ``market_zones``."""
    regions: Names
    """[Z]"""
    is_queue: Flags
    """[Z]"""
    rank_capacity: Floats
    """[Z] Taxis a period that a rank can load; infinite unless configured."""
    line_km: Floats
    """[Z, Z] Between centres; within a zone, half the side of a square of its area."""
    can_move: Flags
    """[Z, Z] Staying, neighbours and every move seen. Its true cells, row by row, are the edges."""
    period_minutes: float
    hour: Ints
    """[T] The index of each period's hour."""
    clock_hours: Ints
    """[H] The local hour of each index."""

    observed: Flags
    """[D, T, Z] False in an outage."""
    coverage: Floats
    """[D] The share of the fleet with GPS. `moves` and the next seven counts, each [D, T, Z], cover only that share."""
    taxis: Floats
    street_trips: Floats
    booked_trips: Floats
    moves_in: Floats
    job_ends: Floats
    entries: Floats
    exits: Floats
    moves: NDArray[np.float32]
    """[D, T, E]"""

    pairs: NDArray[np.float32]
    """[D, PAIR_SUMS, H, Z, Z] The whole fleet's flows."""
    booking_day: NDArray[np.int32]
    """[N]"""
    booking_cell: NDArray[np.int32]
    """[N] Each cell's index in a flat [T, Z, Z] array."""
    booking_counts: NDArray[np.float32]
    """[3, N] Served, failed, cancelled."""

    pickup_km: Floats
    """[H, Z] Today's pickup legs; zero without bookings."""
    pickup_min: Floats
    nearest_km: Floats
    """[H, Z] The legs if the nearest taxi were sent."""
    nearest_min: Floats
    pickups_calibrated: bool

    on_duty: Floats | None = None
    """[T] Taxis on duty, where supply is inferred from trips. Taxis, moves, entries and exits are then all zero."""
    move_periods: Ints | None = None
    """[Z, Z] Periods that a vacant move takes. None: one, as GPS counts them."""
    week: Ints | None = None
    """[D] Each day's week, numbered from 0, where whole weeks are resampled."""
    commission: float = 0.0
    """The operator's share of booked fares."""

    @property
    def days(self) -> int:
        return len(self.dates)

    @property
    def blocks(self) -> int:
        """The number of days, or weeks, that the bootstrap treats as independent."""
        return self.days if self.week is None else int(self.week.max()) + 1

    def by_week(self) -> Self:
        """The same sample, bootstrapped by whole weeks if it has enough, since consecutive days are correlated."""
        mondays = np.busday_offset(self.dates.astype("datetime64[D]"), 0, "backward", "Mon")
        weeks, week = np.unique(mondays, return_inverse=True)
        return replace(self, week=week.astype(np.int64)) if len(weeks) >= FEWEST_WEEKS else self

    def resampled(self, seed: int, draw: int) -> Floats:
        """[D] The days' weights in one bootstrap draw."""
        return day_weights(seed, draw, self.days, self.week)

    @property
    def has_bookings(self) -> bool:
        return bool(self.booking_counts[0].any())

    def street_counts(self) -> StreetCounts:
        """The counts that the matching function is fitted to."""
        vacant, regions = self.taxis - self.booked_trips, tuple(self.regions.tolist())
        coverage = self.coverage[:, None, None]
        return StreetCounts(
            vacant, self.street_trips, self.observed, regions, self.is_queue, coverage, self.rank_capacity
        )

    def counting_cancellations(self) -> Self:
        """The same days, with every booking that its rider cancelled counted as failed."""
        pairs, counts = self.pairs.copy(), self.booking_counts.copy()
        failed, cancelled = PAIR_SUMS.index("bookings_failed"), PAIR_SUMS.index("bookings_cancelled")
        pairs[:, failed] += pairs[:, cancelled]
        counts[1] += counts[2]
        pairs[:, cancelled] = counts[2] = 0
        return replace(self, pairs=pairs, booking_counts=counts)

    def daily_pairs(self, name: str) -> NDArray[np.float32]:
        """[D, H, Z, Z] One of `PAIR_SUMS`."""
        return self.pairs[:, PAIR_SUMS.index(name)]

    def pair_trips(self) -> Floats:
        """[H, Z, Z] Street and booked trips, over all the days."""
        street, booked = (self.daily_pairs(name).sum(0, np.float64) for name in ("street_trips", "bookings_served"))
        return street + booked

    def pair_totals(self, weights: Floats | None = None) -> dict[str, Floats]:
        """Each of `PAIR_SUMS`, [H, Z, Z], summed over the weighted days."""
        weights = np.ones(self.days) if weights is None else weights
        return dict(zip(PAIR_SUMS, np.einsum("d,dkhij->khij", weights, self.pairs), strict=True))

    def days_observed(self, weights: Floats) -> Floats:
        """[H, Z] The weighted number of days, less the parts of them that outages mask."""
        return sum_by_hour(self.hour, np.tensordot(weights, self.observed, 1)) / np.bincount(self.hour)[:, None]

    def fleet_mean(self, counts: Floats, weights: Floats) -> Floats:
        """The whole fleet's [T, Z] mean of a [D, T, Z] count, over the weighted days that observed each cell."""
        return self._per_day(np.tensordot(weights / self.coverage, counts, 1), weights)

    def weighted(self, weights: Floats | None = None) -> MeanDay:
        """The mean day when day d counts `weights[d]` times."""
        weights = np.ones(self.days) if weights is None else weights
        periods, size = self.taxis.shape[1:]
        served, failed = (
            np.bincount(self.booking_cell, weights[self.booking_day] * count, periods * size**2)
            .reshape(periods, size, size)
            .astype(np.float64)
            for count in self.booking_counts[:2]
        )
        # An outage makes the fleet leave and return around its edges, so shifts are best taken from whole days.
        whole = weights * self.observed.all(axis=(1, 2))
        shifts = whole if whole.sum() >= weights.sum() / 3 else weights
        exits, at_risk = (np.einsum("d,dtz->z", shifts, count) for count in (self.exits, self.moves_in + self.job_ends))
        matrices: dict[str, Any] = self.matrices(weights)
        if self.commission:
            matrices["operator_take"] = matrices["booking_fare"][..., None] * (0, self.commission)
            matrices["booking_fare"] = matrices["booking_fare"] * (1 - self.commission)
        day = MeanDay(
            days=float(weights.sum() ** 2 / (weights @ weights)),
            period_minutes=self.period_minutes,
            hour=self.hour,
            is_queue=self.is_queue,
            rank_capacity=self.rank_capacity,
            taxis=self.fleet_mean(self.taxis, weights),
            street_trips=self.fleet_mean(self.street_trips, weights),
            booked_trips=self.fleet_mean(self.booked_trips, weights),
            hails_in_log=ratio(
                np.einsum("d,dhij->hi", weights, self.daily_pairs("street_trips")), self.days_observed(weights)
            ),
            bookings=self._per_day((served + failed).sum(axis=2), weights),
            entries=self.fleet_mean(self.entries, shifts),
            exits=self.fleet_mean(self.exits, shifts).sum(axis=1),
            exit_rate=shrink(exits, at_risk, (exits.sum() + 1) / (at_risk.sum() + 1), 20),
            pickup_km=self.pickup_km,
            pickup_min=self.pickup_min,
            can_move=self.can_move,
            moves=np.einsum("d,dte->te", weights, self.moves),
            served=served,
            failed=failed,
            daily=self._daily_bookings(weights),
            **matrices,
        )
        return day if self.on_duty is None else day.with_fleet(self.on_duty, self.move_periods)

    def matrices(self, weights: Floats | None = None) -> dict[str, Floats]:
        """Shares, fares, distances and times by hour and zone pair, shrunk, under their names in `Market`."""
        total = self.pair_totals(weights)
        street, served = total["street_trips"], total["bookings_served"]
        trip_km = pair_means(total["distance_km_sum"], street + served, self.line_km)
        trip_min = pair_means(total["duration_min_sum"], street + served, self.line_km)
        # Both channels share one meter, so each borrows the other's trips, less the gap that the booking fee makes.
        fares = pair_means(total["street_fare_sum"], street, self.line_km)
        fee = offset_means(total["booking_fare_sum"], served, fares, 1e9) - fares if street.any() else 0.0
        metered = pair_means(
            total["street_fare_sum"] + total["booking_fare_sum"] - served * fee, street + served, self.line_km
        )
        periods = trip_min / self.period_minutes
        after_pickup = total["booking_periods_sum"] - served * self.pickup_min[..., None] / self.period_minutes
        return {
            "street_share": pair_shares(street, self.line_km),
            "booking_share": pair_shares(served + total["bookings_failed"], self.line_km),
            "street_fare": np.maximum(offset_means(total["street_fare_sum"], street, metered), 0),
            "booking_fare": np.maximum(offset_means(total["booking_fare_sum"], served, metered + fee), 0),
            "trip_km": trip_km,
            "trip_min": trip_min,
            "street_periods": offset_means(
                total["street_periods_sum"], street, np.maximum(periods, 1), _PERIODS_PRIOR_TRIPS
            ),
            "booking_periods": offset_means(after_pickup, served, periods, _PERIODS_PRIOR_TRIPS),
            "move_km": shrink(
                total["distance_km_sum"].sum(axis=0), (street + served).sum(axis=0), trip_km.mean(axis=0)
            ),
        }

    def _daily_bookings(self, weights: Floats) -> DailyBookings:
        cells, size = self.taxis[0].size, len(self.zones)
        flat = self.booking_day.astype(np.int64) * cells + self.booking_cell // size
        bookings = np.bincount(flat, self.booking_counts[:2].sum(axis=0), self.taxis.size).reshape(self.days, cells)
        weighted = weights[:, None] * bookings
        day, place = np.nonzero(weighted)
        # A day without a taxi counts as half a one, since a retry may be served in a later period.
        taxis = np.maximum(self.taxis, 0.5) * self.observed
        supply = (taxis / self.coverage[:, None, None]).reshape(self.days, cells)[day, place]
        mean = self.fleet_mean(taxis, weights).ravel()[place]
        counts = bookings[day, place].astype(np.float64)
        return DailyBookings(place, counts, supply / mean, weighted[day, place] / weighted.sum(0)[place])

    def _per_day(self, total: Floats, weights: Floats) -> Floats:
        """[T, Z] A total divided by the days observed. Cells that no day observed are interpolated in time."""
        days = np.einsum("d,dtz->tz", weights, self.observed)
        mean = ratio(total, days)
        for zone in np.flatnonzero((days == 0).any(axis=0) & (days > 0).any(axis=0)):
            # The first period holds the opening stock, so it says nothing of the periods after it.
            known, gaps = np.flatnonzero(days[1:, zone] > 0) + 1, np.flatnonzero(days[:, zone] == 0)
            mean[gaps, zone] = np.interp(gaps, known, mean[known, zone]) if len(known) else 0.0
        return mean
