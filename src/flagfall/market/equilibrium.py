"""The drivers' equilibrium: a supply of taxis that drivers' best responses to it reproduce."""

from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.passes import passes_of
from flagfall.typing import Floats

TOLERANCE = 1e-8


def solve(
    market: Market, drivers: DriverParameters, start: Equilibrium | Floats | None = None, tolerance: float = TOLERANCE
) -> Equilibrium:
    """The equilibrium, to `tolerance` in log supply. Raises `ConvergenceError` if none is found.

    `start` is a warm start: a nearby equilibrium, or its `Passes.supply`.
    """
    passes = passes_of(market, drivers)
    _, sweeps = fixed_point(passes.sweep, passes.first_guess(start), tolerance)
    return passes.equilibrium(sweeps)
