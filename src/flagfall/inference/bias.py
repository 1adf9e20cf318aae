"""The small-sample bias of drivers' costs, measured on cities simulated from the estimate.

The likelihood takes taxis for a continuum, and arrival rates for known. With a few dozen whole taxis in a zone, more
bookings miss a driver than the mean flows suggest, and noise in the rates makes drivers look careless. Both are
biases that resampling days cannot show, and on ten days they are several times the sampling error.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.errors import EstimationError
from flagfall.estimate.matching import MatchingFit, StreetCounts, fit_matching
from flagfall.estimate.sample import Sample
from flagfall.estimate.simulated import simulate_sample
from flagfall.estimate.supply.costs import CostFit, Costs
from flagfall.estimate.supply.likelihood import Likelihood
from flagfall.estimate.supply.parameters import Space
from flagfall.estimate.supply.scoring import maximise
from flagfall.inference.intervals import failure
from flagfall.market.arrays import Floats
from flagfall.market.equilibrium import solve
from flagfall.parallel import Arrays, Mapper, serial


@dataclass(frozen=True)
class Correction:
    """The estimate less its bias. With no replica, it is the estimate as it was."""

    costs: Costs
    theta: Floats
    replicas: int
    """The simulated samples that the bias is a mean of."""
    failed: int

    def move(self, space: Space, best: Floats, drawn: Floats) -> Floats:
        """A draw around the uncorrected ``best``, moved to the corrected estimate.

        Each replica is as noisy as the sample, so their mean adds 1/replicas to the variance.
        """
        widening = np.sqrt(1 + 1 / self.replicas) if self.replicas else 1.0
        return np.clip(self.theta + widening * (drawn - best), space.lowest, space.highest)


@dataclass(frozen=True)
class _Source:
    """The market that replicas are simulated from."""

    sample: Sample
    alphas: dict[str, float]
    likelihood: Likelihood
    theta: Floats
    solution: Floats
    seed: int


def correct_bias(
    sample: Sample, matching: MatchingFit, fit: CostFit, replicas: int, seed: int, mapper: Mapper = serial
) -> Correction:
    """θ̂ - (mean θ* - θ₁), where each θ* is estimated on a sample simulated at θ₁.

    The bias itself depends on θ, so θ₁ is the estimate corrected by one first replica.
    """
    space, best = fit.space, fit.best
    if not replicas or not space.free:
        return Correction(fit.costs, best.theta, 0, 0)
    likelihood = Likelihood(sample.weighted(), fit.market, space, full=True)
    alphas = dict(zip(matching.regions, matching.alpha.tolist(), strict=True))
    theta, solution, used, failed = best.theta, best.solution, 0, 0
    for numbers, label in (range(1), "first replica"), (range(1, replicas + 1), "replicas"):
        results = mapper(
            refit_replica, _Source(sample, alphas, likelihood, theta, solution, seed), numbers, label=label
        )
        thetas = [result["theta"] for result in results if "failure" not in result]
        failed += len(results) - len(thetas)
        if thetas:
            theta = np.clip(best.theta - (np.mean(thetas, axis=0) - theta), space.lowest, space.highest)
            solution, used = likelihood.at(theta, solution).solution, len(thetas)
    return Correction(Costs(space.values(theta), likelihood.fitted_market(solution).pull), theta, used, failed)


def refit_replica(source: _Source, number: int) -> Arrays:
    """As a `Mapper` task: simulate a sample and estimate on it. Drivers feel only λ/α, so α stays as it is."""
    space = source.likelihood.space
    market, drivers = source.likelihood.fitted_market(source.solution), space.drivers(source.theta)
    try:
        rng = np.random.default_rng([source.seed, 4, number])
        sample = simulate_sample(source.sample, market, drivers, solve(market, drivers), rng)
        vacant, regions = sample.taxis - sample.booked_trips, tuple(sample.regions.tolist())
        counts = StreetCounts(
            vacant, sample.street_trips, sample.observed, regions, sample.is_queue, throughput=sample.rank_capacity
        )
        arrivals, day = fit_matching(counts, fixed=source.alphas), sample.weighted()
    except EstimationError as error:
        return failure(error)
    likelihood = Likelihood(day, day.market(arrivals.rate, arrivals.zone_alpha), space, full=True)
    search = maximise(likelihood, source.theta, source.solution)
    return failure(search.failure) if search.failure or search.point is None else {"theta": search.point.theta}
