from dataclasses import astuple, replace

import numpy as np
import polars as pl
import pytest

from flagfall.errors import ConvergenceError
from flagfall.estimate.matching import fit_matching
from flagfall.estimate.mean_day import DailyBookings, MeanDay
from flagfall.estimate.supply import fit, frames, notes, scoring
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.estimate.supply.likelihood import Likelihood
from flagfall.estimate.supply.parameters import NAMES, CostSpace
from flagfall.market.equilibrium import solve
from flagfall.study.sections.estimation import DriverSettings

from support.markets import DRIVERS, by_density, grid_market, mean_day_and_market, tiny_city

MARKET = grid_market(periods=48)
WRONG = DriverSettings(
    cost_per_km=1, cost_per_min=1, booking_cost=5, sigma_accept=9, sigma_move=9, dispatch_efficiency=9
)


def exact_day(market, drivers, days=1000):
    """The counts that so many days would give if none of them were random."""
    found, can_move = solve(market, drivers), market.pull > 0
    searching = found.taxis - found.booked_trips - found.street_trips
    shares = days * market.booking_share[market.hour]
    served, place = found.offers[..., None] * found.accept * shares, np.flatnonzero(market.bookings)
    shared = {name: getattr(market, name) for name in MeanDay.__dataclass_fields__ if hasattr(market, name)}
    return MeanDay(
        **shared,
        days=1e12,  # no noise to smooth away
        taxis=found.taxis,
        street_trips=found.street_trips,
        booked_trips=found.booked_trips,
        can_move=can_move,
        moves=(days * searching[..., None] * found.moves)[:, can_move],
        served=served,
        failed=market.bookings[..., None] * shares - served,
        daily=DailyBookings(place, market.bookings.ravel()[place], np.ones(len(place)), np.ones(len(place))),
    )


def fitted(market=MARKET, drivers=DRIVERS, settings=WRONG, **options):
    day = exact_day(market, drivers)
    return estimate_costs(
        day, day.market(market.street_rate, market.alpha, meeting=market.meeting), settings, **options
    )


def test_exact_counts_give_back_the_parameters_and_the_pull_from_every_start():
    found = fitted(starts=4)
    assert astuple(found.drivers) == pytest.approx(astuple(DRIVERS), rel=0.01)
    assert astuple(found.two_step) == pytest.approx(astuple(DRIVERS), rel=0.01)
    np.testing.assert_allclose(found.market.pull, MARKET.pull, atol=1e-3)
    assert frames.starts(found)["reached_best"].all() and not found.fixed
    paths = frames.paths(found)
    assert paths.filter(step=0)["sigma_move"].n_unique() == 4
    assert all((path["log_likelihood"].diff().drop_nulls() > 0).all() for path in paths.partition_by("start"))


def test_exact_counts_give_back_the_parameters_in_the_density_form():
    drivers = replace(DRIVERS, drivers_asked=3.0, booking_cost=4.0)
    found = fitted(by_density(MARKET), drivers, WRONG.model_copy(update={"dispatch_efficiency": 3.0}))
    assert astuple(found.drivers) == pytest.approx(astuple(drivers), rel=0.01)
    assert set(found.fixed) == {"dispatch_efficiency", "drivers_asked"}


def test_another_currency_only_scales_the_costs():
    market = replace(MARKET, street_fare=1e4 * MARKET.street_fare, booking_fare=1e4 * MARKET.booking_fare)
    drivers = replace(DRIVERS, **{name: 1e4 * getattr(DRIVERS, name) for name in NAMES[:5]})
    assert astuple(fitted(market, drivers).drivers) == pytest.approx(astuple(drivers), rel=0.01)


def test_without_bookings_only_sigma_move_is_estimated():
    found = fitted(
        replace(MARKET, bookings=0 * MARKET.bookings), settings=DriverSettings(sigma_move=20, sigma_accept=7)
    )
    assert set(found.fixed) == set(NAMES) - {"sigma_move"}
    assert (found.drivers.sigma_move, found.drivers.sigma_accept) == (pytest.approx(3, rel=0.01), 7)


