from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from flagfall.errors import UsageError
from flagfall.hours import Design, Preferences, Sample, choice_probabilities, published, simulate
from flagfall.hours.kernel import FIRST, SECOND, Kernel
from flagfall.hours.likelihood import Block, evaluate
from flagfall.hours.model import SCHEDULES, STATISTICS
from flagfall.hours.newton import direction

from support.hours import enumerated, slow_log_likelihood

GAINS = st.lists(st.floats(-4, 4), min_size=3, max_size=3)
COSTS = st.floats(-1, 1)


@given(GAINS, COSTS, COSTS, COSTS)
def test_probabilities_match_enumeration(gain, c2, c3, c4):
    np.testing.assert_allclose(choice_probabilities(gain, c2, c3, c4), enumerated(gain, c2, c3, c4), rtol=1e-11)


def test_extreme_gains_pick_the_corner_and_the_axes_are_in_order():
    assert choice_probabilities([1e4, -1e4, 1e4], -0.4, 0.2, 0.2)[6, 0, 6] == 1
    assert choice_probabilities((1e4, -1e4, -1e4), 0, 0, 0)[6, 0, 0] == 1


@pytest.mark.parametrize("gain", [[1, 2], 1.0, [1, 2, np.nan], [1, 2, np.inf]])
def test_a_wrong_gain_is_refused(gain):
    with pytest.raises(UsageError, match="gain"):
        choice_probabilities(gain, 0, 0, 0)


@pytest.mark.parametrize(("scale", "c4"), [(2, 0.2), (300, 0.2), (60, 9.0), (60, -9.0)])
def test_kernel_matches_direct_sums_even_where_its_products_underflow(scale, c4):
    gain = scale * np.random.default_rng(0).standard_normal((3, 300))
    log_total, moments = Kernel(Preferences(0, -0.4, 0.3, c4)).moments(gain)
    utility = STATISTICS[:, :3] @ gain + (STATISTICS[:, 3:] @ [-0.4, 0.3, c4])[:, None]
    probability = np.exp(utility - logsumexp(utility, axis=0))
    np.testing.assert_allclose(log_total, logsumexp(utility, axis=0), rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(moments[1:7], STATISTICS.T @ probability, rtol=1e-9, atol=1e-12)
    products = STATISTICS[:, FIRST] * STATISTICS[:, SECOND]
    np.testing.assert_allclose(moments[7:], products.T @ probability, rtol=1e-9, atol=1e-12)


def test_the_draws_integrate_a_days_probability_as_dense_quadrature_does():
    taste, gain, hours = published(), np.array([-0.5, 0.2, -1.0]), (1, 4, 0)
    axis = np.arange(-5, 5.1, 0.4)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    chances = choice_probabilities(gain + grid @ taste.factor.T, taste.c2, taste.c3, taste.c4)[:, *hours]
    exact = np.log(np.average(chances, weights=np.exp(-(grid**2).sum(axis=1) / 2)))

    days = np.ones(50, dtype=int)
    block = Block(np.outer(days, hours), np.zeros((50, 3)), 0 * days, np.random.default_rng(0).random((50, 3)), days)
    errors = evaluate(block, np.outer(days, gain), taste.vector, 128).value - exact
    assert np.sqrt(np.mean(errors**2)) < 0.02


def test_only_the_swapped_reading_of_table_6_gives_part_time_drivers():
    def full_days(reading):
        taste = published(reading)
        shocks = np.random.default_rng(0).standard_normal((500, 3)) @ taste.factor.T
        probability = choice_probabilities(shocks - 1.0, taste.c2, taste.c3, taste.c4).reshape(500, -1)
        return probability[:, SCHEDULES.sum(axis=1) == 18].mean()

    assert full_days("swapped") < 0.1 and full_days("printed") > 0.3
    covariance = published().covariance
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(correlation[np.triu_indices(3, 1)], [0.92, 0.73, 0.94], atol=0.005)


@pytest.fixture(scope="module")
def point():
    """Two drivers over a week that spans two months, at parameters other than the true ones."""
    sample = Sample.from_panel(simulate(Design(drivers=2, weeks=1, first_day=date(2021, 3, 29))).panel)
    net_gain = np.random.default_rng(1).normal(0.5, 0.5, (4, 3))
    return Block.whole(sample, 0), net_gain, np.array([0.3, -0.2, 0.25, 0.3, 0.5, 0.8, -0.3, 0.4, 0.7, 0.2])


def test_likelihood_matches_enumeration(point):
    assert evaluate(*point, 5).value.sum() == pytest.approx(slow_log_likelihood(*point, 5), rel=1e-13)


def test_gradient_and_hessian_match_finite_differences(point):
    block, net_gain, common = point
    at = evaluate(*point, 9)
    for k, step in enumerate(1e-5 * np.eye(3 + len(common))):
        up, down = (evaluate(block, net_gain + s[:3], common + s[3:], 9) for s in (step, -step))
        np.testing.assert_allclose(at.gradient[:, k], (up.value - down.value) / 2e-5, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(at.hessian[:, k], (up.gradient - down.gradient) / 2e-5, rtol=1e-5, atol=1e-5)


def test_the_schur_step_is_the_dense_newton_step(point):
    rng, units, size = np.random.default_rng(2), 4, 13
    roots = rng.standard_normal((units, size, 30))
    at = replace(evaluate(*point, 1), gradient=rng.standard_normal((units, size)), hessian=-roots @ roots.mT)
    dense, gradient = np.zeros((22, 22)), np.zeros(22)
    for unit in range(units):
        places = [*range(3 * unit, 3 * unit + 3), *range(12, 22)]
        dense[np.ix_(places, places)] -= at.hessian[unit]
        gradient[places] += at.gradient[unit]
    free = np.ones(22, dtype=bool)
    free[[4, 12]] = False
    inverse = np.zeros_like(dense)
    inverse[np.ix_(free, free)] = np.linalg.inv(dense[np.ix_(free, free)])

    move = direction(at, free[:12].reshape(units, 3), free[12:])
    step = np.concatenate([(move.own + move.response @ move.common).ravel(), move.common])
    np.testing.assert_allclose(step, inverse @ gradient, atol=1e-12)
    np.testing.assert_allclose(move.covariance, inverse[12:, 12:], atol=1e-12)
    assert move.decrement == pytest.approx(gradient @ inverse @ gradient)
