"""Descriptive statistics of hours (Figures 1 to 6), and reduced-form regressions on subsidies (Table 2)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.hours.model import FIRST_HOUR, PERIOD_HOURS
from flagfall.hours.panel import KEY, TOTAL_HOURS
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.hours.tables import HOURS_REGRESSIONS
from flagfall.typing import Floats, Ints

CLOCK = FIRST_HOUR + np.arange(len(PERIODS) * PERIOD_HOURS)
WEEKLY_BIN_HOURS = 10


def minutes_by_hour(panel: pl.DataFrame, duty: pl.DataFrame) -> Floats:
    """[driver-days, 18] Minutes on duty in each hour from 06:00, in the order of the panel's rows."""
    found = duty.filter(pl.col("hour") >= FIRST_HOUR).join(panel.select(KEY).with_row_index(), on=KEY)
    minutes = np.zeros((len(panel), len(CLOCK)))
    minutes[found["index"].to_numpy(), found["hour"].to_numpy() - FIRST_HOUR] = found["minutes"].to_numpy()
    return minutes


def describe(panel: pl.DataFrame, minutes: Floats | None = None, min_minutes: float = 10) -> pl.DataFrame:
    """The six figures' points, as ``figure``, ``series``, ``x`` and ``value``. Two of them need ``minutes``."""
    curves: list[tuple[str, str, Floats | Ints, Floats]] = []
    if minutes is not None:
        working = minutes >= min_minutes
        curves.append(("working_by_hour", "all", CLOCK, 100 * working.mean(axis=0)))
        worked = working[working.any(axis=1)]
        for series, hour, x in ("start", worked.argmax(1), CLOCK), ("end", -1 - worked[:, ::-1].argmax(1), CLOCK + 1):
            curves.append(("start_and_end", series, x, _percent(hour % len(CLOCK), len(CLOCK))))

    weekdays = panel.group_by(day=pl.col("date").dt.weekday()).agg(hours=TOTAL_HOURS.mean()).sort("day")
    curves.append(("hours_by_weekday", "all", weekdays["day"].to_numpy(), weekdays["hours"].to_numpy()))

    drivers = panel.group_by("driver_id").agg(
        *(pl.sum(name).alias(period) for period, name in zip(PERIODS, by_period("hours"), strict=True)),
        *(TOTAL_HOURS.filter(pl.col("day_type") == name).sum().alias(name) for name in DAY_TYPES),
        total=TOTAL_HOURS.sum(),
        days=pl.len(),
    )
    # A log of working days only has weeks of five days.
    weekly = (drivers["total"] * len(weekdays) // (drivers["days"] * WEEKLY_BIN_HOURS)).to_numpy()
    curves.append(("weekly_hours", "all", WEEKLY_BIN_HOURS * np.arange(weekly.max() + 1), _percent(weekly, 0)))
    active = drivers.filter(pl.col("total") > 0)
    for figure, names in ("period_share", PERIODS), ("day_type_share", DAY_TYPES):
        for name in names:
            tenth = np.minimum((10 * active[name] // active["total"]).to_numpy(), 9)
            curves.append((figure, name, 10 * np.arange(10), _percent(tenth, 10)))
    return pl.concat(
        pl.DataFrame({"figure": figure, "series": series, "x": x.astype(np.int64), "value": value})
        for figure, series, x, value in curves
    )


def _percent(bins: Ints, count: int) -> Floats:
    return 100 * np.bincount(bins, minlength=count) / max(len(bins), 1)


def subsidy_regressions(panel: pl.DataFrame, minutes: Floats | None = None, min_minutes: float = 10) -> pl.DataFrame:
    """Regress whether and how long a driver works on log(1 + subsidy), with driver, weekday and time fixed effects.

    An observation is a driver-hour, or without ``minutes`` a driver-period. Errors are clustered by date, because
    subsidies are set by date. There are no rows if the fixed effects absorb the subsidy.
    """
    regressor = np.log1p(panel.select(by_period("subsidy")).to_numpy())
    if minutes is None:
        unit, duration = "period", 60.0 * panel.select(by_period("hours")).to_numpy()
    else:
        unit, duration, regressor = "hour", minutes, np.repeat(regressor, PERIOD_HOURS, axis=1)
    effects = _Effects.of(panel)
    day = panel["date"].rank("dense").to_numpy().astype(np.int64) - 1
    x, dates = effects.absorb(regressor), day.max() + 1
    variation = (x**2).sum()
    if variation <= 1e-12 * x.size or dates < 2:
        return HOURS_REGRESSIONS.empty()

    rows = []
    for outcome, values in ("working", 1.0 * (duration >= min_minutes)), ("minutes", duration):
        y = effects.absorb(values)
        slope = (x * y).sum() / variation
        residual = y - slope * x
        scores = np.bincount(day, (x * residual).sum(axis=1))
        error = np.sqrt(dates / (dates - 1) * (scores**2).sum()) / variation
        explained = 1 - residual.var() / values.var() if values.var() else None
        rows.append((outcome, unit, slope, error, y.size, explained))
    return pl.DataFrame(rows, schema=HOURS_REGRESSIONS.schema, orient="row")


@dataclass(frozen=True)
class _Effects:
    """Fixed effects. The panel is balanced over times of day, so their effects separate exactly from the others."""

    driver: Ints
    weekday: Ints

    @classmethod
    def of(cls, panel: pl.DataFrame) -> "_Effects":
        driver = panel["driver_id"].rank("dense").to_numpy().astype(np.int64) - 1
        return cls(driver, panel["date"].dt.weekday().to_numpy().astype(np.int64))

    def absorb(self, values: Floats) -> Floats:
        """The residuals [driver-days, times] of a regression on the three sets of fixed effects."""
        daily = values.mean(axis=1)
        within = values - daily[:, None]
        weekdays = np.column_stack([self._demean(1.0 * (self.weekday == day)) for day in np.unique(self.weekday)])
        daily = self._demean(daily)
        daily -= weekdays @ np.linalg.lstsq(weekdays, daily, rcond=1e-9)[0]
        return within - within.mean(axis=0) + daily[:, None]

    def _demean(self, values: Floats) -> Floats:
        return values - (np.bincount(self.driver, values) / np.bincount(self.driver))[self.driver]
