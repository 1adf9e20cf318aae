"""Demand results as table rows."""

from dataclasses import asdict, astuple

import numpy as np
import polars as pl

from flagfall.estimate.demand import diagnostics
from flagfall.estimate.demand.diagnostics import DemandAlternative, Tests
from flagfall.estimate.demand.draws import DemandProblem, DemandResult
from flagfall.estimate.demand.markets import MarketSelection
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import FEWEST_DRAWS, Drawn
from flagfall.estimate.frames import by_hour_and_zone, frame, unless_fixed
from flagfall.market.riders import STREET
from flagfall.store.tables.demand import MODES, PARAMETERS


def markets(problem: DemandProblem) -> pl.DataFrame:
    """``demand_markets``. If demand is assumed, it lists the markets that would have been used, without instruments."""
    travel, specification, sample = problem.travel(), problem.specification, problem.sample
    selection = (
        specification.selection if specification else MarketSelection.of(travel, problem.settings.min_market_size)
    )
    rows = selection.rows(travel)
    distance = sample.matrices()["move_km"][rows.origin, rows.destination]
    columns: dict[str, np.ndarray] = {}
    if specification:
        columns |= {f"effect_ids{k}": rows.levels(term) for k, term in enumerate(specification.effects)}
        columns |= {f"demand_instruments{k}": rows.take(z) for k, z in enumerate(specification.instruments.values())}
    return frame(
        market_ids=np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts)),
        product_ids=np.array(MODES)[rows.mode],
        hour=sample.clock_hours[rows.hour],
        origin=sample.zones[rows.origin],
        destination=sample.zones[rows.destination],
        shares=rows.take(travel.riders) / rows.take(travel.size),
        prices=rows.take(travel.fares),
        wait=rows.take(travel.waits),
        riders=rows.take(travel.riders),
        market_size=rows.take(travel.size),
        **{f"{mode}_km": distance * (rows.mode == k) for k, mode in enumerate(MODES)},
        clustering_ids=rows.levels(problem.settings.cluster),
        **columns,
    )


def estimates(result: DemandResult) -> pl.DataFrame:
    models, estimate = result.models, result.estimate
    fixed = np.array([name in result.problem.findings.why_fixed for name in PARAMETERS])
    interval = models.interval(lambda model: astuple(model.tastes), result.problem.sample.blocks)
    interval["low"][2:] = np.maximum(interval["low"][2:], 0)
    errors = {}
    if estimate and (specification := result.problem.specification):
        names = (*estimate.searched, *specification.endogenous)
        errors = dict(zip(names, np.sqrt(np.diag(estimate.fit.covariance)), strict=False))
        for name in estimate.searched:
            errors[name] = np.nan if name in estimate.at_bound else errors[name] / (2 * getattr(estimate.tastes, name))
    if slope := result.problem.slope:
        errors = {"fare": slope.std_error * models.estimate.tastes.fare / slope.elasticity}
    gmm_error = np.array([errors.get(name, np.nan) for name in PARAMETERS])
    values = np.array(astuple(models.estimate.tastes))
    if len(models.succeeded) < FEWEST_DRAWS:
        interval["std_error"] = gmm_error
    return frame(
        parameter=PARAMETERS,
        estimate=values,
        **unless_fixed(fixed, interval),
        fixed=fixed,
        at_bound=[bool(estimate and name in estimate.at_bound) for name in PARAMETERS],
        gmm_std_error=gmm_error,
        draws=len(models.succeeded),
        failed_draws=models.failed,
    )


def starts(result: DemandResult) -> pl.DataFrame:
    return pl.DataFrame(
        [
            {
                "start": number,
                "start_sigma_taxi": start.tastes.sigma_taxi,
                "start_sigma_fare": start.tastes.sigma_fare,
                "sigma_taxi": start.estimate and start.estimate.tastes.sigma_taxi,
                "sigma_fare": start.estimate and start.estimate.tastes.sigma_fare,
                "objective": start.estimate and start.estimate.fit.objective,
                "converged": start.estimate is not None,
            }
            for number, start in enumerate(result.starts)
        ]
    )


