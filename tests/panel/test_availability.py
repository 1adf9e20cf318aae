from collections import Counter
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from flagfall.panel.availability import count_availability
from flagfall.panel.clock import DayClock, micros
from flagfall.panel.hires import compare_with_gps
from flagfall.store.tables.daily import BOOKS
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings
from flagfall.study.sections.cleaning import Checks

from support.town import CALENDAR, CLOCK, MAP, booking, clean, hail, ping, random_logs, track

TERMS = [column.name for column in BOOKS]
SILENCE = timedelta(minutes=10)


def books_of(folder, pings, street=(), bookings=(), **options):
    gps, _ = track(pings, folder, **options)
    return count_availability(clean(street, bookings).jobs, gps, MAP, CLOCK, 10)


def cells(books, term):
    return {(t, zone): n for t, zone, n in books.availability.select("period", "zone", term).iter_rows() if n}


def test_a_taxi_counts_once_where_its_first_vacant_ping_is(tmp_path):
    books = books_of(tmp_path, [ping("v", 0, "C", "off"), ping("v", 1, "A"), ping("v", 4, "B"), ping("v", 6, "B")])
    assert cells(books, "taxis") == {(1, "A"): 1, (2, "B"): 1}
    assert books.moves.select("period", "origin", "destination", "moves").rows() == [(1, "A", "B", 1)]
    assert cells(books, "entries") == {(1, "A"): 1}
    assert cells(books, "exits") == {(3, "B"): 1}


def test_a_booking_starts_at_acceptance_in_the_pickup_zone(tmp_path):
    pings = [ping("v", 1, "D"), ping("v", 7, "D"), ping("v", 17, "B")]  # the second lags the dispatch
    books = books_of(tmp_path, pings, bookings=[booking("b", booked=2, start=8, end=16)])
    assert cells(books, "taxis") == {(1, "A"): 1, (4, "B"): 1}
    assert cells(books, "booked_trips") == {(1, "A"): 1}
    assert cells(books, "job_ends") == {(4, "B"): 1}


@pytest.mark.parametrize(("state", "exit_period"), [("off", 2), ("vacant", 4)])
def test_the_ping_after_a_drop_off_says_whether_the_taxi_stayed(tmp_path, state, exit_period):
    books = books_of(tmp_path, [ping("v", 5, "A", "occupied"), ping("v", 10.5, "B", state)], [hail("s", 1, 9.5)])
    assert cells(books, "entries") == {(1, "A"): 1}
    assert cells(books, "exits") == {(exit_period, "B"): 1}


@pytest.mark.parametrize(("later", "periods"), [(13, [1, 2, 3]), (14.5, [1, 3])])
def test_a_vacant_ping_holds_until_the_taxi_falls_silent(tmp_path, later, periods):
    assert [t for t, _ in cells(books_of(tmp_path, [ping("v", 4, "A"), ping("v", later, "A")]), "taxis")] == periods


def test_depots_the_outside_advance_bookings_and_taxis_without_gps_are_not_supply(tmp_path):
    pings = [ping("parked", 1, "depot"), ping("away", 1, "outside"), ping("v", 40, "A", "occupied")]
    advance = booking("b", booked=0, ahead=30, start=35, end=45)
    books = books_of(tmp_path, pings, [hail("s", vehicle_id="dark")], [advance])
    assert books.availability.height == 12 * 4
    assert not any(cells(books, term) for term in TERMS)


def test_hires_are_read_from_statuses_when_trips_name_no_vehicle(tmp_path):
    states = ["vacant", "occupied", "occupied", "vacant", "booked", "occupied", "vacant"]
    pings = [ping("v", 5 * k + 1, place, state) for k, (place, state) in enumerate(zip("AABBBCD", states, strict=True))]
    books = books_of(tmp_path, pings, [hail("s", vehicle_id=None)])
    assert cells(books, "street_trips") == {(2, "A"): 1}
    assert cells(books, "booked_trips") == {(5, "C"): 1}
    assert cells(books, "job_ends") == {(4, "B"): 1, (7, "D"): 1}


