"""The walk of whole taxis, on markets small enough to check every flow."""

from dataclasses import replace

import numpy as np
import pytest

from flagfall.market.equilibrium import solve
from flagfall.market.shifts import total_shifts
from flagfall.market.walk import BOOKED, HAILED, MOVE, Places, Roster, Rules, Steps, walk

from support.markets import DRIVERS, by_density
from support.small_markets import one_zone, small_market


def walked(market, roster=None, places=None):
    found, taxis = solve(market, DRIVERS), int(market.entries.sum()) + 1
    roster = roster or Roster(np.zeros(taxis, int), np.full(taxis, len(market.hour)))
    return found, walk(Rules.of(market, DRIVERS, found), roster, np.random.default_rng(0), places)


def assert_counts(counted, expected):
    """Within four standard deviations of a Poisson count, and 2% for the noise that earlier periods hand on."""
    assert np.all(np.abs(counted - expected) <= 4 * np.sqrt(expected) + 0.02 * expected)


def without_riders(periods, **changes):
    nobody = np.zeros((periods, 1))
    return one_zone(periods, **{"street_rate": nobody, "bookings": nobody} | changes)


@pytest.mark.parametrize("form", ["urn-ball", "density"])
def test_every_flow_between_two_zones_is_that_of_the_equilibrium(form):
    market = small_market(20_000.0, exit_rate=np.array([0.2, 1, 3, 0.5]))
    market = replace(market, move_periods=np.ceil(market.move_km / 3.5).astype(int), rank_capacity=np.full(4, 150.0))
    if form == "density":
        market = replace(by_density(market), street_periods=1 + market.trip_min / 20)
        market = replace(market, booking_periods=market.trip_min / 7)
    found, day = walked(market)
    steps, books = day.steps, day.steps.books(8, 4)
    flows = np.zeros((3, 2, 4, 4))
    np.add.at(flows, (steps.action, market.hour[steps.period], steps.zone, steps.destination), 1)
    hailed = market.by_hour(found.street_trips)[..., None] * market.street_share
    assert_counts(flows[MOVE], market.by_hour(found.idle[..., None] * found.moves))
    assert_counts(flows[HAILED], hailed if found.hailed is None else found.hailed)
    assert_counts(flows[BOOKED], found.accepted * market.booking_share)
    assert_counts(books["taxis"], found.taxis)
    assert np.abs(books["exits"].sum(axis=1) - market.exits).max() < 1

    if form == "urn-ball":
        failed = np.zeros((8, 4, 4))
        np.add.at(failed, tuple(day.failed.T), 1)
        unserved = market.bookings[..., None] - found.offers[..., None] * found.accept
        assert_counts(failed, unserved * market.booking_share[market.hour])
        assert_counts(books["entries"], market.entries)
        assert np.array_equal(books["taxis"], books["moves_in"] + books["job_ends"] + books["entries"] - books["exits"])
        assert np.array_equal(books["taxis"], books["street_trips"] + books["booked_trips"] + books["moves_out"])
    else:
        assert day.failed.shape == (0, 3)


def test_a_job_takes_longer_the_further_apart_its_sites_are_and_as_long_as_its_zone_pair_on_average():
    """Two sites lie 5 km apart, so a leg is 2.5 km longer or shorter than the mean, which makes half a period."""
    away = np.full((1, 1, 1), 3.2)
    market = one_zone(12, street_periods=away, booking_periods=away, pickup_min=np.full((1, 1), 15.0), auto_accept=True)
    places = Places(np.array([[[1.0, 2.0], [4.0, 6.0]]]), np.full((1, 1), 2.5), np.array([0.2]))
    steps = walked(market, places=places)[1].steps
    far_ride, far_pickup = steps.pickup_site != steps.destination_site, steps.site != steps.pickup_site
    hailed, booked = steps.action == HAILED, steps.action == BOOKED
    np.testing.assert_allclose(steps.duration[hailed], 2.7 + far_ride[hailed])
    np.testing.assert_allclose(steps.duration[booked], 3.2 + far_ride[booked] + far_pickup[booked])
    assert not far_pickup[~booked].any() and np.all(steps.duration[steps.action == MOVE] == 1)
    for chances in far_ride[hailed], far_pickup[booked], steps.site[steps.entered], steps.phase[steps.entered]:
        assert np.mean(chances) == pytest.approx(0.5, abs=0.15)
    goes_on = np.flatnonzero(steps.continues)
    assert np.array_equal(steps.site[goes_on + 1], steps.destination_site[goes_on])
    np.testing.assert_allclose(np.diff(steps.period + steps.phase)[goes_on], steps.duration[goes_on])