def statistics(result: DemandResult, tests: Tests | None) -> pl.DataFrame:
    problem, models, travel = result.problem, result.models, result.problem.travel()
    rows: list[tuple[str, float, float, bool, str]] = []

    def add(name: str, value: float, meaning: str, error: float = np.nan, fixed: bool = False) -> None:
        rows.append((name, float(value), float(error), fixed, meaning))

    def value_of_time(model: DemandModel) -> float:
        return 60 * model.tastes.wait / model.tastes.fare

    assumed = "wait" in problem.findings.why_fixed
    error = np.nan if assumed else float(models.std_error(value_of_time))
    add(
        "value_of_time_per_hour",
        value_of_time(models.estimate),
        "The value of an hour's wait, in money.",
        error,
        assumed,
    )
    share = 1 / (1 + travel.outside_per_rider)
    add("taxi_share", share, "Would-be taxi riders' share of all travellers.", fixed=not travel.counted)
    counts = MarketSelection.of(travel, problem.settings.min_market_size).counts(travel)
    add("markets_used", counts["used"], "Hour × origin × destination markets used in estimation.")
    add("markets_small", counts["small"], "Markets left out for having too few travellers.")
    add("markets_zero_share", counts["zero_share"], "Markets left out because a mode or public transport has no trips.")
    for name, strength in problem.findings.first_stage_f.items():
        meaning = f"Strength of the instruments for the {name}; under {problem.settings.min_first_stage_f:g} is weak."
        add(f"first_stage_f_{name}", strength, meaning)
    if result.estimate and (specification := problem.specification):
        estimate = result.estimate
        add("gmm_objective", estimate.fit.objective, "One-step GMM objective, on PyBLP's scale.")
        errors = np.sqrt(np.diag(estimate.fit.covariance))[len(estimate.searched) :]
        plain = diagnostics.least_squares(specification, travel, estimate.tastes)
        for (name, (value, plain_error)), error in zip(plain.items(), errors, strict=False):
            add(f"{name}_iv", getattr(estimate.tastes, name), f"The {name} coefficient, with instruments.", error)
            add(f"{name}_least_squares", value, "The same without instruments, which demand shocks bias.", plain_error)
    if tests and tests.degrees_of_freedom > 0:
        add("overidentification_j", tests.hansen_j, "Hansen's J statistic of the over-identifying restrictions.")
        add("overidentification_df", tests.degrees_of_freedom, "Instruments beyond the number of parameters.")
        add("overidentification_p", tests.p_value, "Under 0.05, an instrument or the model is suspect.")
    schema = ["statistic", "value", "std_error", "fixed", "meaning"]
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def elasticities(result: DemandResult) -> pl.DataFrame:
    travel, assumed = result.problem.travel(), result.problem.findings.why_fixed
    attribute, changed_for, riders_of = zip(*diagnostics.ELASTICITIES, strict=True)
    fixed = np.array([name in assumed for name in attribute])
    models = Drawn(result.models.estimate) if fixed.all() else result.models
    return frame(
        riders_of=riders_of,
        attribute=attribute,
        changed_for=changed_for,
        elasticity=diagnostics.elasticities(models.estimate, travel),
        **unless_fixed(
            fixed, models.interval(lambda model: diagnostics.elasticities(model, travel), result.problem.sample.blocks)
        ),
        fixed=fixed,
    ).drop_nulls("elasticity")


def profile(tests: Tests | None) -> pl.DataFrame:
    return pl.DataFrame(
        [
            asdict(point.tastes) | {"statistic": point.statistic, "p_value": point.p_value, "rejected": point.rejected}
            for point in (tests.profile if tests else [])
        ]
    )


def alternatives(found: list[DemandAlternative]) -> pl.DataFrame:
    return pl.DataFrame(
        [
            {"alternative": other.name, "assumption": other.assumption, "setting": other.setting}
            | asdict(other.model.tastes)
            | {"fixed": other.model.fixed}
            for other in found
            if other.model
        ]
    )


def street_waits(problem: DemandProblem, search_times: pl.DataFrame) -> pl.DataFrame:
    travel, sample = problem.travel(), problem.sample
    waits = by_hour_and_zone(
        sample,
        riders=travel.riders[..., STREET].sum(2),
        served_share=travel.street_served,
        rider_wait_min=travel.waits[:, :, 0, STREET],
    )
    searches = search_times.select("hour", "zone", taxi_search_min="search_min")
    return waits.join(searches, on=["hour", "zone"], how="left", maintain_order="left")
