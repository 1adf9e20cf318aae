"""Matching, dispatch and waits: each calibration against the curve that it inverts, and figures worked by hand."""

import numpy as np
import pytest

from flagfall.market import riders
from flagfall.market.dispatch import range_for, reach
from flagfall.market.elementary import decay, log_one_plus
from flagfall.market.matching import IdleDensity, half_for, idle_left
from flagfall.market.record import ratio, sum_by_hour
from flagfall.market.riders import Tastes
from flagfall.market.waits import PeriodWaits, RideWaits

HOUR = np.array([0, 0, 0, 1, 1])
IDLE = np.array([[2.0, 40], [9, 30], [30, 55], [5, 1], [6, 80]])
RIDERS = np.array([[8.0, 1], [2, 3], [1, 2], [0.2, 4], [0.1, 1]])
SHARE = np.array([[0.3, 0.95], [0.7, 0.5]])


def plain(kernel):
    """A kernel as Python, which saves compiling it alone."""
    return np.vectorize(getattr(kernel, "py_func", kernel))


def hourly_mean(values):
    return sum_by_hour(HOUR, RIDERS * values) / sum_by_hour(HOUR, RIDERS)


@pytest.mark.parametrize("steepness", [0.6, 1.5])
def test_the_calibrated_half_point_serves_each_hours_share_of_riders(steepness):
    matching = IdleDensity(half_for(IDLE, RIDERS, SHARE, steepness, HOUR), steepness, 0.0, False)
    np.testing.assert_allclose(hourly_mean(matching.served(IDLE + 1e-3, HOUR)), SHARE, rtol=1e-6)


@pytest.mark.parametrize("evenness", [0.7, 4.0])
def test_the_calibrated_range_reaches_each_hours_share_of_bookings(evenness):
    in_range = range_for(IDLE, RIDERS, SHARE, evenness, HOUR)
    np.testing.assert_allclose(hourly_mean(plain(reach)(in_range[HOUR], IDLE + 1e-3, evenness)), SHARE, rtol=1e-6)


def test_an_hour_without_taxis_or_riders_still_has_a_half_point():
    assert np.all(half_for(0 * IDLE, 0 * RIDERS, SHARE, 0.8, HOUR) > 0)


def test_the_chance_of_a_taxi_in_range_runs_from_geometric_to_poisson():
    assert plain(reach)(4.0, 0.75, 1.0) == pytest.approx(3 / 4)
    assert plain(reach)(4.0, 0.75, 1e6) == pytest.approx(1 - np.exp(-3), rel=1e-5)
    assert plain(reach)(4.0, 1e-18, 2.0) == pytest.approx(4e-18, abs=0)


def test_twice_the_half_point_serves_four_riders_in_five_at_a_steepness_of_two():
    matching = IdleDensity(np.array([[0.25, 0.25, 0.25]]), 2.0, 0.0, False)
    np.testing.assert_allclose(matching.served(np.array([[0.5, 0.25, 0]]), HOUR[:1]), [[0.8, 0.5, 0]], atol=1e-12)
    assert IdleDensity.half_at(np.array([0.5]), 0.8, 2.0) == pytest.approx(0.25)


def test_streets_that_work_as_ranks_serve_98_percent_or_as_many_as_before_and_ranks_stay_as_they_are():
    matching, idle = IdleDensity(np.array([[10, 0.1, 10.0]]), 2.0, 0.0, False), np.full((1, 3), 10.0)
    smooth = matching.as_at_a_rank(idle, np.array([False, False, True]))
    np.testing.assert_allclose(smooth.served(idle, HOUR[:1]), [[0.98, 1 / 1.0001, 0.5]])


@pytest.mark.parametrize("taxis", [1e-12, 0.5, 30.0, 1e9])
def test_idle_taxis_and_their_jobs_add_up_to_the_taxis_at_any_scale(taxis):
    idle = plain(idle_left)(taxis, 0.4, 12.0, 5.0)
    assert idle + 0.4 * idle + 12 * idle / (idle + 5) == pytest.approx(taxis, rel=1e-12, abs=0)


def test_the_polynomials_match_the_library():
    x, y = np.linspace(0, 60, 601), np.linspace(0, 1, 101)
    np.testing.assert_allclose(plain(decay)(x), np.exp(-x), rtol=0, atol=1e-13)
    np.testing.assert_allclose(plain(log_one_plus)(y), np.log1p(y), rtol=0, atol=1e-13)


def test_waits_count_the_time_of_riders_who_fail():
    """With a fifth served, four riders fail for each ride."""
    served, waits = np.array([1.0, 0.2, 0.01]), RideWaits(6.0, 0.5, 3.0, False)
    np.testing.assert_allclose(waits.street(served), [0, 12, 18])
    np.testing.assert_allclose(waits.booking(4.0, served), [4, 16, 31])
    np.testing.assert_allclose(PeriodWaits(2.5, 5).booking(4.0, served), [4, 24, 49])


def test_riders_who_are_all_alike_follow_the_plain_logit():
    utility, fares, tastes = np.log([[[1.0, 2.0], [0.5, 0.5]]]), np.full((1, 2, 2), 9.0), Tastes(-0.2, -0.1)
    np.testing.assert_allclose(riders.shares(utility, fares, tastes), [[[0.25, 0.5], [0.25, 0.25]]])
    np.testing.assert_allclose(riders.surplus(utility, fares, tastes), 5 * np.log([[4, 2]]))


def test_the_widest_spread_of_fare_tastes_leaves_every_rider_a_fifth_of_the_mean():
    nodes, weights = riders.rule(riders.MAX_FARE_SPREAD)
    assert (1 - nodes).min() == pytest.approx(0.2)
    assert weights @ (nodes / riders.MAX_FARE_SPREAD) ** 2 == pytest.approx(1)
    with pytest.raises(ValueError, match="must be negative"):
        Tastes(0.0, -0.1)


def test_a_ratio_has_a_stated_value_wherever_its_bottom_is_not_positive():
    top, bottom = np.ones(3), np.array([0.5, 0, -1])
    assert (ratio(top, bottom).tolist(), ratio(top, bottom, 7.0).tolist()) == ([2, 0, 0], [2, 7, 7])


@pytest.mark.parametrize("share", [1e-6, 0.9999])
def test_extreme_shares_are_calibrated_exactly_where_supply_is_steady(share):
    idle, wanted = np.full(IDLE.shape, 7.0), np.full(SHARE.shape, share)
    matching = IdleDensity(half_for(idle, RIDERS, wanted, 0.4, HOUR), 0.4, 0.0, False)
    np.testing.assert_allclose(matching.served(idle + 1e-3, HOUR), share)
    in_range = range_for(idle, RIDERS, wanted, 0.4, HOUR)
    np.testing.assert_allclose(plain(reach)(in_range, 7 + 1e-3, 0.4), share, rtol=1e-6)
