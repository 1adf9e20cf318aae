import random

import polars as pl
import pytest

from flagfall.study.sections.cleaning import Cleaning

from support.town import LON, at, ping, random_logs, track


def kept(gps):
    return pl.concat(gps.frames()).sort("vehicle_id", "at")


@pytest.mark.parametrize("bad", [[0], [1], [9], [19], [4, 5, 6], [3, 5], [0, 1, 18, 19]])
def test_a_jump_costs_none_of_the_good_pings_around_it(tmp_path, bad):
    gps, counts = track([ping("v", k, "far" if k in bad else "A") for k in range(20)], tmp_path)
    assert kept(gps)["at"].to_list() == [at(k) for k in range(20) if k not in bad]
    assert (counts["rows"], counts["jump"], counts["kept"]) == (20, len(bad), 20 - len(bad))


def test_a_taxi_that_stays_at_its_new_place_or_was_silent_is_believed(tmp_path):
    moved = [ping("v", k, "A" if k < 10 else "far") for k in range(16)]
    silent = [ping("w", 0, "A"), ping("w", 1, "A"), ping("w", 12, "far")]
    assert track(moved + silent, tmp_path)[1]["jump"] == 0


def test_the_limits_of_a_jump_are_settings(tmp_path):
    pings = [ping("v", k / 2, "D" if k == 2 else "A") for k in range(6)]
    assert track(pings, tmp_path)[1]["jump"] == 0
    assert track(pings, tmp_path, Cleaning(jump_km=1))[1]["jump"] == 1


def test_of_two_pings_at_one_instant_the_later_delivery_wins(tmp_path):
    gps, counts = track([ping("v", 1, "A"), ping("v", 1, "C", copy=1), ping("v", 1, "A"), ping("w", 1, "A")], tmp_path)
    assert kept(gps)["lon"].to_list() == [LON["C"], LON["A"]]
    assert counts["duplicate"] == 2


def test_a_vacant_taxi_in_a_depot_or_outside_is_off_duty(tmp_path):
    pings = [ping("v", 1, "depot"), ping("v", 2, "outside"), ping("v", 3, "depot", "occupied"), ping("v", 4, "B")]
    gps, counts = track(pings, tmp_path)
    assert kept(gps)["state"].to_list() == ["off", "off", "occupied", "vacant"]
    assert (counts["vacant"], counts["parked"], counts["outside"]) == (3, 1, 1)


@pytest.mark.parametrize("buckets", [3, 12], ids=["in memory", "on disk"])
def test_neither_row_order_nor_buckets_change_the_result(tmp_path, buckets):
    pings = random_logs(1)[0]
    pings += [row | {"lon": row["lon"] + 0.001} for row in pings[::5]]
    folders = [tmp_path / name for name in ("plain", "shuffled", "Ann's logs [2017]*")]
    for folder in folders:
        folder.mkdir()
    plain, counts = track(pings, folders[0])
    assert track(random.Random(0).sample(pings, len(pings)), folders[1])[1] == counts
    dealt, dealt_counts = track(pings, folders[2], bucket_rows=len(pings) // buckets)
    assert len(list(dealt)) > 1
    assert kept(dealt).equals(kept(plain))
    assert dealt_counts == counts


def test_a_day_without_pings_has_no_buckets(tmp_path):
    gps, counts = track([], tmp_path)
    assert not gps
    assert counts["rows"] == 0


def test_a_later_delivery_replaces_the_time_that_it_covers(tmp_path):
    first = [ping(vehicle, k, "A") for vehicle in "uvw" for k in range(6)]
    gps, counts = track([*first, ping("v", 1, "B", copy=1), ping("v", 3.5, "B", copy=1)], tmp_path)
    assert kept(gps).filter(vehicle_id="v")["at"].to_list() == [at(k) for k in (0, 1, 3.5, 4, 5)]
    assert (counts["duplicate"], counts["superseded"], counts["kept"]) == (1, 2, 17)
