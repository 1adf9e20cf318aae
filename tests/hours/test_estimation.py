from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.hours import (
    TRIALS,
    Design,
    Drivers,
    Fit,
    NotIdentifiedError,
    Options,
    Sample,
    Terms,
    cost_clusters,
    cost_correlations,
    cost_table,
    elasticities,
    estimate,
    parameter_table,
    plan_all_cases,
    search,
    simulate,
)
from flagfall.hours.bias import score_bias
from flagfall.hours.costs import cluster, cost_distribution
from flagfall.hours.fit import fit_statistics
from flagfall.hours.newton import direction
from flagfall.hours.sample import by_period
from flagfall.hours.settings import Hours
from flagfall.hours.simulation import draw_schedules
from flagfall.hours.study import hours_plans
from flagfall.hours.tables import HOURS_PLANS
from flagfall.parallel import serial

SMALL = Design(TRIALS[0], drivers=8, weeks=8, cost_spread=1.0, month_spread=4.0)
QUICK = Options(draws=64, intervals="wald")


@pytest.fixture(scope="module")
def small():
    simulation = simulate(SMALL)
    return simulation, estimate(Sample.from_panel(simulation.panel), QUICK)


@pytest.mark.parametrize("truth", TRIALS)
def test_the_papers_trials_are_recovered(truth):
    """Half the paper's drivers; the benchmark has them all."""
    sample = Sample.from_panel(simulate(Design(truth, drivers=10)).panel)
    fit = estimate(sample, replace(QUICK, month_effects=False))
    assert np.abs((fit.common - truth.vector) / fit.std_error)[:4].max() < 3.5


def test_the_score_test_accepts_the_truth_in_a_short_panel_only_once_its_bias_is_removed():
    sample = Sample.from_panel(simulate(Design(TRIALS[0], drivers=150, weeks=3)).panel).without_months()
    nested = search.Maximiser.of(sample, replace(QUICK, method="nested", tolerance=1e-3), serial)
    truth = nested.visit(nested.start()[0], TRIALS[0].vector)
    at = direction(truth.derivatives, sample.free, nested.free)
    corrected = at.gradient - score_bias(nested, truth, at)
    assert corrected @ at.covariance @ corrected < chi2.ppf(0.95, 9) < at.gradient @ at.covariance @ at.gradient


def test_the_correction_moves_the_curvatures_towards_zero(small):
    _, fit = small
    plain = estimate(fit.sample, replace(QUICK, bias_correction=False))
    assert plain.common[1] < fit.common[1] < 0 < fit.common[3] < plain.common[3]


def test_an_interval_reaches_the_value_that_the_likelihood_ratio_rejects():
    """With these five drivers the shocks' covariance comes out singular, and Wald's error of α is far too small."""
    sample = Sample.from_panel(simulate(Design(TRIALS[2], drivers=5)).panel)
    options = replace(QUICK, month_effects=False, bias_correction=False, tolerance=1e-3)
    wald, wide = estimate(sample, options), estimate(sample, replace(options, intervals="profile"))
    at_end = estimate(sample, replace(options, alpha=wide.common[0] + 1.96 * wide.std_error[0]))
    assert np.sqrt(2 * (wide.log_likelihood - at_end.log_likelihood)) == pytest.approx(1.96, abs=0.2)
    assert wide.std_error[0] > 1.5 * wald.std_error[0] and (wide.cost_error >= wald.cost_error).all()


def test_the_default_subsidies_follow_the_fee(small):
    simulation, fit = small
    per_thousand = np.where(np.arange(len(fit.common)), 1, 1e-3)
    panel = simulation.panel.with_columns(pl.col("fee", *by_period("subsidy")) * 1000)
    plans, dearer = (
        hours_plans(days, fitted.to_arrays(), Hours(subsidy_steps=1)).tables[HOURS_PLANS].filter(status="met")
        for days, fitted in ((simulation.panel, fit), (panel, replace(fit, common=fit.common * per_thousand)))
    )
    assert plans["outlay"].sum() > 0
    assert dearer["outlay"].to_numpy() == pytest.approx(1000 * plans["outlay"].to_numpy())


