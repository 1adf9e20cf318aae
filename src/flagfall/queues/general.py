"""The equilibrium under any shocks: the root of (3.8) in the signed waits τ = τ^α − τ^γ."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from flagfall.errors import ConvergenceError, UsageError
from flagfall.queues.model import AggregateMarket, Equilibrium, PrecisionWarning, positive
from flagfall.queues.shocks import LOGIT, Shocks, Side, sides
from flagfall.typing import Floats

Method = Literal["newton", "coordinate"]
_BACKTRACKS = 12


def solve_general(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    method: Method = "newton",
    tolerance: float = 1e-12,
    max_iterations: int = 5_000,
) -> Equilibrium:
    """Theorem 2's equilibrium. The market is as in `solve_logit`; taxis have the riders' shocks unless given others.

    ``newton`` falls back on the other method wherever it stalls. ``coordinate`` is the monotone iteration of Appendix
    B.2, which always converges, but slowly. ``tolerance`` bounds the gap between log supply and log demand.
    """
    if method not in ("newton", "coordinate"):
        raise UsageError(f'method must be "newton" or "coordinate", not {method!r}.')
    market = AggregateMarket.of(n, m, alpha, gamma)
    riders, taxis = sides(market, rider_shocks, taxi_shocks)
    waits, iterations = clear(riders, taxis, method, positive("tolerance", tolerance), max_iterations)
    outcome = market.outcome(riders.demand(np.maximum(waits, 0)), waits, iterations)
    return warn_if_imprecise(market, outcome, tolerance)


def warn_if_imprecise(market: AggregateMarket, outcome: Equilibrium, tolerance: float) -> Equilibrium:
    """Return ``outcome``, with a warning if so few are unmatched that ``tolerance`` does not bound the error."""
    rows, columns = market.active
    left = np.append(outcome.unmatched_riders[rows], outcome.unmatched_taxis[columns])
    if (least := (left / np.append(market.n[rows], market.m[columns])).min(initial=1)) < min(1e6 * tolerance, 1e-3):
        warnings.warn(
            f"Only {least:.0e} of some type is unmatched, so a tolerance of {tolerance:g} may not pin down who waits. "
            "For Gumbel shocks use solve_logit, which bounds its error; otherwise widen the shocks.",
            PrecisionWarning,
            stacklevel=3,
        )
    return outcome


def clear(riders: Side, taxis: Side, method: Method, tolerance: float, max_iterations: int) -> tuple[Floats, int]:
    """Solve for the signed waits [X, Y] at which supply equals demand. Returns them and the number of iterations."""
    waits = np.zeros(riders.utilities.shape) if method == "newton" else _floor(riders, taxis)
    gap, owed, stalls = _gap(riders, taxis, waits), 0, 0
    for iteration in range(max_iterations + 1):
        if np.abs(gap).max(initial=0) <= tolerance:
            return waits, iteration
        if method == "newton" and not owed:
            if stepped := _newton(riders, taxis, waits, gap):
                waits, gap = stepped
                continue
            owed, stalls = 2**stalls, stalls + 1
        waits, owed = coordinate_step(riders, taxis, waits), max(owed - 1, 0)
        gap = _gap(riders, taxis, waits)
    raise ConvergenceError(
        f"Supply and demand still differ by {np.abs(gap).max():.1e} of their size after {max_iterations:,} steps. "
        "Raise max_iterations or the tolerance, or widen the shocks."
    )


def coordinate_step(riders: Side, taxis: Side, waits: Floats) -> Floats:
    """One Jacobi step of Appendix B.2: the wait that clears each pair with all other waits held."""
    first, second = np.maximum(waits, 0), np.maximum(-waits, 0).T
    asked, offered = riders.with_own_wait(first, 0 * first), taxis.with_own_wait(second, 0 * second)
    return riders.wait_for(first, offered.T) - taxis.wait_for(second, asked.T).T


def _floor(riders: Side, taxis: Side) -> Floats:
    """A subsolution: taxis wait so long that riders are in excess in every pair. The iteration rises from it."""
    waits = np.full(riders.utilities.shape, -1.0)
    while (_gap(riders, taxis, waits) > 0).any() and waits.min() > -1e100:
        waits *= 2
    return waits


def _gap(riders: Side, taxis: Side, waits: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        gap = taxis.log_demand(np.maximum(-waits, 0).T).T - riders.log_demand(np.maximum(waits, 0))
    return np.where(np.isfinite(riders.utilities), gap, 0.0)


def _newton(riders: Side, taxis: Side, waits: Floats, gap: Floats) -> tuple[Floats, Floats] | None:
    """The waits and the gap after a step with backtracking, or None if no step helps."""
    riders_wait = (waits > 0) | ((waits == 0) & (gap < 0))
    of_riders = riders.slopes(np.maximum(waits, 0)) * riders_wait[:, None, :]
    of_taxis = taxis.slopes(np.maximum(-waits, 0).T) * ~riders_wait.T[:, None, :]
    # A wait moves the demands of its own rider type, or of its own taxi type, and no others.
    by_taxi = np.arange(waits.size).reshape(waits.shape[::-1]).T.ravel()
    blocks = [sparse.block_diag(list(np.nan_to_num(slopes)), format="csr") for slopes in (of_riders, of_taxis)]
    free = np.flatnonzero(np.isfinite(riders.utilities))
    jacobian = -(blocks[0] + blocks[1][by_taxi][:, by_taxi])[free][:, free]
    step = np.zeros(waits.shape)
    with warnings.catch_warnings(action="ignore", category=MatrixRankWarning):
        step.flat[free] = -spsolve(jacobian, gap.flat[free])
    if not np.isfinite(step).all():
        return None
    for length in 0.5 ** np.arange(_BACKTRACKS):
        trial = _gap(riders, taxis, waits + length * step)
        if np.linalg.norm(trial) <= (1 - length / 10) * np.linalg.norm(gap):
            return waits + length * step, trial
    return None
