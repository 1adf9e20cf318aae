"""Every scenario's changes at the point estimates, on bootstrap resamples of days, and under drawn assumptions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.drawn import Drawn
from flagfall.inference.changes import Changes, between, local_money
from flagfall.inference.estimates import DRAW_TOLERANCE, JOINT_TOLERANCE, Estimates
from flagfall.inference.ranges import ALLOWANCE, from_nothing, gearing, ranges, surplus_bias, units
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import Accounts
from flagfall.policy.scenarios import HORIZONS, Displacements, Horizon, displacements, run_scenarios
from flagfall.study.sections.scenarios import Scenario
from flagfall.typing import Floats


class SolvedDraw(NamedTuple):
    accounts: list[Accounts]
    """Today's, then each scenario's at each horizon."""
    start: Floats | None


@dataclass(frozen=True)
class DrawTask:
    """What all draws of some scenarios share. It travels to each worker once."""

    estimates: Estimates
    scenarios: dict[str, Scenario]
    horizons: tuple[Horizon, ...]
    reported: Baseline
    """The baseline at the point estimates."""
    like: Displacements

    @classmethod
    def of(
        cls, estimates: Estimates, scenarios: Mapping[str, Scenario], horizons: tuple[Horizon, ...], reported: Baseline
    ) -> Self:
        like = displacements(reported, scenarios, horizons, JOINT_TOLERANCE)
        return cls(estimates, dict(scenarios), horizons, replace(reported), like)  # without its cached properties

    def solve(self, draw: int) -> tuple[SolvedDraw, SolvedDraw | None]:
        """On the draw's days, and then also under its assumptions. The second is None if it cannot be solved."""

        def solved(baseline: Baseline, tolerance: float) -> SolvedDraw:
            results = run_scenarios(baseline, self.scenarios, self.horizons, tolerance, self.like)
            return SolvedDraw([baseline.accounts, *results.values()], baseline.start)

        estimates, assumptions = self.estimates, self.estimates.assumptions
        baseline = estimates.baseline(draw, self.reported)
        days = solved(baseline, DRAW_TOLERANCE)
        if not (assumptions and (values := assumptions.drawn(estimates.seed, draw, len(estimates.costs.draws)))):
            return days, days
        try:
            return days, solved(estimates.baseline_under(values, draw, baseline), JOINT_TOLERANCE)
        except (EstimationError, UsageError):
            return days, None


@dataclass(frozen=True)
class Counterfactuals:
    baseline: Baseline
    today: Accounts
    results: dict[tuple[str, Horizon], Accounts]
    intervals: dict[str, Floats]
    """The columns of ``counterfactuals`` that give a change's uncertainty, each [results, OUTCOMES]."""
    changes: Drawn[Changes]
    joint: Sequence[Floats] = ()
    """The changes in the draws of both days and assumptions, where those could be solved."""
    allowance: Mapping[str, float] = field(default_factory=dict)
    """The allowance for model error, by kind of outcome."""

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        baseline: Baseline,
        today: Accounts,
        results: dict[tuple[str, Horizon], Accounts],
        changes: Drawn[Changes],
        blocks: int,
    ) -> Self:
        """Intervals and ranges from the draws' `changes`. `blocks` counts the days or weeks that were resampled."""
        intervals = changes.interval(lambda change: change.percent, blocks)
        joint = [draw.joint for draw in changes.succeeded if draw.joint is not None and np.isfinite(draw.joint).any()]
        form = "density" if baseline.market.meeting else "urn-ball"
        factor = estimates.assumptions.model_error if estimates.assumptions else 1.0
        allowance = {kind: factor * share for kind, share in ALLOWANCE[form].items()}
        bias = np.array([surplus_bias(baseline.demand, today, accounts) for accounts in results.values()])
        held = intervals["low"] + bias.clip(max=0), intervals["high"] + bias.clip(min=0)
        percent, new = changes.estimate.percent, from_nothing(today)
        intervals |= ranges(percent, held, joint, allowance, np.where(new, np.abs(percent) / 100, gearing(today)))
        amounts = {f"change_{end}": intervals[f"range_{end}"] * units(today) / 100 for end in ("low", "high")}
        intervals = {name: np.where(new, np.nan, values) for name, values in intervals.items()} | amounts
        return cls(baseline, today, results, intervals, changes, joint, allowance)

    def to_arrays(self) -> Arrays:
        """The baseline and, for `Estimates.starts`, the draws' warm starts."""
        if (usual := self.baseline.start) is None or not self.changes.draws:
            return self.baseline.to_arrays()
        starts = [[usual] * 2 if draw is None or draw.starts is None else draw.starts for draw in self.changes.draws]
        return self.baseline.to_arrays() | {"starts": np.array(starts)}


def run_counterfactuals(
    estimates: Estimates, scenarios: Mapping[str, Scenario], mapper: Mapper = serial
) -> Counterfactuals:
    baseline = estimates.baseline()
    return with_intervals(estimates, scenarios, baseline, run_scenarios(baseline, scenarios), mapper)


def with_intervals(
    estimates: Estimates,
    scenarios: Mapping[str, Scenario],
    baseline: Baseline,
    results: dict[tuple[str, Horizon], Accounts],
    mapper: Mapper = serial,
) -> Counterfactuals:
    """Adds intervals and ranges to `results`, the point estimates of `scenarios`, by solving them on every draw."""
    draws, solved = range(len(estimates.costs.draws)), {horizon for _, horizon in results}
    horizons = tuple(horizon for horizon in HORIZONS if horizon in solved)
    today, drawn = baseline.accounts, []
    if draws:
        shared = DrawTask.of(estimates, scenarios, horizons, baseline), today
        drawn = mapper(scenario_draw, shared, draws, label="scenario draws")
    changes = Drawn.gather(Changes(between(today, results.values()), money=local_money(today, results.values())), drawn)
    return Counterfactuals.of(estimates, baseline, today, results, changes, estimates.sample.blocks)


def scenario_draw(shared: tuple[DrawTask, Accounts], draw: int) -> Arrays:
    """A `Mapper` task: one draw's `Changes`."""
    task, usual = shared
    try:
        days, joint = task.solve(draw)
    except (EstimationError, UsageError) as error:  # a lever that suits the estimate may not suit a draw
        return failure(error)
    if joint is None:
        return Changes.of(days.accounts, None, usual).to_arrays()
    starts = None if days.start is None else np.array([days.start, joint.start])
    money = local_money(joint.accounts[0], joint.accounts[1:])
    return replace(Changes.of(days.accounts, joint.accounts, usual), starts=starts, money=money).to_arrays()


def changes_of(
    baseline: Baseline, results: Mapping[tuple[str, Horizon], Accounts], reported: Baseline | None = None
) -> Floats:
    """As `between`, from baselines. A revenue that is zero in the baseline has no change in percent."""
    today = baseline.accounts
    percent = between(today, results.values(), reported.accounts if reported else None)
    return np.where(from_nothing(today) & (percent != 0), np.nan, percent)
