"""Shrinkage of thin cells: an hour and zone pair toward the pair's all-day mean, and that toward a fit on distance.

Totals and counts are [H, Z, Z] sums over the sample. A prior counts as a fixed number of trips.
"""

import numpy as np

from flagfall.market.arrays import ratio, sum_by_hour
from flagfall.typing import Floats, Ints

MEAN_PRIOR_TRIPS = 3.0
SHARE_PRIOR_TRIPS = 10.0


def shrink(total: Floats, count: Floats, prior: Floats | float, trips: float = MEAN_PRIOR_TRIPS) -> Floats:
    """The posterior mean of a cell, with the prior counted as `trips` further trips."""
    return (total + trips * prior) / (count + trips)


def pair_means(total: Floats, count: Floats, line_km: Floats) -> Floats:
    """A positive mean per trip. A cell's prior is its pair's all-day mean, times the level of its hour and origin."""
    day_total, day_count = total.sum(axis=0), count.sum(axis=0)
    all_day = shrink(day_total, day_count, _line_fit(day_total, day_count, line_km))
    typical = all_day.mean()
    if typical <= 0:
        return np.zeros_like(total)
    seen, expected = total / typical, count * all_day / typical
    by_hour = shrink(seen.sum(axis=(1, 2), keepdims=True), expected.sum(axis=(1, 2), keepdims=True), 1.0)
    by_origin = shrink(seen.sum(axis=2, keepdims=True), expected.sum(axis=2, keepdims=True), by_hour)
    return shrink(total, count, all_day * by_origin)


def offset_means(total: Floats, count: Floats, base: Floats, trips: float = MEAN_PRIOR_TRIPS) -> Floats:
    """A mean per trip whose prior is `base` plus an additive effect of the hour and origin, such as a booking fee."""
    gap = total - count * base
    overall = gap.sum() / max(count.sum(), 1e-9)
    by_hour = shrink(gap.sum(axis=(1, 2), keepdims=True), count.sum(axis=(1, 2), keepdims=True), overall)
    by_origin = shrink(gap.sum(axis=2, keepdims=True), count.sum(axis=2, keepdims=True), by_hour)
    return shrink(total, count, base + by_origin, trips)


def pair_shares(count: Floats, line_km: Floats) -> Floats:
    """Destination shares, all positive, with rows that sum to 1."""
    day_count = count.sum(axis=0)
    all_day = shrink(day_count, day_count.sum(axis=1, keepdims=True), _gravity(day_count, line_km), SHARE_PRIOR_TRIPS)
    return shrink(count, count.sum(axis=2, keepdims=True), all_day, SHARE_PRIOR_TRIPS)


def _line_fit(total: Floats, count: Floats, line_km: Floats) -> Floats:
    """Fitted values of a trip's figure regressed on straight-line distance, kept positive and non-decreasing."""
    trips = count.sum()
    if trips <= 0:
        return np.zeros_like(total)
    mean, offset = total.sum() / trips, line_km - (count * line_km).sum() / trips
    slope = max((total * offset).sum() / ((count * offset**2).sum() + 1e-9), 0.0)
    return np.maximum(mean + slope * offset, 0.1 * mean)


def _gravity(count: Floats, line_km: Floats) -> Floats:
    """Gravity-model destination shares: proportional to a destination's trips, and decaying with distance."""
    reach = float(ratio((count * line_km).sum(), count.sum(), 1.0)) + 1e-9
    weight = (count.sum(axis=0) + 1) * np.exp(-np.minimum(line_km / reach, 30))
    return weight / weight.sum(axis=1, keepdims=True)


def smooth_rates(rate: Floats, noise: Floats, hour: Ints) -> Floats:
    """[T, Z] arrival rates, shrunk toward a straight line through each hour and zone. Hourly totals are kept.

    This is empirical Bayes shrinkage. `noise` is each rate's sampling variance, and the signal's variance, relative to
    the squared rate, is estimated over the whole city. Drivers cannot respond to sampling noise, so leaving it in would
    overstate the randomness of their choices.
    """
    periods = np.bincount(hour)[hour, None]

    def hour_mean(values: Floats) -> Floats:
        return sum_by_hour(hour, values)[hour] / periods

    clock = np.arange(len(hour), dtype=np.float64)[:, None]
    clock -= hour_mean(clock)
    level, noise = hour_mean(rate), hour_mean(noise)
    line = level + clock * ratio(hour_mean(clock * rate), hour_mean(clock**2))
    gap, freedom = rate - line, np.maximum(periods - 2, 0) / periods
    excess = ratio(gap**2 - freedom * noise, noise).sum()
    signal = max(float(ratio(excess, ratio(freedom * level**2, noise).sum())), 0.0) * level**2
    smooth = np.maximum(line + gap * ratio(signal, signal + noise), 0.1 * level)
    return smooth * ratio(level, hour_mean(smooth))