def test_both_estimators_reach_one_maximum_however_the_drivers_are_split(small, monkeypatch):
    _, joint = small
    monkeypatch.setattr(search, "_DAYS_IN_BLOCK", 100)
    nested = estimate(joint.sample, replace(QUICK, method="nested"))
    assert nested.log_likelihood == pytest.approx(joint.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(nested.common, joint.common, atol=1e-3)
    np.testing.assert_allclose(nested.std_error, joint.std_error, rtol=1e-2)


def test_costs_and_month_effects_are_recovered(small):
    simulation, fit = small
    assert fit.names[-1] == "month_2021-04" and abs(simulation.month_effects[1]) > 3 * fit.std_error[-1]
    assert abs(fit.common[-1] - simulation.month_effects[1]) < 3.5 * fit.std_error[-1]
    errors = (fit.costs - simulation.costs.reshape(-1, 3)) / fit.cost_error
    assert np.corrcoef(fit.costs.ravel(), simulation.costs.ravel())[0, 1] > 0.9
    assert np.nanmax(np.abs(errors)) < 3.5 and np.nanstd(errors) > 0.3


def test_the_elasticity_is_what_simulated_drivers_show(small):
    _, fit = small
    sample, taste = fit.sample, fit.preferences
    units = np.tile(sample.unit, 60)
    cost = taste.alpha * sample.mean_income - fit.net_gain + fit.month_effects[sample.month].mean()
    lower, upper = (
        draw_schedules((taste.alpha * sample.rate * 10 * pay - cost)[units], taste, np.random.default_rng(0)).sum()
        for pay in (np.exp(-0.03), np.exp(0.03))
    )
    overall = elasticities(fit).filter(day_type="all", period="all")["elasticity"].item()
    assert overall == pytest.approx(np.log(upper / lower) / 0.06, rel=0.05)


def test_the_statistics_of_fit_count_the_panels_days_and_the_model_comes_near(small):
    simulation, fit = small
    found, total = fit_statistics(fit), simulation.panel.select(by_period("hours")).sum_horizontal()
    assert found["hours_per_day_observed"] == pytest.approx(total.mean())
    assert found["days_off_pct_observed"] == pytest.approx(100 * (total == 0).mean())
    assert found["long_days_pct_observed"] == pytest.approx(100 * (total > 12).mean())
    assert abs(found["hours_per_day_model"] - total.mean()) < 3 * total.std() / np.sqrt(len(total))


def test_the_tables_of_plans_set_subsidies_against_profit(small):
    _, fit = small
    plans = plan_all_cases(fit, terms=Terms((0, 3), profit_per_order=5.0)).summary
    row = plans.filter(day_type="weekday", scope="night", expectation="unchanged", policy="uniform").row(0, named=True)
    drivers = Drivers.from_fit(fit, 0)
    hours = drivers.expected_hours(drivers.rate, [np.zeros(1), np.zeros(1), np.array([0.0, 3])])
    before, after = (hours * drivers.rate[:, None]).sum(axis=0)
    assert row["outlay"] == pytest.approx(3 * after[2])
    assert row["orders_pct"] == pytest.approx(100 * (after.sum() / before.sum() - 1))
    assert row["cost_rate_pct"] == pytest.approx(100 * 3 * after[2] / (5 * after.sum()))
    assert row["profit_change_pct"] == pytest.approx(100 * ((5 * after.sum() - 3 * after[2]) / (5 * before.sum()) - 1))


def test_a_fit_survives_storage_without_naming_drivers(small):
    _, fit = small
    arrays = fit.to_arrays()
    assert all(values.dtype.kind in "fbi" for values in arrays.values())
    assert cost_table(Fit.from_arrays(arrays, fit.sample)).equals(cost_table(fit))


def test_reported_cholesky_entries_give_the_same_covariance_whatever_their_signs(small):
    _, fit = small
    flipped = replace(fit, common=fit.common * [1, 1, 1, 1, 1, -1, 1, -1, -1, 1])
    np.testing.assert_allclose(parameter_table(flipped)["estimate"], parameter_table(fit)["estimate"])


@pytest.mark.parametrize(
    "subsidy",
    [pl.lit(0.0), pl.col("date").dt.month() * 1.0, (pl.col("day_type") == "weekend") * 3.0],
    ids=["none", "by month", "by day type"],
)
def test_pay_that_the_effects_absorb_does_not_identify_alpha(subsidy):
    panel = simulate(SMALL).panel.with_columns(**dict.fromkeys(by_period("subsidy"), subsidy))
    with pytest.raises(NotIdentifiedError, match=r"hours\.income_coefficient"):
        estimate(Sample.from_panel(panel))


def test_a_supplied_alpha_is_held_and_marked():
    simulation = simulate(replace(SMALL, top_subsidy=0))
    fit = estimate(Sample.from_panel(simulation.panel), replace(QUICK, alpha=0.87))
    assert parameter_table(fit).row(0) == ("alpha", 0.87, None, True)
    assert np.corrcoef(fit.costs.ravel(), simulation.costs.ravel())[0, 1] > 0.9


def test_periods_never_worked_or_always_full_are_bounded_and_flagged():
    def set_hours(column, driver, hours):
        return pl.when(pl.col("driver_id") == driver).then(hours).otherwise(column).alias(column)

    panel = simulate(SMALL).panel
    panel = panel.with_columns(set_hours("morning_hours", "D000000", 0), set_hours("night_hours", "D000001", 6))
    costs = cost_table(estimate(Sample.from_panel(panel), QUICK)).filter(day_type="weekday")
    for driver, period, bound, extreme in ("D000000", "morning", "never", max), ("D000001", "night", "always", min):
        row = costs.filter(driver_id=driver, period=period).row(0, named=True)
        assert (row["bound"], row["std_error"]) == (bound, None)
        assert row["cost"] == extreme(costs.filter(period=period, bound="none")["cost"])
    assert cost_distribution(costs)["at_bound"].sum() == (costs["bound"] != "none").sum()


def test_a_period_that_nobody_works_leaves_its_parameters_fixed():
    fit = estimate(Sample.from_panel(simulate(SMALL).panel.with_columns(night_hours=0)), QUICK)
    assert parameter_table(fit).filter("fixed")["parameter"].to_list() == ["s31", "s32", "s33"]
    assert cost_clusters(fit)["night_cost"].count() == 0
    assert "night" not in elasticities(fit)["period"]


def test_stopping_short_is_an_error(small):
    with pytest.raises(ConvergenceError, match="did not converge in 1 steps"):
        estimate(small[1].sample, replace(QUICK, max_steps=1))
    fixed_shifts = small[0].panel.with_columns(morning_hours=6, afternoon_hours=6, night_hours=0)
    with pytest.raises(EstimationError, match="No driver's hours vary"):
        estimate(Sample.from_panel(fixed_shifts), Options(alpha=0.1))


def test_correlations_and_clusters(small):
    _, fit = small
    both = fit.sample.free[::2, 0] & fit.sample.free[1::2, 2]
    found = cost_correlations(cost_table(fit)).filter(first="weekday_morning", second="weekend_night")
    assert found["correlation"].item() == pytest.approx(
        np.corrcoef(fit.costs[::2, 0][both], fit.costs[1::2, 2][both])[0, 1]
    )

    truth = np.repeat(np.arange(4), 25)
    points = np.array([[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 3, 3]])[truth] + np.random.default_rng(0).normal(
        0, 0.3, (100, 3)
    )
    labels = cluster(points)
    assert len(set(labels)) == len(set(zip(labels, truth, strict=True))) == 4
    assert len(set(cluster(points, 2))) == 2 and set(cluster(points[:1])) == {0}
