"""The logit system (3.5) in double precision. With a and b the unmatched masses, K = exp(α/σ) and L = exp(γ/σ):

    a_x + Σ_y min(a_x K_xy, b_y L_xy) = n_x          b_y + Σ_x min(a_x K_xy, b_y L_xy) = m_y

It is linear given the active set: which term is the lesser in each pair. So Gauss-Seidel sweeps alternate with linear
solves for a guess of that set. All of a, b, K and L are kept as logarithms.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from flagfall.queues.model import AggregateMarket
from flagfall.typing import Flags, Floats

EPSILON = float(np.finfo(np.float64).eps)
STEPS = 12
"""Active-set steps in one attempt."""
SWEEPS = 2048


@dataclass(frozen=True, eq=False)
class Candidate:
    """An iterate: log a [X] and log b [Y], and the largest residual of an equation relative to its mass."""

    log_a: Floats
    log_b: Floats
    residual: float
    rounding: float
    """The residual that rounding alone can cause."""
    iterations: int = 0

    @property
    def clears(self) -> bool:
        return self.residual <= self.rounding


def log_unmatched(mass: Floats, log_weights: Floats, log_caps: Floats) -> Floats:
    """Solve a + Σ min(a K, cap) = n, which is (4.3), for log a in closed form, row by row.

    Options reach their caps in the order of cap/K, and a is the largest (n − the first k caps)/(1 + the other K).
    """
    with np.errstate(all="ignore"):
        log_weights, log_caps = np.ascontiguousarray(log_weights), np.ascontiguousarray(log_caps)
        order = np.argsort(log_caps - log_weights, axis=1) + log_caps.shape[1] * np.arange(len(mass))[:, None]
        none = np.zeros((len(mass), 1))
        left = np.maximum(mass[:, None] - np.hstack([none, np.exp(log_caps.take(order))]).cumsum(axis=1), 0)
        last_first = np.hstack([none, log_weights.take(order[:, ::-1])])
        if last_first.max(initial=0) < 200:  # nothing overflows, so the sums need no logarithms
            return np.log((left / np.exp(last_first).cumsum(axis=1)[:, ::-1]).max(axis=1))
        return (np.log(left) - np.logaddexp.accumulate(last_first, axis=1)[:, ::-1]).max(axis=1)


def sweep(market: AggregateMarket, log_b: Floats) -> tuple[Floats, Floats]:
    """One Gauss-Seidel sweep: log a given log b, then log b given that. Utilities are in units of σ throughout."""
    log_a = log_unmatched(market.n, market.alpha, market.gamma + log_b)
    return log_a, log_unmatched(market.m, market.gamma.T, market.alpha.T + log_a)


def offers(market: AggregateMarket, log_a: Floats, log_b: Floats) -> tuple[Floats, Floats]:
    """log aK and log bL: the matches that each side would make if it did not wait."""
    return market.alpha + log_a[:, None], market.gamma + log_b


def assess(market: AggregateMarket, log_a: Floats, log_b: Floats) -> Candidate:
    with np.errstate(over="ignore"):
        matches = np.exp(np.minimum(*offers(market, log_a, log_b)))
        totals = np.append(np.exp(log_a) + matches.sum(axis=1), np.exp(log_b) + matches.sum(axis=0))
    mass = np.append(market.n, market.m)
    size = np.abs(np.append(log_a, log_b)).max() + np.abs(np.log(mass)).max() + np.sqrt(len(mass))
    return Candidate(log_a, log_b, float(np.abs(totals / mass - 1).max()), float(4 * EPSILON * size))


def _shares(log_weights: Floats) -> tuple[Floats, Floats]:
    """Each row's logit shares beside an outside option, and the logarithm of their denominator."""
    top = np.maximum(log_weights.max(axis=1), 0)
    weights = np.exp(log_weights - top[:, None])
    weights[weights < 1e-150] = 0  # products that underflow slow the matrix routines a hundredfold
    total = weights.sum(axis=1) + np.exp(-top)
    return weights / total[:, None], top + np.log(total)


