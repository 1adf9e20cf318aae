"""The main job from raw files: the demo against its truth, and San Francisco as its docs page gives it."""

import polars as pl
import pytest

import flagfall
from flagfall import synth


@pytest.mark.slow
def test_the_demo_recovers_its_truth(demo_study):
    truth, table = synth.read_truth(demo_study), flagfall.open(demo_study).table
    assert synth.ledger_differences(truth, table("cleaning_ledger")).is_empty()
    found = {row["quantity"]: row for row in synth.compare(truth, table).to_dicts()}
    tolerances = {f"alpha, {region}": 0.10 for region in truth["alphas"]} | {"fare": 0.30, "wait": 0.30}
    tolerances |= dict.fromkeys(("cost_per_km", "cost_per_min", "sigma_accept", "sigma_move"), 0.35)
    for name, share in tolerances.items():
        assert found[name]["estimate"] == pytest.approx(found[name]["truth"], rel=share), name
        assert found[name]["std_error"] > 0
    for outcome, points in ("booked_trips", 3), ("net_earnings_per_hour", 1):
        row = found[f"auto_accept_same_pickups, short_run: {outcome} (%)"]
        assert row["estimate"] == pytest.approx(row["truth"], abs=points)
        assert row["low"] < row["estimate"] < row["high"]
    unchanged = table("counterfactuals").filter(scenario="no_change")
    assert unchanged.height >= 22
    assert unchanged["change_pct"].abs().max() < 1e-6


@pytest.mark.slow
def test_san_francisco(san_francisco):
    table = flagfall.open(san_francisco).table
    assert table("cleaning_ledger").filter(source="gps")["rows"].sum() == 11_219_955
    assert not table("days")["failed"].any()
    outages = {(str(day), first) for day, first in table("outages").select("date", "first_period").rows()}
    for day, period in ("2008-05-20", 14), ("2008-05-21", 67):  # 07:05 and 11:30
        assert outages & {(day, period + slack) for slack in (-1, 0, 1)}
    in_window = table("trips").drop_nulls("period").join(table("days").filter("working"), on="date")
    assert 103_000 <= in_window.height <= 109_000
    fit = dict(table("model_fit").select("statistic", "value").rows())
    assert fit["vacant_r2"] >= 0.9
    assert fit["vacant_total_ratio"] == pytest.approx(1, abs=0.1)
    assert table("driver_costs").filter(~pl.col("fixed"))["parameter"].to_list() == ["sigma_move"]
    assert table("demand_estimates")["fixed"].all()
    trips = table("counterfactuals").filter(outcome="trips", scenario="fleet_up_10")
    assert (trips["low"] < trips["high"]).all()
    assert "Fares computed." in (san_francisco / "report" / "index.html").read_text(encoding="utf-8")
    assert table("street_parameters")["assumed"].all()
    whole_days = in_window.join(table("outages"), "date", "anti").join(
        table("estimation_sample").filter("used"), "date"
    )
    assert trips["baseline"][0] == pytest.approx(whole_days.height / whole_days["date"].n_unique(), rel=0.01)
    assert "auto_accept" not in table("counterfactuals")["scenario"]
