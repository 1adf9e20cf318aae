import random
from datetime import timedelta

import polars as pl
import pytest

from flagfall.panel import job_numbers
from flagfall.panel.places import Geography, place
from flagfall.study.sections.city import Tariff

from support.town import DAY, LAT, LON, POSTCODES, ZONES, at, booking, clean, counted, frame, hail, ping, track


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ({"end": 1}, "bad_duration"),
        ({"end": -5}, "bad_duration"),
        ({"end": 200}, "bad_duration"),
        ({"end": None}, "bad_duration"),
        ({"end": -5, "fare": -1.0}, "bad_duration"),
        ({"fare": 0.0}, "bad_fare"),
        ({"fare": 9999.0}, "bad_fare"),
        ({"fare": None}, "bad_fare"),
        ({"distance_km": 0.0}, "bad_distance"),
        ({"distance_km": 250.0, "end": 170}, "bad_distance"),
        ({"distance_km": 40.0}, "bad_distance"),
        ({"origin": "unknown"}, "no_zone"),
        ({"destination": "unknown"}, "no_zone"),
        ({"origin_lon": LON["outside"], "origin_lat": LAT, "destination": None}, "no_zone"),
        ({"destination_lon": 106.0, "destination_lat": LAT}, "no_zone"),
    ],
)
def test_a_row_falls_to_the_first_rule_it_breaks(fault, rule):
    cleaned = clean([hail("1"), hail("2"), hail("bad", **fault)])
    assert counted(cleaned) == {"kept": 2, rule: 1}
    assert cleaned.jobs["job_no"].to_list() == ["1", "2"]


def test_repeated_job_numbers_whatever_the_order():
    rows = [hail("same"), hail("same", file="b.csv"), hail("fixed"), hail("fixed", fare=12.0, copy=1)]
    rows += [hail("clash", file="a.csv", line=7), hail("clash", fare=11.0, file="b.csv", line=9)]
    for seed in range(3):
        cleaned = clean(random.Random(seed).sample(rows, len(rows)))
        assert counted(cleaned) == {"kept": 2, "duplicate": 1, "superseded": 1, "conflicting": 2}
        assert cleaned.jobs.select("job_no", "fare").rows() == [("fixed", 12.0), ("same", 10.0)]
        assert cleaned.conflicts.select("file", "line").rows() == [("a.csv", 7), ("b.csv", 9)]


def two_days(first, second):
    return {DAY: frame(first, "street").lazy(), DAY + timedelta(1): frame(second, "street").lazy()}


@pytest.mark.parametrize("pass_rows", [2, 100])
def test_a_number_on_two_days_conflicts_unless_one_is_a_correction(monkeypatch, pass_rows):
    monkeypatch.setattr(job_numbers, "PASS_ROWS", pass_rows)
    first = [hail("clash"), hail("moved"), hail("own")]
    days = two_days(first, [hail("clash"), hail("moved", copy=1), hail("other")])
    found = job_numbers.across_days(days, 6, may_restart=True)
    assert found.rows() == [
        (DAY, "clash", "conflicting"),
        (DAY, "moved", "superseded"),
        (DAY + timedelta(1), "clash", "conflicting"),
    ]
    marked = job_numbers.within_days(frame(first, "street").with_columns(date=DAY), "street", found)
    assert marked["rule"].to_list() == ["conflicting", "superseded", None]


def test_numbers_that_start_again_each_day_are_not_conflicts():
    days = two_days(*[[hail(str(k)) for k in range(10)]] * 2)
    assert job_numbers.across_days(days, 20, may_restart=True) is None
    assert job_numbers.across_days(days, 20, may_restart=False).height == 20


def test_zones_come_from_ids_then_coordinates_then_postcodes_then_gps(tmp_path):
    gps, _ = track([ping("v", 0, "D"), ping("v", 8.5, "C", "occupied")], tmp_path)
    position = {"origin_lon": LON["B"], "origin_lat": LAT}
    rows = [
        hail("1", origin_zone_id="3", **position),
        hail("2", **position),
        hail("3"),
        hail("4", origin="?", destination=None),
    ]
    cleaned = clean([*rows, hail("late", 30, 40, origin="?")], gps=gps)
    assert cleaned.jobs.select("origin", "destination").rows() == [("C", "B"), ("B", "B"), ("A", "B"), ("D", "C")]
    assert counted(cleaned) == {"kept": 4, "no_zone": 1}
    assert counted(cleaned, imputed=True) == {"origin_from_gps": 1, "destination_from_gps": 1}
    assert counted(clean(rows, gps=gps, zone_from_gps_min=0)) == {"kept": 3, "no_zone": 1}


