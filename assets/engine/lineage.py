"""An asset's metadata for the UI: schema, row counts, notes and a preview without private columns."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from flagfall.assets.engine import raw_views
from flagfall.assets.stage import Stage
from flagfall.resources.study import Study
from flagfall.store.schema import Table

PREVIEW_ROWS = 8


def description(stage: Stage) -> str:
    return stage.description + (" It runs only on request." if stage.on_request else "")


def suite_description(table: Table) -> str:
    """Describe a table's asset check. Dagster shows it as non-blocking, since our engine keeps the bad rows out."""
    rules = "".join(f"\n- `{' '.join(rule.condition.split())}`" for rule in table.rules)
    return (
        f"Checks the rows of `{table.name}` for missing values and against their declared key, ranges and references. "
        "It runs before they are stored, so rows that fail replace nothing and are listed in `failed_rows`."
    ) + (f"\n\nEvery row must also satisfy:\n{rules}" if rules else "")


def declared(stage: Stage) -> dict[str, Any]:
    """Metadata that is known before the asset runs."""
    metadata: dict[str, Any] = {"settings read": ", ".join(key.removesuffix("_") for key in stage.settings) or "none"}
    for number, table in enumerate(stage.writes):
        columns = [dg.TableColumn(c.name, c.kind, c.description) for c in table.columns]
        metadata[f"schema of {table.name}" if number else "dagster/column_schema"] = dg.TableSchema(columns)
    if stage.name in raw_views.FEEDS:
        metadata["schema of the daily counts"] = metadata["dagster/column_schema"]
        metadata["dagster/column_schema"] = raw_views.schema(stage)
    elif stage.writes:
        metadata["dagster/table_name"] = stage.writes[0].name
    return metadata


def stored(study: Study, stage: Stage) -> dict[str, Any]:
    """Metadata of the asset's stored tables."""
    metadata: dict[str, Any] = {"city": study.settings.city.name + " (synthetic)" * study.settings.city.synthetic}
    with study.warehouse.connect() as connection:
        for number, table in enumerate(stage.writes):
            rows = connection.table(f'"{table.name}"')
            [(count,)] = rows.count("*").fetchall()
            metadata[f"rows of {table.name}" if number else "dagster/row_count"] = count
            if not number:
                metadata["preview"] = dg.MetadataValue.md(
                    _markdown(rows.select(_shown(table)).limit(PREVIEW_ROWS).pl())
                )
        notes = connection.execute("SELECT DISTINCT text FROM notes WHERE asset = ? ORDER BY 1 LIMIT 20", [stage.name])
        if lines := [f"- {plain(text)}" for (text,) in notes.fetchall()]:
            metadata["notes"] = dg.MetadataValue.md("\n".join(lines))
    for path in stage.makes:
        metadata["file"] = dg.MetadataValue.path(study.folder / path)
    if stage.name in raw_views.FEEDS:
        days = raw_views.staged(study, stage)
        frames = {"files": raw_views.files(days), "preview": raw_views.preview(study, stage, days, PREVIEW_ROWS)}
        metadata["daily counts"] = metadata["preview"]
        metadata |= raw_views.totals(days) | {key: dg.MetadataValue.md(_markdown(rows)) for key, rows in frames.items()}
    return metadata


def of_days(study: Study, stage: Stage, rows: Mapping[date | None, int]) -> dict[date | None, dict[str, Any]]:
    """Metadata of each partition, given the row counts of the asset's main table."""
    if stage.name not in raw_views.FEEDS:
        return {day: {"dagster/partition_row_count": count} if day else {} for day, count in rows.items()}
    files = raw_views.files_by_day(raw_views.staged(study, stage))
    keys = ("dagster/partition_row_count", "files of the day")
    return {day: dict(zip(keys, files.get(day, (0, "none")), strict=True)) for day in rows if day}


def _shown(table: Table) -> str:
    return ", ".join(f'"{c.name}"' for c in table.columns if not c.private and c.kind != "BLOB") or "'private' AS row"


def _markdown(frame: pl.DataFrame) -> str:
    cells = [
        [f"{x:.4g}" if isinstance(x, float) else plain("" if x is None else x) for x in row] for row in frame.rows()
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [frame.columns, ["---"] * frame.width, *cells])


def plain(value: object) -> str:
    """``value`` with Markdown and HTML characters escaped."""
    return re.sub(r"([\\`*_\[\]<>|!&~#])", r"\\\1", " ".join(str(value).split()))
