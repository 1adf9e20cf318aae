"""The paper's three definitions of stability, and excess supply (3.8). A check lists the failed conditions."""

import numpy as np
from numpy.typing import ArrayLike

from flagfall.queues.model import AggregateMarket, Equilibrium, numbers, utilities
from flagfall.queues.shocks import LOGIT, Shocks, sides
from flagfall.typing import Floats


def _failed(*conditions: tuple[str, ArrayLike]) -> list[str]:
    """A message for each condition that fails. A condition is a mask of where it holds, so that NaN fails it."""
    failures = []
    for text, holds in conditions:
        if len(places := np.argwhere(~np.atleast_1d(holds))):
            failures.append(f"{text}: at {places[0].tolist()}" + f" and {len(places) - 1} more" * (len(places) > 1))
    return failures


def check_aggregate(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    matches: ArrayLike,
    rider_utilities: ArrayLike,
    taxi_utilities: ArrayLike,
    *,
    whole: bool = True,
    tolerance: float = 1e-9,
) -> list[str]:
    """Definition 1, for (μ, u, v). ``whole=False`` allows fractions of matches, as in Theorem 3's limit."""
    market = AggregateMarket.of(n, m, alpha, gamma)
    mu = numbers("matches", matches, market.alpha.shape)
    u = numbers("rider_utilities", rider_utilities, market.n.shape)
    v = numbers("taxi_utilities", taxi_utilities, market.m.shape)
    riders_left, taxis_left = market.n - mu.sum(axis=1), market.m - mu.sum(axis=0)
    slack = np.maximum(u[:, None] - market.alpha, v - market.gamma)
    return _failed(
        ("(i) matches are negative", mu >= -tolerance),
        ("(i) matches are not whole", (np.abs(mu - np.rint(mu)) <= tolerance) | (not whole)),
        ("(ii) more riders are matched than there are", riders_left >= -tolerance),
        ("(iii) more taxis are matched than there are", taxis_left >= -tolerance),
        ("(iv) a pair would both gain by matching", slack >= -tolerance),
        ("(iv) a matched type gets more than its match gives", (mu <= tolerance) | (slack <= tolerance)),
        ("(v) riders' utility is negative", u >= -tolerance),
        ("(v) riders gain although some are unmatched", (riders_left <= tolerance) | (u <= tolerance)),
        ("(vi) taxis' utility is negative", v >= -tolerance),
        ("(vi) taxis gain although some are unmatched", (taxis_left <= tolerance) | (v <= tolerance)),
    )


def check_classical(alpha: ArrayLike, gamma: ArrayLike, assignment: ArrayLike) -> list[str]:
    """Definition 2, for a matching π of individuals. All three arrays are [riders, taxis]."""
    pi = np.atleast_2d(numbers("assignment", assignment))
    first, second = utilities("alpha", alpha, pi.shape), utilities("gamma", gamma, pi.shape)
    u, v = np.where(pi == 1, first, 0).sum(axis=1), np.where(pi == 1, second, 0).sum(axis=0)
    return _failed(
        ("(i) an entry is neither 0 nor 1", (pi == 0) | (pi == 1)),
        ("(ii) a rider has several taxis", pi.sum(axis=1) <= 1),
        ("(iii) a taxi has several riders", pi.sum(axis=0) <= 1),
        ("(iv) a pair would both gain by matching", (u[:, None] >= first) | (v >= second)),
        ("(v) a rider would rather stay unmatched", u >= 0),
        ("(vi) a taxi would rather stay unmatched", v >= 0),
    )


def check_equilibrium(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    outcome: Equilibrium,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    tolerance: float = 1e-8,
) -> list[str]:
    """Definition 3. Masses are judged relative to their type's. Taxis have the riders' shocks unless given others."""
    market = AggregateMarket.of(n, m, alpha, gamma)
    riders, taxis = sides(market, rider_shocks, taxi_shocks)
    mu, first, second = (
        numbers(name, getattr(outcome, name), market.alpha.shape) for name in ("matches", "rider_waits", "taxi_waits")
    )
    riders_off = np.abs(outcome.unmatched_riders + mu.sum(axis=1) - market.n)
    taxis_off = np.abs(outcome.unmatched_taxis + mu.sum(axis=0) - market.m)
    return _failed(
        ("(i) matches are not what riders ask for", np.abs(riders.demand(first) - mu) <= tolerance * market.n[:, None]),
        ("(i) matches are not what taxis offer", np.abs(taxis.demand(second.T).T - mu) <= tolerance * market.m),
        ("(i) matched and unmatched riders do not add up", riders_off <= tolerance * market.n),
        ("(i) matched and unmatched taxis do not add up", taxis_off <= tolerance * market.m),
        ("(ii) a wait is negative", np.minimum(first, second) >= -tolerance),
        ("(ii) both sides wait", np.minimum(first, second) <= tolerance),
    )


def excess_supply(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    signed_waits: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
) -> Floats:
    """e(τ) of (3.8), for τ = τ^α − τ^γ: taxis' supply less riders' demand. The paper calls it excess demand."""
    market = AggregateMarket.of(n, m, alpha, gamma)
    riders, taxis = sides(market, rider_shocks, taxi_shocks)
    waits = numbers("signed_waits", signed_waits, market.alpha.shape)
    return taxis.demand(np.maximum(-waits, 0).T).T - riders.demand(np.maximum(waits, 0))