@pytest.mark.parametrize(
    ("known", "written", "zones"),
    [
        (["007", "08", "0", "Bay"], ["7", "008", "00", "BAY", "70"], ["A", "B", "C", "D", None]),
        (["01", "1", "x", "X"], ["01", "1", "001", "X"], ["A", "B", None, "D"]),
    ],
)
def test_a_zone_id_may_lose_its_zeros_or_its_case_unless_two_zones_then_fit(known, written, zones):
    geography = Geography(ZONES.with_columns(zone_id=pl.Series(known)), POSTCODES)
    jobs = frame([hail("1", origin=None, origin_zone_id=key) for key in written], "street")
    assert place(jobs.with_columns(status=pl.lit("completed")), geography, (), 0)["origin"].to_list() == zones


def test_missing_distances_and_fares_are_filled_in_and_counted():
    rows = [hail("1", fare=None, distance_km=None), hail("2", destination="A", distance_km=None)]
    tariffs = [Tariff(flag_down=3, per_km=2)]
    cleaned = clean(rows, tariffs=tariffs)
    assert cleaned.jobs["distance_km"].to_list() == pytest.approx([1.3 * 1.1117, 1.3 * 0.55], abs=1e-3)
    assert cleaned.jobs["fare"][0] == pytest.approx(3 + 2 * 1.3 * 1.1117, abs=1e-2)
    assert counted(cleaned, imputed=True) == {"distance_from_line": 2, "fare_from_tariff": 1}
    assert counted(clean(rows, tariffs=tariffs, impute_fare=False, impute_distance=False)) == {
        "bad_fare": 1,
        "bad_distance": 1,
    }


def test_a_filled_in_fare_has_the_surcharges_of_its_channel():
    fees = [{"amount": 2, "channel": "booking"}, {"amount": 0.5, "channel": "street"}]
    tariffs = [Tariff(flag_down=3, per_km=1, surcharges=fees)]
    jobs = clean([hail("1", fare=None)], [booking("2", fare=None)], tariffs=tariffs).jobs
    assert dict(jobs.select("channel", "fare").rows()) == {"street": 5.5, "booking": 7}


def test_retries_are_one_request_in_the_first_attempts_period():
    rows = [booking("1", 4, status="unserved", rider_id="r"), booking("2", 9, status="cancelled", rider_id="r")]
    rows += [booking("3", 16, 20, 31, rider_id="r"), booking("4", 18, status="unserved", rider_id="r")]
    rows += [booking("5", 29, status="unserved", rider_id="r"), booking("6", 30, status="unserved", rider_id="other")]
    rows += [booking("7", 1, status="unserved", destination=None), booking("8", 2, status="unserved")]
    cleaned = clean(bookings=rows[::-1])
    assert counted(cleaned) == {"kept": 6, "retry": 2}
    served = cleaned.jobs.filter(status="completed")
    columns = ("job_no", "attempts", "asked_at", "period", "taken_at", "taken_period", "away")
    assert served.select(columns).rows() == [("3", 3, at(4), 1, at(16), 4, 3)]
    assert counted(clean(bookings=rows, retry_min=0)) == {"kept": 8}


def test_an_advance_booking_is_taken_at_its_pickup():
    jobs = clean(bookings=[booking("1", 0, 1445, 1460, ahead=1445), booking("2", ahead=5)]).jobs
    assert jobs.select("advance", "taken_date", "taken_period").rows() == [
        (True, DAY + timedelta(1), 2),
        (False, DAY, 1),
    ]


def test_products_and_channels_can_be_filtered():
    rows = [booking("1", product="Limo ", booking_channel="app"), booking("2", product="std", booking_channel="phone")]
    for rule in ({"exclude_products": ["LIMO"]}, {"products": ["std"]}, {"channels": ["phone"]}):
        cleaned = clean([hail("street")], rows, **rule)
        assert counted(cleaned) == {"kept": 2, "filtered_product": 1}
        assert cleaned.jobs.filter(pl.col("channel") == "booking")["job_no"].to_list() == ["2"]


@pytest.mark.parametrize(
    ("again", "file", "ledger"),
    [
        ("123", "jobs (1).csv", {"kept": 3, "duplicate": 3, "superseded": 1}),
        ("156", "jobs (1).csv", {"kept": 6, "duplicate": 1}),
        ("123", "other (1).csv", {"kept": 4, "duplicate": 3}),
    ],
)
def test_a_corrected_file_also_voids_the_rows_it_left_out(again, file, ledger):
    assert counted(clean([*map(hail, "1234"), *(hail(number, file=file, copy=1) for number in again)])) == ledger


