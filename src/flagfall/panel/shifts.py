"""Drivers' shifts, built a batch of days at a time: only those still open at its end are carried forward."""

from collections.abc import Iterable, Iterator
from datetime import date

import duckdb
import polars as pl

from flagfall import sql
from flagfall.panel.clock import MINUTE


def build_shifts(days: Iterable[tuple[date, pl.DataFrame]], gap_hours: float, timezone: str) -> Iterator[pl.DataFrame]:
    """Rows of ``shifts``, from each batch's last day and trips (``sql/panel/shift_pieces.sql``), in order."""
    still_open = None
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        for day, trips in days:
            pieces = (
                trips if still_open is None else pl.concat([trips, still_open.select(trips.columns).cast(trips.schema)])
            )
            connection.register("pieces", pieces.to_arrow())
            parameters = {"day": day, "gap_seconds": round(gap_hours * 3600), "timezone": timezone}
            shifts = connection.sql(sql.load("panel/shifts"), params=parameters).pl()
            still_open = shifts.filter(~pl.col("closed"))
            yield _finish(shifts.filter("closed"))
    if still_open is not None:
        yield _finish(still_open)


def _finish(shifts: pl.DataFrame) -> pl.DataFrame:
    duration = (pl.col("end_at") - pl.col("start_at")).dt.total_microseconds() / MINUTE
    return shifts.with_columns(
        duration_min=duration,
        vacant_min=(duration - pl.col("occupied_min") - pl.col("pickup_min")).clip(0).round(6),
        search_min=pl.when(pl.col("search_min").is_not_null()).then(
            (pl.col("search_min") - pl.col("first_search_min").fill_null(0)).clip(0).round(6)
        ),
    )
