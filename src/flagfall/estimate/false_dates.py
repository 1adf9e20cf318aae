"""Before-and-after comparisons, with a placebo test for season and trend.

Season and trend move a market by more than its day-to-day noise suggests. So the comparison is repeated at false
(placebo) dates, a week apart. Their variance beyond that noise is the drift, which widens the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from flagfall.typing import Floats

FEWEST_DATES = 4
SHORTEST_SIDE = 10
"""In days. If the log has no room for placebo windows as long as the true ones, they are shortened down to this."""
_DAYS_APART = 5


@dataclass(frozen=True)
class BeforeAfter:
    """A ratio's level before and after a date, and the variance of its log change from day-to-day noise."""

    before: float
    after: float
    variance: float
    degrees: int

    @classmethod
    def between(cls, before: Floats, after: Floats) -> "BeforeAfter":
        """Each side is [days, 2]: the ratio's numerator and denominator. Both totals must be positive."""
        levels = [float(side[:, 0].sum() / side[:, 1].sum()) for side in (before, after)]
        variance = sum(
            np.var(side[:, 0] - level * side[:, 1], ddof=1) / len(side) / side[:, 0].mean() ** 2
            for side, level in zip((before, after), levels, strict=True)
        )
        return cls(levels[0], levels[1], float(variance), len(before) + len(after) - 2)

    @property
    def change(self) -> float:
        return float(np.log(self.after / self.before))


@dataclass(frozen=True)
class Drift:
    """The standard deviation of the drift, in logs. It is zero if the log has no room for placebo dates."""

    deviation: float = 0.0
    dates: int = 0
    degrees: float = np.inf
    """Degrees of freedom. Placebo windows overlap, so this counts those that do not."""

    @classmethod
    def at_false_dates(cls, stretches: Sequence[Floats], before: int, after: int) -> "Drift":
        """Estimate the drift. Each stretch is [days, 2], in order of date, with no known change inside it."""
        while True:
            sides = [
                (days[at - before : at], days[at : at + after])
                for days in stretches
                for at in range(before, len(days) - after + 1, _DAYS_APART)
            ]
            steps = [BeforeAfter.between(*pair) for pair in sides if all(side.sum(axis=0).all() for side in pair)]
            if len(steps) >= FEWEST_DATES:
                break
            if max(before, after) <= SHORTEST_SIDE:
                return cls()
            before, after = (min(side, max(side - _DAYS_APART, SHORTEST_SIDE)) for side in (before, after))
        excess = float(np.mean([step.change**2 - step.variance for step in steps]))
        apart = sum(2 * len(days) / (before + after) - 1 for days in stretches if len(days) >= before + after)
        return cls(float(np.sqrt(max(excess, 0))), len(steps), max(apart, 2.0))

    @property
    def reach(self) -> float:
        """The half-width of the drift's 95% interval."""
        return float(special.stdtrit(min(self.degrees, 1e6), 0.975) * self.deviation)

    def interval(self, step: BeforeAfter) -> tuple[float, float]:
        """The 95% interval of a step's change in logs, from both its noise and the drift."""
        reach = float(np.hypot(special.stdtrit(step.degrees, 0.975) * np.sqrt(step.variance), self.reach))
        return step.change - reach, step.change + reach
