"""The readers of traces without a trip log, and of New York's trip records."""

from datetime import UTC, datetime

import polars as pl
import pytest

from flagfall.geo.zones import area_of, build_atlas
from flagfall.ingest.sphere import distance_km
from flagfall.study.sections.inputs import Limits, Zones

from support.logs import Operator

NOON = 1211310000  # 2008-05-20 in San Francisco
STEP_KM = float(distance_km(-122.4, 37.7, -122.4, 37.705))


def cab(folder, flags, seconds=None, spike=None, **changes):
    """A cab that drives north, a ping a minute unless told otherwise, written newest first."""
    seconds = seconds or range(0, 60 * len(flags), 60)
    pings = zip(flags, seconds, strict=True)
    lines = [
        f"{37.7 + at / 12000:.6f} {-122.4 + (n == spike)} {flag} {NOON + at}\n" for n, (flag, at) in enumerate(pings)
    ]
    operator = Operator(folder, "cabspotting", (-125, 35, -120, 40), **changes)
    operator.write("", "".join(lines[::-1]), "new_abc.txt")
    operator.write("", "<cab id='abc'/>", "_cabs.txt")
    return operator.run()


@pytest.mark.parametrize("spike", [None, 3])
def test_a_spell_is_a_trip_priced_by_the_tariff(tmp_path, spike):
    operator = cab(tmp_path, "00111100", spike=spike)
    (trip,) = operator.staged("street").to_dicts()
    assert (trip["vehicle_id"], trip["driver_id"]) == ("abc", "abc")
    assert (trip["start_at"].timestamp(), trip["end_at"].timestamp()) == (NOON + 120, NOON + 360)
    assert trip["distance_km"] == pytest.approx(4 * STEP_KM, rel=1e-4)
    assert trip["fare"] == pytest.approx(3.1 + 1.3981 * (4 * STEP_KM - 0.3219), abs=0.006)
    assert operator.staged("gps").height == 8


@pytest.mark.parametrize(
    ("flags", "seconds", "trips", "dropped"),
    [
        ("1100110011", None, 1, {"open_trip": 2}),
        ("0110110", [0, 60, 120, 122, 124, 180, 240], 1, {"flag_flicker": 1}),
        ("0110110", None, 2, {}),
        ("00100", [0, 60, 62, 64, 120], 0, {"flag_flicker": 1}),
        ("01110", [0, 60, 120, 1000, 1060], 0, {"gps_silence": 1}),
        ("01110", [0, 60, 60, 120, 180], 1, {}),
        ("0", None, 0, {}),
    ],
)
def test_every_spell_is_kept_or_counted(tmp_path, flags, seconds, trips, dropped):
    operator = cab(tmp_path, flags, seconds)
    assert (operator.staged("street").height, operator.dropped, operator.error) == (trips, dropped, "")


def test_time_lost_below_the_changeover_speed_is_charged_as_waiting(tmp_path):
    operator = Operator(tmp_path, "cabspotting", (-125, 35, -120, 40))
    pings = [(37.7, 0, 0), (37.7, 1, 60), (37.7, 1, 180), (37.705, 0, 480)]  # it stands for two minutes, then crawls
    operator.write("", "".join(f"{lat} -122.4 {flag} {NOON + at}\n" for lat, flag, at in pings), "new_abc.txt")
    operator.run(tariffs=[{"flag_down": 0, "per_km": 0, "per_waiting_min": 1}])
    assert operator.staged("street")["fare"].item() == pytest.approx(2 + 5 - 60 * STEP_KM / 19.3, abs=0.006)


def test_a_new_tariff_changes_fares_and_no_ping(tmp_path):
    operator = cab(tmp_path, "00111100")
    pings = operator.digests("gps")
    operator.run(tariffs=[{"flag_down": 7, "per_km": 0}])
    assert operator.staged("street")["fare"].to_list() == [7] and operator.digests("gps") == pings


def test_a_spell_between_the_ends_of_a_flat_fare_costs_that_fare(tmp_path):
    halves = {"Airport": [-122.5, 37.6, -122.3, 37.72], "Town": [-122.5, 37.72, -122.3, 37.8]}
    zones = Zones(extra=[{"name": name, "box": box, "region": f"{name} side"} for name, box in halves.items()])
    operator = cab(tmp_path, "00111100")
    operator.area = area_of(build_atlas(None, zones, Limits()).zones)
    flat = {"zone": "Airport", "between": ["Town side"], "amount": 45}
    operator.run(tariffs=[{"flag_down": 7, "per_km": 0, "flat_fares": [flat]}])
    assert operator.staged("street")["fare"].to_list() == [45]


def test_new_york_files_of_every_vintage(tmp_path):
    operator = Operator(tmp_path, "nyc-tlc", (-77, 38, -71, 43))
    modern = "tpep_pickup_datetime,tpep_dropoff_datetime,trip_distance,PULocationID,DOLocationID,fare_amount,extra\n"
    twice = "01/02/2019 08:00:00 AM,01/02/2019 08:10:00 AM,1,132,7,10,.5\n" * 2
    operator.write("", modern + twice, "yellow_tripdata_2019-01.csv")
    old = "lpep_pickup_datetime,Lpep_dropoff_datetime,Pickup_longitude,Pickup_latitude,Dropoff_longitude,"
    old += "Dropoff_latitude,Trip_distance,Fare_amount,Extra\n\n"
    old += "2014-01-02 08:00:00,2014-01-02 08:10:00,-73.95,40.8,-73.9,40.7,2,9,,,\n"
    operator.write("", old + "2014-01-02 08:00:00,2014-01-02 08:10:00,0,0,0,0,2,9,0,,\n", "green_tripdata_2014-01.csv")
    trips = operator.run().staged("street")
    assert trips.select("origin_lon", "origin_zone_id", "fare", "distance_km").rows() == [
        (-73.95, None, 9, 3.218688),
        *[(None, "132", 10.5, 1.609344)] * 2,
    ]
    assert trips["start_at"][1] == datetime(2019, 1, 2, 13, tzinfo=UTC)
    assert trips["job_no"].n_unique() == 3 and operator.dropped == {"bad_position": 1}

    operator.write("", modern + twice.replace(",10,", ",11,"), "yellow_tripdata_2019-01 (1).csv")
    corrected = operator.run().staged("street").filter(pl.col("copy") == 1)
    assert set(corrected["job_no"]) == set(trips["job_no"][1:])
