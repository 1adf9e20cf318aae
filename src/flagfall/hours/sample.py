"""The estimation sample: the driver-day panel as arrays, and the test that it identifies α."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.hours.model import PARAMETERS, PERIOD_HOURS
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.typing import Flags, Floats, Ints


def by_period(quantity: str) -> list[str]:
    """The panel's three columns of a quantity, such as ``morning_hours``."""
    return [f"{period}_{quantity}" for period in PERIODS]


@dataclass(frozen=True)
class Sample:
    """Driver-days sorted by unit. A unit is a driver on one type of day, and has three costs of its own."""

    hours: Ints
    """[days, 3]"""
    pay: Floats
    """[days, 3] Expected fee plus subsidy per order."""
    month: Ints
    """[days] Index into `months`."""
    unit: Ints
    """[days] Ascending from 0, with no gaps."""
    rate: Floats
    """[units, 3] Expected orders per hour."""
    driver: tuple[str, ...]
    """[units]"""
    day_type: Ints
    """[units] Index into `DAY_TYPES`."""
    months: tuple[str, ...]
    fee: float
    """The expected fee per order on the last day, which plans start from."""

    @classmethod
    def from_panel(cls, panel: pl.DataFrame) -> "Sample":
        """From the frame that `flagfall.hours.complete_panel` returns."""
        if panel.is_empty():
            raise EstimationError("The panel has no driver-days. Supply trips that name a driver, or set hours.panel.")
        panel = panel.sort("driver_id", "day_type", "date")
        unit = panel.select(pl.struct("driver_id", "day_type").rle_id()).to_series().to_numpy().astype(np.int64)
        units = panel.unique(["driver_id", "day_type"], keep="first", maintain_order=True)
        months, month = np.unique(panel["date"].to_numpy().astype("datetime64[M]"), return_inverse=True)
        return cls(
            hours=panel.select(by_period("hours")).to_numpy().astype(np.int64),
            pay=panel["fee"].to_numpy()[:, None] + panel.select(by_period("subsidy")).to_numpy(),
            month=month,
            unit=unit,
            rate=units.select(by_period("orders_per_hour")).to_numpy(),
            driver=tuple(units["driver_id"]),
            day_type=(units["day_type"] == DAY_TYPES[1]).to_numpy().astype(np.int64),
            months=tuple(str(month) for month in months),
            fee=panel.sort("date")["fee"][-1],
        )

    def without_months(self) -> "Sample":
        return replace(self, month=np.zeros_like(self.month), months=self.months[:1])

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the common parameters."""
        return (*PARAMETERS, *(f"month_{month}" for month in self.months[1:]))

    @cached_property
    def days(self) -> Ints:
        """[units]"""
        return np.bincount(self.unit)

    def unit_means(self, values: Floats | Ints) -> Floats:
        """[days, k] to [units, k]."""
        return np.add.reduceat(values, np.cumsum(self.days) - self.days, axis=0) / self.days[:, None]

    @cached_property
    def mean_income(self) -> Floats:
        """[units, 3] Expected income per hour, averaged over the unit's days."""
        return self.rate * self.unit_means(self.pay)

    @cached_property
    def bound(self) -> Ints:
        """[units, 3] 1 where the period is never worked (its cost is +∞), -1 where always in full (-∞), else 0."""
        mean = self.unit_means(self.hours)
        return (mean == 0).astype(np.int64) - (mean == PERIOD_HOURS)

    @cached_property
    def free(self) -> Flags:
        """[units, 3] True where the cost has a finite estimate."""
        return self.bound == 0

    @property
    def varied(self) -> Flags:
        """[3] The periods in which somebody's hours vary."""
        return np.asarray(self.free.any(axis=0))

    def pay_variation(self) -> float:
        """The standard deviation of pay per order, net of drivers' fixed effects and month effects.

        Only this variation identifies α. Differences in orders per hour are not counted: only functional form would
        separate a pay rise that coincides with a month from that month's effect.
        """
        telling = (self.free & (self.rate > 0))[self.unit]
        if not telling.any():
            return 0.0
        pay = (self.pay - self.unit_means(self.pay)[self.unit]) * telling
        months = np.eye(len(self.months))[self.month]
        months -= self.unit_means(months)[self.unit]
        normal = months.T @ (months * telling.sum(axis=1, keepdims=True))
        effects = np.linalg.lstsq(normal, months.T @ pay.sum(axis=1), rcond=1e-10)[0]
        return float(np.sqrt(np.mean((pay - (months @ effects)[:, None])[telling] ** 2)))

    def identifies_income(self) -> bool:
        return self.pay_variation() > 1e-6 * float(np.abs(self.pay).max())
