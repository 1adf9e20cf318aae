"""Estimating street riders' patience from how the chance of a hail grows with the gap since the last vacant taxi.

Riders arrive in a grid square at a Poisson rate specific to the square and hour. Each waits for an Erlang time of K
exponential stages. A vacant taxi that enters the square, a visit, sees each rider with probability c. So the stock of
waiting riders grows between visits and falls at each, and a visit's hails are Poisson with mean c times the stock.
Conditioning the likelihood on each square and hour's hails removes the arrival rates.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from flagfall.compiling import cached
from flagfall.errors import ConvergenceError
from flagfall.market.arrays import ratio
from flagfall.typing import Floats, Ints

STAGES = (1, 2, 4)
GAP_EDGES_MIN = np.array([0, 1, 2, 4, 8, 16, 32.0])
_BOUNDS = (np.log(0.5), np.log(90)), (np.log(0.02), 0.0)
"""The bounds of log mean patience in minutes, and of log c."""


@dataclass(frozen=True)
class Visits:
    """N visits of vacant taxis to grid squares, in order of square, day and time. A group is one square in one hour."""

    gap: Floats
    """[N] Minutes since the last visit; -1 at a day's first."""
    hails: Floats
    """[N]"""
    group: Ints
    """[N] 0 for a visit that is not fitted."""
    place: Ints
    """[groups] Each group's index in a flat [H, Z] array."""

    @classmethod
    def of(cls, visits: pl.DataFrame, zones: int) -> Self:
        """From rows of ``cell``, ``day``, ``minute``, ``hails``, and the indices ``zone`` and ``hour``.

        The hour is null outside the window. A group without a hail adds nothing to the conditional likelihood.
        """
        visits = visits.filter(pl.col("hails").sum().over("cell") > 0).sort("cell", "day", "minute", "hails")
        same = (pl.col("cell").diff() == 0) & (pl.col("day").diff() == 0)
        gap = visits.select(pl.when(same).then(pl.col("minute").diff()).otherwise(-1.0)).to_series().to_numpy()
        hour, hails = visits["hour"].fill_null(-1).to_numpy(), visits["hails"].to_numpy().astype(np.float64)
        square = visits["cell"].rle_id().to_numpy().astype(np.int64)
        group = np.where((gap >= 0) & (hour >= 0), 1 + square * (hour.max(initial=0) + 1) + hour, 0)
        group = np.where(np.bincount(group, hails, 1)[group] > 0, group, 0)
        place = np.zeros(group.max(initial=0) + 1, np.int64)
        place[group] = np.where(group > 0, hour * zones + visits["zone"].to_numpy(), 0)
        return cls(gap.astype(np.float64), hails * (group > 0), group, place)

    def total(self, values: Floats) -> Floats:
        """[groups] The sum of `values` over each group's visits."""
        return np.asarray(np.bincount(self.group, values, len(self.place)), np.float64)


@dataclass(frozen=True)
class Patience:
    mean_min: float
    stages: int
    seen: float
    """c, the probability that a passing taxi sees a waiting rider."""

    def riders(self, visits: Visits, more_taxis: float = 1.0) -> tuple[Floats, Floats]:
        """[groups] The share of riders served and their mean minutes of waiting, with `more_taxis` times the taxis."""
        stage_min = self.mean_min / self.stages
        served, spared = map(visits.total, self.picked_up(visits, more_taxis))
        minutes = visits.total(visits.gap) / more_taxis
        return ratio(served, minutes).clip(0.02, 1), (self.mean_min - stage_min * ratio(spared, minutes)).clip(0)

    def picked_up(self, visits: Visits, more_taxis: float = 1.0) -> Floats:
        """[2, N] Each visit's expected hails at one arrival a minute, and the stages of patience that they had left."""
        return np.asarray(_picked_up(visits.gap / more_taxis, self.mean_min / self.stages, self.stages, self.seen))


@cached()
def _picked_up(gap: Floats, stage_min: float, stages: int, seen: float) -> Floats:
    found, stock, passed = np.zeros((2, len(gap))), np.zeros(stages), np.zeros(stages)
    for n in range(len(gap)):
        if gap[n] < 0:
            for b in range(stages):
                stock[b] = 0.0
            continue
        passed[0] = beyond = math.exp(-gap[n] / stage_min)  # Poisson chances of passing 0, 1, ... stages in the gap
        for b in range(1, stages):
            passed[b] = passed[b - 1] * gap[n] / (stage_min * b)
            beyond += passed[b]
        beyond = 1.0 - beyond
        for b in range(stages - 1, -1, -1):
            waiting = stage_min * max(beyond, 0.0)
            for a in range(b + 1):
                waiting += stock[a] * passed[b - a]
            beyond += passed[b]
            stock[b] = waiting * (1.0 - seen)
            found[0, n] += waiting * seen
            found[1, n] += waiting * seen * (stages - b)
    return found


def fit_patience(visits: Visits) -> Patience:
    """Estimate patience by conditional maximum likelihood, and keep the best number of `STAGES`."""
    from scipy.optimize import minimize

    hailed, hails = np.flatnonzero(visits.hails), visits.total(visits.hails)

    def loss(logs: Floats, stages: int) -> float:
        mean = Patience(math.exp(logs[0]), stages, math.exp(logs[1])).picked_up(visits)[0] + 1e-6
        fit = visits.hails[hailed] @ np.log(mean[hailed]) - hails[1:] @ np.log(visits.total(mean)[1:] + 1e-300)
        return float(-fit / hails.sum())

    fits, start = [], np.log([8.0, 0.6])
    for stages in STAGES:
        found = minimize(loss, start, (stages,), "L-BFGS-B", bounds=_BOUNDS, options={"eps": 1e-6, "gtol": 1e-4})
        if found.success:
            start = found.x
            fits.append((found.fun, Patience(math.exp(start[0]), stages, math.exp(start[1]))))
    if not fits:
        raise ConvergenceError("The fit of street riders' patience did not converge. Set matching.street_served_share.")
    return min(fits, key=lambda fit: fit[0])[1]


def by_gap(visits: Visits, hails: Floats) -> tuple[Floats, Floats, Floats]:
    """For each band of `GAP_EDGES_MIN`: visits, `hails`, and hails per visit net of square-by-hour effects."""
    bands, groups = len(GAP_EDGES_MIN), len(visits.place)
    cell = visits.group * bands + np.searchsorted(GAP_EDGES_MIN, visits.gap.clip(0), side="right") - 1
    counts, found = (np.bincount(cell, w, groups * bands).reshape(groups, bands)[1:] * 1.0 for w in (None, hails))
    found = found * ratio(visits.total(visits.hails)[1:], found.sum(axis=1))[:, None]
    chance = np.ones(bands)
    for _ in range(50):  # iterative proportional fitting
        chance = ratio(found.sum(axis=0), ratio(found.sum(axis=1), counts @ chance) @ counts)
    return counts.sum(axis=0), found.sum(axis=0), chance * ratio(found.sum(), counts.sum(axis=0) @ chance)
