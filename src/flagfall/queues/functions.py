"""Section 5's three matching functions, and the market-clearing fares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import ConvergenceError
from flagfall.queues.logit import solve_logit
from flagfall.queues.model import AggregateMarket, positive
from flagfall.typing import Floats

_STEPS = 500
_TOLERANCE = 1e-12
_LONGEST_STEP = 5.0


@dataclass(frozen=True, eq=False)
class Masses:
    """μ [X, Y], μ_x0 [X] and μ_0y [Y]."""

    matches: Floats
    unmatched_riders: Floats
    unmatched_taxis: Floats


@dataclass(frozen=True, eq=False)
class MatchingFunctions:
    dagsvik_menzel: Masses
    """(5.1), μ = μ_x0 μ_0y exp(α + γ): no transfers, and tastes for individuals. Larger markets match more."""
    choo_siow: Masses
    """(5.2), μ = √(μ_x0 μ_0y exp(α + γ)): prices clear the market."""
    money_burning: Masses
    """(5.3), μ = min(μ_x0 exp α, μ_0y exp γ): waits clear it."""


@dataclass(frozen=True, eq=False)
class Cleared(Masses):
    """The equilibrium at the market-clearing fares, in which nobody waits."""

    fare_changes: Floats
    """[X, Y]: what each rider pays each taxi on top of today's fare; 0 in a pair that cannot match."""


def matching_functions(
    n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, sigma: float = 1.0
) -> MatchingFunctions:
    """The same market under each matching function. Utilities are divided by ``sigma``."""
    market, burning = AggregateMarket.of(n, m, alpha, gamma), solve_logit(n, m, alpha, gamma, sigma)
    surplus = (market.alpha + market.gamma) / sigma
    return MatchingFunctions(
        _multiplicative(market, surplus, 1.0, 1.0)[0],
        _multiplicative(market, surplus / 2, 0.5, 0.5)[0],
        Masses(burning.matches, burning.unmatched_riders, burning.unmatched_taxis),
    )


def clearing_fares(
    n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, rider_money: float = 1.0, taxi_money: float = 1.0
) -> Cleared:
    """The changes of fare p at which no pair has a queue, under logit shocks of scale 1.

    A unit of money is worth ``rider_money`` (r) to a rider and ``taxi_money`` (t) to a taxi. Nobody waits if
    μ = μ_x0 exp(α − r p) = μ_0y exp(γ + t p). Eliminating p leaves (5.2) with the weights t/(r + t) and r/(r + t).
    """
    market = AggregateMarket.of(n, m, alpha, gamma)
    both = positive("rider_money", rider_money) + positive("taxi_money", taxi_money)
    p, q = taxi_money / both, rider_money / both
    found, log_ratios = _multiplicative(market, p * market.alpha + q * market.gamma, p, q)
    with np.errstate(invalid="ignore"):
        gap = market.alpha - market.gamma + log_ratios
    return Cleared(**vars(found), fare_changes=np.where(market.possible, gap / both, 0.0))


def _multiplicative(market: AggregateMarket, log_weights: Floats, p: float, q: float) -> tuple[Masses, Floats]:
    """The solution with μ = a^p b^q exp(log_weights), and log(a/b) [X, Y], which holds even if a or b underflows.

    It is the minimum of the convex p Σ(a − n log a) + q Σ(b − m log b) + Σμ over log a and log b, by Newton's method.
    """
    rows, columns = market.active
    matches, a, b = np.zeros(log_weights.shape), market.n.copy(), market.m.copy()
    weights, size = log_weights[np.ix_(rows, columns)], int(rows.sum())
    mass, powers = np.append(a[rows], b[columns]), np.repeat([p, q], [size, columns.sum()])

    def at(logs: Floats) -> tuple[Floats, Floats, float]:
        made = np.exp(weights + p * logs[:size, None] + q * logs[size:])
        gap = np.exp(logs) + np.append(made.sum(axis=1), made.sum(axis=0)) - mass
        return made, gap, float(powers @ (np.exp(logs) - mass * logs) + made.sum())

    most = np.append(weights.max(axis=1, initial=0), weights.max(axis=0, initial=0))
    logs = np.log(mass) - most / (p + q)
    for _ in range(_STEPS):
        made, gap, objective = at(logs)
        if (np.abs(gap) <= _TOLERANCE * mass).all():
            matches[np.ix_(rows, columns)], a[rows], b[columns] = made, np.exp(logs[:size]), np.exp(logs[size:])
            log_ratios = np.zeros(matches.shape)
            log_ratios[np.ix_(rows, columns)] = logs[:size, None] - logs[size:]
            return Masses(matches, a, b), log_ratios
        own = np.exp(logs) + powers * np.append(made.sum(axis=1), made.sum(axis=0))
        jacobian = np.diag(own + 1e-15 * mass)
        jacobian[:size, size:], jacobian[size:, :size] = q * made, p * made.T
        step = -np.linalg.solve(jacobian, gap)
        step *= min(1, _LONGEST_STEP / np.abs(powers * step).max())
        with np.errstate(over="ignore"):
            while at(logs + step)[2] > objective + (powers * gap) @ step / 10 + 1e-13 * (abs(objective) + mass.sum()):
                step /= 2
        logs = logs + step
    raise ConvergenceError(f"The matching function did not clear in {_STEPS} steps. Its utilities are too far apart.")
