"""Utilities from an observed market under logit shocks. The paper offers no estimator: this inverts its Example 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import EstimationError, UsageError
from flagfall.queues.model import amounts, masses, positive
from flagfall.typing import Floats


@dataclass(frozen=True, eq=False)
class Utilities:
    """A market in the order of `solve_logit`'s arguments. A pair without matches has utilities of −∞."""

    n: Floats
    m: Floats
    alpha: Floats
    gamma: Floats
    identified: bool
    """False without waits. Then α and γ are lower bounds, of which one binds in each pair, and it is unknown which."""


def invert(
    matches: ArrayLike,
    unmatched_riders: ArrayLike,
    unmatched_taxis: ArrayLike,
    rider_waits: ArrayLike | None = None,
    taxi_waits: ArrayLike | None = None,
    sigma: float = 1.0,
) -> Utilities:
    """α = σ log(μ_xy/μ_x0) + τ^α and γ = σ log(μ_xy/μ_0y) + τ^γ: the unique utilities that rationalise the data.

    Waits are in units of utility. Only one side of a pair can queue, so give the difference of observed waits.
    """
    a, b = masses("unmatched_riders", unmatched_riders), masses("unmatched_taxis", unmatched_taxis)
    mu, sigma = amounts("matches", matches, (len(a), len(b))), positive("sigma", sigma)
    if (rider_waits is None) != (taxi_waits is None):
        raise UsageError("Give both sides' waits, or neither.")
    first, second = (
        np.zeros(mu.shape) if waits is None else amounts(name, waits, mu.shape)
        for name, waits in (("rider_waits", rider_waits), ("taxi_waits", taxi_waits))
    )
    if len(both := np.argwhere((np.minimum(first, second) > 1e-9) & (mu > 0))):
        raise UsageError(f"Both sides wait in the pair {both[0].tolist()}. Subtract the shorter wait from both.")
    for side, left, matched in (("rider", a, mu.sum(axis=1)), ("taxi", b, mu.sum(axis=0))):
        if len(full := np.flatnonzero((left == 0) & (matched > 0))):
            raise EstimationError(
                f"No {side} of type {full[0]} is unmatched, so its utilities are unbounded. Pool it with another type."
            )
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = np.where(mu > 0, sigma * (np.log(mu) - np.log(a)[:, None]) + first, -np.inf)
        gamma = np.where(mu > 0, sigma * (np.log(mu) - np.log(b)) + second, -np.inf)
    return Utilities(a + mu.sum(axis=1), b + mu.sum(axis=0), alpha, gamma, identified=rider_waits is not None)
