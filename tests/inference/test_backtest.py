"""The backtest, from raw files: a change of dispatch, a rise in fares, and dates on which nothing changed."""

import shutil
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

import flagfall
from flagfall import worlds
from flagfall.assets.backtest import REPEATED
from flagfall.assets.engine import graph
from flagfall.estimate import ESTIMATES
from flagfall.inference.backtest import Episode, observable, observe, with_fares
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.scenarios import NewSurcharge, Scenario

from support.commands import in_process
from support.studies import configure

SMALL = replace(worlds.WORLDS["calm"], taxis=200, travellers=3000, warm_up=10)
QUICK = {"estimation.bootstrap_draws": 6, "estimation.starts": 1, "dask.workers": 1, "merging.max_zones": 9}
HALFWAY = "2024-03-12"


def town(folder, change, days=12, **settings):
    worlds.write_world(folder, SMALL, days, change=change)
    configure(folder, QUICK | settings)
    return folder


def backtest(folder, *options):
    printed = in_process("backtest", folder, *options)
    return printed, {row["outcome"]: row for row in flagfall.open(folder).table("backtest").to_dicts()}


@pytest.mark.slow
def test_a_change_of_dispatch_is_predicted_and_without_its_lever_the_model_is_called_wrong(
    tmp_path, declared_reads_only
):
    town(tmp_path, "auto_accept")
    printed, rows = backtest(tmp_path, "--at", HALFWAY, "--dispatch", "auto-accept")
    assert "was not contradicted" in printed and len(rows) == 8 and all(row["agrees"] for row in rows.values())
    served = rows["bookings_served_share"]
    assert served["observed_low"] > 0 and served["predicted_pct"] == pytest.approx(served["observed_pct"], abs=4)
    assert flagfall.open(tmp_path).settings.backtest.levers == {"dispatch": "auto-accept"}
    assert "Everything is up to date" in in_process("run", tmp_path, "--select", "backtest")
    in_python = flagfall.open(tmp_path).backtest(HALFWAY, dispatch="auto-accept")
    assert {row["outcome"]: row for row in in_python.to_dicts()} == rows

    printed, rows = backtest(tmp_path, "--at", HALFWAY, "--set", "estimation.bootstrap_draws=0")
    assert max(abs(row["predicted_pct"]) for row in rows.values()) < 1e-3
    assert "The model was wrong" in printed and not rows["bookings_served_share"]["agrees"]
    assert "The model was wrong" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_rise_is_read_off_the_fares_and_more_days_never_move_the_prediction(tmp_path):
    folder = town(tmp_path / "town", "fare_up_10", 24, **{"supply.source": "trips", "supply.fleet": 190})
    for feed in "gps", "bookings":
        shutil.rmtree(folder / "raw" / feed)
    logs = {path: pl.read_parquet(path).drop("vehicle_id") for path in sorted((folder / "raw" / "trips").iterdir())}
    for number, (path, rows) in enumerate(logs.items()):
        rows.write_parquet(path) if number < 22 else path.unlink()
    _, first = backtest(folder, "--at", "2024-03-20")
    change = flagfall.open(folder).backtest_change.row(0, named=True)
    assert change["fares_from_logs"] and change["fare_change_pct"] == pytest.approx(10, abs=0.3)
    assert set(first) == {"trips", "fare_revenue"} and first["trips"]["range_high"] < 0

    for path, rows in list(logs.items())[22:]:  # dearer still, and all from one corner, which would change the zones
        rows.with_columns(fare=2 * pl.col("fare"), origin_lon=10.001, origin_lat=0.001).write_parquet(path)
    _, second = backtest(folder, "--at", "2024-03-20")
    for name in "predicted_pct", "range_low", "range_high":
        assert second["trips"][name] == first["trips"][name]
    assert second["fare_revenue"]["observed_pct"] > first["fare_revenue"]["observed_pct"] + 5

    _, nothing = backtest(folder, "--at", "2024-03-11", "--weeks", "1", "--set", "estimation.bootstrap_draws=0")
    assert all(abs(row["predicted_pct"]) < 1e-3 and row["agrees"] for row in nothing.values())
    kept = (folder / "flagfall.toml").read_text()
    assert "run from 2024-03-04 to 2024-04-04" in in_process("backtest", folder, "--at", "2025-01-01", exit_code=1)
    assert (folder / "flagfall.toml").read_text() == kept


def test_every_asset_between_the_days_and_the_estimates_is_repeated():
    between = {name for asset in ESTIMATES for name in (asset, *graph.ancestors(asset))}
    between = {name for name in between if "days" in {name, *graph.ancestors(name)}}
    assert between - {asset.name for asset in REPEATED} == {"lambdas", "demand_markets"}  # which only show a table


def cells(street, booking):
    km = pl.Series([1.0, 2, 4, 8, 16])
    fare = 3 + 1.5 * km
    return pl.concat(
        pl.DataFrame({"channel": channel, "hour": 8, "band": km.log(), "trips": 10, "before": fare, "after": new(fare)})
        for channel, new in (("street", street), ("booking", booking))
    )


def test_a_flag_fall_a_meter_and_a_fee_are_told_apart_and_a_drift_in_traffic_is_no_change():
    dearer, drifted = cells(lambda f: 1.2 * f + 0.5, lambda f: f + 2), cells(lambda f: 1.02 * f, lambda f: 1.02 * f)
    assert with_fares(Scenario(fleet=1.1), dearer, listed=False) == Scenario(
        fleet=1.1,
        surcharges=(NewSurcharge(amount=0.5, share=0.2, channel="street"), NewSurcharge(amount=2, channel="booking")),
    )
    assert with_fares(Scenario(fare=1.3), dearer, listed=True) == Scenario(fare=1.3)
    assert with_fares(Scenario(), drifted, listed=False) == Scenario()
    assert with_fares(Scenario(), drifted, listed=True).surcharges[0].share == 0.02


def test_the_days_compared_stop_at_other_changes_of_tariff():
    tariffs = [Tariff(since=date(2024, month, day), flag_down=3, per_km=1) for month, day in ((2, 1), (3, 2), (4, 1))]
    episode = Episode.around(date(2024, 3, 4), 8, tariffs)
    assert (episode.first, episode.last, episode.listed) == (date(2024, 2, 1), date(2024, 3, 31), True)


def test_a_wait_that_was_filled_in_is_not_taken_for_an_observed_one():
    days = pl.DataFrame({"date": pl.date_range(date(2024, 3, 1), date(2024, 3, 20), eager=True)})
    booked = 50.0 + pl.col("date").dt.day() % 3
    totals = days.with_columns(trips=booked, booked_trips=booked, pickup_min=4.2 * booked, fares=9 * booked)
    totals = totals.with_columns(street_trips=0.0, failed=0.0, occupied_hours=0.0, hours_on_duty=0.0)
    observed, _ = observe(Episode.around(date(2024, 3, 11), 1, []), totals, observable(3.0))
    assert observed["outcome"].to_list() == ["trips", "fare_revenue"]
