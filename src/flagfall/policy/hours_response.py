"""Elastic labour supply: hours on duty respond to hourly earnings, which fall as more hours are worked."""

import math
from collections.abc import Callable

from flagfall.errors import ConvergenceError
from flagfall.policy.roots import Result, find_factor

HOURS_RANGE = (1e-3, 1e3)


def settle_hours(
    solve: Callable[[float], Result],
    earnings: Callable[[Result], float],
    baseline_earnings: float,
    elasticity: float,
    tolerance: float = 1e-6,
) -> tuple[float, Result]:
    """The factor on hours that equals ``(earnings / baseline_earnings) ** elasticity``, and the market at it.

    ``solve(factor)`` solves the market with its hours on duty times ``factor``. Fixed-point iteration diverges
    once the elasticity is much above 1, so a root finder is used.
    """

    def excess(factor: float, result: Result) -> float:
        if not (pay := earnings(result)) > 0 or not baseline_earnings > 0:
            raise ConvergenceError("Drivers earn nothing in this scenario, so their hours cannot settle. Soften it.")
        return (math.log(factor) - elasticity * math.log(pay / baseline_earnings)) / (1 + elasticity)

    if (found := find_factor(solve, excess, 1.0, HOURS_RANGE, tolerance)) is None:
        raise ConvergenceError("Hours and earnings did not agree at any fleet. Lower the scenario's hours_elasticity.")
    return found
