from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest
from scipy import stats

from flagfall import queues
from flagfall.errors import ConvergenceError, UsageError
from flagfall.queues import general, shocks
from flagfall.queues.model import AggregateMarket

from support.queues import distance, random_market

pytestmark = pytest.mark.filterwarnings("error")
SMALL = [2, 3], [3, 1], [[0.5, 1.0], [0.0, -0.5]], [[-0.3, 0.8], [0.4, 0.1]]


def test_independent_methods_agree_on_logit_markets():
    for seed in range(30):
        market = random_market(seed)
        fast = queues.solve_logit(*market)
        others = [queues.deferred_acceptance(*market, proposer=side) for side in ("riders", "taxis")]
        others += [queues.solve_general(*market), queues.settle_queues(*market)]
        if seed < 6:
            others.append(queues.solve_general(*market, method="coordinate"))
        for found in others:
            assert distance(found, fast) < 1e-8
            assert not queues.check_equilibrium(*market, found)
            assert not (found.rider_waits * found.taxi_waits).any()


def _correlated(market, rng):
    """Each rider type has its own spread of a taste that all taxis share."""
    rows, columns = np.shape(market[2])
    common = rng.normal(size=(12, 1, 1)) * rng.uniform(0, 2, (rows, 1))
    return queues.Mixed(common + rng.normal(size=(12, rows, columns)) / 2, 0.7), queues.Normal(1.5)


def test_general_shocks_meet_the_definition():
    for seed in range(15):
        market = random_market(seed)
        for pair in ((queues.Normal(), None), _correlated(market, np.random.default_rng(seed))):
            assert not queues.check_equilibrium(*market, queues.solve_general(*market, *pair), *pair, tolerance=1e-10)


@pytest.mark.parametrize("pair", [(queues.Normal(), None), _correlated(SMALL, np.random.default_rng(0))])
def test_independent_methods_agree_under_general_shocks(pair):
    newton = queues.solve_general(*SMALL, *pair)
    others = [queues.deferred_acceptance(*SMALL, *pair, proposer=side) for side in ("riders", "taxis")]
    others += [queues.solve_general(*SMALL, *pair, method="coordinate"), queues.settle_queues(*SMALL, *pair)]
    assert max(distance(found, newton) for found in others) < 1e-8
    assert distance(queues.solve_logit(*SMALL), newton) > 0.01


def test_normal_shares_are_those_of_simulated_people():
    gaps = np.array([[-9.0], [-1.0], [0.0], [4.0]])
    assert queues.Normal(0.8)(gaps) == pytest.approx(stats.norm.logcdf(gaps / 0.8 / np.sqrt(2)), abs=1e-11)
    utilities = np.array([0, 0.5, -np.inf, 1.2, -0.7])
    chosen = (utilities + np.random.default_rng(0).normal(size=(400_000, 5))).argmax(axis=1)
    assert np.exp(queues.Normal()(utilities[None, 1:]))[0] == pytest.approx(np.bincount(chosen)[1:] / 4e5, abs=0.003)


def test_normal_slopes_equal_finite_differences():
    noise, utilities, waits = queues.Normal(0.7), np.array([[0.5, -2.0, 1.0], [3.0, 0.0, 0.1]]), np.full((2, 3), 0.2)
    exact, numeric = (shocks.Side(np.ones(2), utilities, kind).slopes(waits) for kind in (noise, noise.__call__))
    assert exact == pytest.approx(numeric, abs=1e-7)


def test_where_newton_stalls_the_coordinate_iteration_finishes(monkeypatch):
    monkeypatch.setattr(general, "_newton", lambda *arguments: None)
    assert distance(queues.solve_general(*SMALL), queues.solve_logit(*SMALL)) < 1e-8


def test_the_coordinate_iteration_rises_and_keeps_riders_in_excess():
    sides, waits = shocks.sides(AggregateMarket.of(*SMALL), queues.Normal(), None), np.full((2, 2), -8.0)
    for _ in range(8):
        assert (queues.excess_supply(*SMALL, waits, queues.Normal()) <= 1e-12).all()
        waits, before = general.coordinate_step(*sides, waits), waits
        assert (waits >= before - 1e-12).all() and (waits > before).any()


