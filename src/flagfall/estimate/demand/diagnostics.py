"""Diagnostics of estimated demand, and demand under alternative assumptions."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.demand import gmm, taxi
from flagfall.estimate.demand.draws import DemandProblem, DemandResult
from flagfall.estimate.demand.markets import Travel
from flagfall.estimate.demand.model import DemandModel
from flagfall.market.riders import Tastes
from flagfall.store.tables.demand import MODES
from flagfall.typing import Floats

LEVEL = 0.05
GROUPS = (*MODES, "all")
ELASTICITIES = tuple(product(("fare", "wait"), GROUPS, GROUPS))
"""The order of the elasticities: the attribute that rises, the mode for which it rises, and the responding mode."""


def elasticities(model: DemandModel, travel: Travel) -> Floats:
    """Elasticities of total would-be riders, in the order of `ELASTICITIES`; NaN for a mode without riders."""
    response, step = model.calibrate(travel.riders, travel.fares), 1e-6
    totals = travel.riders.sum((0, 1, 2))
    values = np.zeros((2, len(MODES), len(MODES)))
    for mode, rise in enumerate(step * np.eye(len(MODES))):
        for attribute, changes in enumerate([(travel.fares * rise, 0.0), (0.0, travel.waits * rise)]):
            values[attribute, mode] = (travel.riders * (response.ratio(*changes) - 1)).sum((0, 1, 2)) / step
    members = np.vstack([np.eye(len(MODES)), np.ones(len(MODES))])
    present = np.where(members @ totals > 0, 1.0, np.nan)
    return (members @ values @ members.T * present[:, None] / (members @ totals * present)).ravel()


def least_squares(specification: taxi.Specification, travel: Travel, tastes: Tastes) -> dict[str, tuple[float, float]]:
    """OLS coefficients and standard errors, with fares and waits exogenous and the σs at their estimates."""
    rows = specification.selection.rows(travel)
    theta = np.array([tastes.sigma_taxi, tastes.sigma_fare])[specification.varying]
    design = specification.design(travel, rows, least_squares=True)
    fit = gmm.fit(specification.markets(travel, rows), design, gmm.SearchRegion(theta, theta, theta))
    errors = np.sqrt(np.diag(fit.covariance))
    return {name: (float(fit.beta[k]), float(errors[k])) for k, name in enumerate(specification.endogenous)}


@dataclass(frozen=True)
class ProfilePoint:
    tastes: Tastes
    statistic: float
    p_value: float

    @property
    def rejected(self) -> bool:
        return self.p_value < LEVEL


@dataclass(frozen=True)
class Tests:
    """Hansen's J and the profile of σ_taxi, under the efficient weighting matrix from the estimate's residuals."""

    hansen_j: float
    degrees_of_freedom: int
    profile: list[ProfilePoint]
    failures: dict[float, str]
    """Values of σ_taxi at which no fit was found, with the reason."""

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.degrees_of_freedom, self.hansen_j))


def moment_tests(
    specification: taxi.Specification, travel: Travel, estimate: taxi.Estimate, grid: tuple[float, ...]
) -> Tests:
    """Hansen's J, and the profile: the rise in the efficient objective when σ_taxi is held at each value."""
    rows = specification.selection.rows(travel)
    design = specification.design(travel, rows)
    weight = design.efficient_weight(estimate.fit.xi)
    efficient = taxi.fit_tastes(specification, specification.markets(travel, rows), design, estimate.tastes, weight)
    fits, failures = [], {}
    for value in sorted(set(grid)):
        held = specification.holding(sigma_taxi=value)
        markets = held.markets(travel, rows)
        try:
            tastes = taxi.fit_tastes(held, markets, design, estimate.tastes).tastes
            fits.append((tastes, taxi.fit_tastes(held, markets, design, tastes, weight).fit.objective))
        except (EstimationError, UsageError) as error:
            failures[value] = str(error)
    least = min([efficient.fit.objective, *(objective for _, objective in fits)])
    profile = [ProfilePoint(tastes, j - least, float(special.chdtrc(1, j - least))) for tastes, j in fits]
    freedom = len(design.instruments) - len(design.regressors) - len(estimate.searched)
    return Tests(efficient.fit.objective, freedom, profile, failures)


@dataclass(frozen=True)
class DemandAlternative:
    """Demand under one changed assumption. ``model`` is None, and ``failure`` says why, if it could not be fitted."""

    assumption: str
    setting: float
    model: DemandModel | None
    failure: str = ""

    @property
    def name(self) -> str:
        return "cancellations_counted" if self.assumption == "cancellations" else f"{self.assumption}_{self.setting:g}"


def alternatives(result: DemandResult, profile: list[ProfilePoint]) -> list[DemandAlternative]:
    """Demand under each alternative assumption.

    They are each σ_taxi that is not rejected, the urn-ball's other base waits, half and double the market size, and
    cancellations counted as failures. If the elasticity is assumed, half and double its value are added.
    """
    problem, model, settings = result.problem, result.models.estimate, result.problem.settings

    def changed(**values: float) -> DemandProblem:
        return replace(problem, settings=settings.model_copy(update=values))

    bases = () if problem.matching.meeting else settings.other_base_waits_min
    problems = {("base_wait", base): changed(street_base_wait_min=base) for base in bases}
    problems |= {("market_size", k): changed(transit_scale=k * settings.transit_scale) for k in (0.5, 2.0)}
    if problem.sample.booking_counts[2].any():
        counted = problem.sample.counting_cancellations()
        problems["cancellations", 1.0] = replace(problem, sample=counted, count_cancellations=True)
    if not (problem.specification or problem.slope):
        values = (k * settings.fare_elasticity for k in (0.5, 2.0))
        problems |= {("fare_elasticity", value): changed(fare_elasticity=value) for value in values}

    found = [
        DemandAlternative("sigma_taxi", point.tastes.sigma_taxi, replace(model, tastes=point.tastes))
        for point in profile
        if not point.rejected
    ]
    for (assumption, setting), other in problems.items():
        try:
            refitted = other.refit(model.tastes)
            if refitted.tastes.wait > 0:
                raise taxi.NotIdentified("the wait coefficient came out positive")
            found.append(DemandAlternative(assumption, setting, refitted))
        except (EstimationError, UsageError) as error:
            found.append(DemandAlternative(assumption, setting, None, str(error)))
    return found
