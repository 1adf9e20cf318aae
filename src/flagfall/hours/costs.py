"""The estimates as tables: common parameters, and the drivers' costs with their correlations and clusters."""

from contextlib import suppress
from itertools import combinations

import numpy as np
import polars as pl
from scipy.cluster.vq import ClusterError, kmeans2

from flagfall.hours.estimation import Fit
from flagfall.hours.model import Preferences
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.typing import Floats, Ints

MOST_CLUSTERS = 7
_RESTARTS = 10
_BINS = 16


def parameter_table(fit: Fit) -> pl.DataFrame:
    """The common parameters, with the Cholesky factor's diagonal made positive, then the shocks' correlations."""
    sign = np.ones(len(fit.common))
    sign[[5, 7]], sign[8] = np.copysign(1, fit.common[5]), np.copysign(1, fit.common[8])
    rows = list(zip(fit.names, fit.common * sign, fit.std_error, ~fit.free, strict=True))

    steps = 1e-6 * np.eye(len(fit.common))
    for first, second in combinations(range(len(PERIODS)), 2):
        if fit.sample.varied[[first, second]].all():
            value, *moved = (_correlation(fit.common + step, first, second) for step in (0, *steps))
            slope = (np.array(moved) - value) / 1e-6
            name = f"correlation_{PERIODS[first]}_{PERIODS[second]}"
            rows.append((name, value, np.sqrt(slope @ fit.covariance @ slope), False))
    plain = [(name, float(value), float(error), bool(fixed)) for name, value, error, fixed in rows]
    return pl.DataFrame(plain, schema=["parameter", "estimate", "std_error", "fixed"], orient="row").fill_nan(None)


def _correlation(common: Floats, first: int, second: int) -> float:
    covariance = Preferences.from_vector(common).covariance
    return covariance[first, second] / np.sqrt(covariance[first, first] * covariance[second, second])


def cost_table(fit: Fit) -> pl.DataFrame:
    """Estimated costs of an hour's work, with a row for each driver, day type and period."""
    sample = fit.sample
    return pl.DataFrame(
        {
            "driver_id": np.repeat(sample.driver, len(PERIODS)),
            "day_type": np.repeat(np.array(DAY_TYPES)[sample.day_type], len(PERIODS)),
            "period": np.tile(PERIODS, len(sample.driver)),
            "cost": fit.costs.ravel(),
            "std_error": fit.cost_error.ravel(),
            "bound": np.array(["always", "none", "never"])[sample.bound.ravel() + 1],
            "orders_per_hour": sample.rate.ravel(),
        }
    ).fill_nan(None)


def cost_distribution(costs: pl.DataFrame) -> pl.DataFrame:
    """Histograms on common bins (Figure 9), with the drivers at a bound counted apart."""
    costs = costs.drop_nulls("cost")
    edges = np.histogram_bin_edges(costs["cost"], _BINS)
    parts = []
    for (day_type, period), group in costs.group_by("day_type", "period", maintain_order=True):
        bounded = (group["bound"] != "none").to_numpy()
        drivers, at_bound = (np.histogram(group["cost"].to_numpy()[rows], edges)[0] for rows in (~bounded, bounded))
        bins = {"low": edges[:-1], "high": edges[1:], "drivers": drivers, "at_bound": at_bound}
        parts.append(pl.DataFrame({"day_type": day_type, "period": period, **bins}))
    return pl.concat(parts)


def cost_correlations(costs: pl.DataFrame) -> pl.DataFrame:
    """Correlations between a driver's six costs (Table 7), over the drivers for whom both are finite."""
    finite = costs.filter(pl.col("bound") == "none").select(
        "driver_id", "cost", slot=pl.concat_str("day_type", "period", separator="_")
    )
    return (
        finite.join(finite, on="driver_id", suffix="_other", maintain_order="left_right")
        .group_by(first="slot", second="slot_other", maintain_order=True)
        .agg(correlation=pl.corr("cost", "cost_other").fill_nan(None).clip(-1, 1), drivers=pl.len())
    )


def cost_clusters(fit: Fit, count: int | None = None, seed: int = 0) -> pl.DataFrame:
    """K-means clusters of drivers' costs on each day type (Table 8), numbered from the cheapest."""
    parts = []
    for day_type in np.unique(fit.sample.day_type):
        costs = fit.costs[fit.sample.day_type == day_type]
        label = cluster(np.nan_to_num(costs), count, seed)
        groups = sorted((costs[label == each] for each in np.unique(label)), key=np.nansum)
        means = np.array([group.mean(axis=0) for group in groups])
        columns = {
            "day_type": DAY_TYPES[day_type],
            "cluster": np.arange(1, len(groups) + 1),
            "drivers": [len(group) for group in groups],
            **dict(zip(by_period("cost"), means.T, strict=True)),
        }
        parts.append(pl.DataFrame(columns).fill_nan(None))
    return pl.concat(parts)


def cluster(points: Floats, count: int | None = None, seed: int = 0) -> Ints:
    """Labels by k-means. Without ``count``, the number from 2 to 7 with the highest Calinski-Harabasz ratio.

    The ratio cannot judge a single group, and so does not show that drivers fall into distinct types.
    """
    rng, size = np.random.default_rng(seed), len(points)
    most = min(len(np.unique(points, axis=0)), size - 1)
    total = ((points - points.mean(axis=0)) ** 2).sum()
    best, best_ratio = np.zeros(size, dtype=np.int64), 0.0
    for groups in [min(count, most)] if count else range(2, min(MOST_CLUSTERS, most) + 1):
        for _ in range(_RESTARTS if groups > 1 else 0):
            with suppress(ClusterError):
                centres, label = kmeans2(points, groups, iter=30, minit="++", missing="raise", rng=rng)
                within = max(((points - centres[label]) ** 2).sum(), 1e-12 * total)
                if (ratio := (total - within) / (groups - 1) / (within / (size - groups))) > best_ratio:
                    best, best_ratio = label.astype(np.int64), ratio
    return best
