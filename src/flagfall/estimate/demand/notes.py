"""What a reader of the matching and demand results must be told, as (kind, sentence)."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from flagfall.estimate.demand.diagnostics import LEVEL, Alternative, Tests
from flagfall.estimate.demand.draws import DemandProblem, DemandResult
from flagfall.estimate.demand.markets import Selection
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit

Notes = Iterator[tuple[Literal["assumed", "fixed", "left_out", "warning", "info"], str]]
_SPREADS = {"sigma_taxi": "their liking for taxis (sigma_taxi)", "sigma_fare": "how much fares matter (sigma_fare)"}


def on_alphas(fits: Drawn[MatchingFit], thin: Sequence[str] = ()) -> Notes:
    """`thin` regions are held at 1 for want of hails, not by the study file."""
    fit = fits.estimate

    def names(flags: np.ndarray) -> str:
        return ", ".join(np.array(fit.regions)[flags])

    if (given := fit.fixed & ~np.isin(fit.regions, thin)).any():
        yield "fixed", f"Matching friction (alpha) comes from the study file for {names(given)}."
    if thin:
        yield "fixed", f"Matching friction (alpha) is held at 1 in {', '.join(thin)}: hails are too rare to measure it."
    if fit.at_bound.any():
        yield (
            "assumed",
            f"Street hails vary more than riders' arrivals alone can explain in {names(fit.at_bound)}. Matching "
            "friction (alpha) is set to its least value, 1, so arrivals and unmet demand there are lower bounds.",
        )
    if fit.borrowed.any():
        yield (
            "assumed",
            f"There are too few street hails outside taxi ranks to measure matching friction (alpha) in "
            f"{names(fit.borrowed)}; the whole city's value is used.",
        )
    yield from _failures(fits, "the matching function")


def on_lambdas(fit: MatchingFit) -> Notes:
    if fit.pooled.any():
        share = fit.matches[fit.pooled].sum() / max(fit.matches.sum(), 1e-300)
        yield (
            "assumed",
            f"In {fit.pooled.sum():,} of {fit.pooled.size:,} zone-periods, with {share:.1%} of street hails, no taxi "
            "was ever left without a rider. Riders' arrivals there are taken from the periods around them.",
        )


def on_markets(problem: DemandProblem, logit: bool = True) -> Notes:
    travel, settings = problem.travel(), problem.settings
    yield (
        "assumed",
        f"Riders' waits are modelled, not observed: {settings.street_base_wait_min:g} minutes for a street hail when "
        "everyone is served, and longer as more riders go unserved.",
    )
    if not logit:
        return
    if not travel.counted:
        yield (
            "assumed",
            f"There are no public transport counts, so the market is taken to be {1 + travel.outside_per_rider:g} "
            "times the number of people who want a taxi.",
        )
    elif settings.transit_scale != 1:
        yield "assumed", f"Public transport counts are multiplied by {settings.transit_scale:g}."
    if not problem.specification:
        return
    counts = Selection.of(travel, settings.min_market_size).counts(travel)
    if counts["small"] or counts["zero_share"]:
        yield (
            "left_out",
            f"Demand is estimated on {counts['used']:,} markets (an hour, an origin and a destination). Left out are "
            f"{counts['small']:,} with too few travellers and {counts['zero_share']:,} in which a way of travelling "
            "had no trips. Scenarios cover all markets.",
        )
    for name, cause in problem.findings.unused_instruments.items():
        yield "info", f"The instrument {name} is not used: it {cause}."


def on_estimates(result: DemandResult) -> Notes:
    why, settings, tastes = result.problem.findings.why_fixed, result.problem.settings, result.models.estimate.tastes
    worth = f"an hour's wait is worth {settings.value_of_time_per_hour:g} in fare"
    if not result.estimate:
        yield (
            "fixed",
            f"Riders' demand is assumed, not estimated: {why['fare']}. The study file says that fares 1% higher bring "
            f"{-settings.fare_elasticity:g}% fewer riders, and that {worth}. Long-run results and riders' surplus rest "
            "on these two figures, and their intervals do not allow for error in them.",
        )
        return
    if "wait" in why:
        yield "fixed", f"The cost of waiting is assumed, not estimated: {why['wait']}. The study file says {worth}."
    for name, words in _SPREADS.items():
        value = getattr(tastes, name)
        if name in why:
            yield "fixed", f"How far riders differ in {words} is held at {value:g}, because {why[name]}."
        elif name in result.estimate.at_bound:
            yield (
                "info",
                f"How far riders differ in {words} came out as {value:.3g}, an end of its range. These data say "
                "little about it.",
            )
    best = result.estimate.fit.objective
    reached = sum(bool(s.estimate and np.isclose(s.estimate.fit.objective, best, 1e-4, 1e-8)) for s in result.starts)
    if reached < len(result.starts):
        yield "warning", f"Only {reached} of {len(result.starts)} starting values reached the best fit of demand."
    yield from _failures(result.models, "riders' demand")


def on_diagnostics(tests: Tests | None, alternatives: list[Alternative]) -> Notes:
    if tests and tests.degrees_of_freedom > 0 and tests.p_value < LEVEL:
        yield (
            "warning",
            f"The demand instruments disagree with one another (over-identification test, p = {tests.p_value:.2g}). "
            "Read the rider coefficients with caution.",
        )
    for value, failure in tests.failures.items() if tests else ():
        yield "left_out", f"Demand could not be fitted with sigma_taxi at {value:g}: {failure.rstrip('.')}."
    for other in alternatives:
        if not other.model:
            yield "left_out", f"The alternative {other.name} could not be fitted: {other.failure.rstrip('.')}."


def _failures(drawn: Drawn[Any], subject: str) -> Notes:
    if drawn.failed:
        yield "warning", f"{drawn.failed} of {len(drawn.draws)} draws of {subject} failed; intervals use the rest."
