import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from flagfall.carpool import RULES, Beliefs, Options, run
from flagfall.carpool.assignment import best_assignment
from flagfall.carpool.rules import predicted_deadlines
from flagfall.errors import UsageError

from support.carpool import (
    brute_force_batches,
    brute_force_planner,
    can_meet,
    joint,
    markets,
    matched,
    random_market,
    slow_dispatch,
)

OPTIONS = {"threshold": 5.0, "window": 1.0}


@settings(max_examples=60)
@given(markets(12))
def test_every_rule_matches_each_agent_once_in_their_window_and_never_beats_the_planner(market):
    planner = run("omniscient", **market).surplus
    for rule in RULES:
        result = run(rule, **market, **OPTIONS)
        matches = [(int(i), int(j), time) for i, j, time in result.matches]
        assert len({i for i, _, _ in matches}) == len({j for _, j, _ in matches}) == len(matches)
        assert all(can_meet(market, *match) for match in matches)
        waited = np.diff(market["passengers"]).ravel() * (rule != "omniscient")
        single = np.maximum(market["outside_value"], 0) * np.exp(-market["passenger_discount"] * waited)
        single[[j for _, j, _ in matches]] = 0
        assert result.surplus == pytest.approx(sum(joint(market, *match) for match in matches) + single.sum())
        assert result.surplus <= planner + 1e-9


@settings(max_examples=60)
@given(markets(4))
def test_planner_and_batches_equal_brute_force(market):
    assert run("omniscient", **market).surplus == pytest.approx(brute_force_planner(market))
    if not market["drivers"].size or (market["drivers"] % 1).any():  # agents who arrive together can swap at no loss
        assert matched("batch", market, window=2.0) == brute_force_batches(market, 2.0)


@settings(max_examples=60)
@given(markets(12))
def test_the_compiled_rules_equal_their_slow_twin(market):
    assert matched("greedy", market) == matched("hybrid", market, threshold=0) == slow_dispatch(market, 0)
    assert matched("patient", market) == matched("hybrid", market, threshold=np.inf) == slow_dispatch(market, np.inf)
    assert matched("hybrid", market, threshold=5) == slow_dispatch(market, 5)
    assert matched("dag", market) == slow_dispatch(market, np.inf, by_deadline=True)
    guesses = predicted_deadlines(np.vstack([market["drivers"], market["passengers"]]), Options(early_share=0.5))
    assert matched("noisy_hybrid", market, threshold=5, early_share=0.5) == slow_dispatch(market, 5, last_calls=guesses)
    assert matched("noisy_hybrid", market, threshold=5, noise=0) == slow_dispatch(market, 5)


@given(markets(10))
def test_sparse_and_dense_utilities_agree(market):
    thin = market | {"utility": sparse.coo_matrix(np.maximum(market["utility"], 0))}
    assert all(matched(rule, thin, **OPTIONS) == matched(rule, market, **OPTIONS) for rule in RULES)


@given(markets(12))
def test_a_rule_of_ones_own_can_restate_the_hybrid(market):
    def hybrid(turn):
        good = turn.leaving | (turn.utility > 5)
        return turn.partners[good][turn.joint_surplus[good].argmax()] if good.any() else None

    assert matched(hybrid, market) == matched("hybrid", market, threshold=5)


@given(markets(12))
def test_decentralised_drivers_never_leave_an_acceptable_passenger_behind(market):
    matches = run("decentralised", **market, check_rate=2.0).matches
    single = [set(range(len(market[side]))) - set(matches[:, k]) for k, side in enumerate(("drivers", "passengers"))]
    assert not any(can_meet(market, i, j, market["drivers"][i, 1]) for i in single[0] for j in single[1])


def test_a_driver_passes_a_poor_request_only_when_expecting_better():
    market = {
        "drivers": [[0, 1000]],
        "passengers": [[0, 1000], [100, 200]],
        "utility": [[1.0, 20.0]],
        "passenger_value": 5,
        "driver_discount": 1e-4,
        "passenger_discount": 0,
    }
    hopeful, resigned = (Beliefs(np.array([0.0, 10, 20]), np.array([[0, 0, rate]]), 0.003) for rate in (0.01, 0.0))
    assert matched("decentralised", market, beliefs=hopeful) == [(0, 1, 100)]
    assert matched("decentralised", market, beliefs=resigned) == [(0, 0, 0)]
    assert matched("decentralised", market | {"utility": [[1.0, -1.0]]}, beliefs=hopeful) == [(0, 0, 1000)]


def test_the_planner_discounts_whoever_came_first():
    result = run("omniscient", [[0, 50]], [[10, 60]], [[8.0]], [3.0], driver_discount=0.1, passenger_discount=0.5)
    assert result.matches.tolist() == [[0, 0, 10]]
    assert result.surplus == pytest.approx(8 * np.exp(-1) + 3)


def test_ever_shorter_batches_become_greedy():
    market = random_market(1, 30, 30)
    assert np.allclose(matched("batch", market, window=1e-7), matched("greedy", market), atol=1e-6)


def test_the_sparse_assignment_equals_the_dense_one():
    table = sparse.random_array((700, 600), density=0.01, rng=0).tocoo()
    dense = table.toarray()
    chosen = best_assignment(table.row, table.col, table.data)
    assert len(set(table.row[chosen])) == len(set(table.col[chosen])) == len(chosen)
    assert table.data[chosen].sum() == pytest.approx(dense[linear_sum_assignment(dense, maximize=True)].sum(), rel=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rule": "fastest"}, "no rule 'fastest'"),
        ({"rule": lambda turn: 99}, "one of turn.partners"),
        ({"drivers": [[5, 1]] * 5}, "Row 0 of drivers"),
        ({"passengers": [[0, np.inf]] * 6}, "finite"),
        ({"drivers": [1, 2, 3]}, "rows of"),
        ({"utility": np.ones((6, 5))}, "drivers × passengers"),
        ({"utility": np.full((5, 6), np.nan)}, "NaN"),
        ({"utility": "high"}, "array of numbers"),
        ({"passenger_value": [1, 2]}, "each of the 6 passengers"),
        ({"passenger_value": -1}, "negative"),
        ({"driver_discount": -1}, "driver_discount"),
        ({"rule": "batch", "window": 0}, "window must be positive"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(change, message):
    with pytest.raises(UsageError, match=message):
        run(**{"rule": "greedy", **random_market(0, 5, 6), **change})
