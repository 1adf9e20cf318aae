from itertools import product

import numpy as np
import pytest

from flagfall import queues
from flagfall.errors import UsageError
from flagfall.queues import precise

from support.queues import random_market

pytestmark = pytest.mark.filterwarnings("error")


def failures(market, found, **options):
    return queues.check_aggregate(*market, found.matches, found.rider_utilities, found.taxi_utilities, **options)


def of_people(people, *utilities):
    return [values[np.ix_(people.rider_types, people.taxi_types)] for values in utilities]


def gale_shapley(n, m, alpha, gamma):
    """One individual at a time."""
    riders, taxis, held = np.repeat(range(len(n)), n), np.repeat(range(len(m)), m), {}
    lists = [
        sorted(
            (j for j, y in enumerate(taxis) if min(alpha[x, y], gamma[x, y]) >= 0), key=lambda j: -alpha[x, taxis[j]]
        )
        for x in riders
    ]
    for i in range(len(riders)):
        while i is not None and lists[i]:
            j = lists[i].pop(0)
            if j not in held or (gamma[riders[i], taxis[j]], -i) > (gamma[riders[held[j]], taxis[j]], -held[j]):
                held[j], i = i, held.get(j)
    assignment = np.zeros((len(riders), len(taxis)), int)
    assignment[list(held.values()), list(held)] = 1
    return queues.Individuals(assignment, riders, taxis)


@pytest.mark.parametrize("tied", [False, True])
def test_the_solver_is_stable_in_both_senses_and_equals_gale_shapley(tied):
    for seed in range(150):
        n, m, alpha, gamma = random_market(seed, most=7, whole=True, tied=tied)
        market = n, m, alpha + seed % 2, gamma + seed % 2
        for proposer in ("taxis", "riders"):
            found = queues.solve_deterministic(*market, proposer=proposer)
            people = queues.disaggregate(n, m, found.matches)
            assert not failures(market, found, tolerance=0)
            assert not queues.check_classical(*of_people(people, *market[2:]), people.assignment)
            assert not np.minimum(found.rider_waits, found.taxi_waits).any()
        assert (queues.aggregate(gale_shapley(*market), *market[2:]).matches == found.matches).all()


def test_a_billion_individuals_cost_no_more():
    market = [10**9, 10**9, 1], [10**9, 10**9], [[2, 1], [1, 2], [1, -1]], [[1, 3], [3, 1], [2, 0]]
    found = queues.solve_deterministic(*market)
    assert not failures(market, found) and found.matches.tolist() == [[0, 10**9], [10**9, 0], [0, 0]]


def test_theorem_1_on_every_matching_of_small_markets():
    riders, taxis, stable = np.array([0, 0, 1]), np.array([0, 1, 1]), 0
    for seed in range(12):
        alpha, gamma = np.random.default_rng(seed).integers(-1, 3, (2, 2, 2))
        for partners in product(range(4), repeat=3):
            people = queues.Individuals(np.eye(4, dtype=int)[list(partners), :3], riders, taxis)
            if people.assignment.sum(axis=0).max() <= 1:
                classical = not queues.check_classical(*of_people(people, alpha, gamma), people.assignment)
                market = [2, 1], [1, 2], alpha, gamma
                assert classical == (not failures(market, queues.aggregate(people, alpha, gamma)))
                stable += classical
    assert 12 < stable < 12 * 17


def test_with_one_of_each_type_nothing_is_burnt():
    for seed in range(20):
        _, _, alpha, gamma = random_market(seed)
        found = queues.solve_deterministic(*(np.ones(size) for size in alpha.shape), alpha + 1, gamma + 1)
        assert not (found.matches * (found.rider_waits + found.taxi_waits)).any()


def test_two_like_riders_burn_all_that_one_taxi_is_worth():
    found = queues.solve_deterministic([2], [1], [[3]], [[1]])
    assert (found.rider_waits.item(), found.rider_utilities.item(), found.taxi_utilities.item()) == (3, 0, 1)


@pytest.mark.parametrize(
    ("matches", "u", "v", "conditions"),
    [
        (0.5, 0, 0, "(i) (iv)"),
        (3, 0, 1, "(ii) (iii)"),
        (0, 0, 0, "(iv)"),
        (1, 0, 2, "(iv)"),
        (1, 3, 1, "(v)"),
        (1, -1, 1, "(v)"),
        (0, 0, 1, "(vi)"),
    ],
)
def test_the_check_names_each_broken_condition(matches, u, v, conditions):
    found = queues.check_aggregate([2], [1], [[3]], [[1]], [[matches]], [u], [v])
    assert " ".join(text.split()[0] for text in found) == conditions


@pytest.mark.parametrize(("taxi_utility", "share"), [(0, 1 / 3), (1, 1 / 2)])
def test_in_the_introductory_example_either_passenger_may_ride(taxi_utility, share):
    market = [1, 1], [1], [[2], [1]], [[taxi_utility]] * 2
    assert not queues.check_aggregate(*market, [[1], [0]], [2, 0], [taxi_utility])
    assert not queues.check_aggregate(*market, [[0], [1]], [0, 1], [taxi_utility])
    assert queues.small_noise_limit(*market).matches.ravel() == pytest.approx([share, share], abs=1e-7)


@pytest.mark.parametrize("tied", [True, False])
def test_the_limit_is_stable_and_so_is_its_rounding(tied):
    fractional = 0
    for seed in range(25):
        n, m, alpha, gamma = random_market(seed, most=4, whole=True, tied=tied)
        market = n, m, alpha.round(1), gamma.round(1)
        limit = queues.small_noise_limit(*market)
        whole = queues.round_matching(*market, limit)
        assert not failures(market, limit, whole=False, tolerance=1e-7)
        assert not failures(market, whole, tolerance=1e-7) and np.abs(whole.matches - limit.matches).max() < 1
        fractional += bool(failures(market, limit, tolerance=1e-3))
    assert fractional >= (8 if tied else 1)


def test_the_limit_of_a_balanced_pair_burns_the_difference(monkeypatch):
    market = [1], [1], [[3]], [[1]]
    limit = queues.small_noise_limit(*market)
    assert (limit.rider_utilities.item(), limit.rider_waits.item()) == pytest.approx((1, 2))
    monkeypatch.setattr(precise, "BUDGET", 0)
    with pytest.warns(queues.PrecisionWarning, match="stable, but may not be"):
        assert not failures(market, queues.small_noise_limit(*market))


def test_rounding_keeps_full_types_full_where_entries_alone_would_not():
    market = [1] * 3, [1] * 3, np.ones((3, 3)), np.ones((3, 3))
    limit = queues.small_noise_limit(*market)
    assert not limit.matches.round().any()
    assert queues.round_matching(*market, limit).matches.sum(axis=0).tolist() == [1, 1, 1]


def test_fractions_of_individuals_are_refused():
    with pytest.raises(UsageError, match="n must hold whole numbers"):
        queues.solve_deterministic([1.5], [1], [[1]], [[1]])
    with pytest.raises(UsageError, match="no more riders or taxis"):
        queues.disaggregate([1], [1], [[2]])
