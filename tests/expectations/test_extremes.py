"""Validating a frame's extremes against its slow twin, which hands Great Expectations every row."""

import polars as pl
from hypothesis import example, given
from hypothesis import strategies as st

from flagfall.expectations import suites, validation
from flagfall.store.schema import Column, Rule, Table

TABLE = Table(
    "readings",
    "A table with every kind of check.",
    (
        Column("id", "BIGINT", ""),
        Column("level", "DOUBLE", "", nullable=True, low=0, high=10),
        Column("kind", "VARCHAR", "", values=("b", "d")),
        Column("zone", "VARCHAR", "", nullable=True, refers="zones.zone"),
    ),
    key=("id",),
    rules=(Rule("small", "level < 9 OR kind = 'b'", ""),),
    min_rows=5,
)
FAULTS = [
    *(("id", value) for value in (None, 1)),
    *(("level", value) for value in (-1.0, 11.0, 9.5, float("nan"), float("inf"), None)),
    *(("kind", value) for value in ("c", None)),
    *(("zone", value) for value in ("elsewhere", None)),
]


def lookup(reference):
    return pl.Series(["here"])


@given(st.integers(0, 30), st.lists(st.tuples(st.integers(0, 29), st.sampled_from(FAULTS)), max_size=3))
@example(30, [(2 * place + 3, fault) for place, fault in enumerate(FAULTS)])
@example(30, [(20, ("level", float("nan"))), (7, ("level", 11.0))])
@example(30, [])
def test_the_extremes_fail_the_checks_that_the_whole_frame_fails(count, faults):
    rows = [{"id": k, "level": k % 8, "kind": "bd"[k % 2], "zone": "here"} for k in range(count)]
    for row, (column, value) in faults:
        if row < count:
            rows[row][column] = value
    frame = pl.DataFrame(rows, TABLE.schema)
    whole = validation._batch(suites.with_evidence(TABLE, frame, lookup))
    expected = [check.name for check in suites.checks(TABLE) if not whole.validate(check.expectation).success]
    assert [fault.name for fault in validation.validate(TABLE, frame, lookup).faults] == expected
