"""A backup of the history of estimates, which no run can recompute."""

import polars as pl

from flagfall.store.checksums import is_whole
from flagfall.store.schema import Table
from flagfall.store.tables.operations import ESTIMATE_HISTORY, RUN_HISTORY
from flagfall.store.warehouse import Warehouse

TABLES = (ESTIMATE_HISTORY, RUN_HISTORY)


def back_up(warehouse: Warehouse, table: Table) -> pl.DataFrame:
    """Add the warehouse's rows to the copy under ``staged/``. Returns the rows that only the copy has."""
    path, stored = warehouse.folder / "staged" / f"{table.name}.parquet", warehouse.read(table.name)
    copied = table.conform(pl.read_parquet(path, glob=False)) if is_whole(path) else table.empty()
    lacking = copied.join(stored, on=("made_at", "asset"), how="anti")
    path.parent.mkdir(exist_ok=True)
    pl.concat([lacking, stored]).write_parquet(draft := path.with_suffix(".part"))
    draft.replace(path)
    return lacking
