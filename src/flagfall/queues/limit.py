"""Theorem 3: the logit equilibrium as its noise vanishes, and its rounding to an integer matching."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flagfall.errors import ConvergenceError, UsageError
from flagfall.queues import logit
from flagfall.queues.checks import check_aggregate
from flagfall.queues.deterministic import with_least_burning, with_utilities
from flagfall.queues.model import AggregateMarket, PrecisionWarning, StableMatching, amounts
from flagfall.typing import Floats

TOLERANCE = 1e-6
"""The limit meets Definition 1 to within this, with the largest mass and the largest utility taken as 1."""
_HALVINGS = 28


def small_noise_limit(n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> StableMatching:
    """The limit of μ, u = −σ log μ_x0 and v = −σ log μ_0y. It meets Definition 1, except that μ can be fractional.

    σ is halved until the outcome is stable and has converged. Since log μ_x0 tends to a constant less u/σ, two
    successive solutions give u by extrapolation, without an error of order σ. If near ties call for a σ at which
    `solve_logit` cannot bound its error, a `PrecisionWarning` says that the result is stable but may not be the limit.
    """
    market = AggregateMarket.of(n, m, alpha, gamma)
    mass = max(market.n.max(initial=0), market.m.max(initial=0)) or 1.0
    unit = max(market.alpha.max(initial=0), market.gamma.max(initial=0)) or 1.0
    # For the check only: division rounds, which would break the equalities between masses that the limit turns on.
    scaled = AggregateMarket(market.n / mass, market.m / mass, market.alpha / unit, market.gamma / unit)
    before, last = logit.solve(market, unit / 2), None
    for halving in range(2, _HALVINGS):
        now = logit.solve(market, unit / 2**halving)
        sure = max(before.error, now.error) <= TOLERANCE
        if sure:
            u, v = (np.maximum(gap * before.sigma, 0) for gap in (before.log_a - now.log_a, before.log_b - now.log_b))
            found = with_utilities(market, now.matches, u, v)
        else:
            found = with_least_burning(market, now.matches, TOLERANCE * mass / 100)
        outcome = found.matches / mass, found.rider_utilities / unit, found.taxi_utilities / unit
        settled = last and max(np.abs(x - y).max(initial=0) for x, y in zip(outcome, last, strict=True)) < TOLERANCE
        if settled and not check_aggregate(*vars(scaled).values(), *outcome, whole=False, tolerance=TOLERANCE / 100):
            if not sure:
                text = "Near ties need too small a sigma: this matching is stable, but may not be the logit's limit."
                warnings.warn(text, PrecisionWarning, stacklevel=2)
            return found
        before, last = now, outcome
    raise ConvergenceError(
        f"The logit equilibrium has not settled at sigma = {now.sigma:.1e}: some utilities are almost tied. Round "
        "them, or use solve_deterministic."
    )


def round_matching(
    n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, fractional: StableMatching
) -> StableMatching:
    """The nearest integer matching that uses no new pair and leaves every full type full. It keeps u, v and stability.

    Every entry and every type's total goes to a neighbouring integer. That is a network flow, so a solution exists;
    rounding entry by entry can overfill a type, or leave some of a type unmatched whose utility is positive.
    """
    market = AggregateMarket.of(n, m, alpha, gamma).whole()
    mu = amounts("matches", fractional.matches, market.alpha.shape)
    noise = min(TOLERANCE * max(mu.max(initial=0), 1), 1e-3)

    def neighbours(values: Floats) -> tuple[Floats, Floats]:
        return np.floor(values + noise), np.ceil(values - noise)

    low, high = neighbours(mu)
    least, most = neighbours(np.append(mu.sum(axis=1), mu.sum(axis=0)))
    if (most > np.append(market.n, market.m)).any():
        raise UsageError("These matches use more riders or taxis than n and m hold.")
    rows, columns = np.nonzero(high > low)
    if len(rows):
        ends = np.append(rows, len(market.n) + columns), np.tile(np.arange(len(rows)), 2)
        incidence = sparse.csr_array((np.ones(2 * len(rows)), ends), shape=(len(least), len(rows)))
        placed = np.append(low.sum(axis=1), low.sum(axis=0))
        totals = LinearConstraint(incidence, least - placed, most - placed)
        result = milp(1 - 2 * (mu - low)[rows, columns], constraints=totals, integrality=1, bounds=Bounds(0, 1))
        if not result.success:
            raise ConvergenceError(f"No whole matching was found beside this one: {result.message}")
        low[rows, columns] += np.rint(result.x)
    return with_utilities(market, low.astype(np.int64), fractional.rider_utilities, fractional.taxi_utilities)
