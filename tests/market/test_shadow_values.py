"""By the envelope theorem, a planner's value of a taxi is the slope of its objective in the number of taxis."""

from dataclasses import replace

import numpy as np
import pytest

from flagfall.market.equilibrium import solve
from flagfall.policy.planner import objective

from support.markets import DRIVERS, by_density
from support.small_markets import one_zone, one_zone_by_density, small_market

MARKET = small_market(periods=4)
HAILS = replace(MARKET, bookings=0 * MARKET.bookings)
HEAVY_EXITS = {"exits": np.array([0, 22.0, 0, 6]), "exit_rate": np.array([0.2, 1, 9, 0.5])}


def value_and_slope(market, zone=0):
    market = replace(market, planner_prize=np.broadcast_to([3.0, 5.0], (*market.trip_km.shape, 2)))
    found, step = solve(market, DRIVERS, tolerance=1e-10), np.zeros(market.entries.shape)
    step[0, zone] = 1e-3
    more, fewer = (replace(market, entries=market.entries + change) for change in (step, -step))
    up, down = (sum(objective(m, DRIVERS, solve(m, DRIVERS, found, 1e-10)).values()) for m in (more, fewer))
    return found.value[0, zone], (up - down) / 2e-3


@pytest.mark.parametrize(
    ("market", "zone"),
    [(MARKET, 0), (MARKET, 3), (replace(MARKET, **HEAVY_EXITS), 2), (by_density(HAILS), 1)],
    ids=["urn-ball", "at a rank", "where nearly all taxis stop work", "density"],
)
def test_the_value_of_a_taxi_is_what_one_more_would_add(market, zone):
    value, slope = value_and_slope(market, zone)
    assert value == pytest.approx(slope, rel=1e-5)


def test_the_value_of_a_taxi_allows_for_exits_even_where_less_than_one_taxi_is_at_risk():
    small = {name: getattr(HAILS, name) / 100 for name in ("entries", "street_rate")}
    value, slope = value_and_slope(replace(HAILS, **small, exits=np.array([0, 0.1, 0.05, 0])))
    assert value == pytest.approx(slope, rel=1e-4)


def test_where_bookings_are_few_the_density_form_values_a_taxi_by_the_bookings_that_it_brings_into_range():
    market = one_zone_by_density(
        fallback=0.0, street_rate=np.zeros((1, 1)), bookings=np.full((1, 1), 0.01), auto_accept=True
    )
    value, slope = value_and_slope(market)
    assert value == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("capacity", "share_of_unlimited"), [(15.0, 0), (60.0, 1)])
def test_another_taxi_adds_nothing_to_a_rank_that_loads_all_it_can(capacity, share_of_unlimited):
    rank = one_zone(is_queue=np.array([True]), bookings=np.zeros((1, 1)), entries=np.full((1, 1), 30.0))
    unlimited, _ = value_and_slope(rank)
    value, slope = value_and_slope(replace(rank, rank_capacity=np.array([capacity])))
    assert [value / unlimited, slope / unlimited] == pytest.approx([share_of_unlimited] * 2, abs=1e-3)


def test_a_planner_pays_no_heed_to_drivers_bonus_for_staying():
    market = replace(HAILS, planner_prize=np.zeros((*HAILS.trip_km.shape, 2)))
    np.testing.assert_allclose(solve(market, replace(DRIVERS, stay_bonus=0.5)).moves, solve(market, DRIVERS).moves)


def test_a_rank_without_riders_has_a_value_too():
    value, slope = value_and_slope(replace(MARKET, street_rate=MARKET.street_rate * [1, 0, 1, 0]), zone=3)
    assert value == pytest.approx(slope, rel=1e-5)
