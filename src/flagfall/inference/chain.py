"""The whole estimation, from a sample to counterfactuals with intervals, without a warehouse.

It calls the functions that the assets call, in their order. Monte Carlo studies and notebooks use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from flagfall.errors import UsageError
from flagfall.estimate.demand import frames as demand_frames
from flagfall.estimate.demand.draws import DemandResult, estimate_demand
from flagfall.estimate.matching.draws import estimate_matching
from flagfall.estimate.matching.frames import alphas
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import CostFit, estimate_costs
from flagfall.estimate.supply.draws import draw_costs
from flagfall.estimate.supply.frames import driver_costs
from flagfall.inference.counterfactuals import Counterfactuals, Estimates, local_facts, run_counterfactuals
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

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The estimates and ``counterfactuals``, as the warehouse would hold them."""
        return {
            "alphas": alphas(self.estimates.matching, self.estimates.sample),
            "demand_estimates": demand_frames.estimates(self.demand),
            "driver_costs": driver_costs(self.cost_fit, self.estimates.costs, self.estimates.sample.days),
            "counterfactuals": counterfactual_table(self.counterfactuals),
        }


def run_chain(
    sample: Sample,
    settings: Settings,
    transit: Floats | None = None,
    mapper: Mapper = serial,
    scenarios: Mapping[str, Scenario] | None = None,
) -> Chain:
    """`transit` is [H, Z, Z], travellers a working day. `scenarios` replaces those of the settings."""
    if sample.on_duty is not None or settings.demand.is_log_linear("gps"):
        raise UsageError("run_chain needs GPS and logit demand. Use `infer_supply` and `estimate_log_linear` instead.")
    estimation = settings.estimation
    matching = estimate_matching(sample, settings, mapper)
    demand = estimate_demand(sample, matching, transit, settings, mapper)
    day = sample.weighted()
    market = day.market(matching.estimate.rate, matching.estimate.zone_alpha)
    fit = estimate_costs(day, market, settings.drivers, starts=estimation.starts, seed=estimation.seed, mapper=mapper)
    costs = draw_costs(sample, matching, fit, estimation.seed, mapper)
    estimates = Estimates(sample, matching, demand.models, costs, estimation.seed, local_facts(sample, settings))
    scenarios = scenarios or scenarios_to_run(settings.scenarios, has_bookings=sample.has_bookings)
    return Chain(estimates, demand, fit, run_counterfactuals(estimates, scenarios, mapper))
