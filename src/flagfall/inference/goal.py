"""Goal seeking from the stored estimates, with a range for the lever."""

import math
from dataclasses import dataclass, replace

import polars as pl

from flagfall.errors import UsageError
from flagfall.inference.what_if import Held, StoredModel
from flagfall.parallel import Mapper, serial
from flagfall.policy.goal import Curve
from flagfall.policy.what_if import horizons_of
from flagfall.study.sections.scenarios import Scenario


@dataclass(frozen=True)
class Goal:
    """`outcome` is to change by `change_pct`, or to reach `level`."""

    lever: str
    outcome: str
    change_pct: float | None = None
    level: float | None = None
    horizon: str = "long_run"

    def target(self, today: float) -> float:
        if not math.isfinite((self.level or 0) + (self.change_pct or 0)):
            raise UsageError("The goal must be a finite number.")
        if self.level is not None and self.change_pct is None:
            return self.level
        if self.level is not None or self.change_pct is None:
            raise UsageError("Give the goal either as a change in percent or as a level.")
        if not today:
            raise UsageError(f"{self.outcome} is zero today, so give its goal as a level.")
        return today + abs(today) * self.change_pct / 100


@dataclass(frozen=True)
class Sought:
    lever: str
    outcome: str
    today: float
    target: float
    reached: bool
    value: float | None
    """The lever's value. None if the target is not reached."""
    closest: float
    """The lever's value that comes closest to the target. `best` is the outcome there."""
    best: float
    searched_low: float
    searched_high: float
    range_low: float | None = None
    range_high: float | None = None
    may_be_out_of_reach: bool = False
    """At one end of the outcome's range, no value reaches the target. That end of the lever's range is None."""
    assumed: bool = False

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame([vars(self)]).cast(dict.fromkeys(("value", "range_low", "range_high"), pl.Float64))


def seek(
    model: StoredModel, goal: Goal, scenario: Scenario, ranges: bool = True, held: Held = (), mapper: Mapper = serial
) -> tuple[Sought, list[str]]:
    """The answer, and any warnings. The other levers of `scenario` stay as they are while the goal's lever moves.

    The outcome's range is computed once, at the solution. Each end is assumed to be a constant multiple of the lever's
    effect, and the lever's range runs between the values at which the two ends reach the target.
    """
    (horizon,) = horizons_of(goal.horizon)
    curve = Curve(model.baseline_under(held), scenario, goal.lever, goal.outcome, horizon)
    today, target = curve.today, goal.target(curve.today)
    value = curve.reaching(target)
    closest = curve.closest(target) if value is None else value
    answer = model.what_if(curve.scenario_at(closest), (horizon,), held)
    answer = model.with_range(answer, held, mapper) if ranges and value is not None else answer
    rows = answer.table.filter(outcome=goal.outcome)
    found = Sought(
        goal.lever, goal.outcome, today, target, value is not None, value, closest, curve(closest), *curve.limits
    )
    found = replace(found, assumed=bool(rows["assumed"].any()))
    if value is None or not rows["change_low"].count():
        return found, answer.warnings

    unmoved, ends = curve(curve.origin), []
    for end in rows["change_low", "change_high"].row(0):
        strength = (today + end - unmoved) / (target - unmoved) if value != curve.origin else 1.0
        ends.append(curve.reaching(unmoved + (target - unmoved) / strength) if strength > 0 else None)
    known = [value, *(end for end in ends if end is not None)]
    open_above = None in ends and value > curve.origin
    low, high = None if None in ends and not open_above else min(known), None if open_above else max(known)
    return replace(found, range_low=low, range_high=high, may_be_out_of_reach=None in ends), answer.warnings
