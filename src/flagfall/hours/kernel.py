"""Logit moments of a schedule's sufficient statistics, vectorised over gains.

``exp(u) = W[h] x1^h1 x2^h2 x3^h3``, where ``x_p = exp(gain_p)`` and ``W`` holds c2 to c4. Every sum over the 343
schedules is therefore a matrix product with powers of three numbers.
"""

import numpy as np
from scipy.special import logsumexp

from flagfall.hours.model import LEVELS, PERIOD_HOURS, STATISTICS, Preferences
from flagfall.typing import Floats

FIRST, SECOND = np.triu_indices(6)
"""The two statistics in each of the 21 distinct products."""
_TERMS = np.vstack([np.ones(len(STATISTICS)), STATISTICS.T, (STATISTICS[:, FIRST] * STATISTICS[:, SECOND]).T])
_CACHED_COLUMNS = 256
SMALLEST_SUM = 1e-250
"""Below this, a sum of products has lost terms to underflow."""


def powers(gain: Floats) -> Floats:
    """``exp(gain h)`` for h = 0..6 on a new first axis, divided by its largest value so that nothing overflows."""
    falling = np.empty((LEVELS.size, *gain.shape))
    falling[0] = 1
    ratio = np.exp(-np.abs(gain))
    for hours in range(PERIOD_HOURS):
        np.multiply(falling[hours], ratio, out=falling[hours + 1])
    return np.where(gain > 0, falling[::-1], falling)


class Kernel:
    """Sums over schedules for given c2, c3 and c4."""

    def __init__(self, preferences: Preferences) -> None:
        self.curvature = np.array([preferences.c2, preferences.c3, preferences.c4])
        self._log_weight = STATISTICS[:, 3:] @ self.curvature
        self._peak = self._log_weight.max()
        self.weight = np.exp(self._log_weight - self._peak)
        """``W`` [343], scaled to a maximum of 1."""
        self._weighted_terms = (_TERMS * self.weight).reshape(-1, LEVELS.size**2)

    def moments(self, gain: Floats) -> tuple[Floats, Floats]:
        """For gains [3, n]: ``log Σ exp(u)`` [n], and the means [28, n] of 1, the six statistics and their products."""
        size = LEVELS.size
        scaled = powers(gain)
        sums = np.empty((len(_TERMS), gain.shape[1]))
        for start in range(0, gain.shape[1], _CACHED_COLUMNS):
            part = slice(start, start + _CACHED_COLUMNS)
            morning, afternoon, night = scaled[:, 0, part], scaled[:, 1, part], scaled[:, 2, part]
            by_morning = self._weighted_terms @ (afternoon[:, None] * night).reshape(size**2, -1)
            np.einsum("khn,hn->kn", by_morning.reshape(len(_TERMS), size, -1), morning, out=sums[:, part])
        lost = sums[0] < SMALLEST_SUM
        total = np.where(lost, 1.0, sums[0])
        log_total = np.log(total) + self._peak + PERIOD_HOURS * np.maximum(gain, 0).sum(axis=0)
        sums *= 1 / total
        if lost.any():
            utility = STATISTICS[:, :3] @ gain[:, lost] + self._log_weight[:, None]
            log_total[lost] = logsumexp(utility, axis=0)
            sums[:, lost] = _TERMS @ np.exp(utility - log_total[lost])
        return log_total, sums
