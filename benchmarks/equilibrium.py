"""The equilibrium of the synthetic city (49 zones × 120 periods, to 1e-8) beside damped iteration in vectorised NumPy.

    python benchmarks/equilibrium.py [urn_ball] [density]

The rival is `flagfall.market.reference`, at the damping that takes it the fewest sweeps of 0.1, 0.2, ..., 1. Both start
cold, on one thread. Times are CPU seconds after compilation, and medians of rounds in which the two take turns.
"""

import statistics
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from flagfall import synth
from flagfall.market.equilibrium import solve
from flagfall.market.reference import solve_slowly
from flagfall.synth.primitives import DRIVERS

from parts import run_parts, timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.markets import by_density

ROUNDS = 3


@cache
def city():
    return synth.build_city(synth.CITY, 0).market


def urn_ball():
    return compare("urn-ball", city(), DRIVERS, damping=0.4)


def density():
    return compare("density", by_density(city()), replace(DRIVERS, drivers_asked=3.0), damping=1.0)


def compare(form, market, drivers, damping):
    solve(market, drivers)
    rounds = [(timed(solve, market, drivers), timed(solve_slowly, market, drivers, damping)) for _ in range(ROUNDS)]
    (fast, _), (slow, _) = rounds[0]
    ours, theirs = (statistics.median(seconds for _, seconds in side) for side in zip(*rounds, strict=True))
    gap = max(np.abs(getattr(fast, name) / getattr(slow, name) - 1).max() for name in ("taxis", "value"))
    print(f"The {form} form")
    print(f"  Flagfall            {ours:7.3f} s  {fast.sweeps:4} sweeps")
    print(f"  NumPy, damping {damping:<4} {theirs:7.3f} s  {slow.sweeps:4} sweeps")
    print(f"  {theirs / ours:.1f} times as fast; supply and values differ by at most {gap:.1e}", flush=True)
    return gap < 1e-6


def main():
    run_parts([urn_ball, density])


if __name__ == "__main__":
    main()
