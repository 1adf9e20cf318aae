from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flagfall.errors import ConvergenceError
from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import Equilibrium, Market
from flagfall.market.elementary import exp, log
from flagfall.market.equilibrium import solve
from flagfall.market.reference import solve_slowly

from support.markets import DRIVERS, by_density, grid_market

MARKET = grid_market(periods=24)
VARIANTS = {
    "plain": (MARKET, DRIVERS),
    "auto-accept with scaled pickups": (
        replace(MARKET, auto_accept=True, pickup_taxis=np.full(MARKET.entries.shape, 3.0)),
        DRIVERS,
    ),
    "long moves and a stay bonus": (
        replace(MARKET, move_periods=np.maximum(np.ceil(MARKET.move_km / 2).astype(int), 1)),
        replace(DRIVERS, stay_bonus=0.3),
    ),
    "a full rank": (replace(MARKET, rank_capacity=np.full(9, 2.0)), DRIVERS),
    "rules for offers": (replace(MARKET, assigned_share=0.3, hide_destination=True, refusal_penalty=1.0), DRIVERS),
    "a penalty alone": (replace(MARKET, refusal_penalty=2.0), DRIVERS),
    "a day that wraps": (replace(grid_market(periods=48), wraps=True), DRIVERS),
    "no bookings": (replace(MARKET, bookings=0 * MARKET.bookings), DRIVERS),
}
VARIANTS |= {f"density, {name}": (by_density(market), drivers) for name, (market, drivers) in VARIANTS.items()}
VARIANTS |= {
    "density, exponential patience and no fallback": (by_density(MARKET, 1.0, 0.0), DRIVERS),
    "density, four drivers asked and legs that follow": (
        replace(by_density(MARKET, leg_elasticity=0.3), pickup_taxis=np.full(MARKET.entries.shape, 0.7)),
        replace(DRIVERS, drivers_asked=4.0),
    ),
    "density, with zones' appeal": (
        replace(by_density(MARKET), appeal=np.random.default_rng(0).normal(0, 0.5, (2, 9))),
        DRIVERS,
    ),
    "density, bookings only": (by_density(replace(MARKET, street_rate=0 * MARKET.street_rate), fallback=0.0), DRIVERS),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_solver_agrees_with_its_slow_twin(name):
    fast, slow = solve(*VARIANTS[name]), solve_slowly(*VARIANTS[name], damping=0.4)
    for field in ("taxis", "street_trips", "booked_trips", "value"):
        np.testing.assert_allclose(getattr(fast, field), getattr(slow, field), rtol=1e-6, atol=1e-12)


def test_one_zone_without_bookings_has_a_closed_form():
    market = grid_market(side=1, periods=12)
    market = replace(
        market,
        is_queue=np.array([False]),
        bookings=0 * market.bookings,
        street_periods=np.ones((1, 1, 1)),
        entries=np.eye(12, 1) * 100,
        exits=np.zeros(12),
    )
    found = solve(market, DRIVERS)
    hailed = 1 - np.exp(-market.street_rate / (market.alpha * 100))
    net = (market.street_fare - 0.12 * market.trip_km - 0.05 * market.trip_min).item()
    np.testing.assert_allclose(found.taxis, 100)
    np.testing.assert_allclose(found.value, net * np.cumsum(hailed[::-1], axis=0)[::-1])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    taxis=st.floats(5, 5000),
    sigma_move=st.floats(0.7, 50),
    period_minutes=st.sampled_from([2, 5, 15, 60]),
    auto_accept=st.booleans(),
    density=st.booleans(),
)
def test_no_taxi_is_made_or_lost(seed, taxis, sigma_move, period_minutes, auto_accept, density):
    """With jobs of one period, every taxi on duty is available."""
    market, one = grid_market(2, 12, taxis, seed, period_minutes), np.ones((1 + 11 * period_minutes // 60, 4, 4))
    market = replace(market, street_periods=one, booking_periods=one - 9, auto_accept=auto_accept)
    found = solve(by_density(market, fallback=0.0) if density else market, replace(DRIVERS, sigma_move=sigma_move))
    np.testing.assert_allclose(found.taxis.sum(axis=1), np.cumsum(market.entries.sum(axis=1) - market.exits))
    np.testing.assert_allclose(found.moves.sum(axis=2), 1)
    assert np.all(found.booked_trips <= np.minimum(market.bookings, found.taxis) + 1e-9)
    assert np.all(found.street_trips <= np.minimum(market.street_rate, found.taxis - found.booked_trips) + 1e-9)


@pytest.mark.parametrize("form", [lambda market: market, lambda market: by_density(market, fallback=0.0)])
def test_empty_zones_and_an_empty_fleet_have_an_equilibrium(form):
    entries, pull, riders = MARKET.entries.copy(), np.eye(9), MARKET.street_rate.copy()
    entries[:3], entries[:, 0], riders[:, 1], riders[5] = 0, 0, 0, 0
    found = solve(
        form(replace(MARKET, entries=entries, pull=pull, street_rate=riders, exits=50 * MARKET.exits)), DRIVERS
    )
    assert all(np.isfinite(array).all() for array in found.to_arrays().values())
    assert found.taxis[:3].max() < 1e-9 < found.taxis[3, 1]
    assert not found.street_trips[:, 1].any()


def test_sharp_drivers_are_solved_by_falling_back_on_damping():
    sharp = replace(DRIVERS, sigma_move=0.2)
    found = solve(MARKET, sharp)
    assert solve(MARKET, sharp, found, 1e-5).sweeps == 1


def test_not_converging_is_an_error():
    with pytest.raises(ConvergenceError, match="No equilibrium"):
        fixed_point(lambda x: x + 1, np.zeros(3), 1e-8)
    with pytest.raises(ConvergenceError):
        solve(replace(MARKET, street_fare=MARKET.street_fare * np.nan), DRIVERS)


@pytest.mark.parametrize("form", ["", "density, "])
def test_a_stored_market_gives_the_same_equilibrium(form):
    market = VARIANTS[f"{form}auto-accept with scaled pickups"][0]
    found = Equilibrium.from_arrays(solve(market, DRIVERS).to_arrays("e."), "e.")
    np.testing.assert_array_equal(solve(Market.from_arrays(market.to_arrays()), DRIVERS).taxis, found.taxis)


def test_the_kernels_exp_and_log_match_the_library_over_every_exponent():
    wide = np.linspace(-690, 690, 1001)
    np.testing.assert_allclose([exp(value) for value in wide], np.exp(wide), rtol=1e-13)
    np.testing.assert_allclose([log(value) for value in np.exp(wide)], wide, rtol=1e-15, atol=1e-13)
    assert (exp(1e4), exp(-1e4), log(np.inf)) == (exp(700.0), exp(-700.0), np.inf)
    assert np.isnan([exp(np.nan), log(np.nan)]).all()
