"""The booking market that the logs show, by time band: who matched with whom, who did not, and who waited longer.

A rider's type is the pickup zone, and a taxi's the zone in which it became free. Both sides of a match have usually
waited, so the queue is the difference. That is the time between the taxi's becoming free and the rider's first attempt,
and so needs no record of when the booking was assigned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from flagfall.market.arrays import ratio
from flagfall.study.calendar import WorkCalendar
from flagfall.typing import Flags, Floats, Ints, Names


def observed_periods(
    calendar: WorkCalendar, band_hours: int, days: Sequence[date], outages: pl.DataFrame
) -> tuple[pl.DataFrame, dict[str, int]]:
    """The ``date``, ``period`` and ``band`` not in or just after an outage, and each band's number of periods."""

    def clock(period: int) -> str:
        return "{:02}:{:02}".format(*divmod(calendar.start_minute + period * calendar.period_minutes, 60))

    _, firsts, sizes = np.unique(
        np.arange(calendar.periods) * calendar.period_minutes // (60 * band_hours),
        return_index=True,
        return_counts=True,
    )
    lengths = {f"{clock(first)}-{clock(first + size)}": int(size) for first, size in zip(firsts, sizes, strict=True)}
    day = pl.DataFrame({"period": np.arange(calendar.periods) + 1, "band": np.repeat(list(lengths), sizes)})
    masked = outages.select("date", period=pl.int_ranges("first_period", pl.col("last_period") + 2)).explode("period")
    return pl.DataFrame({"date": days}).join(day, how="cross").join(masked, on=["date", "period"], how="anti"), lengths


@dataclass(frozen=True, eq=False)
class BookingMarket:
    """The mean day's booking market. Arrays of pairs are [band, rider zone, taxi zone], and the others [band, zone]."""

    bookings: Floats
    trips: Floats
    rider_min: Floats
    taxi_min: Floats
    pooled_pairs: Flags
    unserved: Floats
    street: Floats
    other: Floats
    pooled_zones: Flags
    fare: Floats

    @property
    def rider_wait_min(self) -> Floats:
        return np.maximum(self.rider_min - self.taxi_min, 0)

    @property
    def taxi_wait_min(self) -> Floats:
        return np.maximum(self.taxi_min - self.rider_min, 0)


@dataclass(frozen=True, eq=False)
class DailyCounts:
    """Each day's counts, kept apart so that days can be bootstrapped."""

    bands: Names
    zones: Names
    exposure: Floats
    """[day, band]: the share of the band outside outages."""
    served: Floats
    """[day, band, zone], as are the next four. Spells are scaled up to the taxis without GPS."""
    fares: Floats
    unserved: Floats
    street: Floats
    other: Floats
    pair_day: Ints
    pair_cell: Ints
    """Positions in [band, rider zone, taxi zone] of the pairs that have a booking on ``pair_day``."""
    pair_sums: Floats
    """[3, pairs]: their bookings, and the riders' and taxis' minutes."""
    fares_per_hour: Floats
    min_bookings: Ints

    @classmethod
    def from_frames(
        cls,
        days: pl.DataFrame,
        periods: pl.DataFrame,
        lengths: dict[str, int],
        zones: Sequence[str],
        bookings: pl.DataFrame,
        spells: pl.DataFrame,
        min_bookings: int,
    ) -> Self:
        """From rows of ``days``, `observed_periods`, and the results of this package's two queries."""
        levels = {"date": days["date"].to_list(), "band": list(lengths), "zone": list(zones)}

        def places(frame: pl.DataFrame, *columns: str) -> tuple[Ints, ...]:
            known = [levels[column.rpartition("_")[2]] for column in columns]
            return tuple(
                frame[column].replace_strict(own, range(len(own)), return_dtype=pl.Int64).to_numpy().astype(np.int64)
                for column, own in zip(columns, known, strict=True)
            )

        def dense(frame: pl.DataFrame, zone: str, value: str) -> Floats:
            totals = np.zeros([len(own) for own in levels.values()])
            np.add.at(totals, places(frame, "date", "band", zone), frame[value].to_numpy())
            return totals

        exposure = np.zeros((days.height, len(lengths)))
        np.add.at(exposure, places(periods, "date", "band"), 1)
        served, matched = bookings.filter(rule="served"), spells.filter(ending="booking")
        coverage = days["coverage"].fill_null(1).to_numpy()[:, None, None]
        day, *cell = places(matched, "date", "band", "rider_zone", "taxi_zone")
        fares, free, driving = spells.select("fares", "taxi_min", "job_min").to_numpy().sum(axis=0)
        return cls(
            bands=np.array(list(lengths)),
            zones=np.array(zones),
            exposure=exposure / list(lengths.values()),
            served=dense(served, "zone", "bookings"),
            fares=dense(served, "zone", "fares"),
            unserved=dense(bookings.filter(rule="unserved"), "zone", "bookings"),
            street=ratio(dense(spells.filter(ending="street"), "taxi_zone", "spells"), coverage),
            other=ratio(dense(spells.filter(ending="other"), "taxi_zone", "spells"), coverage),
            pair_day=day,
            pair_cell=np.asarray(np.ravel_multi_index(cell, (len(lengths), len(zones), len(zones)))),
            pair_sums=matched.select("spells", "rider_min", "taxi_min").to_numpy().T.astype(np.float64),
            fares_per_hour=np.array(60 * fares / (free + driving)),
            min_bookings=np.array(min_bookings),
        )

    @property
    def days(self) -> int:
        return len(self.exposure)

    def mean_day(self, weights: Floats | None = None) -> BookingMarket:
        """The weighted mean day. Bookings without an observed vacant spell get taxi zones like the others'."""
        weights = np.ones(self.days) if weights is None else weights
        shape, days = (len(self.bands), len(self.zones), len(self.zones)), (weights @ self.exposure)[:, None]
        bookings, *minutes = (
            np.bincount(self.pair_cell, weights[self.pair_day] * sums, int(np.prod(shape))).astype(float).reshape(shape)
            for sums in self.pair_sums
        )
        thin = (bookings > 0) & (bookings < self.min_bookings)
        rider_min, taxi_min = (
            np.where(thin, ratio(total.sum(axis=0), bookings.sum(axis=0)), ratio(total, bookings)) for total in minutes
        )
        served, fares, unserved, street, other = (
            ratio(np.tensordot(weights, counts, 1), days)
            for counts in (self.served, self.fares, self.unserved, self.street, self.other)
        )
        trips = bookings * ratio(served, bookings.sum(axis=2))[..., None]
        no_riders, no_taxis = (unserved == 0) & trips.any(axis=2), (street + other == 0) & trips.any(axis=1)
        half = ratio(np.array(0.5), days)
        return BookingMarket(
            bookings=bookings,
            trips=trips,
            rider_min=rider_min,
            taxi_min=taxi_min,
            pooled_pairs=thin,
            unserved=unserved + half * no_riders,
            street=street,
            other=other + half * no_taxis,
            pooled_zones=no_riders | no_taxis,
            fare=ratio(fares, served),
        )
