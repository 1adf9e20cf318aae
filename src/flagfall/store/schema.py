"""Table declarations. A table's DDL, expectation suite and page in the docs are all derived from one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl

Kind = Literal["VARCHAR", "BIGINT", "DOUBLE", "BOOLEAN", "DATE", "TIMESTAMPTZ", "BLOB"]

DTYPES: dict[Kind, pl.DataType] = {
    "VARCHAR": pl.String(),
    "BIGINT": pl.Int64(),
    "DOUBLE": pl.Float64(),
    "BOOLEAN": pl.Boolean(),
    "DATE": pl.Date(),
    "TIMESTAMPTZ": pl.Datetime("us", "UTC"),
    "BLOB": pl.Binary(),
}


@dataclass(frozen=True)
class Column:
    """A column and what its values must satisfy. A missing number is null: NaN and infinity fail the suite."""

    name: str
    kind: Kind
    description: str
    nullable: bool = False
    low: float | None = None
    high: float | None = None
    values: tuple[str, ...] = ()
    refers: str = ""
    """``table.column`` in which every value must occur."""
    private: bool = False
    """Identifies a driver, rider, vehicle or job, so it stays out of logs, metadata, the report and default exports."""


@dataclass(frozen=True)
class Rule:
    """A SQL condition on a table's columns that must hold on every row. Null counts as holding."""

    name: str
    condition: str
    meaning: str
    """The cause of a failure and its remedy, for the error message."""


@dataclass(frozen=True)
class Table:
    """A table of the warehouse. Tables of daily assets have a ``date`` column, by which they are replaced."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """Columns that identify a row; reads are sorted by them."""
    rules: tuple[Rule, ...] = ()
    min_rows: int = 0
    role: Literal["result", "data", "internal"] = "result"
    """Results are exported by default, data on request; internal tables are working state and carry no promise."""
    shared: bool = False
    """Whether several assets write it. The warehouse then adds an ``asset`` column, and each replaces its own rows."""

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: DTYPES[column.kind] for column in self.columns})

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clone()

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The declared columns of ``frame``, in their order and types. An absent nullable column is null."""
        if not frame.width:
            return self.empty()
        if frame.schema == self.schema:
            return frame
        absent = [pl.lit(None).alias(c.name) for c in self.columns if c.nullable and c.name not in frame.columns]
        return frame.with_columns(absent).select(pl.col(name).cast(dtype) for name, dtype in self.schema.items())
