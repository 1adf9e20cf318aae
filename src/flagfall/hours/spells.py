"""From GPS statuses and trips to each driver's minutes on duty in every clock hour."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from flagfall.companion import Query
from flagfall.hours.model import FIRST_HOUR
from flagfall.hours.settings import Hours
from flagfall.ingest.frames import INSTANT
from flagfall.panel.clock import MINUTE
from flagfall.panel.tracks import OFF, Tracks


def duty_spells(day: Iterable[Tracks], silence_min: float) -> pl.DataFrame:
    """Each cab's unbroken spells on duty. A ping's status holds until the next ping, if within ``silence_min``."""
    parts = [pl.DataFrame(schema={"vehicle_id": pl.String, "start_at": INSTANT, "end_at": INSTANT})]
    for tracks in day:
        on_duty = (tracks.state != OFF) & tracks.linked(silence_min * MINUTE)
        edge = np.diff(on_duty.astype(np.int8), prepend=0)
        first, last = np.flatnonzero(edge > 0), np.flatnonzero(edge < 0)
        start_at, end_at = (pl.Series(tracks.at[rows]).cast(INSTANT) for rows in (first, last))
        parts.append(
            pl.DataFrame(
                {"vehicle_id": tracks.ids.gather(tracks.vehicle[first]), "start_at": start_at, "end_at": end_at}
            )
        )
    return pl.concat(parts).sort("vehicle_id", "start_at")


@dataclass(frozen=True)
class Duty:
    """Drivers' time on duty, as read from the logs."""

    hours: pl.DataFrame
    """driver_id, date, hour, minutes, orders and fares of the driver-days that can be used, from 06:00."""
    dates: list[date]
    """The days that the logs cover. A driver without work on one of them chose not to work."""
    unknown: pl.DataFrame
    """driver_id and date of days with trips but no GPS, whose hours are unknown."""
    silent_days: list[date]
    has_gps: bool
    ledger: pl.DataFrame
    """Hours on duty and orders by the first rule that left them out, or ``kept``."""


def read_duty(query: Query, timezone: str, settings: Hours) -> Duty:
    days = query("hours/silent_days", timezone=timezone, share=settings.outage_share)
    has_gps = not days.is_empty()
    hours = query("hours/driver_hours", timezone=timezone, bridge_min=0.0 if has_gps else settings.trip_gap_min)
    daytime = pl.col("hour") >= FIRST_HOUR
    covered = days.filter(~pl.col("silent")) if has_gps else hours.filter(daytime, pl.col("orders") > 0)
    dates = covered["date"].unique().sort()

    rule = (
        pl.when(~daytime)
        .then(pl.lit("before_six"))
        .when(~pl.col("date").is_in(dates.implode()))
        .then(pl.lit("incomplete_day"))
        .when(pl.col("driver_id").is_null())
        .then(pl.lit("no_driver"))
        .when(pl.lit(has_gps) & (pl.col("without_gps") & daytime).any().over("driver_id", "date"))
        .then(pl.lit("no_gps"))
        .when(pl.col("minutes") < settings.min_minutes)
        .then(pl.lit("short_hour"))
        .otherwise(pl.lit("kept"))
    )
    hours = hours.with_columns(rule=rule)
    return Duty(
        hours=hours.filter(pl.col("rule").is_in(["kept", "short_hour"])).drop("rule", "without_gps"),
        dates=dates.to_list(),
        unknown=hours.filter(rule="no_gps").select("driver_id", "date").unique(maintain_order=True),
        silent_days=days.filter("silent")["date"].to_list(),
        has_gps=has_gps,
        ledger=hours.group_by("rule")
        .agg(hours=(pl.col("minutes").sum() / 60).round(3), orders=pl.sum("orders"))
        .sort("rule"),
    )
