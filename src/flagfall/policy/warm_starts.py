"""Warm starts for draws: a scenario moves a draw's equilibrium much as it moves the estimate's."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flagfall.market.arrays import Equilibrium
from flagfall.market.steps import FLOOR
from flagfall.policy.baseline import Baseline
from flagfall.typing import Floats


@dataclass(frozen=True)
class Displacement:
    """A scenario's equilibrium over its baseline's, in the parts from which the solver starts."""

    taxis: Floats
    """[3, T, Z] Idle, booked and hailed taxis."""
    pickup_scale: Floats
    wait: Floats | None
    """[H, Z, Z, 2] 1 + minutes. None in the short run."""

    @classmethod
    def between(cls, baseline: Baseline, found: Equilibrium) -> Self:
        wait = None if found.wait_min is None else (1 + found.wait_min) / (1 + baseline.waits)
        return cls(_taxis(found) / _taxis(baseline.equilibrium), found.pickup_scale, wait)

    def start_for(self, baseline: Baseline) -> Equilibrium:
        """A guess at the same scenario's equilibrium from another `baseline`, good only as a solver's start."""
        idle, booked, hailed = np.maximum(self.taxis * _taxis(baseline.equilibrium) - FLOOR, 0)
        return replace(
            baseline.equilibrium,
            taxis=idle + booked + hailed,
            booked_trips=booked,
            street_trips=hailed,
            pickup_scale=self.pickup_scale,
            wait_min=None if self.wait is None else np.maximum(self.wait * (1 + baseline.waits) - 1, 0),
        )


def _taxis(found: Equilibrium) -> Floats:
    return np.array([found.idle, found.booked_trips, found.street_trips]) + FLOOR
