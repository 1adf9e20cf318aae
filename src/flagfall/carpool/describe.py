"""Descriptive statistics of the logs: the data of Table 2 and Figures 2, 4 to 6 and 10."""

import numpy as np
import polars as pl

from flagfall.carpool.model import overlapping
from flagfall.carpool.routes import compatibility, detour_km, length_km, to_degrees
from flagfall.carpool.sample import Logs

SQUARE_DEGREES = 0.02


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


def places(logs: Logs) -> pl.DataFrame:
    """Figures 4 and 5: the share of each side's trips that begins, and that ends, in each square of a grid."""
    frames = []
    for side, routes in (("drivers", logs.driver_routes), ("passengers", logs.request_routes[logs.covered])):
        for place, points in zip(("origin", "destination"), np.hsplit(routes, 2), strict=True):
            squares, trips = np.unique(to_degrees(points, logs.centre) // SQUARE_DEGREES, axis=0, return_counts=True)
            lon, lat = ((squares + 0.5) * SQUARE_DEGREES).round(6).T
            columns = {"lon": lon, "lat": lat, "share": trips / len(points)}
            frames.append(pl.DataFrame({"side": side, "place": place, **columns}))
    return pl.concat(frames)


def choices(logs: Logs) -> pl.DataFrame:
    """A row for each answered request: the data of Figure 6 (compatibility) and Figure 10 (detour and fare)."""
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
