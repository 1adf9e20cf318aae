"""Sensitivity of long-run results to the demand model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.matching import MatchingFit, fit_matching
from flagfall.estimate.matching.draws import refit
from flagfall.estimate.meeting.fit import DensityFit, MeetingRules
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.estimate.today import build_today
from flagfall.parallel import Arrays, Mapper, failure, serial, why_failed
from flagfall.policy.baseline import Baseline
from flagfall.policy.frames import side_by_side
from flagfall.policy.outcomes import OUTCOMES
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.estimation import DriverSettings
from flagfall.study.sections.scenarios import Scenario
from flagfall.study.settings import Settings

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class DemandVariant:
    """The demand model with one assumption changed."""

    assumption: str
    setting: str
    model: DemandModel


@dataclass(frozen=True)
class _SensitivityTask:
    baseline: Baseline
    alternatives: list[DemandVariant]
    scenarios: dict[str, Scenario]
    sample: Sample
    drivers: DriverSettings
    matching: MatchingFit


def run_sensitivity(
    baseline: Baseline,
    alternatives: Sequence[DemandVariant],
    scenarios: Mapping[str, Scenario],
    sample: Sample,
    drivers: DriverSettings,
    mapper: Mapper = serial,
    matching: MatchingFit | None = None,
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The table ``sensitivity``, the reported model first, and why any alternative could not be solved.

    `matching` is the baseline's. If omitted, it is fitted again from the sample's counts, in the baseline's form.
    """
    if matching is None:
        matching = fit_matching(sample.street_counts())
        if baseline.market.meeting:
            day, rules = sample.weighted(), MeetingRules.from_counts(sample, Settings(drivers=drivers))
            matching = DensityFit.of(matching, day, day.idle, rules)
    alternatives = [DemandVariant("main", "as reported", baseline.demand), *alternatives]
    shared = _SensitivityTask(baseline, alternatives, dict(scenarios), sample, drivers, matching)
    results = mapper(alternative_outcomes, shared, range(len(alternatives)), label="other assumptions")
    frames, failures = [], {}
    for other, result in zip(alternatives, results, strict=True):
        if (reason := why_failed(result)) is not None:
            failures[f"{other.assumption} {other.setting}"] = reason
        else:
            rows = [(other.assumption, other.setting, *key) for key in product(scenarios, OUTCOMES)]
            keys = pl.DataFrame(rows, schema=["assumption", "setting", "scenario", "outcome"], orient="row")
            frames.append(side_by_side(keys, result["today"], result["values"]))
    return pl.concat(frames) if frames else pl.DataFrame(), failures


def _baseline_under(shared: _SensitivityTask, other: DemandVariant) -> Baseline:
    """Counting cancellations as failures changes what drivers seem to refuse, so their costs are estimated again."""
    baseline = shared.baseline
    if other.model.count_cancellations == baseline.demand.count_cancellations:
        return replace(baseline, demand=other.model)
    sample = shared.sample.counting_cancellations()
    day, matching = sample.weighted(), refit(shared.matching, sample)
    costs = estimate_costs(day, day.market_of(matching), shared.drivers).costs
    today = build_today(sample, day, matching, costs, start=baseline.start)
    return Baseline.of(today, other.model, baseline.local)


def alternative_outcomes(shared: _SensitivityTask, number: int) -> Arrays:
    """A `Mapper` task: ``today`` [OUTCOMES] and ``values`` [scenarios, OUTCOMES] under one of the alternatives."""
    try:
        baseline = _baseline_under(shared, shared.alternatives[number])
        results = run_scenarios(baseline, shared.scenarios, ("long_run",), _TOLERANCE)
    except EstimationError as error:
        return failure(error)
    today, *values = ([a.outcome(name) for name in OUTCOMES] for a in (baseline.accounts, *results.values()))
    return {"today": np.array(today), "values": np.array(values)}