def test_a_trip_that_leaves_the_map_keeps_its_fare_and_its_taxi():
    east = {"destination_lon": LON["D"] + 0.03, "destination_lat": LAT}
    rows = [hail("1"), hail("east", fare=40.0, **east), hail("in", origin_lon=LON["outside"], origin_lat=LAT)]
    rows += [hail("unsaid", 1, 17, "C", None, distance_km=None)]
    requests = [booking("out", **east), booking("outside", origin=None)]
    cleaned = clean(rows, requests)
    assert cleaned.jobs.select("job_no", "origin", "destination", "off_map", "distance_km").rows() == [
        ("out", "A", "D", True, 2),
        ("1", "A", "B", False, 2),
        ("east", "A", "D", True, 2),
        ("in", "A", "B", True, 2),
        ("unsaid", "C", "C", True, 4),
    ]
    assert cleaned.ledger.filter(source="street", rule="destination_off_map")["fares"].item() == 50
    dropped = clean(rows, requests, keep_off_map=False).ledger.filter(source="street", rule="no_zone")
    assert dropped.select("rows", "fares").rows() == [(3, 60)]


def test_a_served_booking_keeps_its_place_without_a_pickup_or_a_drop_off_time():
    rows = [booking("long", 0, None, 20), booking("short", 0, None, 6), booking("ahead", 0, None, 50, ahead=40)]
    rows += [booking("open", 0, None, None, distance_km=5.0), booking("failed", status="unserved")]
    cleaned = clean(bookings=rows)
    assert counted(cleaned) == {"kept": 5}
    assert counted(cleaned, imputed=True) == {"pickup_time_assumed": 4, "drop_off_time_assumed": 1}
    times = {job: (start, end) for job, start, end in cleaned.jobs.select("job_no", "start_at", "end_at").rows()}
    assert [times[job][0] for job in ("long", "short", "ahead")] == [at(5), at(3), at(40)]
    assert times["open"] == (at(5), at(17))
    assert clean(bookings=[rows[0], booking("seen", 0, 2, 9)]).jobs["start_at"].to_list() == [at(2)] * 2


def test_a_dispatched_trip_is_a_booking_and_counts_once():
    rows = [hail("hail"), hail("sent", 10, 20, dispatched=True), hail("twice", dispatched=True)]
    cleaned = clean(rows, [booking("twice", 0, 3)])
    assert cleaned.jobs.select("job_no", "channel", "feed", "taken_at").rows() == [
        ("sent", "booking", "street", at(7)),
        ("twice", "booking", "booking", at(0)),
        ("hail", "street", "street", at(1)),
    ]
    assert counted(cleaned) == {"kept": 3, "duplicate": 1}


def test_a_log_without_fares_takes_those_of_other_files_or_a_nominal_one():
    unpriced = [booking("1", fare=None, distance_km=4.0, file="bookings.csv")]
    assert clean([hail("2")], unpriced).jobs["fare"].to_list() == [20, 10]
    assert counted(clean(bookings=unpriced), imputed=True) == {"fare_nominal": 1}


def test_a_resaved_copy_without_seconds_is_a_duplicate_and_the_exact_row_stays():
    cleaned = clean([hail("1", 1, 9, file="a.csv"), hail("1", 1.5, 9.25, file="b.csv")])
    assert counted(cleaned) == {"kept": 1, "duplicate": 1} and cleaned.jobs["start_at"].item() == at(1.5)


@pytest.mark.parametrize("step", [15, 30])
def test_rounded_times_lose_no_trip_and_leave_no_period_empty(step):
    rng = random.Random(step)
    true = [(rng.uniform(0, 240), rng.uniform(3, 25)) for _ in range(1200)]
    rows = [
        hail(str(k), start // step * step, (start + length) // step * step, distance_km=length / 3)
        for k, (start, length) in enumerate(true)
    ]
    cleaned = clean(rows)
    assert counted(cleaned) == {"kept": 1200} and set(cleaned.jobs["rounded_to"]) == {step}
    jobs = cleaned.jobs.sort(pl.col("job_no").cast(int))
    lengths = (jobs["end_at"] - jobs["start_at"]).dt.total_seconds() / 60
    assert lengths.to_list() == pytest.approx([length for _, length in true], rel=0.1)
    assert jobs["hour"].to_list() == [6 + start // 60 for start, _ in true]
    assert jobs["period"].drop_nulls().value_counts()["count"].len() == 12
    assert counted(clean(rows, spread_rounded_times=False))["bad_duration"] > 100
    to_the_minute = [hail(str(k), round(start), round(start) + 9) for k, (start, _) in enumerate(true)]
    assert not counted(clean(to_the_minute), imputed=True)