def spells(entries, exits, start, end):
    """The periods in which each taxi is on duty, in a zone without riders."""
    market = without_riders(len(exits), entries=np.array(entries, float)[:, None], exits=np.array(exits, float))
    steps = walked(market, Roster(np.array(start), np.array(end)))[1].steps
    return [steps.period[steps.taxi == taxi].tolist() for taxi in range(len(start))]


def test_taxis_start_and_stop_in_the_order_of_the_roster():
    found = spells([3, 1, 0, 0, 0], [0, 0, 1, 1, 1], start=[1, 0, 0, 0], end=[3, 4, 2, 99])
    assert found == [[1, 2], [0, 1, 2, 3], [0, 1], [0, 1, 2, 3, 4]]


def test_a_taxi_rests_for_six_periods_even_if_it_is_wanted_sooner():
    assert spells([1, 0, 0, 0, 0, 0, 1, 1], [0, 1, 0, 0, 0, 0, 0, 0], start=[0], end=[99]) == [[0, 7]]


@pytest.mark.parametrize(("end", "next_start", "returns"), [(99, 8, True), (99, 6, False), (7, 8, False)])
def test_a_taxi_on_a_break_takes_its_turn_and_one_whose_shift_is_over_comes_last(end, next_start, returns):
    found = spells([1, 0, 0, 0, 0, 0, 0, 0, 1], [0, 1, 0, 0, 0, 0, 0, 0, 0], start=[0, next_start], end=[end, 99])
    assert found == ([[0, 8], []] if returns else [[0], [8]])


def test_a_lone_taxi_finds_a_rider_whenever_one_comes():
    market = without_riders(400, entries=np.eye(400, 1), street_rate=np.full((400, 1), 0.7), alpha=np.ones(1))
    assert np.mean(walked(market)[1].steps.action == HAILED) == pytest.approx(1 - np.exp(-0.7), abs=0.07)


def test_a_taxi_that_stops_work_instead_of_moving_is_booked_where_it_last_searched():
    """Both taxis are in zone 0 in period 0, head for zone 1 and stop work. One of them has a rider."""
    zeros, ones = np.zeros(2, int), np.ones(2, int)
    steps = Steps(
        np.arange(2),
        zeros,
        0.0 * zeros,
        zeros,
        zeros,
        ones > 0,
        np.array([MOVE, HAILED]),
        zeros,
        ones,
        zeros,
        1.0 * ones,
    )
    books = steps.books(2, 2)
    assert [books[name][1].tolist() for name in ("moves_in", "job_ends", "exits")] == [[1, 0], [0, 1], [1, 1]]


def test_shifts_count_minutes_without_a_rider_between_the_first_pickup_and_the_last_drop_off():
    """Rides take 8 minutes and periods 15. Taxi 0 drops riders at minutes 22.5 and 60, and taxi 1 at minute 45."""
    taxi, period, phase = np.array([0, 0, 1]), np.array([0, 2, 1]), np.array([0.5, 0.2, 0.4])
    action, duration, zeros = np.array([HAILED, BOOKED, BOOKED]), np.array([1, 1.8, 1.6]), np.zeros(3, int)
    steps = Steps(taxi, period, phase, zeros, zeros, period < 2, action, zeros, zeros, zeros, duration)
    totals = total_shifts(one_zone(4), steps)
    assert (totals.trips.tolist(), totals.earnings.tolist()) == ([2, 1], [13, 3])
    assert totals.vacant_min == pytest.approx([60 - 22.5 - 8, 0])


def test_a_rank_with_as_many_taxis_as_riders_matches_the_smooth_minimum():
    rank = without_riders(1, entries=np.full((1, 1), 4e4), street_rate=np.full((1, 1), 4e4), is_queue=np.array([True]))
    assert np.mean(walked(rank)[1].steps.action == HAILED) == pytest.approx(2 ** (-1 / 8), abs=0.01)
