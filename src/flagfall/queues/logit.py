"""The equilibrium under logit shocks of scale σ, (3.9) and (3.10), with a bound on its error."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import ConvergenceError
from flagfall.queues import active_set, precise
from flagfall.queues.model import AggregateMarket, Equilibrium, PrecisionWarning, positive
from flagfall.typing import Floats

WANTED_ERROR = 1e-8
"""Above this error bound the market is solved again in arbitrary precision, if it is small enough."""
TOLERATED_ERROR = 1e-6
"""Above this bound there is a warning. True errors are typically a hundredth of the bound."""
_STALLED = 1e-4


@dataclass(frozen=True, eq=False)
class LogitSolution:
    """μ with log μ_x0 and log μ_0y, which keep their meaning when the masses themselves underflow."""

    matches: Floats
    log_a: Floats
    log_b: Floats
    sigma: float
    """The scale that was solved for. It exceeds the one requested if that is too small for double precision."""
    iterations: int
    error: float


def solve_logit(n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, sigma: float = 1.0) -> Equilibrium:
    """The unique stable matching in which waits clear the market, when everyone's shocks are Gumbel.

    Args:
        n: The mass of riders of each type, [X]. A type may be empty.
        m: The mass of taxis of each type, [Y].
        alpha: What a rider of type x gets from a taxi of type y before waiting, [X, Y]. Staying unmatched gives 0.
        gamma: What that taxi gets from that rider, also [X, Y]. −∞ on either side rules the pair out.
        sigma: The scale of the shocks.

    Warns:
        PrecisionWarning: The result's ``error`` is over a millionth: σ is too small for double precision, and the
            market too large to solve in more digits.

    Raises:
        UsageError: An argument has the wrong shape or range.
        ConvergenceError: The market did not clear.
    """
    market, sigma = AggregateMarket.of(n, m, alpha, gamma), positive("sigma", sigma)
    found = solve(market, sigma)
    if found.error > TOLERATED_ERROR:
        off = f"off by {found.error:.0e} of their size" if found.error < 0.1 else "far off"
        warnings.warn(
            f"sigma = {sigma:g} is too small for double precision in this market: matches and waits may be {off}, "
            "although it seems to clear. Raise sigma, or use solve_deterministic for a market without noise.",
            PrecisionWarning,
            stacklevel=2,
        )
    with np.errstate(invalid="ignore"):
        waits = market.alpha - market.gamma + found.sigma * (found.log_a[:, None] - found.log_b)
    rows, columns = market.active
    return replace(
        market.outcome(found.matches, waits, found.iterations),
        unmatched_riders=np.where(rows, np.exp(found.log_a), market.n),
        unmatched_taxis=np.where(columns, np.exp(found.log_b), market.m),
        error=found.error,
    )


def solve(market: AggregateMarket, sigma: float) -> LogitSolution:
    """`solve_logit` without the warning. A type without a possible partner gets a log unmatched mass of 0."""
    matches, log_a, log_b = np.zeros(market.alpha.shape), np.zeros(len(market.n)), np.zeros(len(market.m))
    rows, columns = market.active
    if not rows.any():
        return LogitSolution(matches, log_a, log_b, sigma, 0, 0.0)
    core = _solve_core(market.core(), sigma)
    matches[np.ix_(rows, columns)], log_a[rows], log_b[columns] = core.matches, core.log_a, core.log_b
    return replace(core, matches=matches, log_a=log_a, log_b=log_b)


def _solve_core(market: AggregateMarket, sigma: float) -> LogitSolution:
    with np.errstate(over="ignore"):
        alpha, gamma = (np.minimum(values / sigma, 1e300) for values in (market.alpha, market.gamma))
    scaled = replace(market, alpha=alpha, gamma=gamma)
    point = active_set.search(scaled)
    if point.rounding > _STALLED:
        coarser = 1e-9 * max(market.alpha.max(), market.gamma.max())
        return replace(_solve_core(market, coarser), error=np.inf)

    asked, offered = active_set.offers(scaled, point.log_a, point.log_b)
    error = active_set.error_bound(scaled, point)
    if error > WANTED_ERROR and (exact := precise.solve(market, sigma, asked <= offered)):
        size = np.abs(np.append(*exact[1:])).max()
        return LogitSolution(*exact, sigma, point.iterations, float(precise.ERROR + active_set.EPSILON * size))
    if not point.residual <= _STALLED:
        raise ConvergenceError(
            f"The logit market did not clear in {point.iterations:,} steps: a type's mass is still off by "
            f"{point.residual:.1e} of itself. Raise sigma, or use solve_deterministic for a market without noise."
        )
    return LogitSolution(np.exp(np.minimum(asked, offered)), point.log_a, point.log_b, sigma, point.iterations, error)
