"""A driver's choice among the 343 schedules of a day (Wang, Wang, Chan and Zhang, 2024, section 4).

A schedule ``h = (h1, h2, h3)`` gives the hours, 0 to 6, worked in the morning, the afternoon and the night. It is worth

    u(h) = Σ_p gain_p h_p - c2 (h1 h2 + h1 h3 + h2 h3) - c3 (adjacent periods both worked) - c4 (h1 + h2 + h3)² / 2

plus a logit shock, where ``gain_p = α income_p - cost_p - month + ξ_p`` and ``ξ`` is normal with covariance ``L L'``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from flagfall.errors import UsageError
from flagfall.typing import Floats

FIRST_HOUR = 6
PERIOD_HOURS = 6
LEVELS = np.arange(PERIOD_HOURS + 1.0)
SCHEDULES = np.indices((LEVELS.size,) * 3).reshape(3, -1).T
"""[343, 3], the night's hours changing fastest."""

PARAMETERS = ("alpha", "c2", "c3", "c4", "s21", "s22", "s31", "s32", "s33")
CHOLESKY_ROWS = np.array([1, 1, 2, 2, 2])
CHOLESKY_COLUMNS = np.array([0, 1, 0, 1, 2])


def statistics(hours: ArrayLike) -> Floats:
    """The six sufficient statistics [..., 6] of a schedule: ``u = statistics(h) · (gain, c2, c3, c4)``."""
    h1, h2, h3 = np.moveaxis(np.asarray(hours, dtype=float), -1, 0)
    flow = h1 * h2 + (h1 + h2) * h3
    continuity = np.sign(h2) * (np.sign(h1) + np.sign(h3))
    fatigue = (h1 + h2 + h3) ** 2 / 2
    return np.stack([h1, h2, h3, -flow, -continuity, -fatigue], axis=-1)


STATISTICS = statistics(SCHEDULES)


def choice_probabilities(gain: ArrayLike, c2: float, c3: float, c4: float) -> Floats:
    """The probability of each schedule, as a 7×7×7 array indexed by morning, afternoon and night hours.

    ``gain`` holds the three periods' utility per hour: α × income - cost + shock. Leading axes are kept, so gains
    of shape [n, 3] give [n, 7, 7, 7].
    """
    gains = np.asarray(gain, dtype=float)
    if gains.shape[-1:] != (3,):
        raise UsageError(f"gain needs one value each for morning, afternoon and night, but has shape {gains.shape}.")
    if not (np.isfinite(gains).all() and np.isfinite([c2, c3, c4]).all()):
        raise UsageError("gain, c2, c3 and c4 must be finite numbers.")
    utility = gains @ STATISTICS[:, :3].T + STATISTICS[:, 3:] @ np.array([c2, c3, c4], dtype=float)
    return softmax(utility, axis=-1).reshape(*gains.shape[:-1], *(LEVELS.size,) * 3)


@dataclass(frozen=True)
class Preferences:
    """The preference parameters that all drivers share."""

    alpha: float
    """The marginal utility of income."""
    c2: float
    """Flow: cost of an hour for each hour worked in earlier periods."""
    c3: float
    """Continuity: cost of working in a period that follows a worked one."""
    c4: float
    """Fatigue: curvature of cost in the day's total hours."""
    cholesky: tuple[float, ...] = (0.5, 0.8, 0.3, 0.4, 0.7)
    """S21, S22, S31, S32 and S33 of the shocks' Cholesky factor. S11 is 1."""

    @classmethod
    def from_vector(cls, values: Floats) -> "Preferences":
        """The inverse of `vector`. Anything after the ninth value is ignored."""
        alpha, c2, c3, c4, *cholesky = values[: len(PARAMETERS)].tolist()
        return cls(alpha, c2, c3, c4, tuple(cholesky))

    @property
    def vector(self) -> Floats:
        """The values in the order of `PARAMETERS`."""
        return np.array([self.alpha, self.c2, self.c3, self.c4, *self.cholesky], dtype=float)

    @property
    def factor(self) -> Floats:
        """``L`` [3, 3]. The sign of each column is arbitrary, so compare `covariance`."""
        factor = np.zeros((3, 3))
        factor[0, 0] = 1
        factor[CHOLESKY_ROWS, CHOLESKY_COLUMNS] = self.cholesky
        return factor

    @property
    def covariance(self) -> Floats:
        return self.factor @ self.factor.T
