"""Detecting changes of tariff that the study file does not list, as structural breaks in the fares."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio
from flagfall.study.sections.city import Tariff
from flagfall.typing import Floats

LEAST_FARE_CHANGE = 0.05
"""The smallest step that counts as a change of tariff. Traffic alone moves metered fares by a few percent."""
LEAST_T = 6.0
SIDE_DAYS, FEWEST_SIDE_DAYS = 10, 3


def paid_and_usual(sample: Sample) -> Floats:
    """[2, D, Z, Z] Each day's fares, and the fares predicted from the trips' zones, channel, length and duration."""

    def daily(name: str) -> Floats:
        return np.asarray(sample.daily_pairs(name).sum(axis=1, dtype=np.float64))

    def at_the_mean(total: Floats, trips: Floats) -> Floats:
        return trips * ratio(total.sum(axis=0), trips.sum(axis=0))

    fares = daily("street_fare_sum"), daily("booking_fare_sum")
    trips = daily("street_trips"), daily("bookings_served")
    paid, usual, count = np.add(*fares), np.add(*map(at_the_mean, fares, trips)), np.add(*trips)
    lengths = map(daily, ("distance_km_sum", "duration_min_sum"))
    longer = np.stack([total - at_the_mean(total, count) for total in lengths], axis=-1)
    # The price of a longer trip comes from within each day, so that a dearer day cannot pass for a slower one.
    within = np.concatenate([longer, (paid - usual)[..., None]], axis=-1)
    within -= usual[..., None] * ratio(within.sum(axis=(1, 2)), usual.sum(axis=(1, 2))[:, None])[:, None, None]
    rows = within[count > 0] / np.sqrt(count[count > 0])[:, None]
    return np.array([paid, usual + longer @ np.linalg.lstsq(rows[:, :2], rows[:, 2])[0]])


def unlisted_fare_changes(sample: Sample, tariffs: Sequence[Tariff]) -> dict[date, float]:
    """The first day after each step in like-for-like fares, and the step's relative size. Slow rises are ignored."""
    paid, usual = paid_and_usual(sample).sum(axis=(2, 3))
    priced = (paid > 0) & (usual > 0)
    dates, index = sample.dates.astype("datetime64[D]")[priced], np.log(paid[priced] / usual[priced])
    listed = np.searchsorted(dates, np.array([tariff.since for tariff in tariffs], "datetime64[D]"))
    edges, found = sorted({0, *listed.tolist(), len(dates)}), {}
    while steps := [step for ends in pairwise(edges) for step in _steps(index, *ends)]:
        _, at, size = max(steps)
        edges, found[dates[at].item()] = sorted([*edges, at]), float(np.expm1(size))
    return dict(sorted(found.items()))


def _steps(index: Floats, first: int, end: int) -> list[tuple[float, int, float]]:
    """The t statistic, position and size of each significant, large step in ``index[first:end]``."""
    steps = []
    for at in range(first + FEWEST_SIDE_DAYS, end - FEWEST_SIDE_DAYS + 1):
        before, after = index[max(at - SIDE_DAYS, first) : at], index[at : min(at + SIDE_DAYS, end)]
        size = float(after.mean() - before.mean())
        scatter = np.concatenate([before - before.mean(), after - after.mean()]).std(ddof=2)
        t = abs(size) / (scatter * np.sqrt(1 / len(before) + 1 / len(after)) + 1e-9)
        if t >= LEAST_T and abs(size) >= np.log1p(LEAST_FARE_CHANGE):
            steps.append((float(t), at, size))
    return steps
