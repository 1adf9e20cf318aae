"""The cleaning of pings, and the trips read off them, at the edge of each rule."""

from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from flagfall.panel.clock import MINUTE
from flagfall.panel.derived import derive_trips, reach
from flagfall.panel.pings import clean_pings, jumps
from flagfall.panel.places import Geography
from flagfall.panel.tracks import KM_PER_DEGREE, DayTracks
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings, Tariff
from flagfall.study.sections.cleaning import Cleaning
from flagfall.study.sections.inputs import DerivedTrips

from support.town import CALENDAR, DAY, LAT, LON, MAP, POSTCODES, ZONES, at, frame, ping, track


def dropped(km, minutes=None, vehicles=None, north=False):
    """The jumps among pings so many km along a line at 60° north, a minute apart unless told otherwise."""
    km, still = np.array(km, float), np.zeros(len(km))
    lon, lat = (still, km / KM_PER_DEGREE) if north else (2 * km / KM_PER_DEGREE, still)
    times = (MINUTE * (100 + np.array(minutes or range(len(km))))).astype(np.int64)
    return np.flatnonzero(jumps(np.array(vehicles or still, int), times, 10 + lon, 60 + lat, Cleaning())).tolist()


@pytest.mark.parametrize("north", [False, True])
@pytest.mark.parametrize(("km", "minute", "is_jump"), [(4.9, 1, 0), (5.1, 1, 1), (9.9, 3, 0), (10.1, 3, 1)])
def test_a_step_is_a_jump_if_it_is_both_over_5_km_and_over_200_km_an_hour(km, minute, is_jump, north):
    assert dropped([0, 0, km], [-1, 0, minute], north=north) == [2] * is_jump
    assert dropped([km, 0, 0], [-minute, 0, 1], north=north) == [0] * is_jump
    assert dropped([0, 0, 99, km], [-1, 0, 0.5, minute], north=north) == [2] + [3] * is_jump


def test_five_pings_beyond_a_jump_are_dropped_and_six_are_believed():
    assert dropped([0] * 7 + [99] * 5) == [7, 8, 9, 10, 11]
    assert dropped([99] * 5 + [0] * 7) == [0, 1, 2, 3, 4]
    assert dropped([0] * 7 + [99] * 6) == dropped([99] * 6 + [0] * 7) == []
    assert dropped([0] * 7 + [99] * 6 + [0, 99]) == [13]


def test_a_jump_is_judged_within_one_taxis_pings_and_up_to_ten_minutes_of_silence():
    assert dropped([0, 0, 99], [0, 1, 11]) == [2]
    assert dropped([0, 0, 99], [0, 1, 11.1]) == []
    assert dropped([0, 0, 0, 99, 0, 50, 50, 7, 7, 99], vehicles=[0, 0, 0, 1, 2, 2, 2, 3, 3, 3]) == [4, 9]


def test_a_taxi_is_believed_from_the_last_ping_of_its_last_good_stretch():
    assert dropped([0, 3, 6, 9, 99, 14, 17, 99, 22]) == [4, 7]


def test_the_counts_of_a_day_add_up_and_only_vacant_taxis_on_the_map_have_a_zone(tmp_path):
    pings = [ping("v", 1, "A"), ping("v", 1, "A"), ping("v", 2, "far"), ping("v", 3, "C"), ping("v", 4, "B", "booked")]
    pings += [ping("w", 1, "depot"), ping("w", 2, "outside"), ping("w", 3, "outside")]
    (tracks,), counts = track(pings, tmp_path)
    expected = {"rows": 8, "duplicate": 1, "superseded": 0, "jump": 1, "kept": 6, "vehicles": 2}
    assert counts == expected | {"vacant": 5, "parked": 1, "outside": 2}
    assert tracks.zone.tolist() == [0, 2, -1, -1, -1, -1]


@pytest.mark.parametrize("order", [1, -1])
def test_of_pings_at_one_instant_the_same_one_stays_in_any_order_of_rows(tmp_path, order):
    pings = [ping("v", 1, "A", "occupied"), ping("v", 1, "C"), ping("v", 1, "B"), ping("v", 2, "D")]
    pings += [ping("v", 3, "A") | {"lat": LAT + 0.001}, ping("v", 3, "A")]
    (tracks,), _ = track(pings[::order], tmp_path)
    assert (tracks.lon.tolist(), tracks.lat.tolist()) == ([LON["B"], LON["D"], LON["A"]], [LAT] * 3)


