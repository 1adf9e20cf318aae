"""The tariffs of a sample, listed or found, and the days around their changes."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from flagfall.estimate.days import FEWEST_DAYS
from flagfall.estimate.demand.instruments import tariff_fares
from flagfall.estimate.false_dates import Drift
from flagfall.estimate.fare_changes import paid_and_usual, unlisted_fare_changes
from flagfall.estimate.log_linear.groups import TripGroups
from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio
from flagfall.market.riders import STREET
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings
from flagfall.typing import Flags, Floats, Ints


@dataclass(frozen=True)
class Tariffs:
    """The R tariffs that have enough days in the sample. Estimating an elasticity needs at least two."""

    since: tuple[date, ...]
    of_day: Ints
    """[D] The index of each day's tariff; -1 for a day under none of them."""
    fares: Floats
    """[R, H, Z, Z] The fare for the pair's mean trip. The mean of the fares paid would be noisy in thin markets."""
    near: Flags
    """[D] The days that are compared."""

    @classmethod
    def of(cls, sample: Sample, groups: TripGroups, settings: Settings) -> "Tariffs":
        found = unlisted_fare_changes(sample, settings.tariffs) if settings.demand.weeks_around_change else {}
        dates = sample.dates.astype("datetime64[D]")
        starts = sorted({*(rule.since for rule in settings.tariffs), *found, *([date.min] if found else [])})
        place = np.searchsorted(np.array(starts, "datetime64[D]"), dates, "right") - 1
        kept = [k for k in range(len(starts)) if np.count_nonzero(place == k) >= FEWEST_DAYS]
        of_day = np.array([kept.index(k) if k in kept else -1 for k in place.tolist()], np.int64)
        fares = _as_paid(sample, of_day, groups) if found else _by_the_meter(sample, of_day, settings)
        near, reach = of_day >= 0, np.timedelta64(7 * settings.demand.weeks_around_change, "D")
        if reach and len(kept) > 1:
            firsts, lasts = ([dates[of_day == k][end] for k in range(len(kept))] for end in (0, -1))
            after_one = (of_day > 0) & (dates < np.array(firsts)[of_day] + reach)
            near &= after_one | ((of_day < len(kept) - 1) & (dates > np.array(lasts)[of_day] - reach))
        return cls(tuple(starts[k] for k in kept), of_day, fares, near)

    @property
    def changed(self) -> bool:
        return len(self.since) > 1

    def drift(self, sample: Sample) -> Drift:
        """The drift in daily trips, from placebo dates within each tariff."""
        trips = sum(sample.daily_pairs(name).sum(axis=(1, 2, 3)) for name in ("street_trips", "bookings_served"))
        daily, last = np.column_stack([trips, sample.observed.mean(axis=(1, 2))]), len(self.since) - 1
        sides = (int(np.count_nonzero(self.near & (self.of_day == k))) for k in (0, last))
        return Drift.at_false_dates([daily[self.of_day == k] for k in range(last + 1)], *sides)


def _by_the_meter(sample: Sample, of_day: Ints, settings: Settings) -> Floats:
    matrices, start = sample.matrices(), WorkCalendar(settings.city, settings.calendar).start_minute
    km, minutes = matrices["move_km"], matrices["trip_min"].mean(axis=0)
    moving, standing = np.zeros((2, of_day.max() + 1, *matrices["trip_km"].shape))
    paid = unexplained = 0.0
    for k in range(len(moving)):
        days = replace(sample, dates=sample.dates[of_day == k])
        moving[k] = tariff_fares(days, km, settings.tariffs, start)[..., STREET]
        standing[k] = tariff_fares(days, km, settings.tariffs, start, minutes)[..., STREET] - moving[k]
        total = sample.pair_totals((of_day == k).astype(float))
        unexplained += float((total["street_fare_sum"] - total["street_trips"] * moving[k]).sum())
        paid += float((total["street_trips"] * standing[k]).sum())
    # The share of a trip's time that the meter charges as waiting is the one that gives the fares paid.
    waiting = float(np.clip(unexplained / paid, 0, 1)) if paid > 0 else 0.0
    return np.asarray(moving + waiting * standing)


def _as_paid(sample: Sample, of_day: Ints, groups: TripGroups) -> Floats:
    """Each pair's mean fare, times its group's like-for-like level under the tariff."""
    paid, usual = paid_and_usual(sample)
    days = [of_day == k for k in range(of_day.max() + 1)]
    levels = np.array([ratio(groups.total(paid[own]), groups.total(usual[own]), 1.0) for own in days])
    return np.asarray(levels[:, None, groups.of] * sample.matrices()["street_fare"])
