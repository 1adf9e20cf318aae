"""The searches for a factor, a goal and a tariff, on curves whose answers are known."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from flagfall.errors import ConvergenceError, UsageError
from flagfall.estimate.demand.model import DemandModel
from flagfall.policy import tariffs
from flagfall.policy.goal import Curve, search_limits
from flagfall.policy.hours_response import settle_hours
from flagfall.policy.roots import find_factor
from flagfall.policy.scenarios import NET_PAY, PAY, run_scenario, run_scenarios
from flagfall.policy.welfare import hausman
from flagfall.study.sections.scenarios import Scenario

from support.markets import named_baseline
from support.small_markets import one_zone

DEMAND = DemandModel.log_linear(np.full((1, 1), -0.5), 12.0, 2.5)


@pytest.fixture(scope="module")
def baseline():
    """Every fare is 10, of which the flag-down is 3."""
    return named_baseline(one_zone(2, booking_fare=np.full((1, 1, 1), 10.0)), DEMAND)


def search(excess, start=1.0, limits=(0.01, 100), tolerance=1e-9):
    """What is found of a function of the factor's log, and the logs tried."""
    tried = []
    found = find_factor(
        lambda k: tried.append(math.log(k)) or k, lambda k, _: excess(math.log(k)), start, limits, tolerance
    )
    assert found is None or found[0] == found[1]
    return found and math.log(found[0]), tried


def test_a_line_is_solved_by_its_first_secant_and_a_far_root_is_approached_in_bounded_steps():
    found, tried = search(lambda x: 0.9 * (x - 0.3), math.exp(0.1))
    assert found == pytest.approx(0.3) and len(tried) == 3 and 0.3 < tried[1] < 0.4
    assert search(lambda x: x + 1.7)[1] == pytest.approx([0, -0.5, -1, -1.5, -1.7])


@pytest.mark.parametrize("side", [-1, 1])
def test_a_root_beyond_a_limit_is_not_found_and_nothing_beyond_the_limit_is_tried(side):
    found, tried = search(lambda x: x - side * 3, math.exp(-side * 9), (math.exp(-0.6), math.exp(0.6)))
    assert found is None and tried == pytest.approx([side * x for x in (-0.6, -0.1, 0.4, 0.6)])


def test_a_flat_stretch_is_crossed_and_a_jump_is_closed_in_on():
    found, tried = search(lambda x: 0.5 if x > -1.3 else -0.5, tolerance=1e-4)
    assert found == pytest.approx(-1.3, abs=1e-4) and tried[:4] == pytest.approx([0, -0.5, -1, -1.5])
    with pytest.raises(ConvergenceError, match="did not reach their target"):
        search(lambda x: 0.5 if x > 30 else -0.5, limits=(1, 1e30))


@pytest.mark.parametrize(("pay", "today"), [(0.0, 1.0), (1.0, 0.0), (math.nan, 1.0)])
def test_hours_cannot_respond_to_earnings_of_nothing(pay, today):
    with pytest.raises(ConvergenceError, match="earn nothing"):
        settle_hours(lambda _: pay, float, today, 0.5)


class Drawn(Curve):
    """A curve of trips in the fare, which is sought from 0.25 to 4, given by a formula."""

    def __call__(self, value):
        return self.tried.setdefault(float(value), self.formula(value))


def drawn(baseline, formula):
    curve = Drawn(baseline, Scenario(), "fare", "trips")
    curve.formula = formula
    return curve


@pytest.mark.parametrize(
    ("formula", "target", "value"),
    [
        (lambda x: 100 * x, 100.0001, 1),
        (lambda x: 100 * x, 100.1, 1.001),
        (lambda x: 100 * x, 400, 4),
        (lambda x: 100 * x, 25, 0.25),
        (lambda x: 100 * x, 401, None),
        (lambda x: 100 * x, 24, None),
        (lambda x: -((x - 2) ** 2), -0.25, 1.5),
        (lambda x: -((x - 2) ** 2), -0.01, 1.9),
        (lambda x: -((x - 2.3) ** 2), -0.0025, 2.25),
        (lambda x: (x - 0.5) ** 2, 0.0004, 0.52),
        (lambda x: (x - 0.5) ** 2, -0.1, None),
        (lambda x: x if x < 2 else np.nan, 3, None),
        (lambda x: np.nan if 1.5 < x < 2 else x, 2.1, 2.1),
    ],
)
def test_a_goal_is_the_value_nearest_today_even_between_two_steps_at_a_turn(baseline, formula, target, value):
    assert drawn(baseline, formula).reaching(target) == (value and pytest.approx(value, abs=1e-4))


def test_a_goal_out_of_reach_names_the_nearest_value_with_an_equilibrium(baseline):
    curve = drawn(baseline, lambda x: x if x > 0.3 else np.nan)
    assert curve.reaching(9) is None and curve.closest(9) == 4
    with pytest.raises(ConvergenceError, match=r"no equilibrium at fare = 1\.5"):
        drawn(baseline, lambda x: np.nan if 1.45 < x < 1.55 else x).reaching(1.5)


def test_a_curve_solves_the_market_with_the_other_levers_held(baseline):
    curve = Curve(baseline, Scenario(fare=1.3), "fleet", "trips")
    expected = run_scenario(baseline, Scenario(fare=1.3, fleet=0.5), "long_run").accounts.outcome("trips")
    assert curve(0.5) == pytest.approx(expected, rel=1e-4) and list(curve.tried) == [0.5]
    assert np.isnan(Curve(baseline, Scenario(entry_wage=1e6), "fare", "trips")(1.0))


