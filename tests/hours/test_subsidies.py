from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from flagfall.errors import EstimationError
from flagfall.hours import Drivers, Shock, Terms, choice_probabilities, design_subsidies, published, response
from flagfall.hours.draws import normal_draws
from flagfall.hours.knapsack import cheapest
from flagfall.hours.model import SCHEDULES

SEEDS = st.integers(0, 10_000)


def some_drivers(count, seed):
    rng = np.random.default_rng(seed)
    return Drivers(published(), rng.normal(1, 1, (count, 3)), rng.uniform(0.3, 1.4, (count, 3)), 20.0)


def every_choice(cost, gives):
    choices, drivers = np.indices([cost.shape[1]] * len(cost)).reshape(len(cost), -1).T, np.arange(len(cost))
    return cost[drivers, choices].sum(axis=1), gives[drivers, choices].sum(axis=1)


def test_expected_hours_match_the_probabilities():
    drivers, levels = some_drivers(2, 0), [np.array([0.0, 2]), np.array([0.0, 1, 5]), np.array([0.0, 3, 4, 9])]
    table, taste = drivers.expected_hours(drivers.rate, levels), drivers.preferences
    normals, log_weight = normal_draws(np.random.default_rng(0).random((2, 3)), response.DRAWS)
    for driver, (option, subsidy) in product(range(2), enumerate(product(*levels))):
        gain = taste.alpha * drivers.rate[driver] * (20 + np.array(subsidy)) - drivers.costs[driver]
        chances = choice_probabilities(gain + (taste.factor @ normals[:, driver]).T, taste.c2, taste.c3, taste.c4)
        mean = np.average(chances, axis=0, weights=np.exp(log_weight[driver]))
        np.testing.assert_allclose(table[driver, option], mean.ravel() @ SCHEDULES, rtol=1e-11)


@given(SEEDS, st.integers(1, 3), st.floats(0.2, 0.95))
def test_the_knapsack_matches_brute_force(seed, targets, tightness):
    rng = np.random.default_rng(seed)
    gives = rng.random((4, 6, targets))
    cost, target = gives.sum(axis=2) + rng.normal(0, 0.5, (4, 6)), tightness * gives.max(axis=1).sum(axis=0)
    costs, totals = every_choice(cost, gives)
    best = np.where((totals >= target).all(axis=1), costs, np.inf).min()
    choice = cheapest(cost, gives, target)
    assert choice.cost == pytest.approx(best) and choice.lower_bound == pytest.approx(best)
    assert (choice.option is None) == np.isinf(best)


def test_a_large_knapsack_is_bounded_by_the_whole_linear_programme():
    rng = np.random.default_rng(0)
    gives = rng.random((150, 20, 3))
    cost, target = gives.sum(axis=2) ** 2 + rng.random((150, 20)), np.array([80.0, 90, 70])
    once = np.kron(np.eye(150), np.ones(20))
    relaxed = linprog(cost.ravel(), -gives.reshape(-1, 3).T, -target, once, np.ones(150)).fun
    choice = cheapest(cost, gives, target)
    assert (gives[np.arange(150), choice.option].sum(axis=0) >= target * (1 - 1e-9)).all()
    assert choice.lower_bound == pytest.approx(relaxed, rel=1e-5) and relaxed <= choice.cost < 1.002 * relaxed


@given(SEEDS, st.sampled_from([(0, 1, 2), (0,), (2,)]), st.booleans(), st.sampled_from(["cost", "profit"]))
def test_plans_match_brute_force(seed, periods, expected, objective):
    drivers, shock = some_drivers(3, seed), Shock(periods, 0.05, expected)
    result = design_subsidies(drivers, shock, Terms((0, 1, 3), 6.5, objective))

    levels = [np.array([0.0, 1, 3] if p in periods else [0.0]) for p in range(3)]
    orders = drivers.expected_hours(result.rate, levels) * result.rate[:, None]
    margin = 6.5 * (objective == "profit")
    cost = (orders * (np.array(list(product(*levels))) - margin)).sum(axis=2)
    target = 1.05 * result.before.orders.sum(axis=0)
    candidates = {"targeted": every_choice(cost, orders), "uniform": (cost.sum(axis=0), orders.sum(axis=0))}
    for policy, (costs, totals) in candidates.items():
        best = np.where((totals >= target)[:, periods].all(axis=1), costs, np.inf).min()
        plan = result.plans.get(policy)
        assert (plan.outlay - margin * plan.orders.sum() if plan else np.inf) == pytest.approx(best)


@pytest.mark.parametrize("expected", [False, True])
def test_targeting_meets_demand_for_less(expected):
    drivers = some_drivers(40, 1)
    responsive = np.ones((40, 3), dtype=bool)
    responsive[:10, 0] = False
    drivers = replace(drivers, costs=np.where(responsive, drivers.costs, 60), responsive=responsive)
    result = design_subsidies(drivers, Shock(expected=expected))
    none, uniform, targeted = (result.plans[policy] for policy in ("none", "uniform", "targeted"))
    for plan in uniform, targeted:
        assert (plan.orders.sum(axis=0) >= 1.05 * (1 - 1e-8) * result.before.orders.sum(axis=0)).all()
    assert not none.feasible and 0 < targeted.outlay < uniform.outlay
    assert 0 <= targeted.gap <= (targeted.subsidy * targeted.orders).sum(axis=1).max(), "within one driver's pay"
    assert not targeted.subsidy[~responsive].any()


def test_rates_rise_only_up_to_that_of_a_full_driver():
    before = np.array([[1.0, 1.19, 1.5]])
    np.testing.assert_allclose(Shock(expected=True).rate(before), [[1.05, 1.2, 1.5]])
    np.testing.assert_allclose(Shock((1,), expected=True).rate(before), [[1.0, 1.2, 1.5]])
    np.testing.assert_allclose(Shock().rate(before), before)


def test_demand_beyond_reach_gives_no_plan():
    drivers = some_drivers(5, 0)
    result = design_subsidies(drivers, Shock(size=1.0), Terms((0, 1)))
    assert list(result.plans) == ["none"] and result.impossible
    with pytest.raises(EstimationError, match="not positive"):
        design_subsidies(replace(drivers, preferences=replace(published(), alpha=-0.01)), Shock())
