"""The estimation sample of a city without GPS: its trips, and the number of taxis on duty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio, sum_by_hour
from flagfall.typing import Floats, Ints

_FROM_GPS = ("taxis", "moves_in", "entries", "exits", "coverage")


def trips_panel(panel: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    """``market_panel`` counted again from ``market_flows``, with every column that rests on pings left blank."""
    key, trips = ["date", "period", "zone"], pl.col("street_trips") + pl.col("bookings_served")
    away = (pl.col("street_periods_sum") + pl.col("booking_periods_sum")) / trips
    begun = flows.group_by("date", "period", zone="origin").agg(
        pl.col("street_trips").sum(), booked_trips=pl.col("bookings_served").sum()
    )
    ended = (
        flows.filter(trips > 0)
        .group_by("date", pl.col("period") + away.round().cast(pl.Int64), zone="destination")
        .agg(job_ends=trips.sum())
    )
    return (
        panel.select(*key, "observed", *(pl.lit(None, pl.Float64).alias(name) for name in _FROM_GPS))
        .join(begun, key, "left", maintain_order="left")
        .join(ended, key, "left", maintain_order="left")
    )


def with_fleet(sample: Sample, fleet: float | Sequence[float] | None) -> Sample:
    """The sample with its taxis on duty, and the periods that vacant moves take."""
    hours = len(sample.clock_hours)
    if not sample.pair_trips().any():
        raise EstimationError(
            "The sample has no trips in the work window. See the tables `days` and `cleaning_ledger`, and check "
            "calendar.window_start and city.timezone."
        )
    busy = hired_by_hour(sample)
    if fleet is None:
        raise UsageError(
            'supply.source = "trips" needs supply.fleet, the number of taxis on duty: one number, or a list with one '
            f"for each of the window's {hours} hours. These trips alone keep up to {np.ceil(busy.max()):,.0f} busy."
        )
    if np.ndim(fleet) and np.size(fleet) != hours:
        raise UsageError(
            f"supply.fleet lists {np.size(fleet)} numbers, but the work window has {hours} hours, from "
            f"{sample.clock_hours[0]:02d}:00. Give one for each, or a single number."
        )
    by_hour = np.broadcast_to(np.asarray(fleet, np.float64), hours)
    if busy[worst := int(np.argmax(busy / by_hour))] >= by_hour[worst]:
        raise UsageError(
            f"supply.fleet is too small: the trips of the hour from {sample.clock_hours[worst]:02d}:00 keep "
            f"{busy[worst]:,.0f} taxis busy, and it has {by_hour[worst]:,.0f}. Count all taxis on duty, hired or not."
        )
    return replace(sample, on_duty=on_duty(by_hour, sample.hour), move_periods=move_periods(sample))


def hired_by_hour(sample: Sample) -> Floats:
    """[H] The mean number of taxis that each hour's jobs keep busy, on a mean day."""
    total = sample.pair_totals()
    away = (total["street_periods_sum"] + total["booking_periods_sum"]).sum(axis=(1, 2))
    return ratio(away, sum_by_hour(sample.hour, sample.observed.sum(axis=0).mean(axis=1)))


def on_duty(by_hour: Floats, hour: Ints) -> Floats:
    """[T] Taxis on duty by period: a smooth, non-negative path with the given mean in each hour."""
    from scipy.interpolate import PchipInterpolator

    periods = np.bincount(hour)
    worked = PchipInterpolator(np.cumsum([0, *periods]), np.cumsum([0, *(by_hour * periods)]))
    return np.diff(worked(np.arange(len(hour) + 1))).round(9)


def move_periods(sample: Sample) -> Ints:
    """[Z, Z] Periods that a vacant move takes: the time between the two zones' edges, at the speed of trips."""
    radius = np.diag(sample.line_km) * 2 / np.sqrt(np.pi)
    between = ratio(np.maximum(sample.line_km - radius - radius[:, None], 0), sample.line_km)
    minutes = between * sample.matrices()["trip_min"].mean(axis=0)
    return np.maximum(np.rint(minutes / sample.period_minutes), 1).astype(np.int64)
