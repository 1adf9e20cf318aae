"""Bootstrap draws of drivers' costs, by a k-step bootstrap: a few Fisher scoring steps from the estimate."""

from dataclasses import dataclass

from flagfall.errors import EstimationError
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import CostFit, Costs
from flagfall.estimate.supply.likelihood import Likelihood, Slopes
from flagfall.estimate.supply.parameters import CostSpace
from flagfall.estimate.supply.scoring import scoring_step
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.typing import Floats, Ints

SCORING_STEPS = 2
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class _CostDrawInputs:
    """The estimate, with the derivatives that every draw reuses. New ones would cost a solve for each parameter."""

    sample: Sample
    matching: Drawn[MatchingFit]
    seed: int
    space: CostSpace
    theta: Floats
    solution: Floats
    cells: Ints
    slopes: Slopes


def draw_costs(
    sample: Sample, matching: Drawn[MatchingFit], fit: CostFit, seed: int, mapper: Mapper = serial
) -> Drawn[Costs]:
    """The estimate with one bootstrap draw for each of `matching`'s."""
    if not matching.draws:
        return Drawn(fit.costs)
    likelihood = Likelihood(sample.weighted(), fit.market, fit.space, full=True)
    slopes = likelihood.slopes(likelihood.at(fit.best.theta, fit.best.solution))
    shared = _CostDrawInputs(
        sample, matching, seed, fit.space, fit.best.theta, fit.best.solution, likelihood.cells, slopes
    )
    return Drawn.gather(fit.costs, mapper(cost_draw, shared, range(len(matching.draws)), label="cost draws"))


def cost_draw(shared: _CostDrawInputs, draw: int) -> Arrays:
    arrivals, slopes = shared.matching.draws[draw], shared.slopes
    if arrivals is None:
        return failure("Arrival rates could not be estimated on these days.")
    day = shared.sample.weighted(shared.sample.resampled(shared.seed, draw))
    likelihood = Likelihood(day, day.market_of(arrivals), shared.space, full=True, cells=shared.cells)
    try:
        point = likelihood.at(shared.theta, shared.solution, _TOLERANCE)
        for _ in range(SCORING_STEPS):
            step = scoring_step(shared.space, point.theta, slopes.score(point), slopes.information(point))
            point = likelihood.at(point.theta + step, point.solution + step @ slopes.solution, _TOLERANCE)
    except EstimationError as error:
        return failure(error)
    return Costs.of(shared.space, point.theta, likelihood.fitted_market(point.solution)).to_arrays()
