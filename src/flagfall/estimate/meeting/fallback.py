"""The share of riders who hail after their booking fails, from the street pickups around each failure."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from flagfall.panel.tracks import KM_PER_DEGREE
from flagfall.typing import Floats

WINDOW_MIN = 20.0
NEAR_KM = 0.3
WIDEST_ERROR = 0.2
"""A share with a larger standard error counts as not measured."""


def extra_hails(jobs: pl.DataFrame) -> Floats:
    """For each failed booking of a day: matching hails in the `WINDOW_MIN` after it, less those in as long before it.

    A matching hail starts within `NEAR_KM`, or without positions in the same zone, and ends in the same zone if the
    booking names one. `jobs` has ``failed``, ``minute``, ``origin``, ``destination``, ``lon`` and ``lat``.
    """
    from scipy.spatial import KDTree

    if jobs["failed"].all() or not jobs["failed"].any():
        return np.zeros(0)
    by_position = all(part["lon"].null_count() <= 0.1 * part.height for part in jobs.partition_by("failed"))
    by_destination = jobs["destination"].null_count() <= 0.1 * jobs.filter("failed").height
    scale = KM_PER_DEGREE / NEAR_KM
    axes = [pl.col("minute") / (WINDOW_MIN / 2)]
    if by_position:
        axes += [pl.col("lon") * pl.col("lat").mean().radians().cos() * scale, pl.col("lat") * scale]
    zones = ["origin"] * (not by_position) + ["destination"] * by_destination
    points = jobs.select("failed", *axes, *(pl.col(zone).rank("dense") * 9.0 for zone in zones)).drop_nulls()
    hails, failures = (points.filter(failed=failed).drop("failed").to_numpy() for failed in (False, True))
    tree, shift = KDTree(hails), (1 + 1e-9) * np.eye(failures.shape[1])[0]
    after, before = (tree.query_ball_point(failures + k * shift, 1, np.inf, return_length=True) for k in (1, -1))
    return np.asarray(after - before, np.float64)


def fallback_share(days: Iterable[pl.DataFrame], street_served: float) -> float | None:
    """The fallback share φ, or None if it is too noisy. Only riders who then find a taxi are observed, so the extra
    hails are divided by the street's share served.
    """
    extra = np.concatenate([np.zeros(0), *map(extra_hails, days)]) / street_served
    if len(extra) < 30 or extra.std() > WIDEST_ERROR * np.sqrt(len(extra)):
        return None
    return float(np.clip(extra.mean(), 0, 1))
