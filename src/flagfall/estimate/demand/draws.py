"""Estimating demand on a sample, with bootstrap draws."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from flagfall.errors import EstimationError
from flagfall.estimate.demand import taxi
from flagfall.estimate.demand.instruments import Shifters
from flagfall.estimate.demand.markets import Travel, travel
from flagfall.estimate.demand.model import FLATTEST, DemandModel
from flagfall.estimate.demand.surcharges import Slope, slope_from_surcharges
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.sample import Sample
from flagfall.market.riders import MAX_FARE_SPREAD, Tastes
from flagfall.parallel import Arrays, Mapper, failure, prefixed, serial
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.demand import Demand
from flagfall.study.settings import Settings
from flagfall.typing import Floats

_DRAW_TOLERANCE = 1e-5


@dataclass(frozen=True)
class DemandProblem:
    """The markets of a sample, and the specification that they identify."""

    sample: Sample
    matching: MatchingFit
    transit: Floats
    usual_fares: Floats
    settings: Demand
    findings: taxi.Identification
    specification: taxi.Specification | None = None
    """None when demand is assumed."""
    count_cancellations: bool = False
    slope: Slope | None = None
    """The fare elasticity estimated from surcharges, where BLP has no specification."""

    @classmethod
    def of(cls, sample: Sample, matching: MatchingFit, transit: Floats | None, settings: Settings) -> "DemandProblem":
        """Build the markets and test identification. ``transit`` is ``[hour, origin, destination]``, trips a day."""
        matrices = sample.matrices()
        fares = np.stack([matrices["street_fare"], matrices["booking_fare"]], axis=-1)
        transit = np.zeros(fares.shape[:-1]) if transit is None else transit
        problem = cls(sample, matching, transit, fares, settings.demand, taxi.Identification())
        if settings.demand.method == "fixed":
            return problem.assumed("the study file says so")
        start_minute = WorkCalendar(settings.city, settings.calendar).start_minute
        markets = problem.travel()
        shifters = Shifters.of(sample, markets.size, matrices["move_km"], settings.tariffs, start_minute)
        zones, hours = tuple(sample.zones.tolist()), tuple(sample.clock_hours.tolist())
        try:
            specification = taxi.specify(markets, shifters, settings.demand, zones, hours, problem.findings)
        except taxi.NotIdentified as error:
            problem, wanted = problem.assumed(str(error)), settings.demand
            if slope := wanted.use_surcharges and slope_from_surcharges(markets, shifters.tariff, wanted):
                del problem.findings.why_fixed["fare"]
            return replace(problem, slope=slope or None)
        if specification.minute_value is not None:
            problem.refuse_to_assume(problem.findings.why_fixed["wait"])
        return replace(problem, specification=specification)

    def assumed(self, reason: str) -> "DemandProblem":
        """The same markets, with every demand parameter taken from the study file."""
        self.refuse_to_assume(reason)
        why = dict.fromkeys(("fare", "wait", *taxi.SPREADS), reason)
        return replace(self, specification=None, findings=replace(self.findings, why_fixed=why))

    def refuse_to_assume(self, reason: str) -> None:
        if self.settings.method == "estimate":
            raise EstimationError(
                f'Demand is not identified: {reason}. Set demand.method = "auto" to use the elasticity and the value '
                "of time in the study file instead."
            )

    def travel(self, weights: Floats | None = None) -> Travel:
        return travel(self.sample, self.matching, self.transit, self.usual_fares, self.settings, weights)

    def model(self, tastes: Tastes, markets: Travel) -> DemandModel:
        base_wait, fixed = self.settings.street_base_wait_min, "wait" in self.findings.why_fixed
        return DemandModel(
            tastes, markets.outside, markets.outside_per_rider, base_wait, self.count_cancellations, fixed
        )

    def plain_model(self, markets: Travel) -> DemandModel:
        """A plain logit, for when BLP is not identified, at the elasticity from surcharges or else the study file's."""
        elasticity = self.slope.elasticity if self.slope else self.settings.fare_elasticity
        model = self.model(taxi.plain_tastes(markets, elasticity, self.settings), markets)
        same = elasticity if self.settings.same_elasticity and not self.slope else None
        return replace(model, same_elasticity=same, from_surcharges=self.slope is not None)

    def refit(self, start: Tastes, weights: Floats | None = None, tolerance: float = 1e-10) -> DemandModel:
        """Estimate the model again with these day weights, starting from ``start``."""
        markets = self.travel(weights)
        if self.specification is None:
            return self.plain_model(markets)
        return self.model(taxi.refit(self.specification, markets, start, tolerance).tastes, markets)


@dataclass(frozen=True)
class DemandResult:
    problem: DemandProblem
    models: Drawn[DemandModel]
    estimate: taxi.Estimate | None
    """None when demand is assumed."""
    starts: list[taxi.DemandStart]


