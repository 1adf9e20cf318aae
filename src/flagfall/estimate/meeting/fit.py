"""Fitting the density form's matching, dispatch and waits to a mean day."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import polars as pl

from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.meeting.dispatch import REQUESTS, DispatchRule
from flagfall.estimate.meeting.streets import StreetCurve
from flagfall.estimate.sample import Sample
from flagfall.estimate.shrink import shrink
from flagfall.market.arrays import Meeting, Record, ratio, sum_by_hour
from flagfall.market.dispatch import NearbyOffers, range_for
from flagfall.market.matching import RANK_SERVED_SHARE, IdleDensity, half_for
from flagfall.market.waits import RideWaits, failures_per_ride
from flagfall.parallel import Arrays
from flagfall.study.settings import Settings
from flagfall.typing import Flags, Floats, Ints

_PRIOR_BOOKINGS = 5.0
_MOST_REACHED, _MOST_OUT_OF_RANGE = 0.9999, 0.95
_FEWEST_IDLE = 0.05


@dataclass(frozen=True)
class MeetingRules(Record):
    """The street curve and the dispatch rule. They are measured once, or assumed, and are not bootstrapped."""

    streets: StreetCurve
    dispatch: DispatchRule
    evenness: float
    """ρ."""

    @classmethod
    def from_counts(cls, sample: Sample, settings: Settings) -> Self:
        """The assumed rules, for a sample of counts without single pings or requests."""
        streets = StreetCurve.assumed(settings.matching, "counts by zone do not show it")
        dispatch = DispatchRule.of(sample, pl.DataFrame(schema=REQUESTS), None, settings.dispatch)
        return cls(streets, dispatch, settings.drivers.dispatch_efficiency)


@dataclass(frozen=True)
class MeetingFit(Record):
    """The density form fitted to a mean day, with the counts that its baseline must match. Shares are [H, Z]."""

    rules: MeetingRules
    meeting: Meeting
    """Before the correction to the counts."""
    idle: Floats
    """[T, Z] As counted, or inferred from trips."""
    hails: Floats
    """[T, Z] As logged."""
    rate: Floats
    """[T, Z] λ, without those who hail after a failed booking."""
    street_served: Floats
    booking_served: Floats
    reached: Floats


@dataclass(frozen=True)
class Idle(Record):
    taxis: Floats
    """[T, Z]"""


@dataclass(frozen=True)
class DensityFit(MatchingFit):
    """Arrivals under the density form. α is the urn-ball's estimate, and plays no part."""

    density: MeetingFit

    @classmethod
    def of(cls, urn_ball: MatchingFit, day: MeanDay, idle: Floats, rules: MeetingRules) -> Self:
        fit, names = fit_meeting(day, idle, rules), [field.name for field in fields(MatchingFit)]
        same, pooled = cls(**{name: getattr(urn_ball, name) for name in names}, density=fit), np.zeros(idle.shape, bool)
        return replace(same, rate=fit.rate, effective_rate=fit.rate, matches=fit.hails, pooled=pooled)

    @property
    def meeting(self) -> Meeting:
        return self.density.meeting

    def street_served(self, hour: Ints, seen: Flags | bool = True) -> Floats:
        return self.density.street_served

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | self.density.to_arrays("density.")

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> MatchingFit:
        """A `DensityFit` if the arrays hold one, and otherwise the urn-ball's `MatchingFit`."""
        urn_ball = MatchingFit.from_arrays(arrays)
        if "density.idle" not in arrays:
            return urn_ball
        return cls(**vars(urn_ball), density=MeetingFit.from_arrays(arrays, "density."))


