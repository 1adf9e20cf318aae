from datetime import date

import polars as pl
import pytest

from flagfall.expectations.validation import validate
from flagfall.store.schema import Column, Rule, Table

TABLE = Table(
    "rides",
    "",
    (
        Column("date", "DATE", ""),
        Column("zone", "VARCHAR", "", refers="zones.zone"),
        Column("channel", "VARCHAR", "", values=("street", "booking")),
        Column("riders", "BIGINT", "", low=0, high=9),
        Column("served", "DOUBLE", "", nullable=True),
    ),
    key=("date", "zone"),
    rules=(Rule("served riders came", "served <= riders", "More were served than came."),),
    min_rows=1,
)
GOOD = [
    {"date": date(2017, 3, 6), "zone": "A", "channel": "street", "riders": 2, "served": None},
    {"date": date(2017, 3, 6), "zone": "B", "channel": "booking", "riders": 3, "served": 1.0},
]


def faults(rows):
    return validate(TABLE, pl.DataFrame(rows, schema=TABLE.schema), lambda column: pl.Series(["A", "B"])).faults


def test_sound_rows_pass():
    assert faults(GOOD) == ()


@pytest.mark.parametrize(
    ("damage", "name", "count"),
    [
        ({"date": None}, "date is present", 1),
        ({"zone": "Z"}, "zone is in zones.zone", 1),
        ({"zone": "A"}, "date, zone is unique", 2),
        ({"channel": "bus"}, "channel is one of street, booking", 1),
        ({"riders": 10}, "riders is at least 0 and at most 9", 1),
        ({"served": float("-inf")}, "numbers are finite", 1),
        ({"served": 4.0}, "served riders came", 1),
    ],
)
def test_each_kind_of_fault_is_found_with_its_row(damage, name, count):
    [fault] = faults([GOOD[0], GOOD[1] | damage])
    assert (fault.name, fault.count) == (name, count)
    assert fault.rows.row(-1, named=True) == GOOD[1] | damage


def test_too_few_rows_fail():
    assert [fault.name for fault in faults([])] == ["the row count is at least 1"]
