"""The whole estimation, from a sample to counterfactuals with intervals, without a warehouse.

It uses the same `Pipeline` as the assets. Monte Carlo studies and notebooks use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from flagfall.errors import UsageError
from flagfall.estimate.demand.draws import DemandResult
from flagfall.estimate.money import in_study_money
from flagfall.estimate.pipeline import Pipeline
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import CostFit
from flagfall.inference.counterfactuals import Counterfactuals, run_counterfactuals
from flagfall.inference.estimates import Estimates, local_facts
from flagfall.inference.frames import counterfactual_table
from flagfall.parallel import Mapper, serial
from flagfall.policy.scenarios import scenarios_to_run
from flagfall.study.sections.scenarios import Scenario
from flagfall.study.settings import Settings
from flagfall.typing import Floats


@dataclass(frozen=True)
class Chain:
    estimates: Estimates
    demand: DemandResult
    cost_fit: CostFit
    counterfactuals: Counterfactuals
    tables: dict[str, pl.DataFrame]
    """The estimates and ``counterfactuals``, as the warehouse would hold them."""


def run_chain(
    sample: Sample,
    settings: Settings,
    transit: Floats | None = None,
    mapper: Mapper = serial,
    scenarios: Mapping[str, Scenario] | None = None,
) -> Chain:
    """`transit` is [H, Z, Z], travellers a working day. `scenarios` replaces those of the settings.

    Counts do not identify the street curve or the dispatch rule, so the density form assumes them.
    """
    if sample.on_duty is not None or settings.demand.is_log_linear("gps"):
        raise UsageError("run_chain needs GPS and logit demand. Use `infer_supply` and `estimate_log_linear` instead.")
    settings = in_study_money(settings, sample)
    pipeline = Pipeline(sample, settings, mapper)
    matching = pipeline.matching()
    demand, costs = pipeline.demand(matching.values, transit), pipeline.costs(matching.values)
    assert isinstance(demand.fit, DemandResult), "demand is a logit"
    assert costs.fit is not None, "supply is counted"
    local = local_facts(sample, settings)
    estimates = Estimates(sample, matching.values, demand.values, costs.values, settings.estimation.seed, local)
    fitted = matching.tables | demand.tables | costs.tables
    tables = {table.name: rows for table, rows in fitted.items()}
    estimates = estimates.with_assumptions(settings, tables["demand_estimates"], tables["driver_costs"])
    scenarios = scenarios or scenarios_to_run(settings.scenarios, has_bookings=sample.has_bookings)
    found = run_counterfactuals(estimates, scenarios, mapper)
    return Chain(estimates, demand.fit, costs.fit, found, tables | {"counterfactuals": counterfactual_table(found)})
