import numpy as np
import pytest

from flagfall.errors import ConvergenceError
from flagfall.market.anderson import ATTEMPTS, fixed_point


def recorded(step):
    """The step, and the list of points at which it is called."""
    points = []
    return lambda x: points.append(x.copy()) or step(x), points


@pytest.mark.parametrize("size", [1, 3, 6])
def test_a_linear_map_is_solved_in_two_calls_more_than_its_dimension_even_if_it_is_no_contraction(size):
    rng = np.random.default_rng(size)
    matrix, answer = np.diag(np.linspace(-2, 0.5, size)), rng.uniform(0.05, 0.1, size)
    step, points = recorded(lambda x: answer + matrix @ (x - answer))
    found, sweeps = fixed_point(step, np.zeros(size), 1e-6)
    np.testing.assert_allclose(found, answer, atol=2e-6)
    assert sweeps == len(points) <= size + 2
    assert np.array_equal(points[-1], found)


def test_a_slow_contraction_of_many_dimensions_takes_a_fraction_of_the_plain_steps():
    rates = np.linspace(0, 0.95, 40)
    found, sweeps = fixed_point(lambda x: 1 + rates * (x - 1), np.zeros(40), 1e-9)
    np.testing.assert_allclose(found, 1, atol=1e-7)
    assert sweeps < np.log(1e-9) / np.log(0.95) / 4


def test_no_coordinate_moves_by_more_than_two_in_a_step():
    step, points = recorded(lambda x: np.array([9.0, -9.0]))
    np.testing.assert_allclose(fixed_point(step, np.zeros(2), 1e-8)[0], [9, -9])
    np.testing.assert_allclose(points[1:3], [[2, -2], [4, -4]])


def test_an_attempt_that_blows_up_is_followed_by_gentler_ones_from_the_best_point():
    """The map is defined only up to a little beyond its fixed point, and the first two attempts overshoot that."""
    step, points = recorded(lambda x: np.where(x < 0.11, x + 8 * (0.1 - x), np.nan))
    assert fixed_point(step, np.zeros(1), 1e-8)[0] == pytest.approx(0.1)
    first, _, second, _, third = np.ravel(points[1:6])
    assert points[2] == points[4] == 0 and first > second > 0.11 > third > 0
    with pytest.raises(ConvergenceError, match=r"in 4 sweeps \(residual 8\.0e-01, tolerance 1e-08\)"):
        fixed_point(step, np.zeros(1), 1e-8, attempts=2)


def test_the_last_attempt_is_gentle_enough_for_a_very_steep_map():
    found, _ = fixed_point(lambda x: np.where(x < 0.11, x + 30 * (0.1 - x), np.nan), np.zeros(1), 1e-8)
    assert found == pytest.approx(0.1)


def test_attempts_that_make_no_progress_are_given_up_early():
    step, points = recorded(lambda x: x + 1)
    with pytest.raises(ConvergenceError):
        fixed_point(step, np.zeros(2), 1e-8)
    assert sum(plain for _, plain, _ in ATTEMPTS) < len(points) < sum(most for *_, most in ATTEMPTS) / 4
