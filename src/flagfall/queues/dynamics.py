"""Section 3.4: the dynamics of the queues. Their steady state is the static equilibrium."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import ConvergenceError, UsageError
from flagfall.queues.general import warn_if_imprecise
from flagfall.queues.model import AggregateMarket, Equilibrium, amounts, positive
from flagfall.queues.shocks import LOGIT, Shocks, sides
from flagfall.typing import Floats


@dataclass(frozen=True, eq=False)
class Period:
    """Those who joined each queue in a period, its matches, and the queues and waits that it leaves. All are [X, Y]."""

    riders_joining: Floats
    taxis_joining: Floats
    matches: Floats
    rider_queues: Floats
    taxi_queues: Floats
    signed_waits: Floats


def queue_periods(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    wait_per_queued: ArrayLike | None = None,
) -> Iterator[Period]:
    """An endless iterator over periods, from empty queues. In each, n riders and m taxis arrive and choose a queue.

    The paper leaves open how queues become waits. Here τ = k·Q, with k = ``wait_per_queued``: one number, or one for
    each pair. Too large a k makes the queues oscillate. The default, 1/min(n_x, m_y), suits shocks of scale 1.
    """
    market = AggregateMarket.of(n, m, alpha, gamma)
    riders, taxis = sides(market, rider_shocks, taxi_shocks)
    if wait_per_queued is None:
        rate = 1 / np.where(market.possible, np.minimum.outer(market.n, market.m), 1)
    else:
        rate = amounts("wait_per_queued", wait_per_queued)
        if rate.shape not in ((), market.alpha.shape) or not rate.all():
            raise UsageError("wait_per_queued must be one positive number, or one for each pair.")
    first, second = np.zeros((2, *market.alpha.shape))
    while True:
        joining = riders.demand(rate * first), taxis.demand((rate * second).T).T
        first, second = first + joining[0], second + joining[1]
        matches = np.minimum(first, second)
        first, second = first - matches, second - matches
        yield Period(*joining, matches, first, second, rate * (first - second))


def settle_queues(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    wait_per_queued: ArrayLike | None = None,
    tolerance: float = 1e-12,
    max_periods: int = 100_000,
) -> Equilibrium:
    """The steady state of `queue_periods`: as many riders as taxis join each pair's queue, to within ``tolerance``."""
    market, tolerance = AggregateMarket.of(n, m, alpha, gamma), positive("tolerance", tolerance)
    periods = queue_periods(n, m, alpha, gamma, rider_shocks, taxi_shocks, wait_per_queued=wait_per_queued)
    for count, period in zip(range(1, max_periods + 1), periods, strict=False):
        if (np.abs(period.riders_joining - period.taxis_joining) <= tolerance * period.matches).all():
            return warn_if_imprecise(market, market.outcome(period.matches, period.signed_waits, count), tolerance)
    raise ConvergenceError(
        f"The queues have not settled after {max_periods:,} periods. If they oscillate, lower wait_per_queued; if "
        "they converge slowly, raise it or max_periods. `queue_periods` shows which."
    )
