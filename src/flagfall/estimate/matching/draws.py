"""Estimating the matching function on a sample, with bootstrap draws."""

from collections.abc import Mapping

from flagfall.errors import EstimationError
from flagfall.estimate.drawn import Drawn, day_weights
from flagfall.estimate.matching import MatchingFit, StreetCounts, fit_matching, fixed_alphas
from flagfall.estimate.matching.fit import UnidentifiedAlpha
from flagfall.estimate.meeting.fit import DensityFit, Idle, MeetingRules
from flagfall.estimate.sample import Sample
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.study.settings import Settings
from flagfall.typing import Floats, Ints


def estimate_matching(
    sample: Sample, settings: Settings, mapper: Mapper = serial, *, hold_unidentified: bool = False
) -> Drawn[MatchingFit]:
    """The urn-ball's α and λ. Reads the settings ``matching``, ``estimation.seed`` and ``estimation.bootstrap_draws``.

    An α that the data do not identify is an error, unless there are no hails or `hold_unidentified` sets it to 1.
    """
    counts = sample.street_counts()
    fixed, hold = fixed_alphas(settings.matching, counts.regions), hold_unidentified or not counts.matches.any()
    estimate = _fit(counts, None, fixed, hold)
    draws = range(settings.estimation.bootstrap_draws if sample.days > 1 else 0)
    shared = counts, fixed, hold, settings.estimation.seed, sample.week
    return Drawn.gather(estimate, mapper(_draw, shared, draws, label="matching draws") if draws else [])


def with_density(
    fits: Drawn[MatchingFit], sample: Sample, rules: MeetingRules, idle: Drawn[Idle] | None, seed: int
) -> Drawn[MatchingFit]:
    """Convert the estimate and each draw to the density form. `idle` gives inferred idle taxis; None counts them."""

    def one(fit: MatchingFit, weights: Floats | None, inferred: Idle | None) -> MatchingFit:
        day = sample.weighted(weights)
        return DensityFit.of(fit, day, inferred.taxis if inferred else day.idle, rules)

    taxis = [idle.estimate, *idle.draws] if idle else [None] * (1 + len(fits.draws))
    draws = [fit and one(fit, sample.resampled(seed, k), taxis[k + 1]) for k, fit in enumerate(fits.draws)]
    return Drawn(one(fits.estimate, None, taxis[0]), draws, fits.failures)


def refit(fit: MatchingFit, sample: Sample, weights: Floats | None = None) -> MatchingFit:
    """Fit the arrival rates again on other counts, holding the form, α, the rules and any inferred supply."""
    counted = sample.on_duty is None
    alphas = dict(zip(fit.regions, fit.alpha, strict=True))
    again = fit_matching(sample.street_counts(), weights, alphas) if counted else fit
    if not isinstance(fit, DensityFit):
        return again
    day = sample.weighted(weights)
    return DensityFit.of(again, day, day.idle if counted else fit.density.idle, fit.density.rules)


def _fit(counts: StreetCounts, weights: Floats | None, fixed: Mapping[str, float], hold: bool) -> MatchingFit:
    try:
        return fit_matching(counts, weights, fixed)
    except UnidentifiedAlpha:
        if not hold:
            raise
        return fit_matching(counts, weights, dict.fromkeys(counts.regions, 1.0) | dict(fixed))


def _draw(shared: tuple[StreetCounts, dict[str, float], bool, int, Ints | None], draw: int) -> Arrays:
    counts, fixed, hold, seed, week = shared
    try:
        return _fit(counts, day_weights(seed, draw, len(counts.vacant), week), fixed, hold).to_arrays()
    except EstimationError as error:
        return failure(error)
