"""A root finder for the factor on a lever, where each evaluation solves an equilibrium."""

import math
from collections.abc import Callable
from typing import TypeVar

from flagfall.errors import ConvergenceError

Result = TypeVar("Result")

_LONGEST_STEP = 0.5
_ROUNDS = 40


def find_factor(
    solve: Callable[[float], Result],
    excess: Callable[[float, Result], float],
    start: float,
    limits: tuple[float, float],
    tolerance: float,
) -> tuple[float, Result] | None:
    """A factor at which ``excess(factor, result)`` rises through zero, and its result. None if beyond `limits`.

    It takes secant steps in logs, and needs no bracket: SciPy's bracketing methods would first solve the market at
    extremes, which are the slowest to converge. ``excess`` is relative, so that its slope is of the order of 1.
    """
    least, most = map(math.log, limits)
    x, low, high = min(max(math.log(start), least), most), -math.inf, math.inf
    previous: tuple[float, float] | None = None
    for _ in range(_ROUNDS):
        result = solve(math.exp(x))
        gap = excess(math.exp(x), result)
        if abs(gap) <= tolerance or high - low <= tolerance:
            return math.exp(x), result
        if x <= least if gap > 0 else x >= most:
            return None
        low, high = (low, x) if gap > 0 else (x, high)
        slope = (gap - previous[1]) / (x - previous[0]) if previous else 0.7
        previous = x, gap
        step = gap / slope if slope > 0 else math.copysign(_LONGEST_STEP, gap)
        x = min(max(x - min(max(step, -_LONGEST_STEP), _LONGEST_STEP), least), most)
        if not low < x < high:
            x = (low + high) / 2
    raise ConvergenceError(f"Earnings did not reach their target in {_ROUNDS} trials. Try a milder scenario.")
