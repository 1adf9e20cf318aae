"""The cleaning of jobs at the edge of each rule: the last row that is kept, and the first that is not."""

from datetime import timedelta

import polars as pl
import pytest

from flagfall.panel import job_numbers
from flagfall.study.sections.city import Tariff

from support.town import DAY, LAT, LON, at, booking, clean, counted, frame, hail, ping, track

DEGREE_KM = 111.166  # of longitude, at the town's latitude


def column(cleaned, name):
    return dict(cleaned.jobs.select("job_no", name).rows())


def test_a_trip_on_a_limit_is_kept_and_one_just_past_it_is_not():
    on = [
        hail("shortest", 1, 1 + 10 / 60),
        hail("longest", 1, 181),
        hail("dearest", fare=300.0),
        hail("cheapest", fare=0.01),
        hail("nearest", distance_km=0.01),
        hail("furthest", 1, 170, distance_km=200.0),
        hail("fastest", 1, 7, distance_km=20.0),
        hail("fast but short", 1, 2, distance_km=5.0),
    ]
    past = [hail("a", 1, 1 + 9 / 60), hail("b", 1, 181.1), hail("c", fare=300.1), hail("d", 1, 170, distance_km=200.1)]
    past += [hail("e", 1, 7, distance_km=20.1), hail("f", 1, 2, distance_km=5.1)]
    cleaned = clean(on + past, [booking("at once", 3, 3), booking("before it was booked", 3.1, 3)])
    assert counted(cleaned) == {"kept": 9, "bad_duration": 3, "bad_fare": 1, "bad_distance": 3}
    assert set(cleaned.jobs["job_no"]) == {row["job_no"] for row in on} | {"at once"}


def test_the_usual_fare_is_that_of_completed_paid_trips_that_no_earlier_rule_dropped():
    free, twice = [hail(f"free {k}", fare=0.0) for k in range(4)], [hail("twice", fare=900.0)] * 5
    failed = [booking(f"failed {k}", status="unserved", fare=900.0) for k in range(4)]
    cleaned = clean([hail("1", fare=0.5), hail("2", fare=0.5), hail("3", fare=0.5), *free, *twice], failed)
    assert counted(cleaned) == {"kept": 7, "duplicate": 4, "bad_fare": 5}
    assert cleaned.jobs["fare"].drop_nulls().to_list() == [0.5] * 3


def test_a_failed_booking_keeps_only_how_long_its_rider_waited():
    said = {"start_at": at(4), "fare": 9.0, "distance_km": 3.0, "status": "cancelled"}
    rows = [booking(name, 2, **said) | {"end_at": at(end)} for name, end in (("a", 8.5), ("b", 2), ("c", 1))]
    cleaned = clean(bookings=[*rows, booking("served")])
    assert column(cleaned, "failed_after_min") == {"a": 6.5, "b": 0, "c": None, "served": None}
    blank = cleaned.jobs.filter(status="cancelled").select(
        "start_at", "end_at", "fare", "distance_km", "taken_at", "away"
    )
    assert set(blank.rows()) == {(None,) * 6} and not counted(cleaned, imputed=True)


def test_the_ledger_adds_up_rows_and_fares_by_feed_file_status_and_rule():
    street = [
        hail("1", fare=0.1),
        hail("2", fare=0.2),
        hail("3", end=0, fare=-4.0),
        hail("4", file="b.csv", fare=2.125),
    ]
    cleaned = clean(street, [booking("5", status="unserved"), booking("6", distance_km=None, fare=3.0)])
    assert cleaned.ledger.select("source", "rule", "file", "status", "imputed", "rows", "fares").rows() == [
        ("booking", "distance_from_line", "jobs.csv", "completed", True, 1, 3),
        ("booking", "kept", "jobs.csv", "completed", False, 1, 3),
        ("booking", "kept", "jobs.csv", "unserved", False, 1, None),
        ("street", "bad_duration", "jobs.csv", "completed", False, 1, -4),
        ("street", "kept", "b.csv", "completed", False, 1, 2.125),
        ("street", "kept", "jobs.csv", "completed", False, 2, 0.3),
    ]
    assert set(cleaned.ledger["date"]) == set(cleaned.jobs["date"]) == {DAY}


def test_a_job_keeps_its_taxi_for_the_periods_that_it_spans_and_at_least_one():
    cleaned = clean([hail("within", 1, 2), hail("across", 4, 11)], [booking("fetched", 4, 11, 21)])
    assert column(cleaned, "away") == {"within": 1, "across": 2, "fetched": 4}
    assert set(cleaned.jobs["attempts"]) == {1}