def slow_books(pings, jobs):
    """The rules as they are documented, one taxi and one period at a time."""
    opens, periods = CALENDAR.window(CLOCK.day)[0], range(1, CLOCK.periods + 1)
    terms, moves = {term: Counter() for term in TERMS}, Counter()

    def period(instant):
        return (instant - opens) // timedelta(minutes=5) + 1

    for vehicle in {row["vehicle_id"] for row in pings if period(row["at"]) in periods}:
        own = sorted((dict(row) for row in pings if row["vehicle_id"] == vehicle), key=lambda row: row["at"])
        for row in own:
            usable = row["state"] == "vacant" and not MAP.in_depot([row["lon"]], [row["lat"]])[0]
            row["zone"] = MAP.name([row["lon"]], [row["lat"]])[0] if usable else None
        hires = jobs.filter(vehicle_id=vehicle).sort("taken_at").to_dicts()

        def vacant_in(t, own=own, hires=hires):
            if seen := [row["zone"] for row in own if row["zone"] and period(row["at"]) == t]:
                return seen[0]
            for k, job in enumerate(hires):
                signs = [
                    (row["at"], 1, row["zone"])
                    for row in own
                    if row["at"] >= job["end_at"] and row["state"] != "occupied"
                ]
                signs = sorted(signs + [(later["taken_at"], 0, "job") for later in hires[k + 1 : k + 2]])
                if period(job["end_at"]) == t and signs and signs[0][0] - job["end_at"] <= SILENCE and signs[0][2]:
                    return job["destination"]
            for row, following in pairwise(own):
                if period(row["at"]) < t < period(following["at"]) and following["at"] - row["at"] <= SILENCE:
                    return row["zone"]
            return None

        due = None  # (period, kind of arrival, last known zone)
        for t in range(-5, CLOCK.periods + 1):
            starting = [job for job in hires if period(job["taken_at"]) == t]
            if due and due[0] > t and not starting:
                continue
            zone = starting[0]["origin"] if starting else vacant_in(t) if t in periods else None
            if due and due[1]:
                terms[due[1]][t, zone or due[2]] += 1
                terms["exits"][t, due[2]] += zone is None
                moves[t - 1, due[2], zone] += due[1] == "moves_in" and zone is not None
            elif zone and t in periods:
                terms["entries"][t, zone] += 1
            due = None
            if starting:
                due = (
                    max(t + 1, period(starting[-1]["end_at"])),
                    t in periods and "job_ends",
                    starting[-1]["destination"],
                )
                outcome = "street_trips" if starting[0]["channel"] == "street" else "booked_trips"
            elif zone:
                due, outcome = (t + 1, "moves_in", zone), "moves_out"
            if zone and t in periods:
                terms["taxis"][t, zone] += 1
                terms[outcome][t, zone] += 1
    return {term: dict(+counts) for term, counts in terms.items()}, dict(+moves)


@pytest.mark.parametrize("seed", range(12))
def test_the_books_equal_a_slow_count_and_balance(tmp_path, seed):
    pings, street, bookings = random_logs(seed)
    books = books_of(tmp_path, pings, street, bookings, bucket_rows=100 if seed % 3 == 0 else 10_000)
    terms, moves = slow_books(pings, clean(street, bookings).jobs)
    assert {term: cells(books, term) for term in TERMS} == terms
    assert {row[:3]: row[3] for row in books.moves.drop("date").iter_rows()} == moves
    a = books.availability
    assert a["taxis"].equals(a["moves_in"] + a["job_ends"] + a["entries"] - a["exits"])
    assert a["taxis"].equals(a["street_trips"] + a["booked_trips"] + a["moves_out"])


def test_search_time_runs_from_the_drop_off_or_the_first_vacant_ping(tmp_path):
    states = {
        0: "off",
        2: "vacant",
        4: "vacant",
        8: "occupied",
        12: "vacant",
        16: "occupied",
        20: "off",
        30: "occupied",
    }
    gps, _ = track([ping("v", minute, "A", state) for minute, state in states.items()], tmp_path)
    street = [hail("1", 5, 10), hail("2", 15, 17), hail("3", 17.5, 19), hail("4", 29, 33)]
    jobs, _ = compare_with_gps(clean(street).jobs, gps, MAP, CLOCK, 10, Checks())
    assert jobs["search_min"].to_list() == [3, 5, 0.5, None]


def test_coverage_and_agreement_are_counted_from_jobs(tmp_path):
    pings = [ping("v", 5, "A", "occupied"), ping("v", 25, "A"), ping("v", 40, "A"), ping("night", -200, "A")]
    gps, _ = track(pings, tmp_path)
    street = [hail("1", 1, 9), hail("2", 21, 29), hail("3", vehicle_id="night"), hail("4", vehicle_id="dark")]
    _, coverage = compare_with_gps(clean(street).jobs, gps, MAP, CLOCK, 10, Checks(min_count=3))
    columns = ("jobs", "coverage", "compared_trips", "agreement", "min_coverage", "min_agreement")
    assert coverage.select(columns).row(0) == (4, 0.5, 2, 0.5, 0.5, 0)


@pytest.mark.parametrize("day", [date(2025, 3, 9), date(2025, 6, 2), date(2025, 11, 2)])
def test_periods_follow_the_wall_clock_when_it_changes(day):
    window = CalendarSettings(window_start="00:00", window_end="24:00")
    calendar = WorkCalendar(CitySettings(timezone="America/New_York"), window)
    at = pl.datetime_range(*calendar.window(day), "7m", closed="left", eager=True).alias("at")
    slots = DayClock.of(calendar, day).slot(micros(at))
    periods = at.to_frame().select(calendar.period_of(pl.col("at"))).to_series().to_numpy()
    once = periods >= np.maximum.accumulate(periods)  # the repeated hour lies in the period before it
    assert (np.diff(slots) >= 0).all()
    assert (slots + 1 != periods)[once].sum() <= 1