def test_a_later_delivery_covers_only_the_time_between_its_own_pings_of_one_taxi(tmp_path):
    copies = {"u": [0, 2, 1, 0, 2, 0], "v": [0, 1, 0, 2, 0], "w": [1, 0, 0]}
    pings = [ping(taxi, k, "A", copy=copy) for taxi, its in copies.items() for k, copy in enumerate(its)]
    gps, counts = track(pings, tmp_path)
    kept = set(pl.concat(gps.frames()).select("vehicle_id", "at").rows())
    assert {(row["vehicle_id"], row["at"]) for row in pings} - kept == {("u", at(2)), ("u", at(3)), ("v", at(2))}
    assert counts["superseded"] == 3


def trips(folder, pings, **rules):
    geography, tariffs = Geography(ZONES, POSTCODES), [Tariff(flag_down=3.333, per_km=0)]
    return derive_trips(track(pings, folder)[0], DAY, geography, CALENDAR, DerivedTrips(**rules), tariffs)


def cab(flags, seconds, vehicle="v"):
    states = {"0": "vacant", "1": "occupied"}
    return [ping(vehicle, second / 60, "A", states[flag]) for flag, second in zip(flags, seconds, strict=True)]


def test_flickers_and_silences_are_judged_up_to_their_limits_and_only_sound_trips_have_a_fare(tmp_path):
    cabs = {
        "a": ("010", [0, 5, 10]),
        "b": ("010", [0, 5, 11]),
        "c": ("0110", [0, 1, 601, 602]),
        "d": ("0110", [0, 1, 602, 603]),
        "e": ("0110", [0, 1, 2, 3]),
        "f": ("1", [4]),
        "g": ("01010", [0, 1, 2, 3, 4]),
    }
    found = trips(tmp_path, [row for name, its in cabs.items() for row in cab(*its, name)])
    assert found.select("vehicle_id", "rule", "fare").rows() == [
        ("a", "flag_flicker", None),
        ("b", None, 3.33),
        ("c", None, 3.33),
        ("d", "gps_silence", None),
        ("e", None, 3.33),
        ("f", "open_trip", None),
        ("g", None, 3.33),
        ("g", "flag_flicker", None),
    ]
    assert found["end_at"][6] == at(4 / 60)
    assert found["job_no"][1] == f"b-{at(5 / 60).timestamp() * 1000:.0f}"


@pytest.mark.parametrize(("limit_kmh", "is_spike"), [(60, True), (70, False)])
def test_a_spike_is_put_back_between_its_neighbours_by_its_time(tmp_path, limit_kmh, is_spike):
    """The pickup's ping is 1.1 km off the road, and is reached in one minute and left in half of one."""
    pings = [ping("v", 1, LON["A"]), ping("v", 2, LON["A"], "occupied") | {"lat": LAT + 0.01}]
    pings += [ping("v", 2.5, LON["A"] + 0.003, "occupied"), ping("v", 5, LON["B"]) | {"lat": LAT + 0.002}]
    (trip,) = trips(tmp_path, pings, max_speed_kmh=limit_kmh).to_dicts()
    origin = (LON["A"] + 0.002, LAT) if is_spike else (LON["A"], LAT + 0.01)
    assert (trip["origin_lon"], trip["origin_lat"]) == pytest.approx(origin, abs=1e-9)
    assert (trip["destination_lon"], trip["destination_lat"]) == (LON["B"], LAT + 0.002)


def test_a_days_trips_rest_on_its_pings_and_a_trips_length_on_each_side_even_when_the_clocks_change():
    nights = CalendarSettings(window_start="18:00", window_end="04:00")
    calendar = WorkCalendar(CitySettings(timezone="America/New_York"), nights)
    first, last = reach(date(2017, 3, 11), calendar, 30)
    assert first == datetime(2017, 3, 11, 4, 30, tzinfo=UTC) + calendar.day_start
    assert (last - first).total_seconds() == (23 + 1) * 3600 and calendar.day_start


@pytest.mark.parametrize("buckets", [1, 3, 9])
def test_pings_that_come_in_pieces_are_cleaned_as_one_day(tmp_path, buckets):
    pings = [ping(f"v{k % 7}", k // 7, "A") for k in range(28)][::-1]
    pieces = [frame(rows, "gps") for rows in (pings[:3], [], pings[3:20], pings[19:])]
    pieces[2] = pieces[2].cast({"vehicle_id": pl.Enum([f"v{k}" for k in range(9)])})
    counts = clean_pings(pieces, 10 * buckets, MAP, Cleaning(), tmp_path, bucket_rows=10)
    assert (counts["rows"], counts["duplicate"], counts["vehicles"]) == (29, 1, 7)
    parts = [part.select("vehicle_id", "at").rows() for part in DayTracks(tmp_path).frames()]
    assert all(part == sorted(part) for part in parts) and min(buckets, 2) <= len(parts) <= buckets
    assert sorted(row for part in parts for row in part) == sorted((row["vehicle_id"], row["at"]) for row in pings)
