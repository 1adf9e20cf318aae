"""Studies without GPS, from raw files: a synthetic city, San Francisco and New York."""

import shutil

import numpy as np
import polars as pl
import pytest

from flagfall import synth
from flagfall.store.warehouse import Warehouse
from flagfall.synth.street_hail import score_street_hail

from support.commands import in_process

pytestmark = pytest.mark.slow

ONE_FIT = ("--set", "estimation.bootstrap_draws=0", "--set", "dask.workers=1")
ON_DUTY = "[270,331,373,379,367,378,373,380,351,314]"


def test_supply_arrivals_and_elasticities_come_back_from_trips_alone(tmp_path):
    in_process("synth", tmp_path, "--model", "street-hail")
    truth = synth.read_truth(tmp_path)
    (tmp_path / "truth.json").unlink()
    in_process("run", tmp_path, "--select", "equilibrium", "--select", "demand_estimates", *ONE_FIT)
    warehouse = Warehouse(tmp_path)
    r2, groups = score_street_hail(truth, warehouse.read)
    assert warehouse.read("availability").is_empty()
    assert min(r2.values()) >= 0.9
    assert len(groups) == 9 and set(groups["source"]) == {"tariff change"}
    np.testing.assert_allclose(groups["elasticity"], groups["truth"], rtol=0.2)
    found = dict(warehouse.read("driver_costs").filter(~pl.col("fixed"))["parameter", "estimate"].rows())
    assert "sigma_move" in found and found.get("stay_bonus", 0) < 0.2  # its truth is 0
    assert found["stay_share"] == pytest.approx(synth.primitives.STAY_PULL, abs=0.05)


def test_san_francisco_without_its_gps_beats_both_guesses(san_francisco, tmp_path):
    folder = shutil.copytree(san_francisco, tmp_path / "sf")
    trips_only = ("--set", "supply.source=trips", "--set", f"supply.fleet={ON_DUTY}")
    in_process("run", folder, "--select", "model_fit", *trips_only, *ONE_FIT)
    fit = dict(Warehouse(folder).read("model_fit")["statistic", "value"].rows())
    assert fit["vacant_r2"] > fit["vacant_r2_like_pickups_and_dropoffs"] > fit["vacant_r2_like_pickups"] > 0.7


def test_new_york_with_ids_and_coordinates_says_what_it_cannot_support(shared_data, tmp_path):
    """Two days of green trips as published, one of them rewritten as a yellow file with coordinates."""
    folder, raw, zones = tmp_path / "nyc", tmp_path / "raw", shared_data / "nyc" / "taxi_zones.shp"
    raw.mkdir()
    in_process("init", folder, "--preset", "nyc-tlc", "--raw", raw, "--zones", zones)
    in_process("run", folder, "--select", "zones")
    centres = Warehouse(folder).read("zones").select(pl.col("zone_id").cast(pl.Int32), "lon", "lat")
    trips, day = (
        pl.read_parquet(shared_data / "nyc" / "green_tripdata_2025-11.parquet"),
        pl.col("lpep_pickup_datetime").dt.day(),
    )
    trips.filter(day.is_in([4])).write_parquet(raw / "green_tripdata_2025-11.parquet")
    old = trips.filter(day.is_in([5]))
    for end, key in ("pickup", "PULocationID"), ("dropoff", "DOLocationID"):
        placed = centres.rename({"zone_id": key, "lon": f"{end}_longitude", "lat": f"{end}_latitude"})
        old = old.join(placed, key).drop(key).rename({f"lpep_{end}_datetime": f"{end}_datetime"})
    old.write_csv(raw / "yellow_tripdata_2025-11.csv", datetime_format="%Y-%m-%d %H:%M:%S")

    assert "too thin to support" in in_process("run", folder, "--set", "supply.fleet=150", *ONE_FIT)
    warehouse = Warehouse(folder)
    assert warehouse.read("days").filter("working", "usable")["street_trips"].to_list() == pytest.approx(
        [880] * 2, abs=120
    )
    assert warehouse.read("market_zones")["trips_per_day"].min() >= 20
    assert 0 < warehouse.read("bookings").height < 100
    more = warehouse.read("counterfactuals").filter(scenario="fleet_up_10", horizon="long_run")
    change = dict(more["outcome", "change_pct"].rows())
    assert change["trips"] > 0 > change["net_earnings_per_hour"]
    page = (folder / "report" / "index.html").read_text()
    for words in ("What these trips cannot support", "Figures for one zone in one hour", "not taken to queue there"):
        assert words in page
