from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from flagfall.estimate.drawn import Drawn, day_weights
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.estimate.supply.draws import draw_costs
from flagfall.inference.chain import run_chain
from flagfall.inference.changes import Changes
from flagfall.inference.counterfactuals import run_counterfactuals
from flagfall.inference.frames import counterfactual_table, draw_table
from flagfall.inference.sensitivity import DemandVariant, run_sensitivity
from flagfall.inference.year import KindEstimates, run_year
from flagfall.parallel import serial
from flagfall.study.sections.demand import Demand
from flagfall.study.sections.estimation import DriverSettings, Estimation
from flagfall.study.sections.model import ModelSettings
from flagfall.study.sections.scenarios import STANDARD, Scenario
from flagfall.study.settings import Settings
from flagfall.synth.truth import describe

from support.markets import mean_day_and_market, tiny_city

BY_DENSITY = Settings(estimation=Estimation(starts=1, bootstrap_draws=8), demand=Demand(method="fixed"))
SETTINGS = BY_DENSITY.model_copy(update={"model": ModelSettings(form="urn-ball")})
SCENARIOS = {name: STANDARD[name] for name in ("no_change", "auto_accept_same_pickups")}
BOOKED = {"scenario": "auto_accept_same_pickups", "outcome": "booked_trips"}


@pytest.fixture(scope="module")
def chain():
    return run_chain(tiny_city()[1].sample(), SETTINGS, scenarios=SCENARIOS)


def test_the_interval_of_auto_accept_holds_the_truth(chain):
    city, counts = tiny_city()
    truth = pl.DataFrame(describe(city, counts.pickup_legs)["counterfactuals"]).filter(**BOOKED, horizon="short_run")
    table = chain.tables["counterfactuals"]
    row = table.filter(**BOOKED, horizon="short_run").row(0, named=True)
    assert row["low"] < truth["change_pct"].item() < row["high"] < row["low"] + 6
    assert np.abs(table.filter(scenario="no_change")["change_pct", "low", "high"].to_numpy()).max() < 1e-6
    assert table.filter(**BOOKED)["assumed"].to_list() == [False, True]


def test_two_scoring_steps_are_as_good_as_many(chain, monkeypatch):
    sample, found = chain.estimates.sample, chain.estimates
    fit = estimate_costs(*mean_day_and_market(sample), DriverSettings())
    two = draw_costs(sample, found.matching, fit, 0).draws
    monkeypatch.setattr("flagfall.estimate.supply.draws.SCORING_STEPS", 10)
    many = draw_costs(sample, found.matching, fit, 0).draws
    two, many = (np.array([draw.values for draw in draws]) for draws in (two, many))
    assert np.all(np.abs(two - many).mean(axis=0) < 0.2 * many.std(axis=0))


def test_the_draws_spread_about_as_much_as_estimates_made_afresh(chain):
    sample, costs = chain.estimates.sample, chain.estimates.costs
    days = (mean_day_and_market(sample, day_weights(0, draw, sample.days)) for draw in range(8))
    afresh = np.array([estimate_costs(*day, DriverSettings()).costs.values for day in days])
    quick = np.array([draw.values for draw in costs.draws])
    # Slopes taken afresh carry the resample's noise too, which damps the estimates: reused ones spread a little more.
    spread = quick.std(axis=0) / afresh.std(axis=0)
    assert np.all((spread > 0.85) & (spread < 1.5))
    assert np.all(stats.pearsonr(quick, afresh).statistic > 0.7)


def test_a_draw_that_failed_upstream_is_counted_and_left_out(chain):
    demand = chain.estimates.demand
    estimates = replace(chain.estimates, demand=Drawn(demand.estimate, [None] * 6 + list(demand.draws[6:])))
    found = run_counterfactuals(estimates, SCENARIOS)
    draws = draw_table("counterfactuals", found.changes.failures)
    assert draws["succeeded"].sum() == 2 and draws["failure"][0].startswith("Demand")
    assert counterfactual_table(found)["low"].is_null().all()


@pytest.mark.parametrize(("days", "freedom"), [(4, 3), (50, 9)])
def test_t_has_the_freedom_of_the_days_or_the_draws(days, freedom):
    draws = np.arange(10.0)
    drawn = Drawn(Changes(np.array([1.0])), [None, *(Changes(np.array([value])) for value in draws)])
    found = drawn.interval(lambda change: change.percent, days)
    assert found["high"] == pytest.approx(1 + stats.t.ppf(0.975, freedom) * draws.std(ddof=1))


def test_counting_cancellations_inflates_the_gain_from_auto_accept(chain):
    baseline = chain.counterfactuals.baseline
    counted = DemandVariant("cancellations", "counted", replace(baseline.demand, count_cancellations=True))
    table, failures = run_sensitivity(baseline, [counted], SCENARIOS, chain.estimates.sample, DriverSettings())
    main, other = table.filter(**BOOKED)["change_pct"]
    reported = chain.tables["counterfactuals"].filter(**BOOKED, horizon="long_run")["change_pct"].item()
    assert main == pytest.approx(reported, abs=1e-3) and other > main + 1 and not failures


@pytest.fixture(scope="module")
def density_chain():
    return run_chain(tiny_city()[1].sample(), BY_DENSITY, scenarios=SCENARIOS | {"more": STANDARD["fleet_up_10"]})


def test_every_draw_of_the_density_form_is_corrected_to_its_own_days(density_chain):
    estimates, near = density_chain.estimates, density_chain.counterfactuals.baseline
    assert not density_chain.counterfactuals.changes.failed
    for draw in range(3):
        day, found = estimates.sample.weighted(day_weights(0, draw, 8)), estimates.baseline(draw, near).equilibrium
        np.testing.assert_allclose(near.market.by_hour(found.street_trips), day.logged_hails, rtol=0.01)
        served = day.served.sum() / (day.served + day.failed).sum()
        assert found.booked_trips.sum() == pytest.approx(served * day.bookings.sum(), rel=0.003)


def test_kinds_of_day_that_share_a_sample_are_solved_once_unless_a_lever_names_weekdays(chain):
    def year(samples, scenario):
        tasks = []

        def counting(task, shared, items, *, label):
            tasks.append(len(items))
            return serial(task, shared, items, label=label)

        kinds = {str(day): KindEstimates.of(chain.estimates, samples[day], 360, [day], 1) for day in (0, 1)}
        return (*run_year(kinds, [200, 50], {"own": scenario}, counting), tasks)

    sample, more_taxis = chain.estimates.sample, Scenario(fleet=1.1)
    once, kinds, tasks = year([sample, sample], more_taxis)
    twice, _, all_tasks = year([sample, replace(sample)], more_taxis)
    assert (tasks, all_tasks) == ([1, 1], [2, 2])
    assert [kind.baseline.local.weekdays.tolist() for kind in kinds] == [[0], [1]]
    np.testing.assert_array_equal(once.changes.estimate.percent, twice.changes.estimate.percent)
    np.testing.assert_array_equal(once.changes.draws[0].percent, twice.changes.draws[0].percent)

    _, kinds, _ = year([sample, sample], Scenario(fare_changes=[{"factor": 1.2, "weekdays": ["tue"]}]))
    monday, tuesday = (
        k.results["own", "short_run"].outcome("fare_revenue") / k.today.outcome("fare_revenue") for k in kinds
    )
    assert monday == pytest.approx(1, abs=1e-3) and tuesday > 1.15
