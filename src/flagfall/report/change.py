"""A change in an outcome, with its interval, range and direction. The report and the command line share it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from flagfall.report import words

ASSUMED, UNCLEAR = "†", "‡"
"""Marks for an assumed figure and for one of uncertain sign. A star is avoided, since it would suggest significance."""
RANGE_LEGEND = f"In brackets is the range, which the report explains. {UNCLEAR} It could go either way."
NEGLIGIBLE_PCT = 0.005
"""A smaller change would print as zero, and is called no change."""


def amount_with_range(amount: float, low: float | None, high: float | None) -> str:
    """`words.with_range`, with ‡ if it could go either way."""
    return words.with_range(amount, low, high) + UNCLEAR * (low is not None and high is not None and low < 0 < high)


@dataclass(frozen=True)
class Change:
    """A row of ``counterfactuals``. The change, its interval and its range are in percent."""

    baseline: float
    value: float
    pct: float
    low: float | None
    high: float | None
    assumed: bool
    range_low: float | None = None
    range_high: float | None = None
    change_low: float | None = None
    change_high: float | None = None

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Self:
        ends = row.get("low"), row.get("high"), bool(row["assumed"]), row.get("range_low"), row.get("range_high")
        amounts = row.get("change_low"), row.get("change_high")
        return cls(row["baseline"], row.get("value", math.nan), row["change_pct"], *ends, *amounts)

    @property
    def has_range(self) -> bool:
        return self.range_low is not None and self.range_high is not None

    @property
    def digits(self) -> int:
        """The decimals to print, given the range's width. A non-zero end never rounds to zero."""
        if self.range_low is None or self.range_high is None:
            return 2
        width, nearest = self.range_high - self.range_low, min(abs(self.range_low), abs(self.range_high))
        return 0 if width >= 4 and nearest > 0.5 else 1 if width >= 0.4 and nearest > 0.05 else 2

    @property
    def range(self) -> str:
        return words.interval(self.range_low, self.range_high, self.digits, signed=True)

    @property
    def amounts(self) -> tuple[float, float | None, float | None]:
        """The change and the ends of its range, in the outcome's own unit."""
        return self.value - self.baseline, self.change_low, self.change_high

    @property
    def sign(self) -> Literal["up", "down", "unclear", "none"]:
        """As `direction`, but also for an outcome that is zero today."""
        if self.pct is not None:
            return self.direction
        change, low, high = self.amounts
        if low is not None and high is not None and low < 0 < high:
            return "unclear"
        return "up" if change > 0 else "down" if change < 0 else "none"

    @property
    def in_units(self) -> str:
        """``+1,200 (+300 to +2,500)``, with ‡ if it could go either way."""
        return amount_with_range(*self.amounts)

    def brief(self, unit: str = "") -> str:
        """``+4 (+1 to +7)``, with ‡ if it could go either way."""
        estimate = words.number(self.pct, self.digits, signed=True) + unit
        if not self.has_range or (self.range_high or 0) - (self.range_low or 0) < NEGLIGIBLE_PCT:
            return estimate
        return f"{estimate} ({self.range}){UNCLEAR * (self.direction == 'unclear')}"

    @property
    def has_interval(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def direction(self) -> Literal["up", "down", "unclear", "none"]:
        """``unclear`` when the range, or failing that the interval, includes zero; else the sign of the estimate."""
        if all(abs(value or 0) < NEGLIGIBLE_PCT for value in (self.pct, self.low, self.high)):
            return "none"
        low, high = (self.range_low, self.range_high) if self.has_range else (self.low, self.high)
        if low is not None and high is not None and low <= 0 <= high:
            return "unclear"
        return "up" if self.pct > 0 else "down"
