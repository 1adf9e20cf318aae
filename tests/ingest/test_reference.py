"""Postcodes, driver masters and public transport."""

import gzip
from datetime import date

import pytest

from flagfall.errors import InputError
from flagfall.geo.transit import daily_transit
from flagfall.geo.zones import area_of, build_atlas
from flagfall.ingest import discover
from flagfall.ingest.reference import Remarks, read_drivers, read_postcodes

from support.logs import Operator, settings_of

HALVES = [{"name": "West", "box": [103.6, 1.2, 103.8, 1.5]}, {"name": "East", "box": [103.8, 1.2, 104.0, 1.5]}]
STUDY = settings_of(zones__extra=HALVES)
BOX = (101, -1, 107, 4)
JOURNEYS = "DAY_TYPE,TIME_PER_HOUR,ORIGIN_PT_CODE,DESTINATION_PT_CODE,TOTAL_TRIPS\n"
SAVED = {
    "plain": str.encode,
    "european": lambda text: ("Export\n\n" + text.upper().replace(",", ";").replace(".", ",")).encode("utf-16"),
    "packed": lambda text: gzip.compress(text.replace("\n", ",,\r\n").encode()),
}


def listed(folder, files, save=str.encode):
    for name, content in files.items():
        Operator(folder).write("", save(content), name)
    return discover.listing(STUDY.inputs, folder)


def weekday(day):
    return day.weekday() < 5


@pytest.mark.parametrize("saved", SAVED)
def test_postcodes_keep_their_zeros_and_their_strays_are_counted(tmp_path, saved):
    content = "postal,longitude,latitude\n18999,103.85,1.28\n520123,103.9,1.35\n520123,103.9,1.35\n1,0,0\n2,NA,1.3\n"
    files = listed(tmp_path, {"Singapore_postcode_geocoordinates.csv": content}, SAVED[saved])["postcodes"]
    remarks = Remarks()
    assert read_postcodes(files, STUDY.inputs, BOX, remarks).rows() == [
        ("018999", 103.85, 1.28),
        ("520123", 103.9, 1.35),
    ]
    for phrase in ("1 missing value", "1 bad position", "1 rows repeat"):
        assert phrase in " ".join(remarks.left_out)


def test_swapped_postcodes_stop(tmp_path):
    files = listed(tmp_path, {"postcodes.csv": "postal,latitude,longitude\n18999,103.85,1.28\n"})["postcodes"]
    with pytest.raises(InputError, match="swapped"):
        read_postcodes(files, STUDY.inputs, BOX, Remarks())


@pytest.mark.parametrize("saved", SAVED)
def test_the_later_driver_master_wins(tmp_path, saved):
    masters = {
        "driver_master_september.csv": "driver_id,driver_type\n3,C\n",
        "driver_master_august.csv": "driver_id,driver_birth_dt,driver_type\n2,3/4/65,B\n3,,B\n",
        "driver_master.csv": "driver_id,driver_birth_dt,driver_type\n1,1970-05-06,A\n2,,A\n",
    }
    drivers = read_drivers(listed(tmp_path, masters, SAVED[saved])["drivers"], STUDY.inputs, Remarks())
    assert drivers.rows() == [("1", date(1970, 5, 6), "A"), ("2", date(1965, 4, 3), "B"), ("3", None, "C")]


@pytest.mark.parametrize("saved", SAVED)
def test_transit_is_a_mean_over_months_of_trips_per_working_day(tmp_path, saved):
    august = JOURNEYS + "WEEKDAY,8,1019,99189,220\nWEEKENDS/HOLIDAY,8,1019,99189,999\nWEEKDAY,8,1019,55555,22\n"
    files = {
        "bus_stops_info.csv": "BusStopCode,Longitude,Latitude\n01019,103.7,1.3\n99189,103.9,1.3\n",
        "origin_destination_bus_202108.csv": august,  # 22 weekdays
        "origin_destination_bus_202108 (1).csv": august,
        "origin_destination_bus_202110.csv": JOURNEYS + "WEEKDAY,8,01019,99189,420\nWEEKDAY,9,99189,99189,42\n",  # 21
        "mrtsg.csv": "STN_NO,Longitude,Latitude\nNS1,103.7,1.3\nEW2/DT32,103.9,1.3\n",
        "origin_destination_train_202108.csv": JOURNEYS + "WEEKDAY,7,EW24-NS1,DT32,44\n",
    }
    files = listed(tmp_path, {f"datamall_download/{name}": text for name, text in files.items()}, SAVED[saved])
    zones, remarks = build_atlas(None, STUDY.zones, STUDY.inputs.limits).zones, Remarks()
    assert daily_transit(files, STUDY.inputs, zones, weekday, remarks).rows() == [
        ("bus", 8, "West", "East", 15),
        ("bus", 9, "East", "East", 1),
        ("train", 7, "West", "East", 2),
    ]
    assert "3.1% of bus trips use a stop that is not listed" in " ".join(remarks.left_out)


def test_singapore_as_published(tmp_path, shared_data):
    study = settings_of(inputs__raw=str(shared_data / "singapore"))
    files = discover.listing(study.inputs, tmp_path)
    atlas = build_atlas(
        discover.zone_files(study.inputs, study.zones, tmp_path)[0].path, study.zones, study.inputs.limits
    )
    zones, area = atlas.zones, area_of(atlas.zones)
    assert (zones.height, zones["region"].n_unique(), zones.filter("is_queue")["zone"].item()) == (55, 5, "CHANGI")
    assert zones.filter(zone="BISHAN")["area_km2"].item() == pytest.approx(7.619, rel=0.01)

    with pytest.raises(InputError, match="both named 'postal'"):
        read_postcodes(files["postcodes"], study.inputs, area.box, Remarks())
    chosen = settings_of(inputs__postcodes__columns__postcode="postal#1").inputs
    places = read_postcodes(files["postcodes"], chosen, area.box, Remarks())
    assert places["postcode"].str.starts_with("0").sum() > 700
    assert area.zone_of(places["lon"], places["lat"]).null_count() < 0.01 * places.height

    trains = daily_transit(files, study.inputs, zones, weekday, Remarks())
    assert 2e6 < trains["trips"].sum() < 3.5e6
