from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flagfall.errors import ConvergenceError
from flagfall.estimate.demand.model import DemandModel
from flagfall.policy import experiments, tariffs
from flagfall.policy.baseline import fares, would_be_riders
from flagfall.policy.scenarios import run_scenario
from flagfall.policy.welfare import hausman
from flagfall.study.sections.scenarios import Regulation, Scenario

from support.markets import demand_models, grid_market, named_baseline

MARKET = grid_market()
SETTINGS = Regulation(flag_down_factors=(0, 0.5, 2), metered_factors=(0.4, 1.6, 2.4), ownership_cost_per_km=0.05)


@pytest.fixture(scope="module", params=["logit", "log_linear"])
def baseline(request):
    return named_baseline(MARKET, demand_models(MARKET)[request.param])


def bounds(baseline, **levers):
    found = run_scenario(baseline, Scenario(**levers), "long_run")
    return hausman(baseline, found.market, found.equilibrium, found.accounts)


@settings(max_examples=8)
@given(fleet=st.floats(0.3, 3), fare=st.floats(0.5, 2), frictionless=st.booleans())
def test_better_matching_never_lowers_surplus(baseline, fleet, fare, frictionless):
    found = bounds(baseline, fleet=fleet, fare=fare, frictionless=frictionless)
    random, by_worth, everyone = (found[f"surplus_{name}"] for name in ("random", "sorted", "frictionless"))
    assert np.all((random >= 0) & (random <= by_worth + 1e-9) & (by_worth <= everyone + 1e-9))
    assert random.sum() < by_worth.sum() < everyone.sum()


@pytest.mark.parametrize("fare", [1.0, 1.3])
def test_the_bound_is_the_triangle_under_the_baselines_tangent(fare):
    market = replace(MARKET, bookings=0 * MARKET.bookings)
    baseline = named_baseline(market, DemandModel.log_linear(np.full(MARKET.pull.shape, -0.5), 12.0, 2.5))
    found = bounds(baseline, fare=fare)
    triangle = (would_be_riders(market) * fares(market)).sum(axis=(2, 3)) * (1 - 0.5 * (fare - 1)) ** 2
    served = found["trips"] / found["riders"]
    np.testing.assert_allclose(found["surplus_frictionless"], triangle)
    np.testing.assert_allclose(found["surplus_random"], triangle * served)
    np.testing.assert_allclose(found["surplus_sorted"], triangle * (1 - (1 - served) ** 2))


def test_the_bound_lies_under_the_demand_models_own_surplus(baseline):
    assert np.all(bounds(baseline)["surplus_frictionless"] <= baseline.rider_surplus.sum(axis=2) * (1 + 1e-6))


@pytest.mark.parametrize("objective", ["rider_surplus", "hausman"])
def test_the_best_tariff_keeps_profit_when_solved_again(baseline, objective):
    today = baseline.accounts.outcomes()
    grid = tariffs.tariff_grid(baseline, SETTINGS.flag_down_factors, SETTINGS.metered_factors)
    assert grid.filter(flag_down=1, metered=1)["profit"].item() == pytest.approx(today["profit"])
    curve = tariffs.mark_best(tariffs.iso_profit(baseline, grid), objective)
    assert len(curve) > 3
    for flag_down, metered in curve["flag_down", "metered"].rows():
        again = run_scenario(baseline, Scenario(flag_down=flag_down, metered=metered), "long_run").accounts
        assert again.outcome("profit") == pytest.approx(today["profit"], rel=0.005)
    gain = "hausman_surplus_change_pct" if objective == "hausman" else "rider_surplus_change_pct"
    assert curve.filter("best")[gain].item() == curve[gain].max() > -1e-6


def test_without_rent_drivers_take_home_the_same_and_less_friction_lowers_fares_further(baseline):
    wage, best = experiments.take_home(baseline, SETTINGS), {}
    for name in ("zero_rent", "combined"):
        curve = tariffs.at_earnings(baseline, experiments.other_levers(name, SETTINGS), wage)
        best[name] = tariffs.mark_best(curve, "hausman").filter("best")["flag_down", "metered"].row(0)
    scenarios = experiments.experiments(baseline, SETTINGS, best)
    assert "optimal_tariff" not in scenarios
    found = {name: run_scenario(baseline, scenarios[name], "long_run") for name in (*best, "no_entry_limit")}
    for solution in found.values():
        assert solution.accounts.outcome("net_earnings_per_hour") == pytest.approx(wage, rel=0.001)
    paid = [
        (would_be_riders(MARKET) * fares(m)).sum()
        for m in (found["combined"].market, found["zero_rent"].market, MARKET)
    ]
    assert paid == sorted(paid)


def test_a_tariff_without_an_equilibrium_keeps_its_row_and_is_never_chosen(baseline, monkeypatch):
    def fragile(baseline, scenario, *rest):
        if scenario.flag_down < 1:
            raise ConvergenceError("No equilibrium.")
        return run_scenario(baseline, scenario, *rest)

    monkeypatch.setattr(tariffs, "run_scenario", fragile)
    grid = tariffs.tariff_grid(baseline, (0.0, 1.0), (1.0, 2.0))
    assert grid.filter(pl.col("failure").is_not_null())["flag_down", "metered", "profit"].rows() == [
        (0, 1, None),
        (0, 2, None),
    ]
    assert set(tariffs.mark_best(tariffs.iso_profit(baseline, grid), "rider_surplus")["flag_down"]) == {1}


def test_taxis_gather_before_a_shock_and_come_from_the_outer_rings(baseline):
    scenario = Scenario(shocks=[{"factor": 5, "zones": ["a"], "start": "07:30", "end": "08:00"}])
    zones = baseline.local.zones
    origin, neighbour = np.nonzero(np.isclose(MARKET.move_km, 3))
    neighbours = pl.DataFrame({"zone": zones[origin].tolist(), "neighbour": zones[neighbour].tolist()})
    rings, by_zone = experiments.shock_tables(
        baseline, scenario, experiments.welfare_detail(baseline, scenario).taxis, neighbours
    )
    assert by_zone["ring"].to_list() == [0, 1, 2, 1, 2, 3, 2, 3, 3]
    assert rings.filter("shocked")["minute"].unique().sort().to_list() == list(range(450, 480, 5))
    at_start = rings.filter(minute=450).sort("ring")["change_pct"]
    assert at_start[0] == at_start.max() > 1 and at_start[3] < 0
    assert rings.filter(minute=360)["change_pct"].abs().max() < 1e-6
