"""A change's range: the 95% band over joint draws of days and assumptions, widened for model error."""

from collections.abc import Mapping, Sequence

import numpy as np

from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import FEWEST_DRAWS
from flagfall.market.arrays import ratio
from flagfall.policy.outcomes import OUTCOMES, Accounts
from flagfall.typing import Flags, Floats

ALLOWANCE = {
    "density": {"waits": 0.32, "surplus": 0.23, "other": 0.12},
    "urn-ball": {"waits": 1.4, "surplus": 0.38, "other": 0.81},
}
"""The allowance for model error, as a share of `scale`, by form and kind of outcome. `benchmarks/ranges.py` fits it."""
SIZED_BY = ("trips", "booked_trips", "wait_min", "utilisation", "gross_earnings_per_hour")
IN_MONEY = np.isin(OUTCOMES, ("rider_surplus", "welfare"))
"""An assumption can double these levels without moving their changes, so all draws divide by the reported level."""
REVENUES = np.isin(OUTCOMES, ("tax_revenue", "platform_revenue"))
"""These can be zero in the baseline. Their draws are then in percent of today's fare revenue."""
WAIT_BIAS = 0.2
"""BLP understates the value of waiting time by about a tenth in synthetic cities, and by at most this share."""
_EXACT = 1e-6


def kind_of(outcome: str) -> str:
    return "waits" if outcome.endswith("wait_min") else "surplus" if outcome == "rider_surplus" else "other"


def levels(accounts: Accounts) -> Floats:
    """[OUTCOMES] For the whole city and day."""
    return np.array(list(accounts.outcomes().values()))


def from_nothing(today: Accounts) -> Flags:
    """[OUTCOMES] The revenues that are zero in the baseline."""
    return REVENUES & (levels(today) == 0)


def units(today: Accounts) -> Floats:
    """[OUTCOMES] The denominators of changes in percent."""
    return np.where(from_nothing(today), today.outcome("fare_revenue"), np.abs(levels(today)))


def size(change: Floats) -> Floats:
    """[results, 1] Each scenario's root mean square change."""
    return np.sqrt((np.nan_to_num(change[:, np.isin(OUTCOMES, SIZED_BY)]) ** 2).mean(axis=1, keepdims=True))


def gearing(today: Accounts) -> Floats:
    """[OUTCOMES] Gross over net pay for the net outcomes, which magnifies a relative error in gross pay. Else 1."""
    net = {"net_earnings_per_hour": "net_earnings", "profit": "net_earnings", "take_home_per_hour": "take_home"}
    gross = today.totals["fares"].sum()
    return np.array([ratio(gross, abs(today.totals[net[name]].sum()), 1.0) if name in net else 1 for name in OUTCOMES])


def scale(change: Floats, geared: Floats | float = 1.0) -> Floats:
    """[results, OUTCOMES] A change and its scenario's root mean square change, in quadrature.

    A small change can be the difference of two large ones, and a scenario that changes nothing has no error.
    """
    return np.hypot(change, geared * size(change))


def surplus_bias(demand: DemandModel, today: Accounts, scenario: Accounts) -> Floats:
    """[OUTCOMES] The points by which `WAIT_BIAS` would move a change. 0 if the value of time is assumed."""
    saved_min = (today.outcome("wait_min") - scenario.outcome("wait_min")) * today.totals["waiters"].sum()
    money = WAIT_BIAS * saved_min * demand.tastes.wait / demand.tastes.fare * (not demand.fixed)
    return np.where(IN_MONEY, ratio(100 * money, units(today)), 0.0)


def band(draws: Floats) -> Floats:
    """[2, ...] The ends of the middle 95% of the draws."""
    return np.asarray(np.quantile(draws, (0.025, 0.975), axis=0, method="median_unbiased"))


def ranges(
    change: Floats,
    interval: tuple[Floats, Floats],
    joint: Sequence[Floats],
    shares: Mapping[str, float],
    geared: Floats | float = 1.0,
) -> dict[str, Floats]:
    """``range_low`` and ``range_high``. Each array is [results, OUTCOMES]. A range always holds the interval."""
    if len(joint) < FEWEST_DRAWS:
        return dict.fromkeys(("range_low", "range_high"), np.full(change.shape, np.nan))
    low, high = band(np.array(joint))
    below, above = change - np.minimum(low, interval[0]), np.maximum(high, interval[1]) - change
    share = np.array([shares[kind_of(outcome)] for outcome in OUTCOMES])
    allowance = np.where(below + above > _EXACT, share * scale(change, geared), 0.0)  # 0 for what a lever sets
    return {"range_low": change - np.hypot(below, allowance), "range_high": change + np.hypot(above, allowance)}
