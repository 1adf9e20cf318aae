"""The test of many moment inequalities E[m] ≤ 0 of Chernozhukov, Chetverikov and Kato (2019)."""

import numpy as np
from scipy.special import ndtri

from flagfall.errors import EstimationError
from flagfall.typing import Flags, Floats, Ints


def critical_value(moments: int, observations: int, size: float = 0.05) -> float:
    """The self-normalised critical value z / √(1 − z²/n), with z = Φ⁻¹(1 − size/K)."""
    z = float(ndtri(1 - size / moments))
    if observations <= 2 * z * z:
        raise EstimationError(f"{observations} observations are too few to test {moments} inequalities. Add more days.")
    return z / float(np.sqrt(1 - z * z / observations))


def studentised(events: Floats, chances: Floats, cells: Ints, cell_count: int, groups: Flags | None = None) -> Floats:
    """√n·mean/sd of (event − chance)·1(group), as [group, moment], from ``events`` and ``chances`` [n, moment].

    ``groups`` [group, cell] marks the cells that each group pools. By default each cell is a group. Where a cell has no
    events the sample variance is nearly zero, and any positive probability would be rejected. So the variance is at
    least Σ p(1 − p)/n, its value if the bound p holds exactly. A moment with no variance gives 0.
    """
    count, width = events.shape
    places = (cells[:, None] * width + np.arange(width)).ravel()

    def totals(values: Floats) -> Floats:
        by_cell = np.asarray(np.bincount(places, values.ravel(), cell_count * width), float).reshape(cell_count, width)
        return by_cell if groups is None else groups @ by_cell

    gap = events - chances
    total = totals(gap)
    spread = np.maximum(totals(gap * gap) - total * total / count, totals(chances * (1 - chances)))
    # A floor of one event's variance stops a lone event in a nearly empty cell from giving a large statistic.
    return total / np.sqrt(np.maximum(spread, 1.0))