def test_a_booking_is_in_advance_only_beyond_the_limit_and_is_never_a_retry():
    rows = [booking("spot", 0, 15, 20, ahead=15), booking("ahead", 0, 16, 20, ahead=15.1)]
    rows += [booking("unsaid") | {"requested_at": None}]
    rows += [booking(name, 1, status="unserved", ahead=60, rider_id="r") for name in ("first", "second")]
    sent = [hail(name, 1, 9, dispatched=True, booked_at=at(1 - lead)) for name, lead in (("near", 180), ("far", 181))]
    cleaned = clean([*sent, hail("hailed", booked_at=at(-500))], rows)
    assert {job for job, advance in column(cleaned, "advance").items() if advance} == {
        "ahead",
        "first",
        "second",
        "far",
    }
    assert column(cleaned, "asked_at")["hailed"] == at(1) and counted(cleaned) == {"kept": 8}


def test_a_retry_comes_within_the_limit_and_in_one_minute_failure_precedes_success():
    def failed(job_no, minute, rider):
        return booking(job_no, minute, status="unserved", rider_id=rider)

    rows = [failed("1", 0, "p"), failed("2", 10, "p"), failed("3", 20.1, "p")]
    rows += [booking("4", 0, rider_id="q"), failed("5", 0, "q"), failed("6", 0, None), failed("7", 0, None)]
    assert column(clean(bookings=rows), "attempts") == {"2": 2, "3": 1, "4": 2, "6": 1, "7": 1}
    assert column(clean(bookings=rows, retry_min=0.5), "attempts")["4"] == 2
    assert counted(clean(bookings=rows, retry_min=0)) == {"kept": 7}


def test_a_booking_that_names_no_channel_passes_a_list_of_exclusions_but_not_a_list_of_wanted_ones():
    rows = [booking("app", booking_channel=" App"), booking("web", booking_channel="web"), booking("unsaid")]
    assert set(clean(bookings=rows, exclude_channels=["APP "]).jobs["job_no"]) == {"web", "unsaid"}
    assert set(clean(bookings=rows, channels=["app", "web"], exclude_channels=["web"]).jobs["job_no"]) == {"app"}
    assert set(clean(bookings=rows, products=["limo"], exclude_channels=["web"]).jobs["job_no"]) == set()


def test_missing_fares_are_filled_for_whole_files_only_and_from_sound_trips():
    priced = [hail("1", fare=6.0), hail("2", fare=18.0, distance_km=4.0), hail("bad", end=0, fare=99.0)]
    rows = [*priced, hail("gap", fare=None), hail("3", fare=None, distance_km=5.0, file="b.csv")]
    cleaned = clean(rows, [booking("4", fare=None)])
    assert column(cleaned, "fare") == {"1": 6, "2": 18, "3": 20, "4": 8}
    assert counted(cleaned, imputed=True) == {"fare_from_other_trips": 2}
    assert column(clean([hail("1", fare=None, distance_km=4.0)]), "fare") == {"1": 3 + 1.5 * 4}


def test_a_filled_in_fare_follows_the_tariffs_flat_fares_and_charges_no_waiting():
    flat = [{"zone": "A", "between": ["East"], "amount": 45}]
    tariffs = [Tariff(flag_down=3, per_km=1, per_waiting_min=1, flat_fares=flat)]
    cleaned = clean([hail("flat", destination="D", fare=None), hail("metered", fare=None)], tariffs=tariffs)
    assert column(cleaned, "fare") == {"flat": 45, "metered": 5}
    assert counted(cleaned, imputed=True) == {"fare_from_tariff": 2}


def test_a_missing_distance_is_the_detour_of_the_line_or_with_an_end_unknown_the_days_speed_times_its_time():
    def ends(origin, destination):
        return {"origin_lon": origin, "origin_lat": LAT, "destination_lon": destination, "destination_lat": LAT}

    rows = [hail("exact", 0, 4, distance_km=None, **ends(LON["A"], LON["A"] + 0.002))]
    rows += [hail("off the map", 0, 4, distance_km=None, **ends(LON["D"], LON["D"] + 0.04))]
    rows += [hail("by zones", 0, 4, None, None, distance_km=None, origin_zone_id="1", destination_zone_id="4")]
    rows += [hail("no origin", 0, 8, None, "B", distance_km=None), hail("no end", 0, 2, "B", None, distance_km=None)]
    line = 2 * DEGREE_KM
    expected = {"exact": 0.002, "off the map": 0.04, "by zones": 0.03, "no origin": 0.06, "no end": 0.015}
    found = column(clean([*rows, hail("instant", 1, 1)], detour=2), "distance_km")
    assert found == pytest.approx({job: line * degrees for job, degrees in expected.items()}, rel=1e-3)


