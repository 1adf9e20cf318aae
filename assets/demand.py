"""Assets for riders' demand and its diagnostics."""

from __future__ import annotations

from typing import TYPE_CHECKING

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.assets.supply import pipeline_of
from flagfall.store.tables import demand as tables
from flagfall.store.tables.trips_only import DEMAND_COEFFICIENTS, DEMAND_GROUPS

if TYPE_CHECKING:
    from flagfall.estimate.demand.draws import DemandProblem
    from flagfall.estimate.pipeline import Pipeline
    from flagfall.estimate.sample import Sample
    from flagfall.typing import Floats

_MARKET_ASSETS = ("estimation_sample", "alphas", "transit", "market_zones")
_MARKET_SETTINGS = ("demand", "unset_money", "tariffs", "city", "calendar", "supply.source")


@stage(
    group="estimates", reads=(*_MARKET_ASSETS, "lambdas"), settings=_MARKET_SETTINGS, writes=(tables.DEMAND_MARKETS,)
)
def demand_markets(step: Step) -> Output:
    """Shares, fares, waits and instruments for each hour, origin and destination, in PyBLP's column names."""
    pipeline = pipeline_of(step)
    return Output(*pipeline.demand_markets(_problem(step, pipeline)))


@stage(
    group="estimates",
    reads=(*_MARKET_ASSETS, "demand_markets", "inferred_supply"),
    uses=("zone_traits",),
    asks=lambda settings: ["zone_traits"] if settings.demand.is_log_linear(settings.supply.source) else [],
    settings=(*_MARKET_SETTINGS, "estimation.seed"),
    writes=(tables.DEMAND_ESTIMATES, tables.DEMAND_STARTS, DEMAND_GROUPS, DEMAND_COEFFICIENTS),
    version=2,
)
def demand_estimates(step: Step) -> Output:
    """Demand parameters: BLP's random-coefficient logit, or log-linear elasticities. Unidentified ones are assumed."""
    from flagfall.estimate.log_linear.frames import traits_of

    pipeline = stored.pipeline(step)
    found = pipeline.demand(
        stored.matching(step),
        _transit(step, pipeline.sample),
        lambda: traits_of(step.sql("demand/traits"), pipeline.sample, step.settings.demand),
    )
    return Output(found.tables, found.values.to_arrays(), found.notes)


@stage(
    group="estimates",
    reads=(*_MARKET_ASSETS, "demand_estimates", "search_times"),
    settings=_MARKET_SETTINGS,
    writes=(
        tables.DEMAND_DIAGNOSTICS,
        tables.DEMAND_ELASTICITIES,
        tables.DEMAND_PROFILE,
        tables.DEMAND_ALTERNATIVES,
        tables.STREET_WAITS,
    ),
    version=2,
)
def demand_diagnostics(step: Step) -> Output:
    """Tests of the instruments, elasticities, the profile of sigma_taxi, and demand under other assumptions."""
    pipeline = pipeline_of(step)
    return Output(*pipeline.demand_diagnostics(_problem(step, pipeline), stored.demand(step), step.read))


def _transit(step: Step, sample: Sample) -> Floats:
    from flagfall.estimate.demand.markets import transit_array

    return transit_array(step.sql("demand/transit"), sample)


def _problem(step: Step, pipeline: Pipeline) -> DemandProblem:
    return pipeline.demand_problem(stored.matching(step).estimate, _transit(step, pipeline.sample))
