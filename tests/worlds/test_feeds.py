"""Every mix of feeds runs from raw files to the report, and starts from what was counted."""

import shutil
from dataclasses import replace

import polars as pl
import pytest

import flagfall
from flagfall import worlds

from support.commands import in_process
from support.studies import configure

pytestmark = pytest.mark.slow

SMALL = replace(worlds.WORLDS["calm"], taxis=200, travellers=3000, warm_up=4)
QUICK = {"estimation.bootstrap_draws": 3, "estimation.starts": 1, "dask.workers": 1, "merging.max_zones": 9}
WITHOUT_GPS = {"supply.source": "trips", "supply.fleet": 190}


@pytest.fixture(scope="module")
def town(built_once):
    return built_once("small world", lambda folder: worlds.write_world(folder, SMALL, days=3))


def with_feeds(town, folder, feeds, **settings):
    absent = {"trips", "bookings", "gps"} - set(feeds)
    shutil.copytree(town, folder, ignore=shutil.ignore_patterns(*absent), dirs_exist_ok=True)
    configure(folder, QUICK | (WITHOUT_GPS if "gps" in absent else {}) | settings)


def counted(folder):
    """Trips a day and the share of bookings served, straight from the raw files."""
    jobs = pl.concat([pl.read_parquet(path) for path in (folder / "raw").glob("[tb]*/*.parquet")], how="diagonal")
    jobs = jobs.filter(pl.coalesce(pl.col("^booked_at$"), "start_at").dt.hour().is_between(6, 15))
    served = (jobs["status"].drop_nulls() == "completed").mean() if "status" in jobs.columns else 0
    return jobs["vehicle_id"].count() / 3, served


def run_to_the_report(folder):
    in_process("run", folder)
    study, page = flagfall.open(folder), (folder / "report" / "index.html").read_text(encoding="utf-8")
    more_taxis = study.counterfactuals.filter(scenario="fleet_up_10", horizon="long_run")
    change = dict(more_taxis["outcome", "change_pct"].rows())
    assert change["trips"] > 0 > change["gross_earnings_per_hour"] and "10% more taxis" in page
    return study, page, dict(study.counterfactuals.filter(scenario="no_change")["outcome", "baseline"].rows())


@pytest.mark.parametrize("feeds", ["bookings gps", "trips gps", "trips bookings", "trips"])
def test_today_is_what_was_counted(feeds, town, tmp_path, declared_reads_only):
    with_feeds(town, tmp_path, feeds.split())
    study, page, today = run_to_the_report(tmp_path)
    assert (today["trips"], today.get("bookings_served_share", 0)) == pytest.approx(counted(tmp_path), rel=0.01)
    assert ("Street waits assumed" in page) == ("gps" not in feeds)
    assert ("auto_accept" in study.counterfactuals["scenario"]) == ("bookings" in feeds)
    assert ("street_wait_min" in today) == ("trips" in feeds)
    if "gps" not in feeds:
        assert study.counterfactuals.filter(outcome="trips")["assumed"].all()


def test_half_unserved_without_gps_is_today_and_its_correction_is_announced(town, tmp_path):
    with_feeds(town, tmp_path, ["bookings"])
    for path in (tmp_path / "raw" / "bookings").iterdir():
        kept, ride = pl.int_range(pl.len()) % 2 == 0, pl.col("vehicle_id", "start_at", "end_at", "fare", "distance")
        status = pl.when(kept).then("status").otherwise(pl.lit("unserved"))
        pl.read_parquet(path).with_columns(pl.when(kept).then(ride), status=status).write_parquet(path)
    _, page, today = run_to_the_report(tmp_path)
    assert (today["trips"], today["bookings_served_share"]) == pytest.approx(counted(tmp_path), rel=0.01)
    assert today["bookings_served_share"] < 0.5
    assert "A large correction" in page


def test_the_urn_ball_form_runs_without_street_hails(town, tmp_path):
    with_feeds(town, tmp_path, ["bookings", "gps"], **{"model.form": "urn-ball"})
    study, _, today = run_to_the_report(tmp_path)
    assert today["street_trips"] == 0 < today["booked_trips"]
    assert study.table("dispatch_parameters").is_empty()
