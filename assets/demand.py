"""Assets for riders' demand and its diagnostics."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.notes import Note
from flagfall.store.tables import demand as tables
from flagfall.store.tables.panel import SEARCH_TIMES
from flagfall.store.tables.trips_only import DEMAND_COEFFICIENTS, DEMAND_GROUPS
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.estimate.demand.draws import DemandProblem
    from flagfall.estimate.demand.model import DemandModel
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.sample import Sample
    from flagfall.typing import Floats

_MARKET_ASSETS = ("estimation_sample", "alphas", "transit", "market_zones")
_MARKET_SETTINGS = ("demand", "unset_money", "tariffs", "city", "calendar", "supply.source")


def _is_log_linear(settings: Settings) -> bool:
    return settings.demand.is_log_linear(settings.supply.source)


@stage(
    group="estimates", reads=(*_MARKET_ASSETS, "lambdas"), settings=_MARKET_SETTINGS, writes=(tables.DEMAND_MARKETS,)
)
def demand_markets(step: Step) -> Output:
    """Shares, fares, waits and instruments for each hour, origin and destination, in PyBLP's column names."""
    from flagfall.estimate.demand import frames, notes

    problem = _problem(step)
    remarks = [*notes.on_markets(problem, logit=not _is_log_linear(step.settings))]
    return Output({tables.DEMAND_MARKETS: frames.markets(problem)}, notes=remarks)


@stage(
    group="estimates",
    reads=(*_MARKET_ASSETS, "demand_markets", "inferred_supply"),
    uses=("zone_traits",),
    asks=lambda settings: ["zone_traits"] if _is_log_linear(settings) else [],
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
    from flagfall.estimate.demand import diagnostics, frames, notes
    from flagfall.estimate.demand.draws import alternatives_to_arrays, fit_demand

    models = stored.demand(step)
    if _is_log_linear(step.settings):
        return _log_linear_diagnostics(step, models)
    result = replace(fit_demand(_problem(step)), models=models)
    problem, tests, remarks = result.problem, None, []
    if problem.specification and result.estimate:
        try:
            grid = problem.settings.sigma_taxi_grid
            tests = diagnostics.moment_tests(problem.specification, problem.travel(), result.estimate, grid)
        except EstimationError as error:
            reason = str(error).rstrip(".")
            remarks.append(Note("warning", f"The demand instruments and sigma_taxi could not be tested: {reason}."))
    others = diagnostics.alternatives(result, tests.profile if tests else [])
    return Output(
        {
            tables.DEMAND_DIAGNOSTICS: frames.statistics(result, tests),
            tables.DEMAND_ELASTICITIES: frames.elasticities(result),
            tables.DEMAND_PROFILE: frames.profile(tests),
            tables.DEMAND_ALTERNATIVES: frames.alternatives(others),
            tables.STREET_WAITS: frames.street_waits(problem, step.read(SEARCH_TIMES)),
        },
        alternatives_to_arrays({other.name: other.model for other in others if other.model}),
        [*remarks, *notes.on_diagnostics(tests, others)],
    )


def _log_linear_diagnostics(step: Step, models: Drawn[DemandModel]) -> Output:
    from flagfall.estimate.demand import frames
    from flagfall.estimate.demand.draws import DemandResult, alternatives_to_arrays
    from flagfall.estimate.log_linear import frames as log_linear

    problem, fare = _problem(step), step.read(tables.DEMAND_ESTIMATES).filter(parameter="fare").row(0, named=True)
    if not fare["fixed"]:
        del problem.findings.why_fixed["fare"]
    listed, others = log_linear.alternatives(models.estimate, fare["estimate"])
    return Output(
        {
            tables.DEMAND_DIAGNOSTICS: log_linear.statistics(problem.settings),
            tables.DEMAND_ELASTICITIES: frames.elasticities(DemandResult(problem, models, None, [])),
            tables.DEMAND_ALTERNATIVES: listed if step.read(DEMAND_GROUPS)["fixed"].any() else listed.clear(),
            tables.STREET_WAITS: frames.street_waits(problem, step.read(SEARCH_TIMES)),
        },
        alternatives_to_arrays(others),
    )


def _transit(step: Step, sample: Sample) -> Floats:
    from flagfall.estimate.demand.markets import transit_array

    return transit_array(step.sql("demand/transit"), sample)


def _problem(step: Step) -> DemandProblem:
    from flagfall.estimate.pipeline import Pipeline

    sample = stored.sample(step)
    pipeline = Pipeline(sample, stored.settings(step, sample))
    return pipeline.demand_problem(stored.matching(step).estimate, _transit(step, sample))
