"""Fare elasticities from a change of tariff, by comparing each market's riders before and after it.

The estimator is Poisson pseudo-maximum likelihood with a fixed effect for every hour, origin and destination, so it
handles empty markets and uses only variation within a market. Anything else that changed with the tariff counts as its
effect.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import ratio
from flagfall.typing import Floats, Ints

LEAST_CHANGE = 0.01
"""A group has no estimate if the standard deviation of its log fares between tariffs is below this."""
_STEEPEST = 20.0


@dataclass(frozen=True)
class Panel:
    """D days under R tariffs. Markets are [H, Z, Z]."""

    tariff: Ints
    """[D] The index of each day's tariff."""
    weights: Floats
    """[D]"""
    riders: Floats
    """[D, H, Z, Z] Would-be riders: trips, over the share of riders served under the day's tariff."""
    seen: Floats
    """[D, H, Z, 1] The share of the hour outside outages."""
    log_fares: Floats
    """[R, H, Z, Z]"""


def elasticities(panel: Panel, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """[G] Estimates and standard errors for the `group` [Z, Z] of each pair. NaN where fares did not change.

    A standard error is the larger of the Poisson one and the one clustered by day.
    """
    member = np.eye(len(panel.log_fares))[panel.tariff].T * panel.weights
    riders, days = (np.tensordot(member, values, 1) for values in (panel.riders, panel.seen))
    total, log_fares = riders.sum(axis=0), panel.log_fares - panel.log_fares.mean(axis=0)

    def by_group(values: Floats) -> Floats:
        return np.bincount(group.ravel(), values.reshape(-1, group.size).sum(axis=0), groups).astype(float)

    def fit(estimate: Floats) -> tuple[Floats, Floats]:
        """Predicted riders a day, and log fares demeaned within the market, each [R, H, Z, Z]."""
        appeal = np.exp(estimate[group] * log_fares)
        shares = ratio(appeal, (days * appeal).sum(axis=0))
        return total * shares, log_fares - (days * shares * log_fares).sum(axis=0)

    estimate = np.zeros(groups)
    daily, centred = fit(estimate)
    moved = by_group(days * daily * centred**2) > LEAST_CHANGE**2 * by_group(total)
    for _ in range(100):
        information = by_group(days * daily * centred**2)
        step = np.clip(ratio(by_group(riders * centred), information) * moved, -1, 1)
        before, estimate = estimate, np.clip(estimate + step, -_STEEPEST, _STEEPEST)
        daily, centred = fit(estimate)
        if np.abs(estimate - before).max() < 1e-9:
            break
    else:
        raise ConvergenceError('The elasticities did not settle. Set demand.method = "fixed" to assume them.')

    scores = np.array(
        [by_group((panel.riders[d] - panel.seen[d] * daily[r]) * centred[r]) for d, r in enumerate(panel.tariff)]
    )
    count = panel.weights.sum()
    between_days = panel.weights @ scores**2 * count / max(count - len(riders), 1)
    error = ratio(np.sqrt(np.maximum(between_days, information)), information)
    known = moved & (np.abs(estimate) < _STEEPEST)
    return np.where(known, estimate, np.nan), np.where(known, error, np.nan)
