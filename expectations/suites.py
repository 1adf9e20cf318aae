"""A table's suite, built from its declaration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import duckdb
import great_expectations.expectations as gxe
import polars as pl

from flagfall.store.schema import Table

Lookup = Callable[[str], pl.Series]
"""Gives the values of ``table.column``."""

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
    """``frame`` with a column for each test that pandas would do slowly or, as with NaN, not at all."""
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
        with _calculator().cursor() as connection:
            connection.register("candidate", frame.to_arrow())
            prepared = prepared.hstack(connection.sql(f"SET TimeZone = 'UTC'; SELECT {conditions} FROM candidate").pl())
    added = [name for name in prepared.columns if name not in frame.columns and name != KEY]
    return prepared.with_columns(pl.col(added).fill_null(True).cast(pl.Int8))


@cache
def _calculator() -> duckdb.DuckDBPyConnection:
    return duckdb.connect()


def _holds(column: str) -> gxe.Expectation:
    return gxe.ExpectColumnValuesToBeBetween(column=column, min_value=1)


def _numbers(table: Table) -> list[str]:
    return [column.name for column in table.columns if column.kind == "DOUBLE"]
