"""The UI's metadata for a raw feed, whose rows are Parquet under ``staged/`` and not in the warehouse."""

from contextlib import suppress
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from flagfall.assets.stage import Stage
from flagfall.health import abridged
from flagfall.ingest.frames import CONTENT
from flagfall.report.privacy import masked_paths
from flagfall.resources.study import Study
from flagfall.store.schema import DTYPES
from flagfall.store.tables.daily import JOBS

FEEDS = {"raw_trips": "street", "raw_bookings": "booking", "raw_pings": "gps"}
MOST_FILES = 30

_MEANINGS = {column.name: column.description for column in JOBS.columns} | {
    "at": "When the position was sent.",
    "lon": "Longitude.",
    "lat": "Latitude.",
    "state": "Vacant, booked, occupied or off.",
    "booked_at": "When the rider booked.",
    "requested_at": "The pickup time that the rider asked for.",
    **{f"{end}_postcode": f"Postcode of the {end}." for end in ("origin", "destination")},
    **{f"{end}_zone_id": f"The log's id for the zone of the {end}." for end in ("origin", "destination")},
}
_SHOWN = ("at", "state", "booked_at", "start_at", "end_at", "status", "product", "fare", "distance_km")
"""Columns that identify nobody."""


def schema(stage: Stage) -> dg.TableSchema:
    kinds = {dtype: kind for kind, dtype in DTYPES.items()}
    columns = CONTENT[FEEDS[stage.name]].items()
    return dg.TableSchema([dg.TableColumn(n, kinds.get(dtype, "VARCHAR"), _MEANINGS.get(n)) for n, dtype in columns])


def staged(study: Study, stage: Stage) -> pl.DataFrame:
    """The feed's rows of ``raw_file_days``, with a ``name`` that is masked if files are named after taxis."""
    days = study.warehouse.read("raw_file_days").filter(feed=FEEDS[stage.name])
    files = days["file"].unique().to_list()
    names = masked_paths(files) if study.settings.inputs.gps.vehicle_from_name else files
    return days.with_columns(name=pl.col("file").replace(files, names) if files else pl.col("file"))


def totals(days: pl.DataFrame) -> dict[str, Any]:
    dates = days["date"].unique().sort().to_list()
    return {"dagster/row_count": int(days["rows"].sum()), "days": abridged(dates) or "none"}


def files(days: pl.DataFrame) -> pl.DataFrame:
    """The newest files, with their days and rows."""
    each = days.group_by("file", "name").agg(
        first=pl.col("date").min(), last=pl.col("date").max(), rows=pl.col("rows").sum()
    )
    newest = each.sort("last", "file", descending=[True, False]).head(MOST_FILES)
    return newest.select(pl.col("name").alias("file"), pl.col("first", "last").name.suffix(" day"), "rows")


def files_by_day(days: pl.DataFrame) -> dict[date, tuple[int, str]]:
    """Each day's rows, and the names of its files."""
    each = days.group_by("date").agg(pl.col("rows").sum(), pl.len(), pl.col("name").unique().sort().head(3))
    return {
        day: (rows, ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else ""))
        for day, rows, count, names in each.rows()
    }


def preview(study: Study, stage: Stage, days: pl.DataFrame, rows: int) -> pl.DataFrame:
    """The first rows of the newest day's smallest fragment."""
    from flagfall.ingest.fragments import read_jobs, read_pings
    from flagfall.ingest.staging import MissingFragmentError

    feed = FEEDS[stage.name]
    one = days.sort("date", "rows", descending=[True, False]).head(1)
    found = pl.DataFrame(schema=CONTENT[feed])
    with suppress(MissingFragmentError):
        found = next(read_pings(study.folder, one), found) if feed == "gps" else read_jobs(study.folder, one, feed)
    return found.select(name for name in _SHOWN if name in CONTENT[feed]).head(rows)
