from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.drawn import Drawn, day_weights
from flagfall.estimate.matching import MatchingFit, StreetCounts, fit_matching, fixed_alphas
from flagfall.study.sections.demand import MatchingSettings

ALPHAS = np.array([1.2, 1.8])


def simulate(seed=0, days=10, periods=120, zones=12, shock=0.0):
    """Counts from the matching process itself, in two regions, and the true arrival rates."""
    rng = np.random.default_rng(seed)
    alpha, size = np.repeat(ALPHAS, zones // 2), rng.uniform(8, 50, zones)
    rate = size * rng.uniform(0.3, 1.0, (periods, zones))
    vacant = rng.poisson(size, (days, periods, zones)).astype(float)
    hourly = np.exp(rng.normal(0, shock, (days, periods // 12 + 1, zones))).repeat(12, axis=1)[:, :periods]
    mean = vacant * (1 - (1 - 1 / (alpha * np.maximum(vacant, 1))) ** rng.poisson(rate * hourly))
    matches = np.floor(mean + rng.random(mean.shape))
    regions = ("a",) * (zones // 2) + ("b",) * (zones // 2)
    return StreetCounts(vacant, matches, np.ones(mean.shape, bool), regions, np.zeros(zones, bool)), rate


@pytest.mark.parametrize(("days", "shock"), [(10, 0.0), (10, 0.1), (3, 0.0)])
def test_alpha_and_arrivals_are_recovered(days, shock):
    """One city's α scatters by 2.5%, so the bias is judged on the mean of twelve."""
    cities = [simulate(seed, days, shock=shock) for seed in range(12)]
    fits = [fit_matching(counts) for counts, _ in cities]
    assert np.mean([fit.alpha for fit in fits], axis=0) == pytest.approx(ALPHAS, rel=0.04)
    assert sum(fit.rate.sum() for fit in fits) == pytest.approx(sum(rate.sum() for _, rate in cities), rel=0.04)
    assert not any(fit.at_bound.any() for fit in fits)


def test_resampled_days_centre_on_the_estimate():
    counts, _ = simulate()
    draws = [fit_matching(counts, day_weights(0, draw, 10)).alpha for draw in range(20)]
    assert np.mean(draws, axis=0) == pytest.approx(fit_matching(counts).alpha, rel=0.02)


@given(st.integers(0, 1000))
def test_rates_solve_each_cell_as_a_root_finder_does(seed):
    counts, _ = simulate(seed, days=4, periods=3, zones=2)
    counts = replace(counts, is_queue=np.array([False, True]))
    weights = np.array([2.0, 0.0, 1.0, 1.0])
    fit = fit_matching(counts, weights, {"a": 1.5, "b": 1.5})
    means = [lambda x, v: v * -np.expm1(-x / 1.5 / v), lambda x, v: (v**-8.0 + x**-8.0) ** -0.125]
    for period, zone in np.argwhere(~fit.pooled):
        taxis, hails = counts.vacant[:, period, zone] + 1e-12, counts.matches[:, period, zone]
        slow = brentq(lambda x, m=means[zone], v=taxis, h=hails: weights @ (m(x, v) - h), 1e-9, 1e5)
        assert fit.rate[period, zone] == pytest.approx(slow, rel=1e-6)


def test_masked_periods_are_missing_and_not_zero():
    counts, _ = simulate()
    observed = counts.observed.copy()
    observed[2, 30:60] = observed[:, 100] = False
    fit = fit_matching(replace(counts, observed=observed, matches=counts.matches * observed))
    whole = fit_matching(counts)
    assert fit.rate[30:60].sum() == pytest.approx(whole.rate[30:60].sum(), rel=0.02)
    assert fit.alpha == pytest.approx(whole.alpha, rel=0.02)
    assert fit.pooled[100].all() and (fit.rate[100] > 0).all()


def test_a_partly_covered_fleet_gives_the_whole_fleets_answer():
    counts, rate = simulate(days=20)
    rng = np.random.default_rng(1)
    hired, idle = (rng.binomial(n.astype(int), 0.85) for n in (counts.matches, counts.vacant - counts.matches))
    fit = fit_matching(replace(counts, vacant=hired + idle, matches=hired, coverage=0.85))
    assert fit.alpha == pytest.approx(ALPHAS, rel=0.06)
    assert fit.rate.sum() == pytest.approx(rate.sum(), rel=0.06)


def test_a_saturated_cell_is_pooled_with_its_neighbours():
    counts, _ = simulate()
    counts.matches[:, 50, 0] = counts.vacant[:, 50, 0]
    counts.matches[:, :, 1] = counts.vacant[:, :, 1]
    fit = fit_matching(counts)
    taxis, hails = counts.vacant[:, 49:52, 0], counts.matches[:, 49:52, 0]
    assert (taxis * -np.expm1(-fit.effective_rate[50, 0] / taxis)).sum() == pytest.approx(hails.sum())
    assert fit.pooled.sum() == 1 + 120 and np.isfinite(fit.rate).all()
    assert fit.effective_rate[:, 1].min() > counts.vacant[:, :, 1].mean()


def test_a_full_rank_says_only_that_riders_reached_its_rank_capacity():
    hails = np.array([[[4.0], [10.0], [6.0]]] * 2)
    counts = StreetCounts(np.full(hails.shape, 80.0), hails, hails > 0, ("a",), np.array([True]), rank_capacity=10.0)
    fit = fit_matching(counts, fixed={"a": 2.0})
    assert fit.pooled[:, 0].tolist() == [False, True, False]
    assert fit.rate[[0, 2], 0] == pytest.approx([4, 6])
    assert fit.zone_alpha.tolist() == [1.0]


def test_extra_noise_ends_at_the_bound():
    counts, _ = simulate()
    noise = np.random.default_rng(2).integers(-4, 5, counts.matches.shape)
    fit = fit_matching(replace(counts, matches=(counts.matches + noise).clip(0, counts.vacant)))
    assert fit.at_bound.all() and fit.alpha.tolist() == [1, 1] and (fit.unbounded < 0.8).all()


def test_a_region_of_queues_borrows_the_citys_alpha():
    counts, _ = simulate()
    fit = fit_matching(replace(counts, is_queue=np.arange(12) >= 6))
    assert fit.borrowed.tolist() == [False, True] and fit.alpha[1] == pytest.approx(fit.alpha[0])


def test_one_day_needs_a_fixed_alpha():
    counts, _ = simulate(days=1)
    with pytest.raises(EstimationError, match=r"set matching\.alpha"):
        fit_matching(counts)
    fit = fit_matching(counts, fixed=fixed_alphas(MatchingSettings(alpha=1.3, region_alphas={"b": 2}), counts.regions))
    assert fit.alpha.tolist() == [1.3, 2.0] and fit.fixed.all() and not fit.at_bound.any()


def test_an_unknown_region_is_named():
    with pytest.raises(UsageError, match="names c, but the regions are a, b"):
        fixed_alphas(MatchingSettings(region_alphas={"c": 2}), ("a", "b"))


def test_draws_survive_storage_with_their_failures_in_place():
    counts, _ = simulate()
    fits = [fit_matching(counts, day_weights(0, draw, 10)) for draw in range(3)]
    stored = Drawn(fit_matching(counts), [fits[0], None, *fits[1:]]).to_arrays()
    drawn = Drawn.from_arrays(stored, MatchingFit)
    assert drawn.failed == 1 and drawn.draws[1] is None and drawn.estimate.regions == ("a", "b")
    assert np.array_equal(drawn.draws[3].rate, fits[2].rate)
    interval = drawn.interval(lambda fit: fit.alpha, 10)
    deviation = np.std([fit.alpha for fit in fits], axis=0, ddof=1)
    assert interval["high"] == pytest.approx(drawn.estimate.alpha + 4.303 * deviation, rel=1e-4)
