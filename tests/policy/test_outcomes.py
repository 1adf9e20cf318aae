"""Each outcome against a count made another way. The synthetic truth uses the same accounts, so cannot check them."""

from dataclasses import replace

import numpy as np
import pytest

from flagfall.market.walk import BOOKED, MOVE, Roster, Rules, walk
from flagfall.policy import planner
from flagfall.policy.frames import comparison, mark_assumed
from flagfall.policy.outcomes import change_pct
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.scenarios import Scenario

from support.markets import DRIVERS, demand_models, grid_market, named_baseline

MARKET = grid_market(taxis=30_000)


@pytest.fixture(scope="module")
def baseline():
    return named_baseline(MARKET, demand_models(MARKET)["logit"])


def test_utilisation_and_earnings_are_those_of_single_taxis(baseline):
    periods, taxis = len(MARKET.hour), int(MARKET.entries.sum()) + 1
    roster = Roster(np.zeros(taxis, int), np.full(taxis, periods))
    steps = walk(Rules.of(MARKET, DRIVERS, baseline.equilibrium), roster, np.random.default_rng(0)).steps
    job, cell = steps.action != MOVE, (MARKET.hour[steps.period], steps.zone, steps.destination)
    fares = np.where(steps.action == BOOKED, MARKET.booking_fare[cell], MARKET.street_fare[cell])[job]
    left = np.minimum(steps.due[~steps.continues], periods)
    hours = (left.sum() - steps.period[steps.entered].sum()) / 12
    outcomes = baseline.accounts.outcomes()
    assert outcomes["utilisation"] == pytest.approx(MARKET.trip_min[cell][job].sum() / 60 / hours, rel=0.01)
    assert outcomes["gross_earnings_per_hour"] == pytest.approx(fares.sum() / hours, rel=0.01)


def test_driver_surplus_is_what_the_day_pays_in_fares_costs_and_tastes(baseline):
    nothing_for_others = replace(MARKET, planner_prize=np.zeros((*MARKET.trip_km.shape, 2)))
    flows = planner.objective(nothing_for_others, DRIVERS, baseline.equilibrium)
    assert baseline.accounts.outcome("driver_surplus") == pytest.approx(sum(flows.values()), rel=1e-6)


def test_assumed_demand_marks_the_long_run_and_all_that_holds_riders_surplus(baseline):
    rows = comparison(baseline.accounts, run_scenarios(baseline, {"dearer": Scenario(fare=1.1)}))
    baseline = replace(baseline, local=replace(baseline.local, lease_per_hour=3.0))
    assert not mark_assumed(rows, baseline)["assumed"].any()
    marked = mark_assumed(rows, replace(baseline, demand=replace(baseline.demand, fixed=True)))
    assert marked.filter(horizon="long_run")["assumed"].all()
    assert set(marked.filter("assumed", horizon="short_run")["outcome"]) == {"rider_surplus", "welfare"}


def test_net_earnings_bear_every_kilometre_hired_fetching_or_searching(baseline):
    found, km = baseline.equilibrium, 0.0
    for (t, i), taxis in np.ndenumerate(found.taxis):
        h, hails = MARKET.hour[t], found.street_trips[t, i]
        booked = found.offers[t, i] * found.accept[t, i] * MARKET.booking_share[h, i]
        km += (hails * MARKET.street_share[h, i] + booked) @ MARKET.trip_km[h, i] + booked.sum() * MARKET.pickup_km[
            h, i
        ]
        km += (taxis - hails - booked.sum()) * np.delete(found.moves[t, i] * MARKET.move_km[i], i).sum()
    outcomes = baseline.accounts.outcomes()
    costs = (outcomes["gross_earnings_per_hour"] - outcomes["net_earnings_per_hour"]) * outcomes["hours_on_duty"]
    assert costs == pytest.approx(DRIVERS.cost_per_km * km, rel=1e-6)


def test_a_smaller_loss_is_a_rise_and_a_change_from_nothing_has_no_percent():
    changes = change_pct(np.array([-4.0, 4.0, 0.0, 0.0]), np.array([-3.0, 3.0, 0.0, 1.0]))
    np.testing.assert_array_equal(changes, [25.0, -25.0, 0.0, np.nan])