def test_a_postcode_gives_its_position_unless_the_log_has_a_whole_one():
    rows = [hail("half", origin_lon=LON["D"]), hail("whole", origin_lon=LON["D"], origin_lat=1.301)]
    found = clean(rows).jobs.select("origin", "origin_lon", "origin_lat", "destination_lon", "destination_lat").rows()
    assert found == [("A", LON["A"], LAT, LON["B"], LAT), ("D", LON["D"], 1.301, LON["B"], LAT)]


def test_gps_places_an_end_within_the_limit_from_its_own_taxi_and_never_overrules_a_zone_id(tmp_path):
    gps, _ = track([ping("v", 0, "D"), ping("v", 20, "C"), ping("w", 3, "A"), ping("w", 23, "A")], tmp_path)
    rows = [
        hail("in time", 3, 17, "?", "?"),
        hail("late", 3.1, 20, "?", "?"),
        hail("stranger", 0, 20, "?", vehicle_id="x"),
    ]
    rows += [hail("named", 0, 9, "?", origin_zone_id="2"), hail("other", 3, 9, "?", vehicle_id="w")]
    cleaned = clean(rows, gps=gps)
    assert cleaned.jobs.select(
        "job_no", "origin", "origin_lon", "origin_lat", "origin_from_gps", "destination"
    ).rows() == [
        ("in time", "D", LON["D"], LAT, True, "C"),
        ("named", "B", LON["D"], LAT, False, "B"),
        ("other", "A", LON["A"], LAT, True, "B"),
    ]


def test_missing_times_come_from_the_days_sound_spot_bookings_and_trips():
    """The spot bookings were fetched in 0 and 4 minutes, and rode 2 km in 1 minute."""
    sound = [booking("1", 0, 0, 1), booking("2", 0, 4, 5)]
    misleading = [
        booking("ahead", 0, 40, 41, ahead=40),
        booking("early", 5, 1, 1),
        booking("still", 5, 1, 9, distance_km=0.0),
    ]
    lacking = [booking("open", 0, 2, None, distance_km=3.0), booking("late", 0, None, 30, ahead=30)]
    lacking += [booking("bare", 0, None, None, ahead=30, distance_km=3.0)]
    street = [hail("logged late", 10, 11, dispatched=True, booked_at=at(10.5)), hail("x", 10, 11, dispatched=True)]
    jobs = clean(street, [*sound, *misleading, *lacking]).jobs
    times = {job: rest for job, *rest in jobs.select("job_no", "booked_at", "start_at", "end_at").rows()}
    assert times["open"] == [at(0), at(2), at(3.5)] and times["bare"] == [at(0), at(30), at(31.5)]
    assert times["late"] == [at(0), at(2), at(30)]
    assert times["logged late"] == times["x"] == [at(8), at(10), at(11)]
    assert set(jobs.filter("request_time_assumed")["job_no"]) == {"logged late", "x"}
    assert clean([hail("1", dispatched=True, booked_at=at(1))]).jobs["booked_at"].item() == at(1)


def rounded(step, jobs=10, times=5, file="jobs.csv", length=7):
    starts = [k % times * step for k in range(jobs)]
    return [hail(f"{file}{k}", start, start + length, file=file) for k, start in enumerate(starts)]


def test_each_file_is_judged_rounded_by_its_own_times_if_it_has_enough_jobs_and_ties():
    files = {"60": rounded(60), "30": rounded(30), "15": rounded(15), "10": rounded(10), "a period": rounded(5)}
    files |= {"few jobs": rounded(15, 9), "few times": rounded(15, times=4), "no ties": rounded(15, times=10)}
    files |= {"one tie": rounded(15, times=9), "one exact": [*rounded(15), hail("exact", 1)]}
    rows = [row | {"file": name, "job_no": name + row["job_no"]} for name, its in files.items() for row in its]
    cleaned = clean(rows)
    steps = dict(cleaned.jobs.filter("time_spread").select("file", "rounded_to").rows())
    assert steps == {"60": 60, "30": 30, "15": 15, "10": 10, "one tie": 15}
    logged = {row["job_no"]: row["start_at"] for row in rows}
    for job, start, end, step in cleaned.jobs.select("job_no", "start_at", "end_at", "rounded_to").rows():
        assert timedelta(0) <= start - logged[job] < timedelta(minutes=step or 1e-3)
        assert end - start == timedelta(minutes=8 if job.endswith("exact") else 7)