def test_a_parameter_that_the_data_cannot_move_is_held_and_marked():
    few = replace(MARKET, bookings=MARKET.bookings / 100)
    found = fitted(few, replace(DRIVERS, dispatch_efficiency=8))
    assert "dispatch_efficiency" in found.fixed
    assert found.drivers.dispatch_efficiency == WRONG.dispatch_efficiency


@pytest.mark.parametrize("names", [("cost_per_km",), NAMES])
def test_the_study_file_can_fix_parameters(names):
    found = fitted(settings=DriverSettings(cost_per_km=0.2, fixed=names))
    assert found.drivers.cost_per_km == 0.2 and tuple(found.fixed) == names


def test_a_cost_below_zero_stops_at_the_bound():
    found = fitted(drivers=replace(DRIVERS, cost_per_min=-0.03))
    assert found.at_bound == ["cost_per_min"]
    assert found.drivers.cost_per_min == pytest.approx(0, abs=1e-9)


def test_the_score_is_the_gradient_of_the_likelihood():
    day = exact_day(MARKET, DRIVERS, days=10)
    space = CostSpace.of(day, NAMES, DRIVERS)
    likelihood = Likelihood(day, MARKET, space, full=True)
    point = likelihood.at(space.guess)
    ends = [[likelihood.at(space.guess + sign * step, None, 1e-11) for sign in (1, -1)] for step in 1e-5 * np.eye(6)]
    gradient = [(up.log_likelihood - down.log_likelihood) / 2e-5 for up, down in ends]
    np.testing.assert_allclose(likelihood.slopes(point).score(point), gradient, rtol=0.02)


def test_the_order_in_which_starts_run_does_not_matter():
    def backwards(task, shared, items, *, label):
        return [task(shared, item) for item in reversed(items)][::-1]

    assert frames.paths(fitted(starts=3, mapper=backwards)).equals(frames.paths(fitted(starts=3)))


def test_no_converged_start_is_an_error(monkeypatch):
    monkeypatch.setattr(scoring, "MOST_STEPS", 1)
    monkeypatch.setattr(scoring, "GAIN_TOLERANCE", 0)
    with pytest.raises(ConvergenceError, match="none of 2 starts"):
        fitted(starts=2)


def test_whole_taxis_give_back_the_scales_and_fit_days_left_out():
    sample = tiny_city()[1].sample()
    found = estimate_costs(*mean_day_and_market(sample), WRONG)
    for name in ("sigma_accept", "sigma_move", "dispatch_efficiency"):
        assert getattr(found.drivers, name) == pytest.approx(getattr(DRIVERS, name), rel=0.35)
    inside = fit.in_sample(sample, found.market, found.drivers, solve(found.market, found.drivers))
    outside = fit.held_out(sample, 0.25, fit_matching(sample.street_counts()), WRONG)
    value = {name: number for part in (inside, outside) for name, number, _ in part.statistics.rows()}
    assert value["vacant_r2"] > value["vacant_r2_ignoring_values"]
    assert value["holdout_vacant_r2"] > 0.9 and value["holdout_days"] == 2
    assert value["vacant_total_ratio"] == pytest.approx(1, abs=0.02)
    assert not inside.cells["observed"].equals(outside.cells["observed"])


@pytest.mark.parametrize(("factor", "poor"), [(1.02, False), (1.16, True)])
def test_a_model_with_too_many_taxis_has_a_ratio_over_one_and_past_a_limit_a_warning(factor, poor):
    found = solve(MARKET, DRIVERS)
    rows = fit.statistics(exact_day(MARKET, DRIVERS), replace(found, taxis=factor * found.taxis))
    statistics = pl.DataFrame(rows, ["statistic", "value", "description"], orient="row")
    value = dict(statistics["statistic", "value"].rows())
    assert value["vacant_total_ratio"] == pytest.approx(factor) and value["vacant_r2"] > notes.GOOD_R2
    assert [note.kind for note in notes.on_fit(statistics)] == ["warning"] * poor
