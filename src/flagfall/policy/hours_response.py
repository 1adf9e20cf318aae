"""Hours on duty that respond to earnings, which in turn fall as more hours are worked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from flagfall.errors import ConvergenceError

Result = TypeVar("Result")

_LONGEST_STEP = 0.5
_ROUNDS = 40


@dataclass(frozen=True)
class Settled(Generic[Result]):
    result: Result
    factor: float
    """Hours on duty over those with no response."""
    rounds: int


def settle_hours(
    solve: Callable[[float], Result],
    earnings: Callable[[Result], float],
    baseline_earnings: float,
    elasticity: float,
    tolerance: float = 1e-6,
) -> Settled[Result]:
    """The market at which ``factor = (earnings / baseline_earnings) ** elasticity``.

    ``solve(factor)`` solves the market with its hours on duty times ``factor``. Simply repeating the equation diverges
    once the elasticity is much above 1, so its root is found in logs by secant steps, kept inside what is known of it.
    """
    if not elasticity:
        return Settled(solve(1.0), 1.0, 1)
    log_factor, low, high = 0.0, -math.inf, math.inf
    previous: tuple[float, float] | None = None
    for rounds in range(1, _ROUNDS + 1):
        result = solve(math.exp(log_factor))
        if not (pay := earnings(result)) > 0 or not baseline_earnings > 0:
            raise ConvergenceError("Drivers earn nothing in this scenario, so their hours cannot settle. Soften it.")
        excess = (log_factor - elasticity * math.log(pay / baseline_earnings)) / (1 + elasticity)
        if abs(excess) <= tolerance:
            return Settled(result, math.exp(log_factor), rounds)
        low, high = (low, log_factor) if excess > 0 else (log_factor, high)
        slope = (excess - previous[1]) / (log_factor - previous[0]) if previous else 1.0
        previous = log_factor, excess
        log_factor -= max(-_LONGEST_STEP, min(_LONGEST_STEP, excess / max(slope, 0.01)))
        if not low < log_factor < high:
            log_factor = (low + high) / 2
        if log_factor == previous[0]:
            break
    raise ConvergenceError(
        f"Hours and earnings did not agree after {rounds} rounds. Lower the scenario's hours_elasticity."
    )
