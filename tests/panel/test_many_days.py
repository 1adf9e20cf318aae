"""Cleaning several days at once against its slow twin, which takes each day alone."""

import random
from datetime import timedelta

import polars as pl
import pytest

from flagfall.panel.job_numbers import REPEATS, within_days
from flagfall.panel.jobs import clean_days
from flagfall.panel.places import Geography
from flagfall.store.tables.daily import JOB_CONFLICTS, JOB_LEDGER, JOBS
from flagfall.study.sections.cleaning import Cleaning

from support.town import CALENDAR, DAY, POSTCODES, ZONES, booking, frame, hail


def messy_day(day, draw):
    """Days differ in their fares, pace and rounding, and reuse job numbers and riders, so that any leak shows."""
    level, step, priced = draw.choice([1, 30]), draw.choice([0.1, 15]), draw.random() < 0.7
    street, bookings = [], []
    for _ in range(80):
        start, length = step * round(draw.uniform(0, 90) / step), draw.uniform(2, 4) * level**0.5
        file = draw.choice([("a.csv", 0), ("a.csv", 0), ("a (1).csv", 1), ("b.csv", 0)])
        other = {
            "fare": None if file[0] == "b.csv" and not priced else level * draw.choice([5, 6, 7, 8, 400]),
            "distance_km": draw.choice([None, 1.5, 2.0, 2.5]),
            "file": file[0],
            "copy": file[1],
            "line": len(street) + len(bookings),
        }
        number = str(draw.randrange(90))
        if draw.random() < 0.6:
            row = hail(number, start, start + step * round(length / step), day=day, **other)
            street += [row | {"dispatched": draw.random() < 0.3}] * draw.choice([1, 1, 1, 2])
        else:
            status = draw.choice(["completed", "unserved"])
            row = booking(number, start, start + length, start + 3 * length, status, day=day, **other)
            bookings.append(
                row | {"rider_id": "ab"[draw.random() < 0.1], draw.choice(["start_at", "end_at", "x"]): None}
            )
    return [frame(rows, feed).with_columns(date=day) for rows, feed in ((street, "street"), (bookings, "booking"))]


def tables(street, bookings):
    none = pl.DataFrame(schema=REPEATS)
    marked = within_days(street, "street", none), within_days(bookings, "booking", none)
    cleaned = clean_days(*marked, {}, Geography(ZONES, POSTCODES), CALENDAR, Cleaning(retry_min=2000))
    return JOBS.conform(cleaned.jobs), JOB_LEDGER.conform(cleaned.ledger), JOB_CONFLICTS.conform(cleaned.conflicts)


@pytest.mark.parametrize("seed", range(4))
def test_days_cleaned_together_equal_days_cleaned_alone(seed):
    draw = random.Random(seed)
    days = [messy_day(DAY + timedelta(n), draw) for n in range(5)]
    together = tables(
        *(pl.concat(feed).sample(fraction=1, shuffle=True, seed=seed) for feed in zip(*days, strict=True))
    )
    for found, alone in zip(together, zip(*(tables(*day) for day in days), strict=True), strict=True):
        assert found.sort(pl.all()).equals(pl.concat(alone).sort(pl.all()))
    assert {"duplicate", "conflicting", "retry", "bad_fare", "pickup_time_assumed"} <= set(together[1]["rule"])


def test_a_trip_that_leaves_the_map_without_a_distance_takes_the_speed_of_its_own_day():
    days = [
        frame(
            [hail("1", 0, 10, day=day, distance_km=km), hail("2", 20, 25, "A", None, day, distance_km=None)], "street"
        ).with_columns(date=day)
        for day, km in ((DAY, 2.0), (DAY + timedelta(1), 6.0))
    ]
    jobs, *_ = tables(pl.concat(days), frame([], "booking").with_columns(date=DAY))
    assert jobs.filter(job_no="2").sort("date")["distance_km"].to_list() == pytest.approx([1.0, 3.0])
