"""The matching function as table rows."""

import numpy as np
import polars as pl

from flagfall.estimate.drawn import Drawn
from flagfall.estimate.frames import by_period_and_zone, frame, unless_fixed
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.sample import Sample


def alphas(fits: Drawn[MatchingFit], sample: Sample) -> pl.DataFrame:
    fit, interval = fits.estimate, fits.interval(lambda fit: fit.alpha, sample.blocks)
    interval["low"] = np.maximum(interval["low"], 1)
    return frame(
        region=fit.regions,
        alpha=fit.alpha,
        **unless_fixed(fit.fixed, interval),
        at_bound=fit.at_bound,
        fixed=fit.fixed,
        pooled=fit.borrowed,
        unbounded=fit.unbounded,
        draws=len(fits.succeeded),
        failed_draws=fits.failed,
    )


def lambdas(fits: Drawn[MatchingFit], sample: Sample) -> pl.DataFrame:
    fit, interval = fits.estimate, fits.interval(lambda fit: fit.rate, sample.blocks)
    interval["low"] = np.maximum(interval["low"], 0)
    cells = {name: getattr(fit, name) for name in ("rate", "effective_rate", "matches", "pooled")}
    return by_period_and_zone(sample, **cells, **interval)
