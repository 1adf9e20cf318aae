from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from flagfall.errors import ConvergenceError, UsageError
from flagfall.policy.baseline import fares, would_be_riders
from flagfall.policy.extrapolation import far_from_data
from flagfall.policy.frames import lever_table, read_levers
from flagfall.policy.levers import apply_levers
from flagfall.policy.prices import flag_down
from flagfall.policy.scenarios import HORIZONS, run_scenario, scenarios_to_run
from flagfall.study.sections.scenarios import Scenario

from support.markets import demand_models, grid_market, named_baseline

MARKET = grid_market()
PEAK = {"zones": ["b", "e"], "start": "07:00", "end": "08:30"}


@pytest.fixture(scope="module", params=["logit", "log_linear"])
def baseline(request):
    return named_baseline(MARKET, demand_models(MARKET)[request.param])


def outcomes(baseline, horizon="long_run", **levers):
    return run_scenario(baseline, Scenario(**levers), horizon).accounts.outcomes()


@pytest.mark.parametrize("horizon", HORIZONS)
def test_more_taxis_give_more_trips_and_less_profit_each(baseline, horizon):
    for fewer, more in pairwise(outcomes(baseline, horizon, fleet=fleet) for fleet in (0.8, 1.0, 1.08, 1.5)):
        assert more["trips"] > fewer["trips"]
        assert more["net_earnings_per_hour"] < fewer["net_earnings_per_hour"]


def test_the_two_parts_make_up_the_street_fare_and_leave_fees_and_flat_fares(baseline):
    flat = np.zeros(MARKET.pull.shape, bool)
    flat[0, 8] = True
    priced = replace(baseline, local=replace(baseline.local, flat=flat))
    market = apply_levers(priced, Scenario(flag_down=0.5, metered=1.2))
    expected = np.where(flat, MARKET.street_fare, 1.5 + 1.2 * (MARKET.street_fare - 3))
    np.testing.assert_allclose(market.street_fare, expected)
    np.testing.assert_allclose(market.booking_fare - market.street_fare, MARKET.booking_fare - MARKET.street_fare)


def test_without_a_tariff_the_flag_down_is_read_from_the_fares(baseline):
    market = replace(MARKET, street_fare=2.7 + 0.8 * MARKET.trip_km)
    assert flag_down(replace(baseline, market=market, local=None)) == pytest.approx(2.7)


def test_a_surcharge_falls_on_its_zones_and_its_part_of_each_hour(baseline):
    market = apply_levers(baseline, Scenario(surcharges=[{"amount": 2, "channel": "street", **PEAK}]))
    expected = np.zeros(fares(MARKET).shape)
    expected[1, [1, 4], :, 0], expected[2, [1, 4], :, 0] = 2, 1
    np.testing.assert_allclose(fares(market) - fares(MARKET), expected, atol=1e-12)


def test_a_tax_moves_riders_alone_and_its_revenue_goes_to_the_city(baseline):
    today = baseline.accounts.outcomes()
    short = outcomes(baseline, "short_run", surcharges=[{"amount": 1, "taxed": True}])
    assert short["profit"] == pytest.approx(today["profit"])
    assert short["tax_revenue"] == pytest.approx(today["trips"])

    kept, taxed = (outcomes(baseline, surcharges=[{"share": 0.2, "taxed": taxed, **PEAK}]) for taxed in (False, True))
    assert kept["tax_revenue"] == 0 < taxed["tax_revenue"]
    assert taxed["profit"] < min(kept["profit"], today["profit"])


def test_a_market_twice_the_size_is_the_same_market(baseline):
    today = baseline.accounts.outcomes()
    doubled = outcomes(baseline, fleet=2, shocks=[{"factor": 2}], same_pickups=True)
    for name in ("trips", "rider_surplus", "profit", "driver_surplus"):
        assert doubled[name] == pytest.approx(2 * today[name], rel=1e-5)


def test_a_shock_multiplies_only_its_own_periods(baseline):
    market = apply_levers(baseline, Scenario(shocks=[{"factor": 5, "zones": ["c"], "start": "07:00", "end": "07:30"}]))
    expected = np.ones(MARKET.street_rate.shape)
    expected[12:18, 2] = 5
    np.testing.assert_allclose(market.street_rate / MARKET.street_rate, expected)
    np.testing.assert_allclose(market.crowd, would_be_riders(market).sum((2, 3)) / would_be_riders(MARKET).sum((2, 3)))


@pytest.mark.parametrize("share", [0.7, 1.1])
def test_free_entry_stops_where_earnings_meet_the_wage(baseline, share):
    today = baseline.accounts.outcomes()
    wage = share * today["net_earnings_per_hour"]
    fleet = outcomes(baseline, entry_wage=wage)["hours_on_duty"] / today["hours_on_duty"]
    assert (fleet > 1) == (share < 1)
    assert outcomes(baseline, fleet=fleet)["net_earnings_per_hour"] == pytest.approx(wage, rel=1e-5)


def test_without_friction_more_street_riders_are_served(baseline):
    today = baseline.accounts.outcomes()
    assert outcomes(baseline, "short_run", frictionless=True)["street_trips"] > 1.1 * today["street_trips"]


def test_a_dearer_kilometre_is_the_same_as_drivers_who_pay_more(baseline):
    dearer = named_baseline(MARKET, baseline.demand, replace(baseline.drivers, cost_per_km=0.3))
    found = outcomes(baseline, "short_run", extra_cost_per_km=0.18, same_pickups=True)
    assert found["profit"] == pytest.approx(dearer.accounts.outcome("profit"), rel=1e-6)


@pytest.mark.parametrize(
    ("levers", "error", "words"),
    [
        ({"shocks": [{"factor": 2, "zones": ["B"]}]}, UsageError, "Did you mean 'b'"),
        ({"surcharges": [{"amount": 1, "start": "22:00", "end": "05:00"}]}, UsageError, "06:00 to 09:00"),
        ({"extra_cost_per_km": -1}, UsageError, "would pay drivers"),
        ({"entry_wage": 1000}, ConvergenceError, "No fleet"),
    ],
)
def test_a_lever_that_cannot_work_says_why(baseline, levers, error, words):
    with pytest.raises(error, match=words):
        outcomes(baseline, "short_run", **levers)


@pytest.mark.parametrize(
    ("levers", "reason"),
    [
        ({"fleet": 1.25, "fare": 0.8}, ""),
        ({"fleet": 1.6}, "hours on duty are 1.60 times"),
        ({"fare": 1.5}, "for 100% of riders"),
        ({"shocks": [{"factor": 4}]}, "demand doubles or halves"),
        ({"fleet": 0.1}, "waits are understated"),
    ],
)
def test_only_a_scenario_far_from_the_data_is_warned_of(baseline, levers, reason):
    warning = far_from_data(baseline.accounts, run_scenario(baseline, Scenario(**levers), "short_run").accounts)
    assert reason in warning and bool(reason) == bool(warning)


def test_levers_come_back_from_their_table():
    scenarios = {"plain": Scenario(), "full": Scenario(surcharges=[{"amount": 1, **PEAK}], entry_wage=9, planner=True)}
    assert [read_levers(row) for row in lever_table(scenarios).to_dicts()] == list(scenarios.values())
    with pytest.raises(UsageError, match="zero_rent"):
        scenarios_to_run({"zero_rent": Scenario()}, has_bookings=True)
