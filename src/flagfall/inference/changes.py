"""Scenarios' changes from the baseline, as the arrays that a draw returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flagfall.inference.ranges import IN_MONEY, levels, units
from flagfall.market.arrays import Record, ratio
from flagfall.policy.outcomes import Accounts
from flagfall.typing import Floats

PARTIES = {"riders": "rider_surplus", "drivers": "net_earnings", "all": "welfare"}
"""Each party, and the total of the accounts that measures its gain."""


@dataclass(frozen=True)
class Changes(Record):
    percent: Floats
    """[scenario and horizon, OUTCOMES]"""
    joint: Floats | None = None
    """The same under the draw's assumptions as well as on its days. All NaN if that cannot be solved."""
    starts: Floats | None = None
    """[2, N] The `Baseline.start` of the draw's days, and that under its assumptions."""
    money: Floats | None = None
    """`local_money`, under the draw's assumptions."""

    @classmethod
    def of(cls, days: Sequence[Accounts], joint: Sequence[Accounts] | None, reported: Accounts) -> Self:
        """Each list has today's accounts and then the scenarios'."""
        percent = between(days[0], days[1:])
        return cls(percent, between(joint[0], joint[1:], reported) if joint else np.full(percent.shape, np.nan))


def between(today: Accounts, results: Iterable[Accounts], reported: Accounts | None = None) -> Floats:
    """[results, OUTCOMES] Changes in percent of today's `units`, or for `IN_MONEY` of those of `reported`."""
    change, unit = np.array([levels(accounts) for accounts in results]) - levels(today), units(today)
    unit = unit if reported is None else np.where(IN_MONEY, units(reported), unit)
    return 100 * ratio(change, unit, np.where(change == 0, 0.0, np.nan))


def local_money(today: Accounts, results: Iterable[Accounts]) -> Floats:
    """[results, PARTIES, Z] Changes in money, by the zone in which trips start."""
    return np.array([[(a.totals[name] - today.totals[name]).sum(axis=0) for name in PARTIES.values()] for a in results])
