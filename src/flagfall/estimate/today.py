"""The baseline market and its equilibrium, from the estimates. Every baseline is built here."""

from dataclasses import dataclass

import numpy as np

from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.meeting.correction import correct
from flagfall.estimate.meeting.dispatch import DispatchRule
from flagfall.estimate.meeting.fit import DensityFit
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.market.arrays import DriverParameters, Equilibrium, Market, ratio
from flagfall.market.equilibrium import solve
from flagfall.typing import Floats

BASELINE_TOLERANCE = 1e-10
"""Tighter than a scenario's, so that the solver's own error never shows as a change."""


@dataclass(frozen=True)
class Today:
    market: Market
    drivers: DriverParameters
    equilibrium: Equilibrium
    nearest_km: Floats
    """[H, Z] Pickup legs at today's supply if the nearest taxi were sent."""
    nearest_min: Floats


def build_today(
    sample: Sample,
    day: MeanDay,
    matching: MatchingFit,
    costs: Costs,
    tolerance: float = BASELINE_TOLERANCE,
    start: Floats | None = None,
) -> Today:
    """Build the baseline. The density form is corrected to the counts, from a warm `start`; the urn-ball is not."""
    market, drivers = day.market_of(matching, costs.pull), costs.drivers
    if not isinstance(matching, DensityFit):
        return Today(market, drivers, solve(market, drivers, start, tolerance), sample.nearest_km, sample.nearest_min)
    market, found = correct(market, drivers, matching.density, tolerance, start)
    scale = _nearest_leg(market, found, matching.density.rules.dispatch)
    return Today(market, drivers, found, market.pickup_km * scale, market.pickup_minutes(scale))


def _nearest_leg(market: Market, found: Equilibrium, rule: DispatchRule) -> Floats:
    """[H, Z] The drive from the nearest taxi to every rider in range, relative to today's drive.

    Without positions, it is what today's would be if the first driver asked always came.
    """
    assert found.asked is not None, "only the density form counts the drivers asked"
    if rule.automatic:
        return np.ones(market.pickup_km.shape)
    if rule.nearest is not None and rule.farther is not None:
        return rule.nearest * rule.farther
    booked = market.by_hour(found.booked_trips)
    return ratio(market.by_hour(found.booked_trips * found.asked**-rule.leg_elasticity), booked, 1.0)
