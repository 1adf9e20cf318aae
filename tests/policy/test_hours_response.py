import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall.errors import ConvergenceError
from flagfall.estimate.demand.model import DemandModel
from flagfall.market.riders import Tastes
from flagfall.policy.baseline import Baseline
from flagfall.policy.hours_response import settle_hours
from flagfall.policy.scenarios import HORIZONS, PAY, run_scenario
from flagfall.study.sections.scenarios import Scenario

from support.markets import DRIVERS, grid_market


@pytest.fixture(scope="module")
def baseline():
    market = grid_market(side=2, periods=24)
    return Baseline.solve(market, DRIVERS, DemandModel(Tastes(-0.15, -0.1, 0, 0), np.zeros(market.trip_km.shape), 4.0))


@given(st.floats(0.01, 20), st.floats(0.05, 1), st.floats(0.7, 1.5))
def test_constant_elasticities_give_the_closed_form(elasticity, crowding, rise):
    factor, _ = settle_hours(lambda factor: rise * factor**-crowding, float, 1.0, elasticity, 1e-10)
    assert factor == pytest.approx(rise ** (elasticity / (1 + elasticity * crowding)))


def test_hours_that_never_settle_are_an_error():
    with pytest.raises(ConvergenceError, match="did not agree"):
        settle_hours(lambda factor: 1.1 * factor, float, 1.0, 2.0)


@pytest.mark.parametrize("horizon", HORIZONS)
@pytest.mark.parametrize("elasticity", [0.3, 5.0])
def test_hours_and_earnings_agree_and_damp_the_change_in_pay(baseline, horizon, elasticity):
    today = baseline.accounts
    fixed, responding = (
        run_scenario(baseline, Scenario(fleet=1.2, hours_elasticity=e), horizon).accounts for e in (0, elasticity)
    )
    hours = responding.totals["hours_on_duty"].sum() / fixed.totals["hours_on_duty"].sum()
    assert math.log(hours) == pytest.approx(
        elasticity * math.log(responding.outcome(PAY) / today.outcome(PAY)), abs=1e-4
    )
    assert fixed.outcome(PAY) < responding.outcome(PAY) < today.outcome(PAY)


def test_no_change_of_policy_moves_no_hours(baseline):
    found = run_scenario(baseline, Scenario(hours_elasticity=1), "long_run").accounts.outcomes()
    assert found == pytest.approx(baseline.accounts.outcomes(), rel=1e-6)
