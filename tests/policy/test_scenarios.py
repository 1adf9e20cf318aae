from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from flagfall.errors import UsageError
from flagfall.estimate.demand.model import DemandModel
from flagfall.market.equilibrium import solve
from flagfall.market.riders import Tastes
from flagfall.policy.baseline import Baseline, fares, waits, would_be_riders
from flagfall.policy.frames import breakdown, comparison
from flagfall.policy.long_run import scale_arrivals
from flagfall.policy.scenarios import HORIZONS, apply_levers, run_scenario, run_scenarios, scenarios_to_run
from flagfall.study.sections.scenarios import STANDARD, Scenario

from support.markets import DRIVERS, grid_market

MARKET = grid_market()
DEMAND = DemandModel(Tastes(-0.15, -0.1, 1.0, 0.02), np.zeros(MARKET.trip_km.shape), 4.0)
EVERY_LEVER = Scenario(fleet=0.8, fare=1.2, booking_fee=-1, dispatch="auto-accept")


@pytest.fixture(scope="module")
def baseline():
    return Baseline.solve(MARKET, DRIVERS, DEMAND, (MARKET.pickup_km / 2, MARKET.pickup_min / 2))


@pytest.fixture(scope="module")
def results(baseline):
    return run_scenarios(baseline, STANDARD)


@pytest.fixture(scope="module")
def change(baseline, results):
    table = comparison(baseline.accounts, results)
    return {(row["scenario"], row["horizon"], row["outcome"]): row["change_pct"] for row in table.to_dicts()}


def test_no_change_changes_nothing(baseline, change):
    assert max(abs(value) for (name, *_), value in change.items() if name == "no_change") < 1e-6
    elsewhere = run_scenario(baseline, EVERY_LEVER, "long_run").equilibrium
    back = run_scenario(baseline, Scenario(), "long_run", elsewhere, 1e-10)
    assert back.equilibrium.sweeps > 5
    assert back.accounts.outcomes() == pytest.approx(baseline.accounts.outcomes(), rel=1e-8)


def test_the_long_run_agrees_with_a_loop_within_a_loop(baseline):
    market, wait_min, found = apply_levers(baseline, EVERY_LEVER), baseline.waits, None
    for _ in range(40):
        factor = baseline.response.ratio(fares(market) - fares(MARKET), wait_min - baseline.waits)
        settled = scale_arrivals(market, factor)
        found = solve(settled, DRIVERS, found)
        wait_min = wait_min + 0.5 * (waits(settled, found, 2.5) - wait_min)
    joint = run_scenario(baseline, EVERY_LEVER, "long_run")
    np.testing.assert_allclose(joint.equilibrium.taxis, found.taxis, rtol=1e-5)
    np.testing.assert_allclose(would_be_riders(joint.market), would_be_riders(MARKET) * factor, rtol=1e-5)


@pytest.mark.parametrize("horizon", HORIZONS)
def test_levers_pull_the_way_they_must(change, horizon):
    assert change["fleet_up_10", horizon, "trips"] > 0 > change["fleet_up_10", horizon, "net_earnings_per_hour"]
    assert change["fare_up_10", horizon, "rider_surplus"] < 0
    assert change["auto_accept_same_pickups", horizon, "bookings_served_share"] > 5
    nearest, same = (change[name, horizon, "booking_wait_min"] for name in ("auto_accept", "auto_accept_same_pickups"))
    assert nearest < same < 0


def test_riders_leave_only_in_the_long_run(baseline):
    short, long = (run_scenario(baseline, STANDARD["fare_up_10"], horizon).market for horizon in HORIZONS)
    np.testing.assert_array_equal(would_be_riders(short), would_be_riders(MARKET))
    assert would_be_riders(long).sum() < 0.97 * would_be_riders(MARKET).sum()


def test_short_run_surplus_is_the_long_run_to_first_order():
    baseline = Baseline.solve(MARKET, DRIVERS, replace(DEMAND, tastes=Tastes(-0.15, 0.0)))
    today = baseline.accounts.outcome("rider_surplus")
    short, long = (run_scenario(baseline, Scenario(fare=1.001), h).accounts.outcome("rider_surplus") for h in HORIZONS)
    assert today - short == pytest.approx(0.001 * (would_be_riders(MARKET) * fares(MARKET)).sum())
    assert today - long == pytest.approx(today - short, rel=0.01)


def test_a_larger_fleet_is_on_duty_for_longer_and_has_shorter_pickups(baseline):
    found = run_scenario(baseline, STANDARD["fleet_up_10"], "short_run")
    hours = np.cumsum(MARKET.entries.sum(axis=1) - MARKET.exits).sum() / 12
    assert found.accounts.totals["hours_on_duty"].sum() == pytest.approx(1.1 * hours)
    expected = np.sqrt(baseline.equilibrium.taxis / found.equilibrium.taxis)
    np.testing.assert_allclose(found.equilibrium.pickup_scale, expected, rtol=0.01)


def test_zones_and_hours_add_up_to_the_city(baseline, results):
    today, key = baseline.accounts, ["scenario", "horizon", "outcome"]
    totals = pl.col("outcome").is_in(["trips", "booked_trips", "rider_surplus"])
    city = comparison(today, results).filter(totals).sort(key)
    hours, zones = {"hours": [6, 7, 8]}, {"zones": list("abcdefghi")}
    for labels in (hours, zones, hours | zones):
        parts = breakdown(today, results, **labels).filter(totals).group_by(key).agg(pl.sum("value")).sort(key)
        np.testing.assert_allclose(parts["value"], city["value"])
    cell = breakdown(today, results, **hours, **zones).filter(outcome="street_trips", hour=7, zone="c")
    assert cell["baseline"][0] == pytest.approx(baseline.equilibrium.street_trips[12:24, 2].sum())


def test_without_bookings_their_waits_have_no_row():
    baseline = Baseline.solve(replace(MARKET, bookings=0 * MARKET.bookings), DRIVERS, DEMAND)
    scenarios = scenarios_to_run({}, has_bookings=False)
    table = comparison(baseline.accounts, run_scenarios(baseline, scenarios))
    assert list(scenarios) == ["no_change", "fleet_up_10", "fare_up_10"]
    assert "booking_wait_min" not in table["outcome"]
    assert table["change_pct"].is_finite().all() and not table["change_pct"].has_nulls()


def test_a_stored_baseline_solves_a_new_scenario(baseline):
    stored = Baseline.from_arrays(baseline.to_arrays())
    again, first = (run_scenario(b, EVERY_LEVER, "long_run").accounts.outcomes() for b in (stored, baseline))
    assert again == first


def test_a_standard_name_cannot_be_given_other_levers():
    assert list(scenarios_to_run({"mine": EVERY_LEVER}, has_bookings=True)) == [*STANDARD, "mine"]
    with pytest.raises(UsageError, match="fare_up_10"):
        scenarios_to_run({"fare_up_10": EVERY_LEVER}, has_bookings=True)
