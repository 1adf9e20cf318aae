"""Section 4.1: bounds (3) to (5) on a driver's choice when there are only two periods."""

import numpy as np

from flagfall.typing import Flags, Floats


def choice_bounds(utility: Floats, first: Flags, second: Flags, kind: Flags | None = None) -> tuple[float, float]:
    """Lower and upper bounds on the chance of choosing a passenger of ``kind`` (by default, any) in either period.

    They hold whatever non-negative value the driver puts on waiting. ``utility`` is [draw, passenger]. ``first``,
    ``second`` and ``kind`` mark S₁, S₂ and J*, and broadcast to it. The best of nobody is −∞.
    """
    wanted = np.ones(utility.shape[-1], bool) if kind is None else kind

    def best(among: Flags) -> Floats:
        return np.where(among, utility, -np.inf).max(axis=-1, initial=-np.inf)

    no_other_first = np.maximum(best(first & wanted), 0.0) > best(first & ~wanted)
    chosen_second = best(second & wanted) > np.maximum(best(second & ~wanted), 0.0)
    return float(np.mean(no_other_first & chosen_second)), float(np.mean(best((first | second) & wanted) > 0))
