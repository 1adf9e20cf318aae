from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

from flagfall.carpool import PUBLISHED, Market, match
from flagfall.carpool.announce import announce_or_wait
from flagfall.carpool.compare import Trial, compare, noise_trials, standard_trials, threshold_trials, window_trials
from flagfall.carpool.outcomes import measure
from flagfall.carpool.paper import PAPER_RULES, TABLE_5, published_vectors
from flagfall.carpool.parameters import CARPOOL_FARE
from flagfall.carpool.passengers import ride_values, switches_at_once, switching_shares
from flagfall.carpool.routes import compatibility, detour_km, length_km
from flagfall.carpool.shocks import pair_shocks
from flagfall.carpool.simulation import paper_city, simulate
from flagfall.carpool.values import solve_driver

from support.carpool import direct_values, waiting_values

LEVELS = np.linspace(0, 36, 13)
RATES = np.append(0, 0.002 * np.exp(-LEVELS[1:] / 10))


@pytest.fixture(scope="module")
def city():
    return paper_city()


@pytest.fixture(scope="module")
def compared(city):
    return compare(
        city, trials=[*standard_trials(), *threshold_trials(), *window_trials((1, 30, 300)), *noise_trials()]
    )


def test_match_rates_are_near_the_papers_and_surplus_ranks_as_expected(compared):
    for rule in PAPER_RULES:
        for outcome in ("driver_match_rate", "passenger_match_rate"):
            low, high = TABLE_5[rule, outcome]
            assert low - 0.025 <= compared.of(rule, outcome)[0] <= high + 0.025, (rule, outcome)
    # Patient leads greedy by less than one seed's noise: benchmarks/carpool.py ranks those two over ten seeds.
    total = {rule: compared.of(rule, "driver_surplus") + compared.of(rule, "passenger_surplus") for rule in PAPER_RULES}
    for ranking in (total, {rule: compared.of(rule, "surplus_per_agent") for rule in PAPER_RULES}):
        *best, fifth, sixth, last = sorted(PAPER_RULES, key=ranking.get, reverse=True)
        assert best == ["omniscient", "hybrid", "noisy_hybrid", "decentralised"]
        assert ({fifth, sixth}, last) == ({"patient", "greedy"}, "dag")


def test_the_best_threshold_is_inside_the_range_and_long_batches_lose_matches(compared):
    assert 7.5 <= compared.only(threshold_trials()).best().changes["threshold"] <= 20
    rates = [compared.of(trial.name, "passenger_match_rate")[0] for trial in window_trials((1, 30, 300))]
    assert rates == sorted(rates, reverse=True)
    assert (
        compared.of("noisy 0.5 0.2", "passenger_match_rate")
        < compared.of("noisy 0.95 0.2", "passenger_match_rate") - 0.02
    )


def test_differences_are_taken_within_each_parameter_vector(city):
    trials = [Trial("greedy", "greedy"), Trial("planner", "omniscient"), Trial("never", lambda turn: None)]
    result = compare(city, published_vectors(4), trials, agents=1_000)
    gaps = result.of("planner", "driver_surplus") - result.of("greedy", "driver_surplus")
    row = result.differences().filter(rule="planner", outcome="driver_surplus").row(0, named=True)
    assert (row["value"], row["low"], row["high"]) == (gaps[0], gaps.min(), gaps.max())
    assert result.outcomes().filter(rule="never", outcome="detour_km")["value"].to_list() == [None]


def test_the_pair_list_equals_the_full_matrix(city):
    drawn = simulate(city, agents=1_500, seed=3)
    market, routes = drawn.market, drawn.driver_routes[:, None]
    i, j = np.indices((len(market.drivers), len(market.passengers)))
    shocks = pair_shocks(i, j, 3)
    detour = detour_km(routes, city.passenger_routes[drawn.requests])
    utility = 16.705 - (3.975 + 0.195 * drawn.taste[i]) * detour + city.fare[drawn.requests] - 0.69 * length_km(routes)
    utility += 7.32 * shocks
    (start, end), (asked, gone) = market.drivers.T, market.passengers.T
    live = (utility > 0) & (start[i] <= gone[j]) & (asked[j] <= end[i]) & (gone[j] > asked[j])
    assert np.array_equal(np.nonzero(live), [market.driver, market.passenger])
    assert np.allclose(utility[live], market.utility)
    neighbours = np.corrcoef(shocks[1:].ravel(), shocks[:-1].ravel())[0, 1]
    assert [shocks.mean(), shocks.std(), neighbours] == pytest.approx([0, 1, 0], abs=0.005)


def test_outcomes_equal_those_worked_out_by_hand():
    """One driver takes the first of two passengers at once. The second leaves with the alternative."""
    rates = {"driver_discount": 0, "passenger_discount": 0}
    market = Market.from_arrays([[0, 10]], [[2, 8], [4, 9]], [[6.0, -1]], [5, 7], outside_value=[1, 3], **rates)
    fares, detours = np.array([20.0, 50]), np.array([1.5])
    found = measure(market, match("greedy", market), fare=fares, detour_km=detours, span=(0, 10), commission=0.1)
    assert (found["driver_surplus"], found["passenger_surplus"], found["surplus_per_agent"]) == (6, 4, 14 / 3)
    assert (found["passenger_surplus_net"], found["total_surplus_net"]) == (2, 8)
    assert (found["passenger_match_rate"], found["revenue"], found["detour_km"]) == (0.5, 1, 1.5)


