"""Goodness of fit."""

import numpy as np
import polars as pl

from flagfall.carpool.driver_moments import CUTOFFS, DriverMoments
from flagfall.carpool.parameters import DriverPreferences
from flagfall.carpool.sample import WINDOW_S, Logs


def answer_curve(logs: Logs, moments: DriverMoments, preferences: DriverPreferences) -> pl.DataFrame:
    """Figure 9: the share of drivers who had answered, by time since arrival, and Theorem 3's bounds on it.

    Each time counts only the drivers whose window lasts that long, so the curves need not rise.
    """
    seconds = 0.75 * WINDOW_S * np.arange(1, CUTOFFS + 1) / CUTOFFS
    lower, upper = moments.bounds(preferences, np.tile(seconds, (len(logs.drivers), 1)))
    watched = moments.cutoffs[:, -1:] >= seconds
    answered = (logs.choice >= 0)[:, None] & (np.diff(logs.drivers) < seconds)
    count = watched.sum(axis=0)
    curves = {"answered": answered, "low": lower[..., -1], "high": upper[..., -1]}
    shares = {name: ((curve * watched).sum(axis=0) / np.maximum(count, 1)).clip(0, 1) for name, curve in curves.items()}
    return pl.DataFrame({"after_s": seconds, "drivers": count, **shares}).filter(pl.col("drivers") > 0)
