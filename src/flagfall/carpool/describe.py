"""The logs before any model: the data of Table 2 and Figures 2, 6 and 10."""

import numpy as np
import polars as pl

from flagfall.carpool.model import overlapping
from flagfall.carpool.routes import compatibility, detour_km, length_km
from flagfall.carpool.sample import Logs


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
