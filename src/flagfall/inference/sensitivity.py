"""Long-run results under other models of riders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.parallel import Arrays, Mapper, failure, serial, why_failed
from flagfall.policy.baseline import Baseline
from flagfall.policy.frames import side_by_side
from flagfall.policy.outcomes import OUTCOMES, baseline_accounts
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.estimation import Drivers
from flagfall.study.sections.scenarios import Scenario

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Alternative:
    """Riders under one changed assumption."""

    assumption: str
    setting: str
    model: DemandModel


@dataclass(frozen=True)
class _Shared:
    baseline: Baseline
    alternatives: list[Alternative]
    scenarios: dict[str, Scenario]
    sample: Sample
    drivers: Drivers


def run_sensitivity(
    baseline: Baseline,
    alternatives: Sequence[Alternative],
    scenarios: Mapping[str, Scenario],
    sample: Sample,
    drivers: Drivers,
    mapper: Mapper = serial,
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The table ``sensitivity``, the reported model first, and why any alternative could not be solved."""
    alternatives = [Alternative("main", "as reported", baseline.demand), *alternatives]
    shared = _Shared(baseline, alternatives, dict(scenarios), sample, drivers)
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


def with_demand(baseline: Baseline, demand: DemandModel, sample: Sample, drivers: Drivers) -> Baseline:
    """The baseline under another model of riders.

    Counting cancellations as failures also changes what drivers seem to refuse, so their costs are estimated again.
    """
    if demand.count_cancellations == baseline.demand.count_cancellations:
        return replace(baseline, demand=demand)
    day = sample.counting_cancellations().weighted()
    street_rate = baseline.market.street_rate  # smoothed already
    market = replace(day.market(street_rate, baseline.market.alpha), street_rate=street_rate)
    fit = estimate_costs(day, market, drivers)
    solved = Baseline.solve(fit.market, fit.drivers, demand, (baseline.nearest_km, baseline.nearest_min))
    return replace(solved, local=baseline.local)


def alternative_outcomes(shared: _Shared, number: int) -> Arrays:
    """As a `Mapper` task: ``today`` [OUTCOMES] and ``values`` [scenarios, OUTCOMES] under one of the alternatives."""
    try:
        baseline = with_demand(shared.baseline, shared.alternatives[number].model, shared.sample, shared.drivers)
        results = run_scenarios(baseline, shared.scenarios, ("long_run",), _TOLERANCE)
    except EstimationError as error:
        return failure(error)
    today, *values = ([a.outcome(name) for name in OUTCOMES] for a in (baseline_accounts(baseline), *results.values()))
    return {"today": np.array(today), "values": np.array(values)}
