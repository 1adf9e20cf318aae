"""The patterns behind the estimates: the data of the paper's Table 2 and Figures 6, 9 and 10."""

import numpy as np
import polars as pl

from flagfall.carpool.driver_moments import CUTOFFS, DriverMoments
from flagfall.carpool.logs import WINDOW_S, Logs
from flagfall.carpool.market import overlapping
from flagfall.carpool.parameters import DriverPreferences
from flagfall.carpool.routes import compatibility, detour_km, length_km


def summary(logs: Logs) -> pl.DataFrame:
    """Table 2. Requests are those made while drivers were logged; a share is the mean of zeros and ones."""
    took, asked = logs.choice >= 0, logs.covered
    stays = logs.drivers[:, 1] - logs.drivers[:, 0]
    values = {
        ("drivers", "trip_km"): length_km(logs.driver_routes),
        ("drivers", "detour_km"): detour_km(logs.driver_routes[took], logs.request_routes[logs.choice[took]]),
        ("drivers", "matched"): took,
        ("drivers", "wait_if_matched_s"): stays[took],
        ("drivers", "wait_s"): stays,
        ("passengers", "trip_km"): length_km(logs.request_routes[asked]),
        ("passengers", "matched"): logs.answered[asked],
        ("passengers", "took_alternative"): logs.switched[asked],
        ("passengers", "wait_if_matched_s"): logs.duration[asked & logs.answered],
        ("passengers", "wait_s"): logs.duration[asked],
    }
    rows = [(*key, len(x), float(x.mean()), float(x.std())) for key, x in values.items() if len(x)]
    return pl.DataFrame(rows, ["side", "variable", "n", "mean", "std_dev"], orient="row")


def choices(logs: Logs) -> pl.DataFrame:
    """A row for each answer: its compatibility and the best then on the list (Figure 6); detour, fare, route (10)."""
    drivers = np.flatnonzero(logs.choice >= 0)
    chosen, routes = logs.choice[drivers], logs.driver_routes[drivers]
    best = np.zeros(len(drivers))
    for j, i in overlapping(logs.requests, logs.requests[chosen][:, [1, 1]]):
        np.maximum.at(best, i, compatibility(routes[i], logs.request_routes[j]))
    return pl.DataFrame(
        {
            "compatibility": compatibility(routes, logs.request_routes[chosen]),
            "best_compatibility": best,
            "detour_km": detour_km(routes, logs.request_routes[chosen]),
            "fare": logs.fare[chosen],
            "route_km": length_km(routes),
        }
    )


def answer_curve(logs: Logs, moments: DriverMoments, preferences: DriverPreferences) -> pl.DataFrame:
    """Figure 9: the share of drivers who had answered so long after arriving, between Theorem 3's bounds.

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
