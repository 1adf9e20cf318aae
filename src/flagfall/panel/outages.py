"""Detecting outages: stretches of a day in which a feed has no data, which is not the same as no demand."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flagfall.study.sections.cleaning import Checks
from flagfall.typing import Flags, Floats

MIN_PEERS = 3
"""The fewest comparable days whose median serves as the usual profile."""
EDGE_SHARE = 0.8
"""An outage extends over the adjoining periods that have under this share of the usual pings."""
SMALL_FLEET = 1 / 3
"""Fewer taxis than this share of ``checks.min_count`` may all be off duty at once."""
_LEVEL_QUANTILE = 0.75
_REACH_MIN = 120


def expected(counts: Floats, usual: Floats | None, period_minutes: int) -> Floats:
    """[T]: the rows expected of a feed without outages, given a day's ``counts`` [T].

    That is the ``usual`` profile of days of its kind, at the level of the day's better periods. Without one it is
    the level from which the day dips and to which it returns within two hours, and in an empty period the day's
    mean.
    """
    if not counts.any():
        return np.zeros(len(counts))
    if usual is not None and usual.any():
        return usual * np.quantile(counts[usual > 0] / usual[usual > 0], _LEVEL_QUANTILE)
    reach = _REACH_MIN // period_minutes
    highest = sliding_window_view(np.pad(counts, reach), reach + 1).max(axis=1)
    return np.where(counts > 0, np.minimum(highest[: len(counts)], highest[reach:]), counts.mean())


def in_pings(counts: Floats, due: Floats, checks: Checks, pings_per_taxi: float) -> list[slice]:
    """GPS outages: runs of periods short of pings, with at least one under ``outage_share`` of ``due``.

    One taxi's pings are not independent, so the test against chance counts taxis and not pings.
    """
    taxis = due / pings_per_taxi
    are_many = (taxis >= checks.min_count) | ((counts == 0) & (taxis >= SMALL_FLEET * checks.min_count))
    deep = (counts < checks.outage_share * due) & (due >= checks.min_count) & are_many
    return [run for run in runs(deep | (counts < EDGE_SHARE * due)) if deep[run].any()]


def in_jobs(counts: Floats, due: Floats, observed: Flags, checks: Checks) -> list[slice]:
    """Job outages: observed runs without any job, too long for chance. A mere fall in jobs may be real demand."""
    return [run for run in runs((counts == 0) & observed) if due[run].sum() >= checks.min_count]


def runs(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]
