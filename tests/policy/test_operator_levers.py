"""Rules for offers, commission, pay floors, and changes by hour, weekday and zone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from flagfall.errors import ConvergenceError, UsageError
from flagfall.market.equilibrium import solve
from flagfall.policy.baseline import fares, hours_on_duty
from flagfall.policy.goal import Curve
from flagfall.policy.levers import apply_levers
from flagfall.policy.scenarios import run_scenario
from flagfall.report.outcomes import describe
from flagfall.study.scopes import Modelled
from flagfall.study.sections.scenarios import FareChange, Scenario

from support.markets import DRIVERS, by_density, demand_models, grid_market, named_baseline


@cache
def baseline(form="density", demand="logit"):
    market = by_density(grid_market()) if form == "density" else grid_market()
    return named_baseline(market, demand_models(market)[demand])


def outcomes(of=None, horizon="short_run", **levers):
    return run_scenario(of or baseline(), Scenario(**levers), horizon).accounts.outcomes()


@pytest.mark.parametrize("form", ["density", "urn-ball"])
def test_assigning_every_booking_is_auto_accept_and_a_part_lies_between(form):
    none, part, every = (outcomes(baseline(form), assigned_share=share) for share in (0, 0.4, 1))
    assert every == pytest.approx(outcomes(baseline(form), dispatch="auto-accept"), nan_ok=True)
    assert none["booked_trips"] < part["booked_trips"] < every["booked_trips"]


def test_a_hidden_destination_is_accepted_alike_wherever_it_is():
    found = run_scenario(baseline(), Scenario(hide_destination=True), "short_run").equilibrium
    assert np.ptp(found.accept, axis=2).max() < 1e-12 < np.ptp(baseline().equilibrium.accept, axis=2).min()


def test_a_penalty_serves_more_bookings_and_what_drivers_pay_goes_to_the_operator():
    today, fined = outcomes(), run_scenario(baseline(), Scenario(refusal_penalty=1.0), "short_run")
    found, after = fined.equilibrium, fined.accounts.outcomes()
    assert after["bookings_served_share"] > today["bookings_served_share"]
    assert after["driver_surplus"] < today["driver_surplus"]
    assert after["platform_revenue"] == pytest.approx((found.offers * found.asked - found.booked_trips).sum())


@pytest.mark.parametrize("payer", ["operator", "riders", "city"])
@pytest.mark.parametrize("levers", [{"commission": 0.2, "min_pay_per_trip": 7.0}, {"min_pay_per_hour": 15.0}])
def test_every_sum_that_riders_pay_ends_with_drivers_the_operator_or_the_city(levers, payer):
    today = outcomes()
    levers = levers | {"min_pay_per_hour": 1.1 * today["gross_earnings_per_hour"]} if len(levers) == 1 else levers
    solved = run_scenario(baseline(), Scenario(**levers, floor_paid_by=payer), "short_run")
    after = solved.accounts.outcomes()
    drivers = after["gross_earnings_per_hour"] * after["hours_on_duty"]
    assert after["fare_revenue"] == pytest.approx(drivers + after["platform_revenue"] + after["tax_revenue"])
    assert (after["tax_revenue"] < 0) == (payer == "city")
    assert np.allclose(fares(solved.market), fares(baseline().market)) == (payer != "riders")
    if "min_pay_per_trip" in levers:
        assert min(solved.market.street_fare.min(), solved.market.booking_fare.min()) == pytest.approx(7)
    else:
        assert after["gross_earnings_per_hour"] == pytest.approx(levers["min_pay_per_hour"], rel=1e-5)
    assert f"paid by the {payer}" in describe(Scenario(**levers, floor_paid_by=payer), "$")


def test_a_floor_that_riders_will_not_pay_is_an_error():
    with pytest.raises(ConvergenceError, match="riders leave"):
        outcomes(horizon="long_run", min_pay_per_hour=500.0, floor_paid_by="riders")


def test_todays_commission_stays_unless_it_is_changed_and_cutting_it_serves_more_bookings():
    market = baseline().market
    take = market.booking_fare[..., None] * (0, 0.25)
    taken = replace(market, booking_fare=0.75 * market.booking_fare, operator_take=take)
    platform = named_baseline(taken, baseline().demand)
    today = platform.accounts.outcomes()
    assert outcomes(platform) == pytest.approx(today, rel=1e-5) and today["platform_revenue"] > 0
    none = outcomes(platform, commission=0.0)
    assert none["platform_revenue"] == 0 and none["booked_trips"] > today["booked_trips"]
    np.testing.assert_allclose(apply_levers(platform, Scenario(commission=0)).booking_fare, market.booking_fare)


def test_the_lease_moves_money_between_drivers_and_licence_owners():
    leased = replace(baseline(), local=replace(baseline().local, lease_per_hour=4.0))
    today, halved = outcomes(leased), outcomes(leased, lease=0.5)
    assert today["take_home_per_hour"] == pytest.approx(today["net_earnings_per_hour"] - 4)
    assert today["licence_income"] == pytest.approx(4 * today["hours_on_duty"])
    assert halved["take_home_per_hour"] == pytest.approx(today["take_home_per_hour"] + 2)


def test_a_change_everywhere_and_always_is_the_plain_lever():
    scoped = outcomes(fare_changes=[{"factor": 1.2}], fleet_changes=[{"factor": 0.8}])
    assert scoped == pytest.approx(outcomes(fare=1.2, fleet=0.8), rel=1e-5)


def test_peak_licences_add_hours_in_their_time_and_start_in_their_zones():
    today = baseline().market
    peak = apply_levers(baseline(), Scenario(fleet_changes=[{"factor": 1.2, "start": "07:00", "end": "08:00"}]))
    added = hours_on_duty(peak) / hours_on_duty(today) - 1
    assert added.sum() == pytest.approx(0.2, abs=0.005) and added[1] > 0.16
    np.testing.assert_allclose(solve(peak, DRIVERS).exits.sum(axis=1), peak.exits, atol=1e-6)
    local = apply_levers(baseline(), Scenario(fleet_changes=[{"factor": 2, "zones": ["b"]}]))
    assert np.flatnonzero((local.entries - today.entries).sum(axis=0) > 1e-6).tolist() == [1]


def test_a_night_belongs_to_its_evening_and_a_weekday_is_prorated():
    night = FareChange(factor=1.2, start="22:00", end="04:00", weekdays=["fri"])
    friday, saturday = (Modelled(0, 60, 24, [day]).share(night) for day in (4, 5))
    assert (np.flatnonzero(friday).tolist(), np.flatnonzero(saturday).tolist()) == ([22, 23], [0, 1, 2, 3])
    assert Modelled(20 * 60, 60, 7, range(5)).share(night).tolist() == [0, 0, *[0.2] * 5]


def test_a_lever_outside_the_modelled_hours_is_refused_and_one_partly_outside_says_so():
    day, late = (
        Modelled(360, 5, 120, range(5)),
        Scenario(fare_changes=[{"factor": 2, "start": "15:00", "end": "20:00"}]),
    )
    assert "partly outside the work window, 06:00 to 16:00" in next(day.check(late, "It"))
    assert "on fri, sat, partly" in next(day.check(Scenario(shocks=[{"factor": 2, "weekdays": ["fri", "sat"]}]), "It"))
    assert not list(day.check(Scenario(shocks=[{"factor": 2}, {"factor": 2, "start": "07:00", "end": "16:00"}]), "It"))
    with pytest.raises(UsageError, match=r"No period starts from 00:00 to 00:00 on sun"):
        outcomes(fare_changes=[{"factor": 2, "weekdays": ["sun"]}])


def test_at_the_end_of_a_day_that_wraps_drivers_still_care_where_they_are():
    market = by_density(grid_market(periods=72))
    cut, wrapped = (solve(replace(market, wraps=wraps), DRIVERS) for wraps in (False, True))
    assert np.ptp(cut.value[-1]) < np.ptp(wrapped.value[-1]) and np.corrcoef(wrapped.value[[0, -1]])[0, 1] > 0.5
    usual = wrapped.accept[48:60].mean()  # without a morning, every job of the last minutes seems to cost no time
    assert abs(wrapped.accept[-1].mean() - usual) < 0.05 < cut.accept[-1].mean() - usual


@pytest.mark.parametrize(
    ("lever", "outcome", "value"),
    [("fare", "net_earnings_per_hour", 1.07), ("fleet", "street_wait_min", 0.8), ("commission", "booked_trips", 0.3)],
)
def test_a_goal_gives_back_the_lever_that_made_it(lever, outcome, value):
    target = outcomes(**{lever: value})[outcome]
    assert Curve(baseline(), Scenario(), lever, outcome, "short_run").reaching(target) == pytest.approx(value, abs=1e-3)


def test_a_goal_just_under_a_peak_is_found_and_one_over_it_is_not():
    curve = Curve(baseline(), Scenario(), "fare", "fare_revenue")
    peak = max(outcomes(horizon="long_run", fare=fare)["fare_revenue"] for fare in np.arange(0.8, 1.8, 0.1))
    assert curve(curve.reaching(0.9999 * peak)) == pytest.approx(0.9999 * peak, rel=1e-4)
    assert curve.reaching(1.05 * peak) is None
    with pytest.raises(UsageError, match="Choose one of fleet, fare"):
        Curve(baseline(), Scenario(), "planner", "trips")
