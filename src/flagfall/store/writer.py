"""Replacing an asset's rows and its materialisation record in one transaction."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa

from flagfall import sql
from flagfall.store import history, migrations
from flagfall.store.schema import Table
from flagfall.store.tables.operations import (
    ARRAYS,
    CHECK_RESULTS,
    DAY_DIGESTS,
    ESTIMATE_HISTORY,
    FAILED_ROWS,
    FAILURES,
    MATERIALISATIONS,
    NOTES,
    RUN_HISTORY,
)
from flagfall.store.warehouse import Warehouse, on_days

ACCOUNTS = (MATERIALISATIONS, NOTES, ARRAYS, DAY_DIGESTS, CHECK_RESULTS, FAILURES, FAILED_ROWS)
"""The bookkeeping tables, whose rows are keyed by asset and day."""
OF_AN_ATTEMPT = (CHECK_RESULTS, FAILURES, FAILED_ROWS)
WITH_HISTORY = ("alphas", "demand_estimates", "driver_costs", "counterfactuals")

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Entry:
    """The result of one attempt at an asset or partition. With a row in `FAILURES`, the stored data is kept."""

    asset: str
    day: date | None
    accounts: Mapping[Table, Rows]
    """Rows for the tables of `ACCOUNTS`, without their asset and date."""
    data: Mapping[Table, Sequence[pl.DataFrame | Path]] = field(default_factory=dict)
    """Each table's rows, as frames or Parquet files."""
    kept_days: Mapping[Table, Collection[date]] = field(default_factory=dict)
    """For an incremental table: the days whose stored rows are kept, and so are not in ``data``."""

    @property
    def failure(self) -> str | None:
        return next((row["message"] for row in self.accounts.get(FAILURES, ())), None)


def commit(warehouse: Warehouse, entries: Sequence[Entry]) -> None:
    """Store all entries in one transaction. Consecutive entries of one asset share one statement for each table."""
    with warehouse.connect(write=True) as connection:
        tables = {table for entry in entries for table in entry.data}
        migrations.ensure_tables(connection, [*ACCOUNTS, ESTIMATE_HISTORY, RUN_HISTORY, *tables])
        for asset, its_entries in groupby(entries, key=lambda entry: entry.asset):
            batch = list(its_entries)
            for table in ACCOUNTS:
                _replace_accounts(
                    connection, asset, table, [e for e in batch if table in OF_AN_ATTEMPT or not e.failure]
                )
            for table in dict.fromkeys(table for entry in batch for table in entry.data):
                _replace_rows(connection, asset, table, [entry for entry in batch if table in entry.data])
    if any(table.name in WITH_HISTORY for table in tables):
        reconcile_history(warehouse)


def reconcile_history(warehouse: Warehouse) -> None:
    """Back up the history of estimates under ``staged/``, and restore any rows that the warehouse has lost."""
    for table in history.TABLES:
        if (lacking := history.back_up(warehouse, table)).height:
            with warehouse.connect(write=True) as connection:
                migrations.ensure_tables(connection, [table])
                _insert(connection, table, lacking)


def drop_days(warehouse: Warehouse, assets: Mapping[str, Iterable[Table]], days: Collection[date]) -> None:
    """Remove ``days`` from the tables of daily ``assets``, and from the bookkeeping tables."""
    stored = warehouse.tables()
    with warehouse.connect(write=True) as connection:
        for table in {*ACCOUNTS, *(table for tables in assets.values() for table in tables)}:
            if table.name in stored:
                _delete(connection, table, on_days(days))


def amend(warehouse: Warehouse, asset: str, frames: Mapping[Table, pl.DataFrame]) -> None:
    """Overwrite tables of ``asset`` from outside the graph, and make it stale so that the next run takes them up."""
    with warehouse.connect(write=True) as connection:
        migrations.ensure_tables(connection, [MATERIALISATIONS, *frames])
        for table, frame in frames.items():
            _delete(connection, table)
            _insert(connection, table, table.conform(frame))
        connection.execute("UPDATE materialisations SET fingerprint = 'amended' WHERE asset = ?", [asset])


def _replace_accounts(connection: duckdb.DuckDBPyConnection, asset: str, table: Table, batch: Sequence[Entry]) -> None:
    days = on_days([entry.day for entry in batch if entry.day])
    _delete(connection, table, days if all(entry.day for entry in batch) else f"date IS NULL OR {days}", asset)
    if rows := [{"asset": asset, "date": e.day, **row} for e in batch for row in e.accounts.get(table, ())]:
        _insert(connection, table, pl.DataFrame(rows, schema=table.schema))


def _replace_rows(connection: duckdb.DuckDBPyConnection, asset: str, table: Table, batch: Sequence[Entry]) -> None:
    if batch[0].day:
        replaced = on_days([entry.day for entry in batch if entry.day])
    else:
        replaced = f"NOT ({on_days(kept)})" if (kept := batch[0].kept_days.get(table)) else "true"
    _delete(connection, table, replaced, asset if table.shared else None)
    parts = [part for entry in batch for part in entry.data[table]]
    frames = [part for part in parts if isinstance(part, pl.DataFrame) and part.height]
    spooled = (pl.read_parquet(part, glob=False) for part in parts if isinstance(part, Path))
    for frame in chain([pl.concat(frames, how="diagonal_relaxed")] if frames else [], spooled):
        _insert(connection, table, frame.with_columns(asset=pl.lit(asset)) if table.shared else frame)
    if table.name in WITH_HISTORY:
        connection.execute(sql.load(f"history/{table.name}"), {"asset": asset})
        connection.execute(sql.load("history/run"), {"asset": asset})


def _delete(connection: duckdb.DuckDBPyConnection, table: Table, where: str = "true", asset: str | None = None) -> None:
    owned, bound = (" AND asset = ?", [asset]) if asset else ("", [])
    connection.execute(f'DELETE FROM "{table.name}" WHERE ({where}){owned}', bound)


def _insert(connection: duckdb.DuckDBPyConnection, table: Table, frame: pl.DataFrame) -> None:
    if frame.height:
        filled = frame.select(column.name for column in frame if column.count())
        rows = filled.to_arrow(compat_level=pl.CompatLevel.newest())
        # A transaction holds whatever was registered in it, so it gets a stream, which is empty once it has been read.
        connection.register("incoming", pa.RecordBatchReader.from_batches(rows.schema, iter(rows.to_batches())))
        connection.execute(f'INSERT INTO "{table.name}" BY NAME SELECT * FROM incoming')
        connection.unregister("incoming")
