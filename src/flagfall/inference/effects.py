"""One-at-a-time sensitivity: long-run changes with each assumed parameter at either end of its span."""

from collections.abc import Mapping
from itertools import product

import polars as pl

from flagfall.errors import EstimationError, UsageError
from flagfall.inference.changes import Changes
from flagfall.inference.counterfactuals import changes_of
from flagfall.inference.estimates import Estimates
from flagfall.parallel import Arrays, Mapper, failure, serial, why_failed
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import OUTCOMES
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.scenarios import Scenario

_TOLERANCE = 1e-4


def assumption_effects(
    estimates: Estimates, baseline: Baseline, scenarios: Mapping[str, Scenario], mapper: Mapper = serial
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The table ``assumption_effects``, and why any end could not be solved."""
    ends = estimates.assumptions.ends() if estimates.assumptions else []
    found = mapper(at_end, (estimates, dict(scenarios), baseline), ends, label="ends of spans") if ends else []
    rows, failures = [], {}
    for (name, value), result in zip(ends, found, strict=True):
        if (reason := why_failed(result)) is not None:
            failures[f"{name} = {value:g}"] = reason
        else:
            changes = zip(product(scenarios, OUTCOMES), result["percent"].ravel().tolist(), strict=True)
            rows += [(name, value, *key, change) for key, change in changes]
    schema = ["assumption", "value", "scenario", "outcome", "change_pct"]
    return pl.DataFrame(rows, schema, orient="row").drop_nans(), failures


def at_end(shared: tuple[Estimates, dict[str, Scenario], Baseline], end: tuple[str, float]) -> Arrays:
    estimates, scenarios, reported = shared
    try:
        baseline = estimates.baseline_under(dict([end]), None, reported)
        results = run_scenarios(baseline, scenarios, ("long_run",), _TOLERANCE)
    except (EstimationError, UsageError) as error:
        return failure(error)
    return Changes(changes_of(baseline, results, reported)).to_arrays()
