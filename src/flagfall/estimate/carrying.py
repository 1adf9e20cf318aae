"""Applying the work window's estimates to other hours and days.

Behavioural parameters are shared: riders' tastes, drivers' costs and search, the street curve and the dispatch rule.
Each kind of day has its own arrivals, destinations, fares, speeds and fleet.
"""

from dataclasses import replace

import numpy as np

from flagfall.estimate.matching import MatchingFit, fit_matching
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.meeting.fit import DensityFit, MeetingRules, fit_meeting
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.trips.inversion import invert_day
from flagfall.estimate.trips.sample import hired_by_hour, with_fleet
from flagfall.market.arrays import sum_by_hour
from flagfall.typing import Floats

_QUIETEST_SHARE = 0.1
"""The share of the window's fleet that is vacant even in the quietest hour, so that a rare trip finds a taxi."""


def with_fleet_like(sample: Sample, window: Sample, working: bool) -> Sample:
    """`sample` with an assumed fleet, for a study without GPS: taxis have the same utilisation as in the work window.
    On working days, the window's own hours keep the given fleet.
    """
    assert window.on_duty is not None, "GPS counts the fleet"
    given, busy = sum_by_hour(window.hour, window.on_duty) / np.bincount(window.hour), hired_by_hour(sample)
    fewest = np.maximum(busy, np.roll(busy, 1)) + max(_QUIETEST_SHARE * given.mean(), 1)  # last hour's jobs run on
    fleet = np.maximum(busy * given.sum() / hired_by_hour(window).sum(), fewest)
    if working:
        places = [sample.clock_hours.tolist().index(hour) for hour in window.clock_hours.tolist()]
        fleet[places] = np.where(given > 1.1 * busy[places], given, fleet[places])
    return with_fleet(sample, fleet.tolist())


def carried_matching(
    fit: MatchingFit, costs: Costs, sample: Sample, day: MeanDay, weights: Floats | None
) -> MatchingFit:
    """The window's matching `fit`, with the arrival rates of another sample's mean `day`."""
    idle = day.idle
    if sample.on_duty is not None:
        found = invert_day(day, costs.drivers, costs.pull, tolerance=1e-4)
        idle, rate = found.equilibrium.idle, found.market.street_rate
        fit = replace(fit, rate=rate * fit.zone_alpha, effective_rate=rate, matches=found.matches, pooled=found.capped)
    elif not isinstance(fit, DensityFit):
        return fit_matching(sample.street_counts(), weights, dict(zip(fit.regions, fit.alpha, strict=True)))
    return DensityFit.of(fit, day, idle, _carried_rules(fit, day, idle)) if isinstance(fit, DensityFit) else fit


def _carried_rules(fit: DensityFit, day: MeanDay, idle: Floats) -> MeetingRules:
    """The window's street curve and dispatch rule for other hours: values by hour and zone become each zone's mean."""
    rules, hourly = fit.density.rules, sum_by_hour(day.hour, idle) / np.bincount(day.hour)[:, None]

    def every_hour(values: Floats | None) -> Floats | None:
        return None if values is None else np.tile(values.mean(axis=0), (len(hourly), 1))

    dispatch = rules.dispatch
    out_of_range, nearest, farther = map(every_hour, (dispatch.out_of_range, dispatch.nearest, dispatch.farther))
    rules = replace(rules, dispatch=replace(dispatch, out_of_range=out_of_range, nearest=nearest, farther=farther))
    if rules.streets.served is None:
        return rules
    # The same idle taxis serve the same share of a zone's riders, after the same wait, at any hour.
    curve = fit.meeting.matching
    curve = replace(curve, half_taxis=np.exp(np.log(curve.half_taxis).mean(axis=0, keepdims=True)))
    streets = replace(rules.streets, served=curve.served(hourly, np.zeros(len(hourly), np.int64)))
    scale = fit_meeting(day, idle, replace(rules, streets=streets)).meeting.waits.street_scale_min
    return replace(
        rules, streets=replace(streets, wait_min=streets.wait_min * fit.meeting.waits.street_scale_min / scale)
    )
