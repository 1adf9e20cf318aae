"""A table's suite, built from its declaration."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import duckdb
import great_expectations.expectations as gxe
import numpy as np
import polars as pl

from flagfall.expectations.validation import Lookup
from flagfall.ingest.values import recurring
from flagfall.store.schema import Table

KEY, FINITE = "key of the row", "numbers are finite"


@dataclass(frozen=True)
class Check:
    """An expectation, its name for the user, and what its failure means."""

    name: str
    expectation: gxe.Expectation
    meaning: str = ""


def checks(table: Table) -> Iterator[Check]:
    """The expectations of ``table``, on a frame that `with_evidence` has prepared."""
    yield Check(
        f"the row count is at least {table.min_rows}", gxe.ExpectTableRowCountToBeBetween(min_value=table.min_rows)
    )
    for column in table.columns:
        name = column.name
        if not column.nullable:
            yield Check(f"{name} is present", gxe.ExpectColumnValuesToNotBeNull(column=name))
        if column.low is not None or column.high is not None:
            limits = [
                f"{word} {x:g}" for word, x in (("at least", column.low), ("at most", column.high)) if x is not None
            ]
            between = gxe.ExpectColumnValuesToBeBetween(column=name, min_value=column.low, max_value=column.high)
            yield Check(f"{name} is {' and '.join(limits)}", between)
        if column.values:
            known = gxe.ExpectColumnValuesToBeInSet(column=name, value_set=list(column.values))
            yield Check(f"{name} is one of {', '.join(column.values)}", known)
        if column.refers:
            yield Check(f"{name} is in {column.refers}", _holds(f"{name} refers"))
    if table.key:
        yield Check(f"{', '.join(table.key)} is unique", gxe.ExpectColumnValuesToBeUnique(column=KEY))
    if _numbers(table):
        yield Check(FINITE, _holds(FINITE))
    for rule in table.rules:
        yield Check(rule.name, _holds(f"rule {rule.name}"), rule.meaning)


def with_evidence(table: Table, frame: pl.DataFrame, lookup: Lookup) -> pl.DataFrame:
    """Add a column to ``frame`` for each check that pandas would do slowly or, as with NaN, not at all."""
    evidence = [
        pl.col(column.name).is_in(lookup(column.refers).implode()).alias(f"{column.name} refers")
        for column in table.columns
        if column.refers
    ]
    if table.key:
        evidence.append(pl.struct(table.key).hash().alias(KEY))
    if numbers := _numbers(table):
        evidence.append(pl.all_horizontal(pl.col(numbers).is_finite().fill_null(True)).alias(FINITE))
    prepared = frame.with_columns(evidence)
    if table.rules:
        conditions = ", ".join(f'({rule.condition}) AS "rule {rule.name}"' for rule in table.rules)
        words = set(re.findall(r"\w+", conditions))
        with _calculator().cursor() as connection:
            connection.register("candidate", frame.select(name for name in frame.columns if name in words).to_arrow())
            prepared = prepared.hstack(connection.sql(f"SET TimeZone = 'UTC'; SELECT {conditions} FROM candidate").pl())
    added = [name for name in prepared.columns if name not in frame.columns and name != KEY]
    return prepared.with_columns(pl.col(added).fill_null(True).cast(pl.Int8))


def extremes(table: Table, prepared: pl.DataFrame) -> pl.DataFrame:
    """Select a few rows of ``prepared`` that pass the suite only if every row does.

    For each column they hold its minimum, its maximum, a null, and each distinct value if the allowed values are
    listed. Two of them share a key if any two rows do.
    """
    rows = set(range(min(table.min_rows, prepared.height)))
    listed = {column.name for column in table.columns if column.values}
    for column in prepared:
        if column.has_nulls():
            rows.add(column.is_null().arg_max() or 0)
        if column.name == KEY:
            if len(twice := recurring(np.array(column))):
                rows.update((column == twice[:1]).arg_true()[:2])
        elif column.name in listed:
            rows.update(column.arg_unique())
        elif column.dtype.is_numeric():
            rows.update(row for row in (column.arg_min(), column.arg_max()) if row is not None)
    return prepared[sorted(rows)] if rows else prepared.head(1)


@cache
def _calculator() -> duckdb.DuckDBPyConnection:
    return duckdb.connect()


def _holds(column: str) -> gxe.Expectation:
    return gxe.ExpectColumnValuesToBeBetween(column=column, min_value=1)


def _numbers(table: Table) -> list[str]:
    return [column.name for column in table.columns if column.kind == "DOUBLE"]
