"""The scenarios on each kind of day, and their sum over a year."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.carrying import carried_matching
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.inference.changes import Changes, between
from flagfall.inference.counterfactuals import Counterfactuals, DrawTask
from flagfall.inference.estimates import Estimates
from flagfall.parallel import Arrays, Mapper, failure, prefixed, serial, why_failed
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import Accounts
from flagfall.policy.scenarios import HORIZONS, Horizon, run_scenarios
from flagfall.study.sections.city import WEEK
from flagfall.study.sections.scenarios import Scenario

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class KindEstimates(Estimates):
    """The work window's estimates, on the sample of one kind of day."""

    @classmethod
    def of(cls, window: Estimates, sample: Sample, start_minute: int, weekdays: Sequence[int], draws: int) -> Self:
        assert window.local is not None, "a study's estimates have it"
        local = replace(window.local, start_minute=start_minute, weekdays=np.array(weekdays), in_week=True)
        matching, demand, costs = (
            Drawn(part.estimate, part.draws[:draws]) for part in (window.matching, window.demand, window.costs)
        )
        return cls(sample, matching, demand, costs, window.seed, local, window.assumptions)  # type: ignore[arg-type]

    def _parts(self, draw: int | None) -> tuple[MeanDay, MatchingFit, DemandModel, Costs]:
        day, matching, demand, costs = super()._parts(draw)
        weights = None if draw is None else self.sample.resampled(self.seed, draw)
        uncounted = replace(demand, outside=np.zeros(day.trip_km.shape))  # transit is known for the window alone
        return day, carried_matching(matching, costs, self.sample, day, weights), uncounted, costs


@dataclass(frozen=True)
class SolvedKind:
    baseline: Baseline
    today: Accounts
    results: dict[tuple[str, Horizon], Accounts]


def total(parts: Iterable[Accounts], weights: Sequence[float]) -> Accounts:
    """The accounts of a year with `weights` days of each part."""
    stacks = _pack(list(parts), "")
    return Accounts({name: np.tensordot(weights, stack, 1) for name, stack in stacks.items()})


def run_year(
    kinds: Mapping[str, KindEstimates],
    weights: Sequence[float],
    scenarios: Mapping[str, Scenario],
    mapper: Mapper = serial,
) -> tuple[Counterfactuals, list[SolvedKind]]:
    """The year, with its intervals and ranges, and each kind's day. A draw has the same assumptions in every kind."""
    estimates, keys, solved = list(kinds.values()), list(product(scenarios, HORIZONS)), []
    by_weekday = any(set(scope.weekdays) != set(WEEK) for each in scenarios.values() for scope in each.scopes())
    # Kinds that are pooled onto the same sample are solved once, unless a lever tells their weekdays apart.
    samples = [id(kind if by_weekday else kind.sample) for kind in estimates]
    distinct = {sample: estimates[samples.index(sample)] for sample in samples}
    twin = [list(distinct).index(sample) for sample in samples]

    found = mapper(solve_kind, (list(distinct.values()), dict(scenarios)), range(len(distinct)), label="kinds of day")
    for (name, kind), arrays in zip(kinds.items(), (found[k] for k in twin), strict=True):
        if (reason := why_failed(arrays)) is not None:
            raise EstimationError(f"On days of the kind {name!r}: {reason}")
        today, *results = _unpack(arrays, "accounts.")
        baseline = replace(Baseline.from_arrays(arrays), local=kind.local)
        solved.append(SolvedKind(baseline, today, dict(zip(keys, results, strict=True))))
    today = total((kind.today for kind in solved), weights)
    year = {key: total((kind.results[key] for kind in solved), weights) for key in keys}

    draws, drawn = range(len(estimates[0].costs.draws)), []
    if draws:
        baselines = (solved[samples.index(sample)].baseline for sample in distinct)
        tasks = [DrawTask.of(e, scenarios, HORIZONS, b) for e, b in zip(distinct.values(), baselines, strict=True)]
        drawn = mapper(kind_draw, tasks, list(product(draws, range(len(tasks)))), label="draws of the week")
    years = [_year_of([drawn[draw * len(distinct) + k] for k in twin], weights, today) for draw in draws]
    changes, days = Drawn.gather(Changes(between(today, year.values())), years), sum(e.sample.blocks for e in estimates)
    return Counterfactuals.of(estimates[0], solved[0].baseline, today, year, changes, days), solved


def solve_kind(shared: tuple[list[KindEstimates], dict[str, Scenario]], kind: int) -> Arrays:
    estimates, scenarios = shared
    try:
        baseline = estimates[kind].baseline()
        results = run_scenarios(baseline, scenarios, HORIZONS, _TOLERANCE)
    except EstimationError as error:
        return failure(error)
    return baseline.to_arrays() | _pack([baseline.accounts, *results.values()], "accounts.")


def kind_draw(tasks: list[DrawTask], item: tuple[int, int]) -> Arrays:
    """A `Mapper` task: the accounts of one draw on one kind of day, summed over hours and zones."""
    draw, kind = item
    try:
        days, joint = tasks[kind].solve(draw)
    except (EstimationError, UsageError) as error:
        return failure(error)
    arrays = _pack(days.accounts, "days.") | (_pack(joint.accounts, "joint.") if joint else {})
    return {name: totals.sum(axis=(1, 2), keepdims=True) for name, totals in arrays.items()}


def _year_of(kinds: list[Arrays], weights: Sequence[float], reported: Accounts) -> Arrays:
    """One draw's `Changes`, or the first of its kinds' failures."""

    def summed(prefix: str) -> list[Accounts]:
        return [total(parts, weights) for parts in zip(*(_unpack(kind, prefix) for kind in kinds), strict=False)]

    failed = [kind for kind in kinds if why_failed(kind) is not None]
    return failed[0] if failed else Changes.of(summed("days."), summed("joint."), reported).to_arrays()


def _pack(accounts: Sequence[Accounts], prefix: str) -> Arrays:
    return {prefix + name: np.array([each.totals[name] for each in accounts]) for name in accounts[0].totals}


def _unpack(arrays: Arrays, prefix: str) -> list[Accounts]:
    stacks = prefixed(arrays, prefix)
    return [Accounts(dict(zip(stacks, totals, strict=True))) for totals in zip(*stacks.values(), strict=True)]