def test_a_search_starts_from_today_and_counts_money_in_mean_fares(baseline):
    take = np.array([0, 2.5]).reshape(1, 1, 1, 2)
    platform = replace(baseline, market=replace(baseline.market, operator_take=take))
    assert Curve(platform, Scenario(), "commission", "trips").origin == pytest.approx(0.2)
    assert (search_limits(baseline, "booking_fee"), search_limits(baseline, "fleet")) == ((-10, 20), (0.25, 4))


def test_a_goal_needs_an_outcome_that_the_study_has(baseline):
    with pytest.raises(UsageError, match=r"no outcome 'joy'\. Choose one of street_trips, "):
        Curve(baseline, Scenario(), "fare", "joy")
    with pytest.raises(UsageError, match="has no booking_wait_min"):
        Curve(named_baseline(one_zone(bookings=np.zeros((1, 1))), DEMAND), Scenario(), "fare", "booking_wait_min")


def test_fares_rise_for_a_floor_only_if_it_binds_and_on_top_of_the_scenarios_own(baseline):
    pay = float(baseline.accounts.outcome(PAY))
    slack, binding = (
        run_scenario(baseline, Scenario(fare=0.5, min_pay_per_hour=k * pay, floor_paid_by="riders"), "short_run")
        for k in (0.4, 1.5)
    )
    assert slack.market.street_fare.item() == 5 and binding.accounts.outcome(PAY) == pytest.approx(1.5 * pay, rel=1e-5)
    with pytest.raises(ConvergenceError, match="No fares up to 4 times"):
        run_scenario(baseline, Scenario(min_pay_per_hour=4.5 * pay, floor_paid_by="riders"), "short_run")


def test_a_scenario_that_fails_is_named_with_its_horizon(baseline):
    with pytest.raises(ConvergenceError, match=r"Scenario open, short run: No fleet from 0\.1 to 10 times"):
        run_scenarios(baseline, {"open": Scenario(entry_wage=1e6)})
    with pytest.raises(UsageError, match=r"Scenario paid: extra_cost_per_km = -1 "):
        run_scenarios(baseline, {"paid": Scenario(extra_cost_per_km=-1)})


def test_a_row_of_the_grid_is_the_long_run_of_its_tariff(baseline):
    today, dearer = tariffs.tariff_grid(baseline, [1.0, 2.0], [1.0]).to_dicts()
    found = run_scenario(baseline, Scenario(flag_down=2.0), "long_run")
    bound = hausman(baseline, found.market, found.equilibrium, found.accounts)["surplus_random"].sum()
    expected = {
        name: found.accounts.outcomes()[name] for name in ("trips", "wait_min", NET_PAY, "profit", "rider_surplus")
    }
    assert {name: dearer[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert dearer["hausman_surplus"] == pytest.approx(bound, rel=1e-4)
    assert (dearer["flag_down_fare"], dearer["assumed"], dearer["failure"]) == (6, True, None)
    for name in "profit", "rider_surplus", "hausman_surplus":
        assert dearer[f"{name}_change_pct"] == pytest.approx(100 * (dearer[name] / today[name] - 1), rel=1e-3)


def test_where_all_trips_are_alike_todays_profit_needs_todays_fare_on_every_line_of_the_grid(baseline):
    curve = tariffs.iso_profit(baseline, tariffs.tariff_grid(baseline, [0.0, 1.0, 2.0], [0.5, 1.0, 1.2]))
    found = curve.sort("flag_down")["flag_down", "metered"].to_numpy()
    np.testing.assert_allclose(found, [[1.6 / 3, 1.2], [1, 1], [2, 4 / 7]], atol=1e-3)


@pytest.mark.parametrize(
    ("flag_down", "shares"), [(3.0, [0, 0.15, 0.3, 0.45, 0.6]), (5.0, [0, 0.25, 0.5, 0.75]), (0.0, [0])]
)
def test_tariffs_at_given_earnings_mix_the_two_parts_in_several_ways(baseline, flag_down, shares):
    baseline = replace(baseline, local=replace(baseline.local, flag_down=flag_down))
    others = Scenario(fleet=1.2)
    target = float(run_scenario(baseline, Scenario(fleet=1.2, fare=0.6), "long_run").accounts.outcome(NET_PAY))
    curve = tariffs.at_earnings(baseline, others, target)
    np.testing.assert_allclose(curve["flag_down_fare"], 6 * np.array(shares), atol=5e-3)
    np.testing.assert_allclose(curve["flag_down_fare"] + (10 - flag_down) * curve["metered"], 6, atol=5e-3)


def test_earnings_that_no_tariff_gives_leave_rows_that_say_so(baseline):
    curve = tariffs.at_earnings(baseline, Scenario(), 1e4)
    assert set(curve["failure"]) == {"No level of fares gives net earnings of 1e+04 an hour."}
    assert set(curve["profit_change_pct"]) == {None}


def test_of_equally_good_tariffs_the_best_is_the_nearest_to_today_and_each_is_listed_once():
    rows = [
        (0.0, 1.0, 9.0),
        (1.5, 0.75, 9 + 1e-9),
        (1.25, 1.25, 9.0),
        (0.75, 0.75, 9.0),
        (1.0, 1.0, 8.0),
        (1.0, 1.0, 7.0),
    ]
    curve = pl.DataFrame([*rows, (2.0, 2.0, 99.0)], ["flag_down", "metered", "rider_surplus"], orient="row")
    curve = curve.with_columns(failure=pl.Series([None] * 6 + ["none"]), hausman_surplus=pl.col("metered"))
    marked = tariffs.mark_best(curve, "rider_surplus")
    assert marked["flag_down"].to_list() == [0.75, 1.25, 1.5, 0, 1] and marked["rider_surplus"][-1] == 8
    assert marked["best"].to_list() == [True, False, False, False, False]
    assert tariffs.mark_best(curve, "hausman").filter("best")["metered"].item() == 1.25
