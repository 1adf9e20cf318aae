"""Randomised quasi-Monte Carlo draws of a day's three normal shocks.

They are a rank-1 lattice with a random shift for each day. A lattice rule converges quickly on a periodic integrand, so
the draws are importance sampled from a normal wider than the shocks': the weights then fall to zero at the unit cube's
faces. Each simulated probability stays unbiased.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from flagfall.typing import Floats


@cache
def lattice(draws: int) -> Floats:
    """Korobov's points ``i (1, a, a²) / draws`` [3, draws], with the ``a`` of the least worst-case error."""

    def points(a: int) -> Floats:
        return np.outer([1, a, a * a], np.arange(draws)) % draws / draws

    def error(a: int) -> float:
        x = points(a)
        return round(np.prod(1 + 2 * np.pi**2 * (x * x - x + 1 / 6), axis=0).mean(), 9)

    return points(min(range(1, draws // 2 + 2), key=error))


def normal_draws(shift: Floats, draws: int) -> tuple[Floats, Floats]:
    """Draws [3, days, draws] for offsets [days, 3], and log weights [days, draws] whose weights sum to about 1."""
    widening = 1 + 0.09 * np.log2(draws)  # more points can afford to reach further
    points = lattice(draws)[:, None, :] + shift.T[:, :, None]
    standard = ndtri(np.clip(points - np.floor(points), 1e-12, 1 - 1e-12))
    log_weight = np.log(widening**3 / draws) - (widening**2 - 1) / 2 * (standard**2).sum(axis=0)
    return widening * standard, log_weight
