"""Outages and the verdicts on days, on counts without noise, at the edge of each rule."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from flagfall.panel import outages
from flagfall.panel.days import NOT_REACHED, Log, judge_days
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings
from flagfall.study.sections.cleaning import Checks

MONDAY = date(2017, 3, 6)
CALENDAR = WorkCalendar(CitySettings(timezone="UTC"), CalendarSettings(window_start="06:00", window_end="07:00"))


def day(number):
    return MONDAY + timedelta(number)


def judge(counts, **log):
    """`counts` has each feed's rows by day number: those of each of the twelve periods, or one number for all."""
    volumes = pl.concat(
        pl.DataFrame({"date": day(k), "feed": feed, "period": range(1, 13), "rows": np.broadcast_to(rows, 12)})
        for feed, days in counts.items()
        for k, rows in days.items()
    )
    staged = {feed: set(map(day, days)) for feed, days in counts.items()}
    given = {"staged": staged, "reduced": set.union(*staged.values()), "broken": (), "coverage": {}} | log
    return judge_days(Log(volumes=volumes.filter(pl.col("rows") > 0), **given), CALENDAR, Checks())


def unusable(counts, **log):
    rows = judge(counts, **log)[0].filter(~pl.col("usable")).select("date", "failed", "reason").rows()
    return {(its - MONDAY).days: (failed, reason) for its, failed, reason in rows}


def week(rows, **changed):
    """Monday to Friday, with Wednesday or another day changed."""
    return {k: changed.get(name, rows) for k, name in enumerate(("mon", "tue", "wed", "thu", "fri"))}


def test_a_day_is_expected_to_follow_its_usual_profile_at_the_level_of_its_better_periods():
    usual, counts = np.array([0, 0.5, 10, 20, 30, 40.0]), np.array([7, 0, 10, 40, 90, 160.0])
    np.testing.assert_allclose(outages.expected(counts, usual, 5), 3 * usual)
    assert not outages.expected(0 * counts, usual, 5).any()


@pytest.mark.parametrize("usual", [None, np.zeros(9)])
def test_without_a_profile_a_dip_is_what_the_day_returns_from_within_two_hours(usual):
    counts = np.array([1, 8, 2, 2, 9, 3, 3, 3, 5.0])
    assert outages.expected(counts, usual, 60).tolist() == [1, 8, 8, 8, 9, 3, 5, 3, 5]
    assert outages.expected(np.array([6, 0, 0.0]), None, 60).tolist() == [6, 2, 2]


@pytest.mark.parametrize(
    ("counts", "due", "per_taxi", "found"),
    [
        ([80, 79, 49, 79, 80, 79], 100, 1, [slice(1, 4)]),
        ([50, 50], 100, 1, []),
        ([1], 30, 1, [slice(0, 1)]),
        ([0], 29, 0.1, []),
        ([1], 59, 2, []),
        ([0], 100, 10, [slice(0, 1)]),
        ([0], 99, 10, []),
    ],
)
def test_pings_are_out_where_under_half_of_enough_taxis_report_or_none_of_a_third_as_many(counts, due, per_taxi, found):
    assert outages.in_pings(np.array(counts, float), np.full(len(counts), due), Checks(), per_taxi) == found


def test_jobs_are_out_where_thirty_were_due_in_observed_periods_and_none_came():
    counts, due = np.array([0, 0, 1, 0, 0, 5, 0, 0.0]), np.array([15, 15, 99, 15, 14, 5, 20, 20.0])
    assert outages.in_jobs(counts, due, np.arange(8) < 7, Checks()) == [slice(0, 2)]


def test_the_rows_of_a_day_and_of_its_outage():
    counts = {"gps": week(100, wed=[100] * 3 + [10, 20] + [100] * 7), "street": week(5), "booking": week(2)}
    days, found = judge(counts, coverage={day(2): 0.9}, dispatched={day(2): 7})
    assert days.filter(date=day(2)).drop("date").to_dicts() == [
        {"working": True, "usable": True, "failed": False, "reason": None, "coverage": 0.9, "observed_share": 0.75}
        | {"street_trips": 53, "bookings": 31, "pings": 1030}
    ]
    assert days["street_trips", "bookings"].row(0) == (60, 24)
    start, end = (datetime(2017, 3, 8, 6, minute, tzinfo=UTC) for minute in (15, 25))
    assert found.select("date", "feed", "first_period", "last_period", "start_at", "end_at", "rows").rows() == [
        (day(2), "gps", 4, 5, start, end, 30)
    ]
    assert found["expected_rows"].item() == 200