def test_the_excess_rises_with_its_own_wait_and_falls_with_the_others():
    waits = np.array([[0.3, -0.2], [0.1, 0.4]])
    change = queues.excess_supply(*SMALL, waits + np.diag([0.1, 0])) - queues.excess_supply(*SMALL, waits)
    assert change[0, 0] > 0 > change[0, 1] and not change[1].any()


@pytest.mark.parametrize("noise", [queues.Gumbel(0.5), queues.Normal(), lambda u: queues.Gumbel(0.5)(u)])
def test_constrained_choice_waits_only_at_capacity(noise):
    for seed in range(10):
        n, _, alpha, _ = random_market(seed)
        capacity = np.random.default_rng(seed).uniform(0.05, 1.5, alpha.shape)
        found = queues.constrained_choice(n, alpha, capacity, noise)
        assert found.demand == pytest.approx(n[:, None] * np.exp(noise(alpha - found.waits)), abs=1e-11)
        assert np.minimum(found.waits, capacity - found.demand) == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("proposer", ["riders", "taxis"])
@pytest.mark.parametrize(("noise", "markets"), [(queues.Gumbel(), 15), (queues.Normal(), 3)])
def test_claims_1_to_3_hold_in_every_round(proposer, noise, markets):
    for seed in range(markets):
        rounds = queues.deferred_acceptance_rounds(*random_market(seed), noise, proposer=proposer)
        for now, then in pairwise(islice(rounds, 8)):
            assert (now.kept <= then.proposed + 1e-10).all()
            assert (now.proposer_waits <= then.proposer_waits + 1e-10).all()
            assert (now.keeper_waits >= then.keeper_waits - 1e-10).all()
            assert (np.minimum(now.proposer_waits, now.keeper_waits) <= 1e-10).all()


def test_deferred_acceptance_crawls_near_a_tie_and_says_so():
    rounds = [queues.deferred_acceptance([1], [1], [[1]], [[1 - gap]]).iterations for gap in (1e-1, 1e-2)]
    assert 8 < rounds[1] / rounds[0] < 12
    with pytest.raises(ConvergenceError, match="after 50 rounds"):
        queues.deferred_acceptance([1], [1], [[1]], [[0.999]], max_rounds=50)


def test_queues_keep_their_books_and_settle_unless_waits_overreact():
    periods = list(islice(queues.queue_periods(*SMALL, wait_per_queued=0.5), 30))
    assert sum(p.riders_joining - p.matches for p in periods) == pytest.approx(periods[-1].rider_queues)
    assert not any((p.rider_queues * p.taxi_queues).any() for p in periods)
    for rate in (0.1, 1.0):
        assert distance(queues.settle_queues(*SMALL, wait_per_queued=rate), queues.solve_logit(*SMALL)) < 1e-8
    with pytest.raises(ConvergenceError, match="lower wait_per_queued"):
        queues.settle_queues(*SMALL, wait_per_queued=30, max_periods=500)


def test_the_other_solvers_warn_when_hardly_anybody_is_unmatched():
    for solve in (queues.solve_general, queues.deferred_acceptance, queues.settle_queues):
        with pytest.warns(queues.PrecisionWarning, match="may not pin down who waits"):
            solve([1], [1], [[1]], [[0.9]], queues.Gumbel(0.02))


def test_the_check_names_each_broken_condition():
    found = queues.solve_logit(*SMALL)
    both = replace(found, rider_waits=found.rider_waits + 0.1, taxi_waits=found.taxi_waits + 0.1)
    for broken, message in (
        (both, "both sides wait"),
        (both, "what taxis offer"),
        (replace(found, matches=found.matches * np.nan), "what riders ask for"),
        (replace(found, unmatched_taxis=found.unmatched_taxis + 0.1), "taxis do not add up"),
        (replace(found, rider_waits=found.rider_waits - 0.1), "negative"),
    ):
        assert message in " ".join(queues.check_equilibrium(*SMALL, broken))


def test_bad_options_are_named():
    for options, message in (
        ({"rider_shocks": "normal"}, "Shocks must be"),
        ({"rider_shocks": queues.Mixed(np.zeros((3, 1, 5)))}, "draws has the shape"),
        ({"method": "guess"}, "method must be"),
    ):
        with pytest.raises(UsageError, match=message):
            queues.solve_general(*SMALL, **options)
    with pytest.raises(UsageError, match="proposer must be"):
        queues.deferred_acceptance(*SMALL, proposer="drivers")