def fit_meeting(day: MeanDay, idle: Floats, rules: MeetingRules) -> MeetingFit:
    """Calibrate the density form to a mean day's hails and bookings, given its `idle` taxis [T, Z]."""
    hour, streets, rule = day.hour, rules.streets, rules.dispatch
    periods, bookings = np.bincount(hour)[:, None], sum_by_hour(hour, day.bookings)
    served = 1 - _failed_share(day, bookings)
    reached = 1 - (1 - served) * _out_of_range(rule, bookings, served)
    reached = np.minimum(reached, _MOST_REACHED)
    weight = rule.sources / np.maximum(idle.mean(axis=0), _FEWEST_IDLE) * bookings.any(axis=0, keepdims=True).T
    range_taxis = range_for(idle @ weight.T, day.bookings, reached, rules.evenness, hour)
    offers = NearbyOffers(
        weight,
        range_taxis,
        np.zeros(served.shape),
        rule.boarding_min,
        rule.leg_elasticity,
        rule.automatic,
        rule.asked_elasticity,
        assumed=bool(bookings.any()) and rule.nearest is None,
    )

    # The panel counts a taxi once a period, and only if it has GPS. It gives the hour's shape, and the log its total.
    logged = day.logged_hails
    hails = logged[hour] * ratio(day.street_trips, sum_by_hour(hour, day.street_trips)[hour], 1 / periods[hour])
    hourly_idle, street = sum_by_hour(hour, idle) / periods, logged * ~day.is_queue
    found = _assumed_shares(hourly_idle, street, streets.served_share) if streets.served is None else streets.served
    found = np.where(day.is_queue, RANK_SERVED_SHARE, found.clip(0.05, RANK_SERVED_SHARE))
    fallback = rule.fallback if logged.any() else 0.0
    falling = fallback * bookings * (1 - served)
    own = np.maximum(logged / found - falling, 0)
    found = ratio(logged, own + falling, found).clip(0.01)
    rate = hails * ratio(own, logged)[hour]
    half_taxis = half_for(idle, rate + falling[hour] / periods[hour], found, streets.steepness, hour, streets.curve)
    assumed = bool(logged.any()) and (bool(streets.why_assumed) or streets.wait_assumed)
    matching = IdleDensity(half_taxis, streets.steepness, fallback, assumed, streets.curve)

    shape = failures_per_ride(found) ** streets.wait_exponent
    usual = ratio((street * shape).sum(), street.sum(), failures_per_ride(streets.served_share))
    time_out_assumed = bool(bookings.any()) and "time_out_min" in rule.assumed
    waits = RideWaits(float(streets.wait_min / usual), streets.wait_exponent, rule.time_out_min, time_out_assumed)
    return MeetingFit(rules, Meeting(matching, offers, waits), idle, hails, rate, found, served, reached)


def _failed_share(day: MeanDay, bookings: Floats) -> Floats:
    """[H, Z] The share of bookings that fail, shrunk toward the zone's and the city's. The city's total is kept."""
    failed, asked = (sum_by_hour(day.hour, counts.sum(axis=2)) for counts in (day.failed, day.failed + day.served))
    by_zone = shrink(failed.sum(axis=0), asked.sum(axis=0), ratio(failed.sum(), asked.sum()), _PRIOR_BOOKINGS)
    share = shrink(failed, asked, by_zone, _PRIOR_BOOKINGS)
    return (share * ratio((bookings * ratio(failed, asked)).sum(), (bookings * share).sum())).clip(0, 0.99)


def _out_of_range(rule: DispatchRule, bookings: Floats, served: Floats) -> Floats | float:
    """The share of failures that had no taxi in range. The rest were refused."""
    if rule.automatic:
        return 1.0
    if rule.out_of_range is not None:
        return np.minimum(rule.out_of_range, _MOST_OUT_OF_RANGE)
    failed = float(ratio((bookings * (1 - served)).sum(), bookings.sum()))
    return min((1 - rule.reach_share) / max(failed, 1e-9), _MOST_OUT_OF_RANGE)


def _assumed_shares(idle: Floats, hails: Floats, city_share: float) -> Floats:
    """[H, Z] Assumed shares of street riders served: equal across zones at each one's mean idle taxis, and `city_share`
    over the whole city.
    """
    if not hails.any():
        return np.full(idle.shape, city_share)
    scarcity = (idle.mean(axis=0) + _FEWEST_IDLE) / (idle + _FEWEST_IDLE)
    return 1 / (1 + scarcity * (1 / city_share - 1) * hails.sum() / (hails * scarcity).sum())