def test_a_rounded_booking_moves_with_all_its_times():
    rows = [booking(str(k), k % 5 * 15, k % 5 * 15 + 3, k % 5 * 15 + 10, ahead=1) for k in range(10)]
    jobs = clean(bookings=rows).jobs
    assert jobs["booked_at"].n_unique() == 10
    gaps = jobs.select(pl.col("requested_at", "start_at", "end_at") - pl.col("booked_at"))
    assert set(gaps.rows()) == {tuple(timedelta(minutes=gap) for gap in (1, 3, 10))}


def test_lengths_lost_to_rounding_follow_the_distance_within_a_step_of_those_logged():
    """The sound trips of this file, which is rounded to a period, take 60 minutes for 30 km."""
    trips = {"fits": (0, 1.5), "long": (0, 10.0), "tiny": (0, 0.25), "short": (20, 2.0), "near": (15, 6.25)}
    trips |= {"rest": (25, 10.0), "unmeasured": (0, None), "as logged": (10, None), "endless": (500, 1.0)}
    trips |= {"backward": (-5, 1.0), "no way": (30, 0.0), "too far": (30, 900.0)}
    rows = [hail(job, k % 6 * 5, k % 6 * 5 + t, distance_km=km) for k, (job, (t, km)) in enumerate(trips.items())]
    cleaned = clean(rows)
    lengths = {job: (end - start).seconds for job, start, end in cleaned.jobs["job_no", "start_at", "end_at"].rows()}
    minutes = {"fits": 3, "long": 5, "tiny": 1, "short": 15, "near": 12.5, "rest": 20, "unmeasured": 5 / 3}
    assert lengths == pytest.approx({job: 60 * t for job, t in (minutes | {"as logged": 10}).items()}, abs=1)
    assert counted(cleaned, imputed=True)["time_spread"] == 8
    assert set(cleaned.jobs["start_at"]) <= {row["start_at"] for row in rows}


@pytest.mark.parametrize(("jobs", "shared", "restarts"), [(5, 2, False), (5, 3, True), (20, 3, False), (20, 4, True)])
@pytest.mark.parametrize("pass_rows", [7, 100])
def test_numbers_start_again_once_a_day_shares_three_and_a_fifth(monkeypatch, pass_rows, jobs, shared, restarts):
    monkeypatch.setattr(job_numbers, "PASS_ROWS", pass_rows)
    numbers = [range(jobs), range(jobs - shared, 2 * jobs - shared), range(100, 102)]
    days = {DAY + timedelta(k): frame([hail(str(n)) for n in its], "street").lazy() for k, its in enumerate(numbers)}
    found = job_numbers.across_days(days, 2 * jobs + 2, may_restart=True)
    assert found is None if restarts else found.height == 2 * shared


def test_days_that_share_no_number_have_no_repeats():
    days = {DAY + timedelta(k): frame([hail(str(k))] * 2, "street").lazy() for k in range(2)}
    for given in days, {DAY: days[DAY]}:
        found = job_numbers.across_days(given, 4, may_restart=True)
        assert found.is_empty() and found.columns == ["date", "job_no", "rule"]


def test_of_equal_rows_the_latest_delivery_then_the_first_file_and_line_stays():
    rows = [hail("1", file="b.csv"), hail("1", file="a.csv", line=9), hail("1", file="a.csv", line=4)]
    rows += [hail("2", file="a.csv"), hail("2", file="c.csv", copy=1)]
    assert clean(rows).jobs.select("file", "line").rows() == [("a.csv", 4), ("c.csv", 2)]


def test_a_delivery_that_repeats_just_half_of_the_numbers_voids_no_other_row():
    again = [hail(number, file="jobs (1).csv", copy=1) for number in "12"]
    assert counted(clean([*map(hail, "1234"), *again])) == {"kept": 4, "duplicate": 2}
    assert counted(clean([*map(hail, "123"), *again])) == {"kept": 2, "duplicate": 2, "superseded": 1}


def test_a_jobs_hour_and_periods_are_those_of_the_local_clock():
    jobs = clean([hail("early", -0.1), hail("last", 59.9, 70), hail("night", 17.5 * 60, 17.6 * 60)]).jobs
    found = {job: rest for job, *rest in jobs.select("job_no", "hour", "period", "taken_period", "taken_date").rows()}
    assert found == {"early": [5, None, None, DAY], "last": [6, 12, 12, DAY], "night": [23, None, None, DAY]}


def test_a_limit_of_zero_takes_no_place_from_gps_even_at_the_very_instant(tmp_path):
    gps, _ = track([ping("v", 1, "D")], tmp_path)
    assert counted(clean([hail("1", origin="?")], gps=gps, zone_from_gps_min=0)) == {"no_zone": 1}
