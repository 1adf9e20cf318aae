"""The driver-day panel: hours and orders in each period, and what a driver could expect to earn (section 3.4)."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.hours.model import FIRST_HOUR, PERIOD_HOURS
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.typing import Floats

KEY = ["driver_id", "date"]
COUNTS = [*by_period("hours"), *by_period("orders")]
DAY_TYPE = pl.when(pl.col("date").dt.weekday() >= 5).then(pl.lit(DAY_TYPES[1])).otherwise(pl.lit(DAY_TYPES[0]))
"""The weekend is Friday to Sunday."""
TOTAL_HOURS = pl.sum_horizontal(by_period("hours"))


def worked_days(duty: pl.DataFrame, min_minutes: float = 10) -> pl.DataFrame:
    """Aggregate driver-hours to driver-days. An hour counts as worked with ``min_minutes`` on duty."""
    within = [(pl.col("hour") - FIRST_HOUR) // PERIOD_HOURS == p for p in range(len(PERIODS))]
    totals = [period.sum() for period in within] + [pl.col("orders").filter(period).sum() for period in within]
    return (
        duty.filter(pl.col("minutes") >= min_minutes, pl.col("hour") >= FIRST_HOUR)
        .group_by(KEY)
        .agg(
            *(total.cast(pl.Int64).alias(name) for name, total in zip(COUNTS, totals, strict=True)),
            pl.sum("fares").round(6),
        )
        .sort(KEY)
    )


def add_days_off(days: pl.DataFrame, dates: Sequence[date]) -> pl.DataFrame:
    """Add a row of zeros for each of ``dates`` that a driver lacks between their first and last day."""
    spans = days.group_by("driver_id").agg(date=pl.date_range(pl.min("date"), pl.max("date"))).explode("date")
    spans = spans.filter(pl.col("date").is_in(pl.Series(dates, dtype=pl.Date).implode()))
    return spans.join(days, on=KEY, how="left").fill_null(0).sort(KEY)


def complete_panel(
    days: pl.DataFrame,
    subsidies: pl.DataFrame | None = None,
    *,
    fee: float | None = None,
    driver_share: float = 1.0,
    tariff_changes: Sequence[date] = (),
) -> pl.DataFrame:
    """Add the day type, subsidies, expected fee, orders per hour and expected income to driver-days.

    Args:
        days: ``driver_id``, ``date``, each period's hours and orders, and the day's ``fares``. It may have subsidies.
        subsidies: ``date``, ``period``, ``subsidy`` and ``driver_id`` (null for everyone), added to any in ``days``.
        fee: What a driver expects from an order. By default, ``driver_share`` of the mean fare.
        tariff_changes: Days on which a tariff starts: each tariff has its own mean fare. A driver's own earnings are
            never used, because they are endogenous to hours.
    """
    panel = days.sort(KEY).with_columns(
        *(pl.lit(0.0).alias(name) for name in by_period("subsidy") if name not in days.columns), day_type=DAY_TYPE
    )
    if subsidies is not None:
        panel = _add_subsidies(panel, subsidies)
    orders = pl.sum_horizontal(by_period("orders"))
    if not panel.select(orders.sum()).item():
        raise EstimationError("The panel has no orders, so drivers' income is unknown. Check its columns of orders.")
    if fee is None:
        tariff = pl.sum_horizontal(pl.col("date") < date.min, *(pl.col("date") >= day for day in tariff_changes))
        mean_fare = (pl.sum("fares") / orders.sum()).over(tariff).fill_nan(pl.sum("fares") / orders.sum())
        panel = panel.with_columns(fee=(driver_share * mean_fare).round(6))
    else:
        panel = panel.with_columns(fee=pl.lit(float(fee)))

    driver, drivers = panel["driver_id"].rle_id().to_numpy(), panel["driver_id"].n_unique()
    cell = (driver, (panel["day_type"] == DAY_TYPES[1]).to_numpy().astype(int))
    totals = np.zeros((drivers, len(DAY_TYPES), len(COUNTS)))
    np.add.at(totals, cell, panel.select(COUNTS).to_numpy())
    hours, taken = (part.reshape(drivers, -1) for part in np.split(totals, 2, axis=2))
    rate = orders_per_hour(hours, taken).reshape(drivers, len(DAY_TYPES), -1)[cell]
    return panel.hstack(pl.DataFrame(rate, schema=by_period("orders_per_hour"), orient="row")).with_columns(
        (pl.col(f"{period}_orders_per_hour") * (pl.col("fee") + pl.col(f"{period}_subsidy"))).alias(f"{period}_income")
        for period in PERIODS
    )


def orders_per_hour(hours: Floats, orders: Floats) -> Floats:
    """Orders per hour [drivers, slots]. A slot never worked gets the others' mean times the driver's relative rate.

    The relative rate is the driver's rates over the other drivers' mean rates, summed over the slots that the driver
    worked. It is 1 where there is nothing to compare. A slot that nobody worked has the rate 0.
    """
    worked = hours > 0
    rate = np.divide(orders, hours, out=np.zeros_like(hours), where=worked)
    others = worked.sum(axis=0) - worked
    mean = np.divide(rate.sum(axis=0) - rate, others, out=np.zeros_like(rate), where=others > 0)
    own, theirs = ((values * (worked & (others > 0))).sum(axis=1, keepdims=True) for values in (rate, mean))
    return np.where(worked, rate, mean * np.divide(own, theirs, out=np.ones_like(own), where=theirs > 0))


def _add_subsidies(panel: pl.DataFrame, subsidies: pl.DataFrame) -> pl.DataFrame:
    """Join the subsidies to the panel. A driver's own row overrides the one for everyone."""
    if "driver_id" not in subsidies.columns:
        subsidies = subsidies.with_columns(driver_id=pl.lit(None, pl.String))
    for period, name in zip(PERIODS, by_period("subsidy"), strict=True):
        offered = subsidies.filter(period=period)
        general = offered.filter(pl.col("driver_id").is_null()).select("date", general="subsidy")
        own = offered.drop_nulls("driver_id").select(*KEY, own="subsidy")
        panel = (
            panel.join(general, on="date", how="left", maintain_order="left", validate="m:1")
            .join(own, on=KEY, how="left", maintain_order="left", validate="m:1")
            .with_columns(pl.col(name) + pl.coalesce("own", "general", 0.0))
            .drop("own", "general")
        )
    return panel
