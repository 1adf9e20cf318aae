"""The general random-coefficient logit, beside slow twins and PyBLP's published answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.estimate.demand import gmm
from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.inversion import Markets
from flagfall.estimate.demand.model import taxi_markets
from flagfall.market import riders

from support import nevo


@pytest.fixture(scope="module")
def cereal():
    return nevo.problem(*nevo.data())


def random_markets(rng, theta, count=6):
    """Markets of one to five products with agents of their own, and the δ that gave their shares."""
    starts = np.cumsum([0, *rng.integers(1, 6, count)])
    x, delta = rng.normal(size=(starts[-1], len(theta))), rng.normal(-2, 2, starts[-1])
    traits, weights = rng.normal(size=(count, len(theta), 7)), rng.dirichlet(np.ones(7), count)
    shares = []
    for t, rows in enumerate(np.split(np.arange(starts[-1]), starts[1:-1])):
        appeal = np.exp(delta[rows, None] + (x[rows] * theta) @ traits[t])
        shares.append(appeal / (1 + appeal.sum(0)) @ weights[t])
    return Markets(starts, np.concatenate(shares), x, traits, weights), delta


def dummies(*factors):
    return np.column_stack([factor[:, None] == np.unique(factor) for factor in factors]).astype(float)


def test_nevo_gives_pyblps_objective_and_price_coefficient(cereal):
    fit = gmm.fit(*cereal)
    assert fit.objective == pytest.approx(4.5615, abs=5e-5)
    assert fit.beta[0] == pytest.approx(-62.73, abs=5e-3)
    assert np.abs(fit.gradient).max() < 1e-3


@pytest.mark.parametrize("errors", ["robust", "clustered"])
def test_the_efficient_step_and_its_errors_are_pyblps(cereal, errors):
    markets, design, search = cereal
    products, agents = nevo.data()
    products["clustering_ids"] = products["city_ids"]
    if errors == "clustered":
        instruments = dict(zip(design.instruments, design.z.T, strict=True))
        design = gmm.LinearDesign(
            {"prices": design.x[:, 0]}, instruments, design.absorb, products["city_ids"].to_numpy()
        )
    first = gmm.fit(markets, design, search)
    weight = design.efficient_weight(first.xi)
    second = gmm.fit(markets, design, replace(search, start=first.theta), weight)

    theirs = nevo.evaluate_with_pyblp(products, agents, first.theta, W_type=errors)
    assert weight == pytest.approx(theirs.updated_W, rel=1e-5)
    theirs = nevo.evaluate_with_pyblp(products, agents, second.theta, W=weight, se_type=errors)
    assert second.objective == pytest.approx(theirs.objective.item(), rel=1e-6)
    assert np.diag(second.covariance)[-1] == pytest.approx(theirs.beta_se.item() ** 2, rel=1e-4)
    assert np.diag(second.covariance)[:4] == pytest.approx(np.diag(theirs.sigma_se) ** 2, rel=1e-4)


@given(st.integers(0, 10_000), st.floats(0, 2.5))
def test_inversion_returns_the_utilities_that_gave_the_shares(seed, spread):
    theta = np.array([spread, 0.5])
    markets, delta = random_markets(np.random.default_rng(seed), theta)
    assert markets.invert(theta)[0] == pytest.approx(delta, abs=1e-7)


def test_half_a_million_market_rows_give_back_their_tastes():
    rng, truth, markets = np.random.default_rng(0), riders.Tastes(fare=-0.15, wait=0.0, sigma_taxi=1.0), 250_000
    cost, shock = rng.normal(size=(2, markets, 2))
    prices, groups = 10 + 2 * cost + shock, rng.integers(500, size=(markets, 2))
    shares = riders.shares(rng.normal(0, 0.3, 500)[groups] + truth.fare * prices + 0.1 * shock, prices, truth)
    rows = taxi_markets(2 * np.arange(markets + 1), shares.ravel(), prices.ravel(), np.array([True, False]))
    instruments = {"own": cost.ravel(), "rival": cost[:, ::-1].ravel()}
    design = gmm.LinearDesign({"prices": prices.ravel()}, instruments, Absorber([groups.ravel()]))
    fit = gmm.fit(rows, design, gmm.SearchRegion(np.array([0.5])))
    assert (fit.beta[0], abs(fit.theta[0])) == pytest.approx((truth.fare, truth.sigma_taxi), rel=0.02)


@pytest.mark.parametrize("variances", [False, True])
def test_the_jacobian_is_that_of_finite_differences(cereal, variances):
    markets, design, search = cereal
    search = gmm.SearchRegion(np.abs(search.start), 0.0, variances=variances)
    objective = gmm.Objective(markets, design, search, design.two_stage_weight())
    point = objective.coordinates(search.start)
    steps = np.diag(1e-4 * point)
    slow = [(objective.residuals(point + h) - objective.residuals(point - h)) / (2 * h.sum()) for h in steps]
    assert objective.jacobian(point) == pytest.approx(np.transpose(slow), rel=1e-4, abs=1e-5)


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_absorbing_effects_is_regressing_on_their_dummies(seed, count):
    rng = np.random.default_rng(seed)
    factors = [rng.integers(levels, size=60) for levels in (4, 25, 7)[:count]]
    factors.append(factors[0] // 2)
    values, slow = rng.normal(size=(60, 2)), dummies(*factors)
    assert Absorber(factors)(values) == pytest.approx(values - slow @ np.linalg.lstsq(slow, values)[0], abs=1e-8)


@pytest.mark.parametrize("groups", [3, 30])
def test_weights_and_a_random_effect_give_generalised_least_squares(groups):
    rng = np.random.default_rng(0)
    factor, group = rng.integers(6, size=90), rng.integers(groups, size=90)
    values, weights, fixed = rng.normal(size=90), rng.uniform(0.5, 2, 90), dummies(factor)
    precision = np.linalg.inv(np.diag(1 / weights) + 0.4 * (group[:, None] == group))
    residual = values - fixed @ np.linalg.solve(fixed.T @ precision @ fixed, fixed.T @ precision @ values)
    assert weights * Absorber([factor], weights, (group, 0.4))(values) == pytest.approx(precision @ residual)


def test_first_stage_f_sees_that_one_strong_instrument_cannot_serve_two_regressors():
    strong, other, spare, first, second = np.random.default_rng(0).normal(size=(5, 4000))
    instruments = {"strong": strong, "other": other, "spare": spare}
    weak = gmm.LinearDesign({"a": strong + first, "b": strong + second}, instruments)
    sound = gmm.LinearDesign({"a": strong + first, "b": other + second}, instruments)
    assert gmm.first_stage_f(weak, "a", ("a", "b")) < 5
    assert gmm.first_stage_f(sound, "a", ("a", "b")) == pytest.approx(4000 / 2, rel=0.15)


@pytest.mark.parametrize(
    ("shares", "message"), [([0.2, 0.3, 0.6, 0.5], r"market 1 sum to 1\.1"), ([0.2, 0.0, 0.1, 0.1], "market 0 is 0")]
)
def test_impossible_shares_name_their_market(shares, message):
    with pytest.raises(EstimationError, match=message):
        Markets(np.array([0, 2, 4]), np.array(shares), np.ones((4, 1)), np.ones((1, 1, 1)), np.ones((1, 1)))


def test_a_stalled_inversion_names_its_market():
    """The agents' weights add up to a half, so no utility gives market 1 its share."""
    markets = Markets(np.arange(3), np.array([0.2, 0.7]), np.ones((2, 1)), np.ones((1, 1, 1)), np.full((1, 1), 0.5))
    with pytest.raises(ConvergenceError, match="market 1 could not be inverted"):
        markets.invert(np.ones(1))


def test_constant_and_collinear_instruments_are_named():
    a, b, c = np.random.default_rng(0).normal(size=(3, 40))
    groups = np.arange(40) // 10
    with pytest.raises(
        EstimationError, match=r"level is constant within the fixed effects; sum is collinear with a, c\."
    ):
        gmm.LinearDesign(
            {"x": a}, {"a": a, "b": b, "c": c, "level": groups * 1.5, "sum": a - 2 * c}, Absorber([groups])
        )


def test_too_few_instruments_and_an_unfinished_search_are_errors(cereal, monkeypatch):
    markets, design, search = cereal
    with pytest.raises(EstimationError, match="cannot identify 14 parameters"):
        gmm.fit(markets, gmm.LinearDesign({"prices": design.x[:, 0]}, {"z": design.z[:, 0]}), search)
    monkeypatch.setattr(gmm, "MAX_EVALUATIONS", 2)
    with pytest.raises(ConvergenceError, match="had not converged"):
        gmm.fit(markets, design, search)
