"""The solver on markets small enough to check by hand, by accounting, or against the slow twin in a moment."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import Equilibrium, Market
from flagfall.market.equilibrium import solve
from flagfall.market.passes import passes_of
from flagfall.market.reference import solve_slowly

from support.markets import DRIVERS, by_density
from support.small_markets import one_zone, one_zone_by_density, small_market

MARKET = small_market()
SHAPE = MARKET.entries.shape
FORMS = {"urn-ball": lambda market: market, "density": by_density}
VARIANTS = {
    "long moves, a full rank and dearer fuel": {
        "move_periods": np.ceil(MARKET.move_km / 2).astype(int),
        "rank_capacity": np.full(4, 0.7),
        "extra_cost_per_km": 0.2,
        "appeal": np.array([[0.5, -0.3, 0, 0.2], [-0.4, 0.6, 0.1, 0]]),
    },
    "auto-accept with pickups that follow supply": {"auto_accept": True, "pickup_taxis": np.full(SHAPE, 2.0)},
    "every rule for offers": {
        "assigned_share": 0.3,
        "hide_destination": True,
        "refusal_penalty": 0.6,
        "pickup_taxis": np.full(SHAPE, 0.7),
    },
    "a part assigned, and times away as given": {
        "assigned_share": 0.4,
        "street_periods": 0.6 + MARKET.trip_min / 9,
        "booking_periods": MARKET.trip_min / 12,
    },
    "a penalty, in a day that wraps": {"refusal_penalty": 0.8, "wraps": True},
    "hidden destinations, and a zone without bookings": {
        "hide_destination": True,
        "bookings": MARKET.bookings * [1, 0, 1, 0.2],
        "pickup_taxis": np.full(SHAPE, 1.5),
    },
}
HABITS = replace(DRIVERS, stay_bonus=0.3, drivers_asked=2.5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_slow_twin_agrees_and_the_books_of_both_balance(form, variant):
    market = FORMS[form](replace(MARKET, **VARIANTS[variant]))
    fast, slow = solve(market, HABITS), solve_slowly(market, HABITS, damping=0.7, most=100)
    for field in ("taxis", "street_trips", "booked_trips", "value"):
        np.testing.assert_allclose(getattr(fast, field), getattr(slow, field), rtol=1e-6, atol=1e-10)
    assert 1 < fast.sweeps < slow.sweeps

    booked = fast.offers[..., None] * fast.accept * market.booking_share[market.hour]
    np.testing.assert_allclose(booked.sum(axis=2), fast.booked_trips, atol=1e-9)
    np.testing.assert_allclose(market.by_hour(booked), fast.accepted * market.booking_share)
    np.testing.assert_allclose(fast.exits.sum(axis=1), market.exits)
    np.testing.assert_allclose(fast.moves.sum(axis=2), 1)
    assert not fast.moves[:, 0, 3].any()
    if market.meeting:
        np.testing.assert_allclose(fast.hailed.sum(axis=2), market.by_hour(fast.street_trips))
        np.testing.assert_allclose([fast.idle, fast.pickup_scale], slow.supply, rtol=1e-6)
        assert (fast.unfelt is None) == (variant.startswith(("long moves", "auto-accept")))


@pytest.mark.parametrize("form", FORMS)
def test_a_stored_equilibrium_is_found_again_at_once_and_keeps_the_pickups_of_its_market(form):
    market = FORMS[form](MARKET)
    found = Equilibrium.from_arrays(solve(market, HABITS, tolerance=1e-10).to_arrays())
    stored = Market.from_arrays(market.to_arrays("m."), "m.")
    again = solve(replace(stored, pickup_taxis=found.pickup_taxis), HABITS, found)
    assert again.sweeps == 1 and found.sweeps > 5
    np.testing.assert_allclose(again.pickup_scale, 1)
    np.testing.assert_allclose(again.value, found.value)


@pytest.mark.parametrize("form", FORMS)
def test_arrivals_changed_between_sweeps_act_as_those_of_another_market(form):
    market = FORMS[form](MARKET)
    arrivals = {
        "street_rate": 2 * market.street_rate,
        "street_share": market.booking_share,
        "bookings": market.bookings * [3, 0, 1, 1],
        "booking_share": market.street_share,
    }
    changed, other = passes_of(market, DRIVERS), passes_of(replace(market, **arrivals), DRIVERS)
    changed.set_arrivals(*arrivals.values())
    supply = other.first_guess()
    np.testing.assert_allclose(changed.first_guess(), supply)
    np.testing.assert_allclose(changed.sweep(supply), other.sweep(supply))
    np.testing.assert_allclose(changed.reached * arrivals["bookings"], other.equilibrium(1).offers)


@pytest.mark.parametrize("form", FORMS)
def test_the_first_guess_sends_every_taxi_on_and_takes_every_booking(form):
    passes = passes_of(FORMS[form](MARKET), DRIVERS)
    passes.first_guess()
    guess = passes.equilibrium(0)
    np.testing.assert_allclose(guess.moves, np.broadcast_to(MARKET.pull, guess.moves.shape))
    np.testing.assert_allclose(guess.booked_trips, guess.offers)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", [solve, solve_slowly])
def test_a_fleet_too_small_for_its_exits_keeps_a_fiftieth_and_an_empty_one_makes_no_trips(form, solver):
    market = one_zone(3) if form == "urn-ball" else one_zone_by_density(3)
    found = solver(replace(market, entries=np.array([[0], [100.0], [0]]), exits=np.array([0, 0, 100.0])), DRIVERS)
    np.testing.assert_allclose(found.taxis.ravel(), [0, 100, 2], atol=1e-6)
    assert found.street_trips[0] + found.booked_trips[0] < 1e-9 and np.isfinite(found.value).all()


def test_the_urn_ball_in_one_period_by_hand():
    offers = (100.0**-3 + 20.0**-3) ** (-1 / 3)

    def hail(accept):
        return 1 - np.exp(-30 / (1.5 * (100 - offers * accept)))

    accept = optimize.brentq(lambda a: a - special.expit((1 - 9 * hail(a)) / 2), 0, 1)
    found = solve(one_zone(), DRIVERS)
    assert found.booked_trips.item() == pytest.approx(offers * accept)
    assert found.street_trips.item() == pytest.approx((100 - offers * accept) * hail(accept))
    assert found.value.item() == pytest.approx(9 * hail(accept) - offers / 100 * 2 * np.log(1 - accept))


@pytest.mark.parametrize(("assigned", "penalty"), [(0, 0), (0.3, 0), (0, 1.5), (0.3, 1.5), (1, 0)])
def test_the_density_form_in_one_period_by_hand(assigned, penalty):
    """In the last period a refusal is worth nothing, so drivers get their hails and the worth of their offers."""
    accept = assigned + (1 - assigned) * special.expit((1 + penalty) / 2)
    worth = assigned + (1 - assigned) * (2 * np.log1p(np.exp((1 + penalty) / 2)) - penalty)

    def jobs(idle):
        offers = 20 * (1 - (1 + 2 * idle / 50 / 3) ** -3)
        return offers, (30 + 0.5 * (20 - offers * accept)) * idle / (idle + 20)

    idle = optimize.brentq(lambda idle: idle + np.dot(jobs(idle), (accept, 1)) - 100, 1, 100)
    offers, hails = jobs(idle)
    found = solve(one_zone_by_density(assigned_share=assigned, refusal_penalty=penalty), DRIVERS)
    assert [found.idle, found.offers, found.street_trips, found.asked] == pytest.approx([idle, offers, hails, 1])
    assert found.supply_around.item() == pytest.approx(idle / 50 * 20 / offers)
    surplus = 100 * found.value + (0 if found.unfelt is None else found.unfelt)
    assert surplus.item() == pytest.approx(9 * hails + offers * worth)


def test_a_second_driver_who_is_asked_pays_the_penalty_too_and_makes_the_pickup_longer():
    market, accept = one_zone_by_density(refusal_penalty=1.0, assigned_share=0.25), special.expit(1)
    found = solve(market, replace(DRIVERS, drivers_asked=2.0))
    asked = 0.25 + 0.75 * (2 - accept)
    assert found.accept.item() == pytest.approx(0.25 + 0.75 * (1 - (1 - accept) ** 2))
    assert found.asked.item() == pytest.approx(asked, rel=2e-4)
    assert found.pickup_taxis.item() == pytest.approx(found.supply_around.item() / asked, rel=2e-4)
    worth = 0.25 + (asked - 0.25) * (2 * np.log1p(np.e) - 1)
    assert 100 * found.value + found.unfelt == pytest.approx(9 * found.street_trips + found.offers * worth, rel=1e-4)


def test_a_job_of_one_and_a_quarter_periods_brings_three_quarters_of_its_taxis_back_after_one():
    market = one_zone(3, bookings=np.zeros((3, 1)), street_periods=np.full((1, 1, 1), 1.25))
    found = solve(market, DRIVERS)
    np.testing.assert_allclose(found.taxis[1:], 100 - 0.25 * found.street_trips[:-1])


def test_plain_iteration_that_does_not_converge_is_an_error():
    sweeps = solve_slowly(one_zone(), DRIVERS).sweeps
    assert solve_slowly(one_zone(), DRIVERS, most=sweeps).sweeps == sweeps
    with pytest.raises(ConvergenceError, match=f"in {sweeps - 1} sweeps"):
        solve_slowly(one_zone(), DRIVERS, most=sweeps - 1)


@pytest.mark.parametrize(("minutes", "periods", "after"), [(5, 288, 18), (60, 24, 2), (10, 8, 4)])
def test_a_day_that_wraps_looks_an_hour_and_a_half_ahead_and_at_most_half_its_length(minutes, periods, after):
    market = one_zone(periods, period_minutes=minutes)
    assert (market.periods_after, replace(market, wraps=True).periods_after) == (0, after)


def test_boarding_is_the_part_of_a_pickup_that_a_nearer_taxi_does_not_shorten():
    half = np.full((1, 1), 0.5)
    assert one_zone().pickup_minutes(half).item() == 2
    assert one_zone_by_density().pickup_minutes(half).item() == 1 + 3 / 2
    assert one_zone_by_density(pickup_min=half).pickup_minutes(half).item() == 0.5


def test_an_appeal_tilts_the_pull_and_keeps_its_sum():
    market = small_market(pull=np.full((4, 4), 0.5), appeal=np.log([[1, 1, 1, 1], [4, 2, 1, 1]]))
    np.testing.assert_allclose(market.hourly_pull[:, 2], [[0.5] * 4, [1, 0.5, 0.25, 0.25]])


@pytest.mark.parametrize("solver", [solve, solve_slowly])
def test_taxis_on_a_job_or_a_move_that_outlasts_the_day_never_return(solver):
    market = one_zone(3, street_periods=np.full((1, 1, 1), 50.0), bookings=np.zeros((3, 1)))
    found = solver(market, DRIVERS)
    np.testing.assert_allclose(found.taxis[1:], (found.taxis - found.street_trips)[:-1])
    found = solver(replace(market, move_periods=np.full((1, 1), 50)), DRIVERS)
    assert found.taxis[1:].max() < 1e-9 and found.value[0] == pytest.approx(9 * found.street_trips[0] / 100)


def test_an_equilibrium_does_not_change_when_its_passes_sweep_again():
    passes = passes_of(by_density(MARKET), DRIVERS)
    supply = passes.sweep(passes.first_guess())
    found = passes.equilibrium(1)
    before = {name: values.copy() for name, values in found.to_arrays().items()}
    passes.sweep(passes.first_guess(supply + 1))
    np.testing.assert_equal(found.to_arrays(), before)


@pytest.mark.parametrize("form", FORMS)
def test_drivers_without_any_whim_take_the_best_move(form):
    """Moving costs a thousand times the scale of their shocks, so a softmax that was not centred would overflow."""
    market = FORMS[form](replace(MARKET, move_km=1000 * MARKET.move_km))
    passes = passes_of(market, replace(DRIVERS, sigma_move=0.1))
    passes.sweep(passes.first_guess())
    np.testing.assert_allclose(passes.equilibrium(1).moves, np.broadcast_to(np.eye(4), (8, 4, 4)), atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_a_warm_start_is_exact_where_zones_hold_fractions_of_a_taxi(form):
    market = FORMS[form](small_market(taxis=1.0, periods=3))
    assert solve(market, DRIVERS, solve(market, DRIVERS, tolerance=1e-10)).sweeps == 1
