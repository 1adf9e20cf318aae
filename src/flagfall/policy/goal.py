"""The value of one lever at which an outcome reaches a target."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from flagfall.errors import ConvergenceError, UsageError
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import OUTCOMES
from flagfall.policy.prices import commission
from flagfall.policy.scenarios import Horizon, run_scenario
from flagfall.study.sections.scenarios import Scenario, levers

_STEPS = 8
"""Bracketing steps toward each end of a lever's range. They grow quadratically, since most goals lie near today."""
_TOLERANCE = 1e-5


@dataclass
class Curve:
    """An outcome as a function of one lever, with the other levers of `scenario` held."""

    baseline: Baseline
    scenario: Scenario
    lever: str
    outcome: str
    horizon: Horizon = "long_run"
    tried: dict[float, float] = field(default_factory=dict)
    """The outcome at each value tried. NaN where there is no equilibrium."""

    def __post_init__(self) -> None:
        if self.lever not in (known := [name for name, lever in levers().items() if lever.search]):
            raise UsageError(f"A goal cannot be sought with {self.lever!r}. Choose one of {', '.join(known)}.")
        if self.outcome not in OUTCOMES:
            raise UsageError(f"There is no outcome {self.outcome!r}. Choose one of {', '.join(OUTCOMES)}.")
        if np.isnan(self.today):
            raise UsageError(f"This study has no {self.outcome}. Choose another outcome.")

    @property
    def today(self) -> float:
        return float(self.baseline.accounts.outcome(self.outcome))

    @property
    def limits(self) -> tuple[float, float]:
        return search_limits(self.baseline, self.lever)

    @property
    def origin(self) -> float:
        """The lever's value today."""
        default = Scenario.model_fields[self.lever].default
        return commission(self.baseline.market) if default is None else float(default)

    def scenario_at(self, value: float) -> Scenario:
        return self.scenario.model_copy(update={self.lever: float(value)})

    def __call__(self, value: float) -> float:
        if (value := float(value)) not in self.tried:
            try:
                solution = run_scenario(self.baseline, self.scenario_at(value), self.horizon, None, _TOLERANCE)
                self.tried[value] = float(solution.accounts.outcome(self.outcome))
            except ConvergenceError:
                self.tried[value] = np.nan
        return self.tried[value]

    def reaching(self, target: float) -> float | None:
        """The value nearest today's that gives the target. None if no value within `limits` does."""
        origin, limits = self.origin, self.limits
        side = np.sign(self(origin) - target)
        if abs(self(origin) - target) <= _TOLERANCE * abs(target):
            return origin
        near = dict.fromkeys(limits, origin)  # toward each end, the last value that had an equilibrium
        for step in range(1, _STEPS + 1):
            for end in limits:
                far = origin + (end - origin) * (step / _STEPS) ** 2
                if side * (self(far) - target) <= 0:
                    return self._root(target, near[end], far)
                if np.isfinite(self(far)):
                    near[end] = far
        # The outcome may turn between two of the steps, as revenue does at its peak.
        values, best = sorted(self.tried), self.closest(target)
        around = values[max(values.index(best) - 1, 0)], values[min(values.index(best) + 1, len(values) - 1)]
        if best not in limits and np.isfinite([self(value) for value in around]).all():
            options = {"xatol": 1e-2 * (around[1] - around[0])}
            turn = optimize.minimize_scalar(lambda value: side * self(value), bounds=around, options=options).x
            if side * (self(turn) - target) <= 0:
                return self._root(target, around[0] if turn > origin else around[1], turn)
        return None

    def closest(self, target: float) -> float:
        """The value tried whose outcome is nearest the target."""
        return min(self.tried, key=lambda value: np.nan_to_num(abs(self.tried[value] - target), nan=np.inf))

    def _root(self, target: float, near: float, far: float) -> float:
        def miss(value: float) -> float:
            if np.isnan(self(value)):
                raise ConvergenceError(f"There is no equilibrium at {self.lever} = {value:.4g}. Try another goal.")
            return self(value) - target

        return float(optimize.brentq(miss, near, far, xtol=1e-5 * (self.limits[1] - self.limits[0])))


def mean_fare(baseline: Baseline) -> float:
    totals = baseline.accounts.totals
    return float(totals["fare_revenue"].sum() / totals["trips"].sum())


def search_limits(baseline: Baseline, name: str) -> tuple[float, float]:
    """`Lever.search` in the study's own money."""
    lever = levers()[name]
    unit = mean_fare(baseline) if lever.metavar == "MONEY" else 1.0
    low, high = (float(f"{unit * end:.2g}") for end in lever.search or ())
    return low, high
