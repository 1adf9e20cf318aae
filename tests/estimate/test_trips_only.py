"""Supply and arrivals from matches, and drivers' search from the spells between trips."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall.errors import UsageError
from flagfall.estimate.sample import Sample
from flagfall.estimate.trips import frames
from flagfall.estimate.trips.inversion import MOST_MATCHED, arrivals, invert
from flagfall.estimate.trips.moments import Moments, fit_search
from flagfall.estimate.trips.sample import on_duty, trips_panel, with_fleet
from flagfall.estimate.trips.search import SearchParameters
from flagfall.estimate.trips.spells import Spells, bins_of, expected_spells
from flagfall.estimate.trips.supply import infer_supply
from flagfall.market.equilibrium import solve
from flagfall.market.walk import MOVE, Roster, Rules, walk
from flagfall.study.sections.estimation import DriverSettings
from flagfall.study.settings import Settings

from support.markets import DRIVERS, grid_market, tiny_city

STAYERS = replace(DRIVERS, stay_bonus=0.5)


def street_market(**sizes):
    """Street hails alone, with moves of up to three periods to anywhere."""
    market = grid_market(**sizes)
    pull = market.pull + 0.05
    return replace(
        market,
        street_rate=1.5 * market.street_rate,
        bookings=0 * market.bookings,
        pull=pull / pull.sum(axis=1, keepdims=True),
        move_periods=np.maximum(np.rint(market.move_km / 3), 1).astype(int),
    )


def nested(market, drivers, matches):
    """Algorithm 2 as printed: a whole equilibrium for each guess of λ, which is then inverted from the matches."""
    rate, found = matches, None
    for _ in range(300):
        found = solve(replace(market, street_rate=rate), drivers, found, 1e-10)
        v = found.taxis - found.booked_trips
        share = np.minimum(matches / v, 0.999)
        again = np.where(market.is_queue, matches / (1 - share**8) ** (1 / 8), -market.alpha * v * np.log(1 - share))
        if np.abs(again - rate).max() < 1e-7:
            return rate, found
        rate = (rate + again) / 2
    raise RuntimeError("the nested fixed point did not settle")


@pytest.mark.parametrize("market", [street_market(), grid_market(seed=1)], ids=["street hails", "with bookings"])
def test_the_collapsed_and_nested_fixed_points_agree_and_find_the_truth(market):
    truth = solve(market, STAYERS)
    rate, slow = nested(market, STAYERS, truth.street_trips)
    fast = invert(market, STAYERS, truth.street_trips)
    alpha = np.where(market.is_queue, 1, market.alpha)
    assert not fast.capped.any()
    for other_rate, other in (rate, slow), (market.street_rate, truth):
        np.testing.assert_allclose(alpha * fast.market.street_rate, other_rate, rtol=1e-5)
        np.testing.assert_allclose(fast.equilibrium.taxis, other.taxis, rtol=1e-5)


def test_hails_beyond_the_taxis_or_the_rank_are_capped_and_counted():
    market = street_market()
    matches = solve(market, DRIVERS).street_trips
    few = invert(replace(market, entries=market.entries / 2, exits=market.exits / 2), DRIVERS, matches)
    assert few.capped_share > 0.2 and np.isfinite(few.market.street_rate).all()
    capacity = np.where(market.is_queue, np.median(matches[:, -1]), np.inf)
    full = invert(replace(market, rank_capacity=capacity), DRIVERS, matches)
    assert (full.capped == (matches >= capacity)).all()


@given(st.floats(0, 50), st.floats(0, 50), st.booleans())
def test_arrivals_are_never_fewer_than_matches_and_give_them_back(matches, vacant, queue):
    x = arrivals(np.array([[matches]]), np.array([[vacant]]), np.array([queue])).item()
    assert matches * (1 - 1e-9) <= x <= 3.2 * matches
    if 1e-3 < matches < MOST_MATCHED * vacant:
        made = (vacant**-8 + x**-8) ** -0.125 if queue else -vacant * np.expm1(-x / vacant)
        assert made == pytest.approx(matches)


@given(st.lists(st.floats(1, 1e4), min_size=1, max_size=12), st.integers(1, 12))
def test_the_fleet_is_smoothed_within_hours_and_keeps_each_hours_mean(fleet, first_hour):
    hour = np.repeat(np.arange(len(fleet)), [first_hour, *[12] * (len(fleet) - 1)])
    path = on_duty(np.array(fleet), hour)
    assert path.min() >= 0
    np.testing.assert_allclose(np.bincount(hour, path) / np.bincount(hour), fleet, rtol=1e-6)


def test_expected_spells_are_those_of_simulated_taxis():
    market = street_market(periods=72, taxis=20000.0)
    market = replace(market, exits=0 * market.exits, entries=market.entries * (np.arange(72) == 0)[:, None])
    found, borders, bins = solve(market, STAYERS), market.move_km < 4.5, bins_of(72)
    roster = Roster(np.zeros(20000, int), np.full(20000, 99))
    steps = walk(Rules.of(market, STAYERS, found), roster, np.random.default_rng(0)).steps
    jobs = np.flatnonzero(steps.action != MOVE)
    last, following = jobs[:-1], jobs[1:]
    due, origin, destination = steps.due[last], steps.destination[last], steps.zone[following]
    length = steps.period[following] - due
    kept = (steps.taxi[last] == steps.taxi[following]) & (length < len(bins)) & (due < 72 - len(bins))
    how_far = np.where(origin == destination, 0, 2 - borders[origin, destination])
    starts, counts = np.zeros((72, 9)), np.zeros((9, 4, 3, 5))
    np.add.at(starts, (due[kept], origin[kept]), 1)
    np.add.at(counts, (origin[kept], due[kept] // 12, how_far[kept], bins[length[kept]]), 1)

    def misfit(market):
        expected = expected_spells(market, found, starts, borders)
        return ((expected - counts) ** 2 / (expected + 1)).mean()

    assert misfit(market) < 1.5 < 5 < misfit(replace(market, move_periods=None))


def trips_sample(fleet=400, **changes):
    counts = replace(tiny_city()[1], **changes)
    panel, moves = trips_panel(counts.market_panel, counts.market_flows), counts.market_moves.clear()
    return with_fleet(replace(counts, market_panel=panel, market_moves=moves).sample(), fleet)


@pytest.fixture(scope="module")
def sample():
    return trips_sample()


def no_spells(sample):
    schema = {"date": pl.Date, "origin": pl.String, "destination": pl.String}
    return Spells.of(pl.DataFrame(schema=schema | dict.fromkeys(("period", "length", "spells"), pl.Int64)), sample)


def test_moments_recover_the_search_parameters(sample):
    day, settings = sample.weighted(), DriverSettings()
    truth = replace(
        SearchParameters.assumed(settings), sigma_move=2.0, stay_bonus=0.5, rank_stay_share=0.5, break_share=0.2
    )
    starts = np.where(np.arange(120)[:, None] < 96, 400.0, np.zeros(6))
    model = Moments(day, starts, np.empty(0), settings)
    counts = np.random.default_rng(0).poisson(model.expected(truth))
    fit, _ = fit_search(Moments(day, starts, counts, settings))
    for name in ("sigma_move", "stay_bonus", "rank_stay_share", "break_share"):
        assert getattr(fit.search, name) == pytest.approx(getattr(truth, name), rel=0.15), name

    counts = model.expected(replace(truth, sigma_move=2.8))
    assert fit.step(Moments(day, starts, counts, settings)).sigma_move == pytest.approx(2.8, rel=0.15)


def test_a_line_longer_than_the_study_file_allows_is_held_there(sample):
    day, starts = sample.weighted(), np.where(np.arange(120)[:, None] < 96, 50.0, np.zeros(6))
    settings = DriverSettings(
        rank_stay_share=0.6, fixed=("sigma_move", "stay_bonus", "size_exponent", "reach_min", "appeal")
    )
    counts = Moments(day, starts, np.empty(0), settings).expected(
        replace(SearchParameters.assumed(settings), rank_stay_share=0.9)
    )
    capped, _ = fit_search(Moments(day, starts, counts, settings))
    assert (capped.space.counted == ~day.is_queue).all() and capped.search.rank_stay_share == pytest.approx(0.6)
    free, _ = fit_search(Moments(day, starts, counts, settings.model_copy(update={"rank_stay_share": 0.99})))
    assert free.space.counted.all() and free.search.rank_stay_share == pytest.approx(0.9, abs=0.01)


def test_without_ids_the_search_is_assumed_and_the_baseline_gives_back_the_hails(sample):
    found = infer_supply(sample, no_spells(sample), Settings(estimation={"bootstrap_draws": 0}))
    supply, day = found.supplies.estimate, sample.weighted()
    assert supply.search == SearchParameters.assumed(DriverSettings()) and "which taxi" in found.fixed["sigma_move"]
    market = day.market(supply.matching.rate, supply.matching.zone_alpha, supply.costs.pull)
    baseline, free = solve(market, supply.costs.drivers), ~found.inversion.capped
    np.testing.assert_allclose(baseline.street_trips[free], supply.matching.matches[free], rtol=1e-5)
    assert frames.fleet_sensitivity(found, sample)["unserved_share"].diff().max() < 0

    ranked = replace(sample, rank_capacity=np.where(sample.is_queue, 50.0, np.inf))
    queue = frames.rank_queues(found.inversion, ranked)
    assert queue["processing_min"].to_list() == [0.1] * 10
    assert queue["wait_min"].min() > 0


def test_a_line_waits_for_the_riders_still_to_come():
    np.testing.assert_allclose(frames.wait_in_line(np.full(8, 10.0), np.full(8, 2.0)), 4)
    before_the_first_flight = np.array([0.0, 0, 0, 10, 10, 10])
    np.testing.assert_allclose(
        frames.wait_in_line(np.full(6, 10.0), before_the_first_flight), [3, 2, 1, 0, 0, 0], atol=1e-6
    )


def test_nothing_that_pings_show_reaches_the_sample(sample):
    counted = pl.col("taxis", "street_trips", "booked_trips", "moves_in", "job_ends", "entries", "exits", "coverage")
    other = trips_sample(market_panel=tiny_city()[1].market_panel.with_columns(counted * 0 + 7)).to_arrays()
    assert Sample.from_arrays(other).on_duty is not None
    for name, array in sample.to_arrays().items():
        np.testing.assert_array_equal(other[name], array, name)


@pytest.mark.parametrize(
    ("fleet", "expected"),
    [(None, "needs supply.fleet"), ((400, 400), "lists 2 numbers, but the work window has 10"), (90, "too small")],
)
def test_a_wrong_fleet_is_explained(sample, fleet, expected):
    with pytest.raises(UsageError, match=expected):
        with_fleet(sample, fleet)