def _solve_pattern(market: AggregateMarket, riders_bind: Flags) -> tuple[Floats, Floats]:
    """log a and log b if μ = aK where ``riders_bind`` and bL elsewhere; NaN where that asks for a negative mass.

    The unknowns are the masses that are unmatched or do not wait, so that every coefficient is a share.
    """
    if len(market.n) > len(market.m):
        return _solve_pattern(market.mirrored(), ~riders_bind.T)[::-1]
    of_riders, rider_scale = _shares(np.where(riders_bind, market.alpha, -np.inf))
    of_taxis, taxi_scale = _shares(np.where(riders_bind, -np.inf, market.gamma).T)
    riders, taxis = np.zeros(len(market.n)), np.zeros(len(market.m))
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning), np.errstate(all="ignore"):
        system = (1 + 2 * EPSILON) * np.eye(len(riders)) - of_taxis.T @ of_riders.T
        factors = lu_factor(system, check_finite=False)
        for _ in range(2):  # the second pass makes the equations of small types as exact as those of large ones
            short, spare = market.n - riders - taxis @ of_taxis, market.m - taxis - riders @ of_riders
            step = lu_solve(factors, short - spare @ of_taxis, check_finite=False)
            riders, taxis = riders + step, taxis + spare - step @ of_riders
        return np.log(riders) - rider_scale, np.log(taxis) - taxi_scale


def _attempt(market: AggregateMarket, point: Candidate) -> Candidate:
    """Take active-set steps until the market clears or the active set cycles. Returns the best iterate."""
    best, seen, log_a, log_b = point, set(), point.log_a, point.log_b
    for steps in range(1, STEPS + 1):
        pattern = np.less_equal(*offers(market, log_a, log_b))
        if (key := np.packbits(pattern).tobytes()) in seen:
            break
        seen.add(key)
        log_a, log_b = _solve_pattern(market, pattern)
        if not (np.isfinite(log_a).all() and np.isfinite(log_b).all()):
            log_a, log_b = sweep(market, np.where(np.isnan(log_b), -np.inf, np.minimum(log_b, np.log(market.m))))
        found = assess(market, log_a, log_b)
        best = replace(found if found.residual < best.residual else best, iterations=point.iterations + steps)
        if best.clears:
            break
    return best


def search(market: AggregateMarket, start: Candidate | None = None, sweeps: int = SWEEPS) -> Candidate:
    """Sweep, and try active-set steps after sweeps 1, 2, 4, 8 and so on. Returns the best iterate, converged or not."""
    best = _attempt(market, assess(market, start.log_a, start.log_b)) if start else None
    log_b, work = start.log_b if start else np.log(market.m), best.iterations if best else 0
    for count in range(1, sweeps + 1):
        if best and best.clears:
            break
        log_a, log_b = sweep(market, log_b)
        work += 1
        if count.bit_count() == 1:
            found = assess(market, log_a, log_b)
            found = found if found.clears else _attempt(market, found)
            best, work = found if best is None or found.residual < best.residual else best, work + found.iterations
    assert best is not None
    return replace(best, iterations=work)


def error_bound(market: AggregateMarket, point: Candidate) -> float:
    """A bound on the error of log a and log b. A small residual gives none, as the system can be ill-conditioned.

    More riders and fewer taxis raise every a and lower every b, because the system is an M-function. So the truth lies
    between the solutions of two markets whose masses are moved, each way, by more than rounding can hide.
    """
    if not point.clears or point.rounding > 1e-3:
        return np.inf
    ends = []
    for nudge in (4 * point.rounding, -4 * point.rounding):
        end = search(replace(market, n=market.n * (1 + nudge), m=market.m * (1 - nudge)), point, sweeps=4)
        if max(end.residual, end.rounding) > 2 * point.rounding:
            return np.inf
        ends.append(np.append(end.log_a - point.log_a, end.log_b - point.log_b))
    return float(np.abs(ends).max() + point.rounding)