@pytest.mark.parametrize(("rows", "ratio"), [(9, "0.45"), (10, None), (40, None), (41, "2.05")])
def test_a_day_may_have_from_half_to_twice_the_usual_rows(rows, ratio):
    reason = f"it has {ratio} times the bookings of days of its kind"
    assert unusable({"booking": week(20, wed=rows)}) == ({2: (True, reason)} if ratio else {})


def test_volumes_are_judged_only_against_three_days_of_a_kind_with_thirty_rows():
    assert list(unusable({"street": {0: 20, 1: 99, 2: 20}})) == [1]
    assert not unusable({"street": {0: 4, 1: 60}})
    assert list(unusable({"street": week([2, 3] * 6, wed=9)})) == [2]
    assert not unusable({"street": week([2, 3] * 5 + [2, 2], wed=9)})
    assert not unusable({"street": week(20) | {5: 99, 6: 99}})


def test_volumes_are_compared_over_the_periods_that_are_observed():
    busy_start = np.array([90] * 3 + [10] * 9)
    counts = {"gps": week(100, wed=[0] * 3 + [100] * 9), "street": week(busy_start, wed=busy_start * (busy_start < 90))}
    assert not unusable(counts)


def test_outages_must_leave_half_of_the_window_and_a_log_may_begin_or_end_within_it():
    def out(first, stop):
        return np.where((first <= np.arange(12)) & (np.arange(12) < stop), 0, 100)

    assert not unusable({"gps": week(100, wed=out(2, 7))})
    fault = (True, "outages leave 42% of the work window")
    assert unusable({"gps": week(100, mon=out(1, 7), fri=out(4, 10))}) == {0: fault, 4: fault}
    assert unusable({"gps": week(100, tue=out(0, 6), wed=out(5, 12))}) == {1: fault, 2: fault}
    cut = unusable({"gps": week(100, mon=out(0, 6), fri=out(5, 12))})
    assert cut == dict.fromkeys((0, 4), (False, NOT_REACHED))


def test_a_thin_first_day_is_no_fault_if_the_log_begins_within_it():
    thin = [0] + [1] * 11
    assert unusable({"street": week(3, mon=thin, wed=thin)}) == {
        0: (False, NOT_REACHED),
        2: (True, "it has 0.31 times the street trips of days of its kind"),
    }
    assert unusable({"street": week(3, mon=[0] + [20] * 11)})[0][0]


@pytest.mark.parametrize(("stray", "days"), [(4, 6), (5, 10)])
def test_a_day_with_under_a_twentieth_of_the_usual_rows_does_not_extend_the_log(stray, days):
    table = judge({"street": week(100) | {9: stray}})[0]
    assert table.height == days and table["observed_share"][-2] == (days == 6)


@pytest.mark.parametrize(("bookings", "missed"), [([2, 3] * 6, True), ([2, 3] * 5 + [2, 2], False)])
def test_an_empty_feed_is_a_fault_only_on_a_working_day_and_where_it_cannot_be_chance(bookings, missed):
    counts = {"street": dict.fromkeys(range(8), 9), "booking": dict.fromkeys(range(8), bookings) | {2: 0, 5: 0}}
    reason = "it has no bookings, which days before and after have"
    assert unusable(counts) == ({2: (True, reason), 5: (False, reason)} if missed else {})


def test_even_the_sparsest_gps_must_not_be_empty_and_every_missing_feed_is_named():
    counts = {"street": week(9), "gps": week(1, tue=0, wed=0), "booking": week(9, wed=0)}
    assert {k: reason.partition(",")[0] for k, (_, reason) in unusable(counts).items()} == {
        1: "it has no pings",
        2: "it has no bookings or pings",
    }


def test_a_broken_day_fails_unless_its_earlier_version_is_stored_and_an_unprocessed_day_only_waits():
    found = unusable({"street": week(9)}, reduced=[day(0), day(1), day(4)], broken=[day(1), day(2)])
    assert {k: failed for k, (failed, _) in found.items()} == {2: True, 3: False}
    assert "failed a check" in found[2][1] and "not been processed" in found[3][1]


@pytest.mark.parametrize(("fleet", "judged"), [(9.9, False), (10, True)])
def test_the_volumes_of_a_fleet_of_under_ten_taxis_are_not_judged(fleet, judged):
    assert bool(unusable({"street": week(20, wed=99)}, fleet=fleet)) == judged


def test_without_a_count_of_taxis_each_ping_stands_for_one():
    counts = {"gps": week(30, wed=[30] * 6 + [1] + [30] * 5)}
    assert [judge(counts, **known)[1].height for known in ({}, {"pings_per_taxi": {day(2): 2}})] == [1, 0]
