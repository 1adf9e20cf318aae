"""Loading the fitted objects that the estimation assets store as arrays, for downstream assets."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from flagfall.assets.stage import Step
from flagfall.store.tables.demand import DEMAND_ESTIMATES
from flagfall.store.tables.supply import DRIVER_COSTS
from flagfall.study.sections.spans import ASSUMABLE
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.estimate.demand.model import DemandModel
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.matching import MatchingFit
    from flagfall.estimate.meeting.fit import MeetingRules
    from flagfall.estimate.pipeline import Pipeline
    from flagfall.estimate.sample import Sample
    from flagfall.estimate.supply.costs import Costs
    from flagfall.inference.estimates import Estimates
    from flagfall.market.arrays import DriverParameters, Equilibrium, Market
    from flagfall.policy.baseline import Baseline

ESTIMATES_SETTINGS = ("estimation.seed", "calendar.window_start", "calendar.cover", "tariffs")
"""The settings that `estimates` reads."""
RANGE_SETTINGS = (
    "spans",
    "unset_money",
    "regulation.lease_per_hour",
    *(f"{about.section}.{name}" for name, about in ASSUMABLE.items()),
)
"""The settings that `with_assumptions` reads."""


def sample(step: Step) -> Sample:
    from flagfall.estimate.sample import Sample

    return Sample.from_arrays(step.arrays("estimation_sample"))


def settings(step: Step, days: Sample) -> Settings:
    """The step's settings, with money defaults scaled to the sample's fares. Declare ``unset_money`` to use it."""
    from flagfall.estimate.money import in_study_money

    return in_study_money(step.settings, days)


def pipeline(step: Step) -> Pipeline:
    """The estimation pipeline, built from the assets ``estimation_sample`` and ``inferred_supply``."""
    from flagfall.estimate.pipeline import Pipeline
    from flagfall.estimate.trips.supply import Inferred

    days, inferred = sample(step), step.arrays("inferred_supply")
    return Pipeline(days, settings(step, days), step.map, Inferred.from_arrays(inferred) if inferred else None)


def rules(step: Step) -> MeetingRules | None:
    """The fitted street and dispatch matching rules; None under urn-ball matching."""
    from flagfall.estimate.meeting.dispatch import DispatchRule
    from flagfall.estimate.meeting.fit import MeetingRules
    from flagfall.estimate.meeting.streets import StreetCurve

    if not (streets := step.arrays("street_curve")):
        return None
    dispatch = DispatchRule.from_arrays(step.arrays("dispatch_rule"))
    return MeetingRules(StreetCurve.from_arrays(streets), dispatch, step.settings.drivers.dispatch_efficiency)


def matching(step: Step) -> Drawn[MatchingFit]:
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.meeting.fit import DensityFit

    return Drawn.from_arrays(step.arrays("alphas"), DensityFit)


def demand(step: Step) -> Drawn[DemandModel]:
    from flagfall.estimate.demand.model import DemandModel
    from flagfall.estimate.drawn import Drawn

    return Drawn.from_arrays(step.arrays("demand_estimates"), DemandModel)


def costs(step: Step) -> Drawn[Costs]:
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.supply.costs import Costs

    return Drawn.from_arrays(step.arrays("driver_costs"), Costs)


def equilibrium(step: Step) -> tuple[Market, DriverParameters, Equilibrium]:
    from flagfall.market.arrays import DriverParameters, Equilibrium, Market

    arrays = step.arrays("equilibrium")
    market, drivers = Market.from_arrays(arrays, "market."), DriverParameters.from_arrays(arrays, "drivers.")
    return market, drivers, Equilibrium.from_arrays(arrays, "equilibrium.")


def estimates(step: Step) -> Estimates:
    from flagfall.inference.estimates import Estimates, local_facts

    found = Estimates.from_stored(step.arrays, step.settings.estimation.seed)
    return replace(found, local=local_facts(found.sample, step.settings))


def with_assumptions(step: Step) -> Estimates:
    found = estimates(step)
    return found.with_assumptions(settings(step, found.sample), step.read(DEMAND_ESTIMATES), step.read(DRIVER_COSTS))


def baseline(step: Step, asset: str) -> Baseline:
    """The baseline that ``asset`` stored: ``counterfactuals`` or ``tariff_grid``."""
    from flagfall.policy.baseline import Baseline

    return Baseline.from_arrays(step.arrays(asset))
