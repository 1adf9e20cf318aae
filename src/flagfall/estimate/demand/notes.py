"""Notes for the report on estimated demand."""

from collections.abc import Iterator

import numpy as np

from flagfall.estimate.demand.diagnostics import LEVEL, DemandAlternative, Tests
from flagfall.estimate.demand.draws import DemandProblem, DemandResult
from flagfall.estimate.demand.markets import MarketSelection
from flagfall.estimate.notes import on_draws
from flagfall.notes import Note

_SPREADS = {"sigma_taxi": "their liking for taxis (sigma_taxi)", "sigma_fare": "how much fares matter (sigma_fare)"}


def on_markets(problem: DemandProblem, logit: bool = True) -> Iterator[Note]:
    travel, settings = problem.travel(), problem.settings
    if not problem.matching.meeting:
        yield Note(
            "assumed",
            f"Riders' waits are modelled, not observed: {settings.street_base_wait_min:g} minutes for a street hail "
            "when everyone is served, and longer as more riders go unserved.",
        )
    elif settings.street_base_wait_min != type(settings)().street_base_wait_min:
        yield Note(
            "warning",
            'demand.street_base_wait_min moves no result unless model.form = "urn-ball". Set matching.street_wait_min.',
        )
    if not logit:
        return
    if not travel.counted:
        yield Note(
            "assumed",
            f"There are no public transport counts, so the market is taken to be {1 + travel.outside_per_rider:g} "
            "times the number of people who want a taxi.",
        )
    elif settings.transit_scale != 1:
        yield Note("assumed", f"Public transport counts are multiplied by {settings.transit_scale:g}.")
    if not problem.specification:
        return
    counts = MarketSelection.of(travel, settings.min_market_size).counts(travel)
    if counts["small"] or counts["zero_share"]:
        yield Note(
            "left_out",
            f"Demand is estimated on {counts['used']:,} markets (an hour, an origin and a destination). Left out are "
            f"{counts['small']:,} with too few travellers and {counts['zero_share']:,} in which a way of travelling "
            "had no trips. Scenarios cover all markets.",
        )
    for name, cause in problem.findings.unused_instruments.items():
        yield Note("info", f"The instrument {name} is not used: it {cause}.")


def on_estimates(result: DemandResult) -> Iterator[Note]:
    why, settings, tastes = result.problem.findings.why_fixed, result.problem.settings, result.models.estimate.tastes
    worth = f"an hour's wait is worth {settings.value_of_time_per_hour:g} in fare"
    if slope := result.problem.slope:
        yield Note(
            "assumed",
            f"Fares 1% higher bring {-slope.elasticity:.2f}% fewer riders (standard error {slope.std_error:.2f}). That "
            "is measured from surcharges that differ by zone and hour, and holds only if they were not set to follow "
            "sudden peaks of demand. demand.use_surcharges = false assumes the elasticity instead.",
        )
        yield Note("fixed", f"The cost of waiting is assumed, not estimated: {why['wait']}. It is taken that {worth}.")
        return
    if not result.estimate:
        yield Note(
            "fixed",
            f"Riders' demand is assumed, not estimated: {why['fare']}. It is taken that fares 1% higher bring "
            f"{-settings.fare_elasticity:g}% fewer riders, and that {worth}. Long-run results and riders' surplus rest "
            "on these two figures. Their ranges allow for error in them, and their intervals do not.",
        )
        return
    if "wait" in why:
        yield Note("fixed", f"The cost of waiting is assumed, not estimated: {why['wait']}. It is taken that {worth}.")
    for name, words in _SPREADS.items():
        value = getattr(tastes, name)
        if name in why:
            yield Note("fixed", f"How far riders differ in {words} is held at {value:g}, because {why[name]}.")
        elif name in result.estimate.at_bound:
            yield Note(
                "info",
                f"How far riders differ in {words} came out as {value:.3g}, an end of its range. These data say "
                "little about it.",
            )
    best = result.estimate.fit.objective
    reached = sum(bool(s.estimate and np.isclose(s.estimate.fit.objective, best, 1e-4, 1e-8)) for s in result.starts)
    if reached < len(result.starts):
        yield Note("warning", f"Only {reached} of {len(result.starts)} starting values reached the best fit of demand.")
    yield from on_draws("riders' demand", result.models.failures)


def on_diagnostics(tests: Tests | None, alternatives: list[DemandAlternative]) -> Iterator[Note]:
    if tests and tests.degrees_of_freedom > 0 and tests.p_value < LEVEL:
        yield Note(
            "warning",
            f"The demand instruments disagree with one another (over-identification test, p = {tests.p_value:.2g}). "
            "Read the rider coefficients with caution.",
        )
    for value, failure in tests.failures.items() if tests else ():
        yield Note("left_out", f"Demand could not be fitted with sigma_taxi at {value:g}: {failure.rstrip('.')}.")
    for other in alternatives:
        if not other.model:
            yield Note("left_out", f"The alternative {other.name} could not be fitted: {other.failure.rstrip('.')}.")
