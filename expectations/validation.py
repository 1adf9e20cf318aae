"""Running a table's suite on rows that are not stored yet."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from flagfall.store.schema import Table

os.environ["GX_ANALYTICS_ENABLED"] = "false"

KEPT_ROWS = 1000

Lookup = Callable[[str], pl.Series]
"""Returns the values of ``table.column``."""


@dataclass(frozen=True)
class Fault:
    """An expectation that failed, with up to `KEPT_ROWS` of the rows that failed it."""

    name: str
    meaning: str
    count: int
    rows: pl.DataFrame

    def __str__(self) -> str:
        where = f" on {self.count:,} row{'s' * (self.count != 1)}" if self.count else ""
        return f'"{self.name}" fails{where}. {self.meaning}'.strip()


@dataclass(frozen=True)
class Verdict:
    expectations: int
    faults: tuple[Fault, ...]


def validate(table: Table, frame: pl.DataFrame, lookup: Lookup, *, with_rows: bool = True) -> Verdict:
    """Check ``frame`` against the suite of ``table``.

    Great Expectations takes microseconds for each value, so the suite runs on the frame's `suites.extremes`. An
    expectation that fails there runs on every row, to find the faulty ones, unless ``with_rows`` is off. Expectations
    on an all-null column are skipped.
    """
    import great_expectations as gx  # takes seconds, so only when there is something to check

    from flagfall.expectations import suites

    checks = list(suites.checks(table))
    prepared = suites.with_evidence(table, frame, lookup)
    for index, check in enumerate(checks):
        check.expectation.meta = {"index": index}
    blank = {column.name for column in table.columns if column.nullable and not frame[column.name].count()}
    applicable = (
        [c for c in checks if getattr(c.expectation, "column", None) not in blank] if frame.height else checks[:1]
    )
    suite = gx.ExpectationSuite(table.name, expectations=[check.expectation for check in applicable])
    results = _batch(suites.extremes(table, prepared)).validate(suite, result_format="BOOLEAN_ONLY").results
    failed = sorted(result.expectation_config.meta["index"] for result in results if not result.success)
    if not failed or not with_rows:
        return Verdict(len(checks), tuple(Fault(checks[index].name, "", 0, frame.clear()) for index in failed))
    faults, batch = [], _batch(prepared)
    for check in (checks[index] for index in failed):
        result = batch.validate(check.expectation, result_format="COMPLETE")
        if not result.result:  # Great Expectations reports its own errors as failures
            raise RuntimeError(f"{table.name}: could not check that {check.name}: {result.exception_info}")
        rows = result.result.get("unexpected_index_list", [])[:KEPT_ROWS]
        faults.append(Fault(check.name, check.meaning, result.result.get("unexpected_count", 0), frame[rows]))
    return Verdict(len(checks), tuple(faults))


def _batch(rows: pl.DataFrame) -> Any:
    return _batches().get_batch({"dataframe": rows.to_pandas()})


@cache
def _batches() -> Any:
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    return (
        context.data_sources.add_pandas("frames")
        .add_dataframe_asset("rows")
        .add_batch_definition_whole_dataframe("all")
    )
