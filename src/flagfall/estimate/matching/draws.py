"""Matching from a sample, with its resampled draws."""

from flagfall.errors import EstimationError
from flagfall.estimate.drawn import Drawn, day_weights
from flagfall.estimate.matching import MatchingFit, StreetCounts, fit_matching, fixed_alphas
from flagfall.estimate.sample import Sample
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.study.settings import Settings


def estimate_matching(sample: Sample, settings: Settings, mapper: Mapper = serial) -> Drawn[MatchingFit]:
    """α and λ. Reads the settings ``matching``, ``estimation.seed`` and ``estimation.bootstrap_draws``."""
    counts = sample.street_counts()
    fixed = fixed_alphas(settings.matching, counts.regions)
    estimate = fit_matching(counts, fixed=fixed)
    draws = range(settings.estimation.bootstrap_draws if sample.days > 1 else 0)
    shared = counts, fixed, settings.estimation.seed
    return Drawn.gather(estimate, mapper(_draw, shared, draws, label="matching draws") if draws else [])


def _draw(shared: tuple[StreetCounts, dict[str, float], int], draw: int) -> Arrays:
    counts, fixed, seed = shared
    try:
        return fit_matching(counts, day_weights(seed, draw, len(counts.vacant)), fixed).to_arrays()
    except EstimationError as error:
        return failure(error)
