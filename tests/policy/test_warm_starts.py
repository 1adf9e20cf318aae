from dataclasses import replace

import pytest

from flagfall.policy.scenarios import HORIZONS, displacements, run_scenario, run_scenarios
from flagfall.study.sections.scenarios import Scenario

from support.markets import by_density, demand_models, grid_market, named_baseline

SCENARIOS = {"all": Scenario(fleet=1.1, fare=1.05, dispatch="auto-accept")}


@pytest.mark.parametrize("form", [lambda market: market, by_density], ids=["urn-ball", "density"])
def test_a_draw_that_starts_from_the_estimates_displacement_gets_the_same_answer_in_fewer_sweeps(form):
    market = form(grid_market(periods=24))
    demand = demand_models(market)["logit"]
    estimate = named_baseline(market, demand)
    draw = named_baseline(replace(market, street_rate=1.02 * market.street_rate), demand)
    like = displacements(estimate, SCENARIOS, HORIZONS, 1e-6)
    warm = run_scenarios(draw, SCENARIOS, like=like)
    for (name, horizon), accounts in run_scenarios(draw, SCENARIOS).items():
        assert warm[name, horizon].outcomes() == pytest.approx(accounts.outcomes(), rel=1e-5)
        starts = like[name, horizon].start_for(draw), None
        near, far = (run_scenario(draw, SCENARIOS[name], horizon, start, 1e-4).equilibrium.sweeps for start in starts)
        assert near < far
        own = like[name, horizon].start_for(estimate)
        assert run_scenario(estimate, SCENARIOS[name], horizon, own, 1e-4).equilibrium.sweeps == 1


def test_scenarios_that_search_over_fleets_or_fares_have_no_displacement():
    market = grid_market(periods=24)
    searching = {
        "entry": Scenario(entry_wage=10),
        "hours": Scenario(hours_elasticity=0.5),
        "floor": Scenario(min_pay_per_hour=30, floor_paid_by="riders"),
    }
    assert displacements(named_baseline(market, demand_models(market)["logit"]), searching, HORIZONS, 1e-3) == {}