def test_numbers_waiting_obey_littles_law(city):
    drawn = simulate(city, agents=8_000, seed=1)
    span = 4_000.0, 12_000.0
    found = measure(
        drawn.market,
        match("patient", drawn.market),
        fare=city.fare[drawn.requests],
        detour_km=drawn.detour_km,
        span=span,
    )
    assert found["passengers_waiting"] == pytest.approx(city.passenger_rate * found["passenger_time_s"], rel=0.06)
    assert found["drivers_waiting"] == pytest.approx(city.driver_rate * found["driver_time_s"], rel=0.06)


def test_fares_detours_and_table_2(city):
    assert CARPOOL_FARE(np.array([1.0, 2.0, 10.0])).tolist() == [5, 5, 13]
    driver, passenger = np.array([0.0, 0, 12, 0]), np.array([3.0, 4, 9, 4])
    assert (detour_km(driver, passenger), compatibility(driver, passenger)) == (4, 0.75)
    lengths = length_km(city.driver_routes)
    assert [lengths.mean(), lengths.std()] == pytest.approx([20.78, 11.36], rel=0.01)


@given(st.integers(0, 2**32))
def test_theorem_1_agrees_with_the_recursion_at_any_action_times(seed):
    rng = np.random.default_rng(seed)
    value, alternative, times = rng.uniform(1, 20), rng.uniform(0.1, 20), np.cumsum(rng.exponential(100, 8))
    leaves = alternative > waiting_values(times, value, alternative, PUBLISHED.passengers)[:-1]
    assert (leaves == switches_at_once(value, alternative, PUBLISHED.passengers)).all()


def test_valuations_and_switching_shares_match_simulation():
    ranks, distance, gap = (np.arange(100_000) + 0.5) / 100_000, np.array([5.0]), np.array([2.0])
    value = ride_values(ranks, distance, PUBLISHED.passengers)
    assert value.mean() == pytest.approx(truncnorm.mean(16.9 / 13.34, np.inf, -16.9, 13.34), rel=1e-4)
    gone = switches_at_once(value, value - gap, PUBLISHED.passengers)
    shares = np.ravel(switching_shares(distance, gap, PUBLISHED.passengers))
    assert shares == pytest.approx([gone.mean(), (value[~gone] > gap).mean()], abs=1e-4)


@pytest.mark.parametrize("horizon", [300.0, 1500.0])
def test_driver_values_and_thresholds_agree_with_the_direct_recursion(horizon):
    thresholds, _, value = solve_driver(LEVELS, RATES, 0.0035, 3e-4, horizon)
    direct = direct_values(LEVELS, RATES, 0.0035, 3e-4, horizon, 2.0)
    assert np.tril(value) == pytest.approx(np.tril(direct), rel=0.03)
    best, second = np.tril_indices(len(LEVELS))
    clear = np.abs(LEVELS[best] - thresholds[-1, second]) > 0.5
    takes = direct[best, second] == LEVELS[best]
    assert np.array_equal(takes[clear], (LEVELS[best] > thresholds[-1, second])[clear])
    assert 0 < takes[clear].mean() < 1


def test_with_fleeting_requests_the_threshold_is_mccalls_reservation_value():
    thresholds, _, _ = solve_driver(LEVELS, RATES, 0.02, 5e-3, 1e5)
    level = thresholds[-1, 0]
    # At the threshold, holding a request is worth no more than search, whose value solves McCall's equation.
    search = direct_values(LEVELS, RATES, 0.02, 5e-3, 1500.0, 3.0)[0, 0]
    assert 5e-3 * search == pytest.approx(RATES @ np.maximum(LEVELS - search, 0), rel=0.05)
    assert level == pytest.approx(search, rel=0.1)


def test_beliefs_give_the_rate_of_gain_from_new_requests(city):
    routes, taste, sample = city.driver_routes[:50], np.zeros(50), np.linspace(0, 49_999, 2_000).astype(int)
    beliefs = city.beliefs(PUBLISHED, routes, taste)
    detour = detour_km(routes[:, None], city.passenger_routes[sample])
    z = PUBLISHED.drivers.mean_utility(detour, city.fare[sample], length_km(routes)[:, None], 0.0) / 7.32
    gain = city.passenger_rate * 7.32 * (z * norm.cdf(z) + norm.pdf(z)).mean(axis=1)
    assert beliefs.rates @ beliefs.levels == pytest.approx(gain, rel=0.02)


def test_easily_matched_and_impatient_drivers_announce_at_once(city):
    drawn = simulate(city, agents=5_000)
    usual = announce_or_wait(drawn, drivers=400, instants=50)
    hardest, *_, easiest = usual.share_waiting_by_ease()
    assert easiest + 0.2 < hardest
    hasty = replace(drawn, parameters=replace(PUBLISHED, drivers=replace(PUBLISHED.drivers, discount=0.02)))
    assert announce_or_wait(hasty, drivers=400, instants=50).share_waiting < 0.05 < usual.share_waiting
    at_once = announce_or_wait(drawn, drivers=50, instants=50, wait_s=0.0)
    assert np.allclose(at_once.wait, at_once.announce)
