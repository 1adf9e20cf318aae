"""What the density form must do, whatever its parameters."""

from dataclasses import replace

import numpy as np
import pytest

from flagfall.market.equilibrium import solve
from flagfall.market.riders import BOOKING, STREET
from flagfall.policy.baseline import fares, trips, would_be_riders
from flagfall.policy.frames import comparison, mark_assumed
from flagfall.policy.rider_surplus import of_rides
from flagfall.policy.scenarios import run_scenario, run_scenarios
from flagfall.policy.welfare import hausman, surplus_per_rider
from flagfall.study.sections.scenarios import NewSurcharge, Scenario

from support.markets import DRIVERS, by_density, demand_models, grid_market, named_baseline

MARKET = grid_market()


def baseline_of(market=MARKET, **options):
    return named_baseline(
        by_density(market, **options), demand_models(MARKET)["logit"], replace(DRIVERS, drivers_asked=3)
    )


def change(baseline, outcome, **levers):
    found = run_scenario(baseline, Scenario(**levers), "short_run").accounts
    return float(found.outcome(outcome) - baseline.accounts.outcome(outcome))


def test_twice_the_riders_and_taxis_make_more_than_twice_the_hails():
    market = by_density(replace(MARKET, bookings=0 * MARKET.bookings))
    twice = replace(market, entries=2 * market.entries, exits=2 * market.exits, street_rate=2 * market.street_rate)
    assert solve(twice, DRIVERS).street_trips.sum() > 2.1 * solve(market, DRIVERS).street_trips.sum()


def test_pickups_lengthen_as_idle_taxis_grow_scarce():
    baseline = baseline_of()
    fewer, same, more = (run_scenario(baseline, Scenario(fleet=k), "short_run").equilibrium for k in (0.8, 1, 1.2))
    assert fewer.pickup_scale.mean() > 1.05 and more.pickup_scale.mean() < 0.95
    np.testing.assert_allclose(same.pickup_scale, 1, atol=1e-6)


def test_a_zone_without_taxis_is_served_from_across_its_border():
    market, closed = by_density(MARKET), np.arange(9) == 4
    elsewhere = {name: getattr(market, name) * ~closed for name in ("pull", "street_share", "booking_share")}
    elsewhere = {name: share / share.sum(axis=-1, keepdims=True) for name, share in elsewhere.items()}
    found = solve(replace(market, entries=market.entries * ~closed, **elsewhere), DRIVERS)
    assert found.idle[:, 4].max() < 1e-6 and found.booked_trips[:, 4].sum() > 0.1 * market.bookings[:, 4].sum()


def test_where_failed_bookers_hail_auto_accept_mostly_relabels_trips():
    added, relabelled = (change(baseline_of(fallback=share), "trips", dispatch="auto-accept") for share in (0.0, 1.0))
    assert relabelled < 0.4 * added


def test_nobody_pays_for_a_ride_that_they_did_not_get():
    """A tax moves no driver, so in the short run riders lose exactly what the city gains."""
    baseline, tax = baseline_of(), (NewSurcharge(amount=2, taxed=True),)
    rides = baseline.accounts.outcome("trips")
    assert rides < 0.9 * would_be_riders(baseline.market).sum()
    assert change(baseline, "rider_surplus", surcharges=tax) == pytest.approx(-2 * rides, rel=1e-5)
    assert change(baseline, "welfare", surcharges=tax) == pytest.approx(0, abs=1e-4 * rides)


def test_the_long_run_values_a_small_change_of_fare_as_the_short_run_does():
    baseline = baseline_of(fallback=0.0)
    paid = (trips(baseline.market, baseline.equilibrium) * 0.001 * fares(baseline.market)).sum()
    share = trips(baseline.market, baseline.equilibrium).sum(axis=3) / would_be_riders(baseline.market).sum(axis=3)
    served = trips(baseline.market, baseline.equilibrium)
    for long_run in False, True:
        surplus = of_rides(baseline, baseline.market, served, 0.001 * fares(baseline.market), 0 * served, long_run)
        assert (share * baseline.rider_surplus - surplus).sum() == pytest.approx(paid, rel=0.01)


def test_a_booker_who_then_hails_counts_once_in_welfare():
    baseline = baseline_of(fallback=1.0)
    market, found = baseline.market, baseline.equilibrium
    columns = hausman(baseline, market, found, baseline.accounts)
    each, served = surplus_per_rider(baseline, market), trips(market, found)
    assert columns["surplus_random"].sum() < columns["surplus_frictionless"].sum()
    low, high = (served.sum(axis=3) * pick(each[..., STREET], each[..., BOOKING]) for pick in (np.minimum, np.maximum))
    assert low.sum() < columns["surplus_random"].sum() < high.sum()


def test_rows_are_marked_by_the_assumption_that_they_rest_on():
    baseline = baseline_of()
    rows = comparison(baseline.accounts, run_scenarios(baseline, {"more": Scenario(fleet=1.1)}))
    meeting = baseline.market.meeting

    def marked(**parts):
        market = replace(baseline.market, meeting=replace(meeting, **parts))
        local = replace(baseline.local, lease_per_hour=3.0)
        return set(mark_assumed(rows, replace(baseline, market=market, local=local)).filter("assumed")["outcome"])

    assert marked() == set()
    assert set(mark_assumed(rows, baseline).filter("assumed")["outcome"]) == {"take_home_per_hour", "licence_income"}
    fixed = {"hours_on_duty", "licence_income"}
    assert marked(matching=replace(meeting.matching, assumed=True)) == set(rows["outcome"]) - fixed
    on_time_out = marked(waits=replace(meeting.waits, time_out_assumed=True))
    assert on_time_out == {"booking_wait_min", "wait_min", "rider_surplus", "welfare"}
