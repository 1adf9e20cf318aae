"""Street riders' arrivals, matching friction and riders' demand."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from flagfall.assets.stage import Note, Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.store.tables import demand as tables
from flagfall.store.tables.panel import SEARCH_TIMES

if TYPE_CHECKING:
    from flagfall.estimate.demand.draws import DemandProblem
    from flagfall.estimate.demand.inversion import Floats
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.matching import MatchingFit
    from flagfall.estimate.sample import Sample

_MARKET_ASSETS = ("estimation_sample", "alphas", "transit", "market_zones")
_MARKET_SETTINGS = ("demand", "tariffs", "city", "calendar")


@stage(
    group="estimates",
    reads=("estimation_sample",),
    settings=("matching", "estimation.seed", "estimation.bootstrap_draws"),
    writes=(tables.ALPHAS,),
)
def alphas(step: Step) -> Output:
    """Each region's matching friction, from how much street hails vary, with draws of it and of the arrival rates."""
    from flagfall.estimate.demand import frames, notes
    from flagfall.estimate.demand.draws import estimate_matching

    fits = estimate_matching(_sample(step), step.settings, step.map)
    return Output({tables.ALPHAS: frames.alphas(fits)}, fits.to_arrays(), [Note(*n) for n in notes.on_alphas(fits)])


@stage(group="estimates", reads=("estimation_sample", "alphas"), writes=(tables.LAMBDAS,))
def lambdas(step: Step) -> Output:
    """Street riders' arrival rates in each period and zone, served or not."""
    from flagfall.estimate.demand import frames, notes

    fits = _matching(step)
    remarks = [Note(*note) for note in notes.on_lambdas(fits.estimate)]
    return Output({tables.LAMBDAS: frames.lambdas(fits, _sample(step))}, notes=remarks)


@stage(
    group="estimates", reads=(*_MARKET_ASSETS, "lambdas"), settings=_MARKET_SETTINGS, writes=(tables.DEMAND_MARKETS,)
)
def demand_markets(step: Step) -> Output:
    """Shares, fares, waits and instruments for each hour, origin and destination, in PyBLP's column names."""
    from flagfall.estimate.demand import frames, notes

    problem = _problem(step)
    remarks = [Note(*note) for note in notes.on_markets(problem)]
    return Output({tables.DEMAND_MARKETS: frames.markets(problem)}, notes=remarks)


@stage(
    group="estimates",
    reads=(*_MARKET_ASSETS, "demand_markets"),
    settings=(*_MARKET_SETTINGS, "estimation.seed"),
    writes=(tables.DEMAND_ESTIMATES, tables.DEMAND_STARTS),
)
def demand_estimates(step: Step) -> Output:
    """Riders' tastes by random-coefficient BLP, or from the study file where the data do not identify them."""
    from flagfall.estimate.demand import frames, notes
    from flagfall.estimate.demand.draws import estimate_demand

    sample = _sample(step)
    result = estimate_demand(sample, _matching(step), _transit(step, sample), step.settings, step.map)
    return Output(
        {tables.DEMAND_ESTIMATES: frames.estimates(result), tables.DEMAND_STARTS: frames.starts(result)},
        result.models.to_arrays(),
        [Note(*note) for note in notes.on_estimates(result)],
    )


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
)
def demand_diagnostics(step: Step) -> Output:
    """Tests of the instruments, elasticities, the profile of sigma_taxi, and demand under other assumptions."""
    from flagfall.estimate.demand import diagnostics, frames, notes
    from flagfall.estimate.demand.draws import alternatives_to_arrays, fit_demand
    from flagfall.estimate.demand.model import DemandModel
    from flagfall.estimate.drawn import Drawn

    models = Drawn.from_arrays(step.arrays("demand_estimates"), DemandModel)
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
        remarks + [Note(*note) for note in notes.on_diagnostics(tests, others)],
    )


def _sample(step: Step) -> Sample:
    from flagfall.estimate.sample import Sample

    return Sample.from_arrays(step.arrays("estimation_sample"))


def _matching(step: Step) -> Drawn[MatchingFit]:
    from flagfall.estimate.drawn import Drawn
    from flagfall.estimate.matching import MatchingFit

    return Drawn.from_arrays(step.arrays("alphas"), MatchingFit)


def _transit(step: Step, sample: Sample) -> Floats:
    from flagfall.estimate.demand.markets import transit_array

    return transit_array(step.sql("demand/transit"), sample)


def _problem(step: Step) -> DemandProblem:
    from flagfall.estimate.demand.draws import DemandProblem

    sample = _sample(step)
    return DemandProblem.of(sample, _matching(step).estimate, _transit(step, sample), step.settings)