def fit_demand(problem: DemandProblem) -> DemandResult:
    """The point estimate, without bootstrap draws. A coefficient of the wrong sign counts as not identified."""
    markets = problem.travel()
    if specification := problem.specification:
        try:
            estimate, starts = taxi.search(specification, markets)
        except taxi.NotIdentified as error:
            return fit_demand(problem.assumed(str(error)))
        if estimate.tastes.wait <= 0:
            return DemandResult(problem, Drawn(problem.model(estimate.tastes, markets)), estimate, starts)
        reason = f"the wait coefficient came out as {estimate.tastes.wait:+.3g}, as if riders liked to wait"
        problem.refuse_to_assume(reason)
        findings = replace(problem.findings, why_fixed=problem.findings.why_fixed | {"wait": reason})
        tied = replace(specification, minute_value=problem.settings.value_of_time_per_hour / 60)
        return fit_demand(replace(problem, specification=tied, findings=findings))
    return DemandResult(problem, Drawn(problem.plain_model(markets)), None, [])


def estimate_demand(
    sample: Sample, matching: Drawn[MatchingFit], transit: Floats | None, settings: Settings, mapper: Mapper = serial
) -> DemandResult:
    """Riders' demand, with one bootstrap draw for each draw of ``matching``.

    A draw re-estimates on resampled days, then adds a normal error with the GMM covariance. All days share the markets'
    demand shocks ξ, so resampling days alone would miss the error that those cause.
    """
    result = fit_demand(DemandProblem.of(sample, matching.estimate, transit, settings))
    model, draws = result.models.estimate, range(len(matching.draws))
    shared = result, matching, settings.estimation.seed
    outcomes = mapper(_demand_draw, shared, draws, label="demand draws") if draws else []
    return replace(result, models=Drawn.gather(model, [model.to_arrays() | changed for changed in outcomes]))


def _demand_draw(shared: tuple[DemandResult, Drawn[MatchingFit], int], draw: int) -> Arrays:
    result, matching, seed = shared
    if (fit := matching.draws[draw]) is None:
        return failure("The draw of the matching function failed.")
    problem = replace(result.problem, matching=fit)
    try:
        model = problem.refit(result.models.estimate.tastes, problem.sample.resampled(seed, draw), _DRAW_TOLERANCE)
        tastes, rng = model.tastes, np.random.default_rng([seed, 2, draw])
        if result.estimate and problem.specification:
            tastes = perturb(tastes, result.estimate, problem.specification, rng)
        elif slope := problem.slope:
            factor = min(rng.normal(slope.elasticity, slope.std_error), FLATTEST) / slope.elasticity
            tastes = Tastes(factor * tastes.fare, factor * tastes.wait)
    except EstimationError as error:
        return failure(error)
    return {"tastes": np.array(astuple(tastes)), "outside_per_rider": np.array(model.outside_per_rider)}


def perturb(
    tastes: Tastes, estimate: taxi.Estimate, specification: taxi.Specification, rng: np.random.Generator
) -> Tastes:
    """Add a normal error, with the GMM covariance, to the σ² parameters and the linear coefficients.

    The σ² are clipped to their bounds, and the coefficients take their conditional mean given the clipped values.
    """
    spreads, names = len(estimate.searched), estimate.searched
    size = spreads + len(specification.endogenous)
    covariance = estimate.fit.covariance[:size, :size]
    error = np.linalg.cholesky(covariance) @ rng.standard_normal(size)
    most = {"sigma_taxi": specification.max_sigma_taxi, "sigma_fare": MAX_FARE_SPREAD * -tastes.fare}
    before = np.array([getattr(tastes, name) for name in names]) ** 2
    after = np.clip(before + error[:spreads], 0, np.array([most[name] for name in names]) ** 2)
    cut = np.linalg.solve(covariance[:spreads, :spreads], after - before - error[:spreads])
    shift = error[spreads:] + covariance[spreads:, :spreads] @ cut
    fare = tastes.fare + float(shift[0])
    wait = tastes.wait + float(shift[1]) if specification.minute_value is None else fare * specification.minute_value
    if fare >= 0:
        raise EstimationError("The drawn fare coefficient is not negative.")
    values = vars(tastes) | dict(zip(names, np.sqrt(after).tolist(), strict=True))
    return Tastes(fare, min(wait, 0.0), values["sigma_taxi"], min(values["sigma_fare"], MAX_FARE_SPREAD * -fare))


def alternatives_to_arrays(models: dict[str, DemandModel]) -> Arrays:
    arrays = {f"{k}.{name}": a for k, model in enumerate(models.values()) for name, a in model.to_arrays().items()}
    return {"names": np.array(list(models), str), **arrays}


def alternatives_from_arrays(arrays: Arrays) -> dict[str, DemandModel]:
    """The alternative models that ``demand_diagnostics`` stored, by the names in ``demand_alternatives``."""
    names = arrays["names"].tolist()
    return {name: DemandModel.from_arrays(prefixed(arrays, f"{k}.")) for k, name in enumerate(names)}
