"""Log-linear demand: its two estimators, its groups and covariates, and scenarios under it."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from flagfall.errors import EstimationError, InputError, UsageError
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.log_linear import change, frames, notes
from flagfall.estimate.log_linear.cross_section import LOG_FARE, poisson, regress
from flagfall.estimate.log_linear.demand import estimate_log_linear
from flagfall.estimate.log_linear.groups import Traits, TripGroups
from flagfall.estimate.matching.draws import estimate_matching
from flagfall.geo.traits import read_traits
from flagfall.market.riders import Tastes
from flagfall.policy.baseline import Baseline, fares, would_be_riders
from flagfall.policy.scenarios import run_scenario
from flagfall.study.sections.demand import Demand
from flagfall.study.sections.inputs import Inputs
from flagfall.study.sections.scenarios import Scenario
from flagfall.study.settings import Settings

from support.markets import DRIVERS, grid_market, tiny_city


def panel(level, rise, truth, shock=0.0, days=12, zones=4):
    """Group 0 is the first half of the origins. Fares rise by about `rise` after half of the days."""
    rng = np.random.default_rng(0)
    group, tariff = (
        np.repeat(np.arange(zones) >= zones // 2, zones).reshape(zones, zones) * 1,
        np.arange(days) * 2 // days,
    )
    log_fares = rng.normal(2, 0.4, (2, zones, zones)) + np.multiply.outer(
        [0, rise], rng.uniform(0.5, 1.5, (2, zones, zones))
    )
    seen = rng.choice([0.0, 0.5, 1.0, 1.0], (days, 2, zones, 1))
    mean = level * rng.lognormal(0, 1, (2, zones, zones)) * np.exp(np.array(truth)[group] * (log_fares - 2))
    riders = rng.poisson(seen * mean[tariff] * rng.lognormal(0, shock, (days, 1, 1, 1))).astype(float)
    return change.Panel(tariff, np.ones(days), riders, seen, log_fares), group


def test_a_change_of_tariff_gives_the_poisson_regression_with_a_dummy_for_each_market():
    found, group = panel(20, 0.3, (-0.5, -1.5))
    found = replace(found, seen=np.ones_like(found.seen))
    estimate, _ = change.elasticities(found, group, 2)
    slopes = [(found.log_fares[found.tariff] * (group == g)).ravel() for g in (0, 1)]
    dummies = np.tile(np.eye(32), (12, 1))
    np.testing.assert_allclose(
        estimate, poisson(found.riders.ravel(), np.column_stack([*slopes, dummies]), ())[0][:2], 1e-4
    )


def test_it_recovers_elasticities_from_sparse_markets_with_outages_and_knows_when_it_cannot():
    sparse, group = panel(0.05, 0.3, (-0.5, -1.5), zones=120)
    estimate, error = change.elasticities(sparse, group, 2)
    assert (sparse.riders == 0).mean() > 0.9
    assert (np.abs(estimate - (-0.5, -1.5)) < 3 * error).all() and error.max() < 0.1
    calm, stormy = (change.elasticities(*panel(500, 0.3, (-1, -1), shock), 2)[1] for shock in (0.0, 0.2))
    assert (stormy > 5 * calm).all()
    assert np.isnan(change.elasticities(*panel(500, 0.0, (-1, -1)), 2)).all()


def test_the_cross_section_recovers_slopes_by_group_and_treats_the_airport_apart():
    rng = np.random.default_rng(0)
    km, is_queue, income = rng.uniform(0.5, 9, (30, 30)), np.arange(30) == 0, rng.normal(size=30)
    traits = Traits(np.arange(30) % 5, {"income": income, "same everywhere": np.ones(30)})
    groups = TripGroups.among(
        ["Airport", *map(str, range(29))], is_queue, km, traits.stations, Demand(length_bands_km=(4,))
    )
    assert groups.names[:3] == ("0-4 km, no station", "0-4 km, 1-2 stations", "0-4 km, 3+ stations")
    assert groups.names[-2:] == ("4+ km, 3+ stations", "from Airport")
    truth, price = -np.linspace(0.5, 1.7, 7), np.broadcast_to(3 + 1.5 * km, (3, 30, 30))
    rest = np.where(is_queue[:, None], 0.1 * km, 0.4 * income[:, None] + is_queue + np.arange(3)[:, None, None] / 4)
    riders = rng.poisson(np.exp(14 + truth[groups.of] * np.log(price) + rest)).astype(float)
    found = {(c.group, c.term): c.estimate for c in regress(riders, price, km, is_queue, groups, traits)}
    expected = {(g, LOG_FARE): truth[g] for g in range(7)} | {(g, "income"): 0.4 for g in range(6)} | {(6, "km"): 0.1}
    assert found == pytest.approx(expected, rel=0.05)


def one_tariff(**demand):
    city, counts = tiny_city()
    sample, settings = (
        counts.sample(),
        Settings(tariffs=(city.tariff,), demand=demand, estimation={"bootstrap_draws": 0}),
    )
    return estimate_log_linear(sample, estimate_matching(sample, settings), None, Traits(None, {}), settings)


def test_under_one_tariff_elasticities_are_assumed_unless_the_cross_section_is_asked_for():
    table = frames.groups(one_tariff(elasticities={"from CHANGI": -0.3}), 5)
    assert table["fixed"].all() and table["cross_section"].count() and not table["tariff_change"].count()
    assert table["elasticity"].to_list() == [*[-0.5] * (len(table) - 1), -0.3]
    asked = frames.groups(one_tariff(cross_section=True, max_elasticity_error=5.0), 5).filter(source="cross-section")
    assert len(asked) and asked["elasticity"].equals(asked["cross_section"])
    with pytest.raises(EstimationError, match="No change of tariff"):
        one_tariff(method="estimate")
    with pytest.raises(UsageError, match=r"the groups are .*'from CHANGI'"):
        one_tariff(elasticities={"from the moon": -1})


def test_a_tariff_that_riders_ignore_is_reported_and_not_used():
    """The study file claims a rise that the city, which has GPS, never had."""
    city, counts = tiny_city()
    claimed = city.tariff.model_copy(update={"since": city.dates[4], "flag_down": 8.0})
    sample, settings = counts.sample(), Settings(tariffs=(city.tariff, claimed), estimation={"bootstrap_draws": 0})
    fit = estimate_log_linear(sample, estimate_matching(sample, settings), None, Traits(None, {}), settings)
    estimate, error = fit.by_change
    assert (np.abs(estimate) < 3 * error).all() and (fit.fare_change > 20).all()
    assert fit.assumed[estimate > -0.05].all()
    assert any(
        "did not go the opposite way" in note.text
        for note in notes.on_estimates(fit, Traits(None, {}), settings.demand)
    )


ZONES = pl.DataFrame({"zone": ["Old Town", "Docks"], "zone_id": ["1", "2"]})


def test_covariates_are_read_by_zone_name_or_id(tmp_path):
    (path := tmp_path / "zones.csv").write_text("Zone;Log income;stations;other\nold town;-1,5;3;x\n2;10,25;;y\n")
    rows = read_traits(path, ["log income"], Inputs(), ZONES).sort("zone", "trait").rows()
    assert rows == [("Docks", "log income", 10.25), ("Old Town", "log income", -1.5), ("Old Town", "stations", 3)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("zone,income\nDocs,1\n", "line 2: the map has no zone 'Docs'. Did you mean 'Docks'"),
        ("zone,income\nDocks,1\n2,1\n", "line 3: 'Docks' comes twice"),
        ("zone,wealth\nDocks,1\n", "no column 'income'"),
        ("area,income\nDocks,1\n", "a header with one column `zone`"),
        ("zone,income\nOld Town,2\nDocks,high\n", "line 3"),
    ],
)
def test_a_faulty_covariate_file_is_explained(tmp_path, text, expected):
    (path := tmp_path / "zones.csv").write_text(text)
    with pytest.raises(InputError, match=expected):
        read_traits(path, ["income"], Inputs(), ZONES)


def test_scenarios_run_on_log_linear_demand_from_its_stored_form():
    elasticity = -np.linspace(0.4, 1.6, 81).reshape(9, 9)
    baseline = Baseline.from_arrays(
        Baseline.solve(grid_market(), DRIVERS, DemandModel.log_linear(elasticity, 20.0, 2.5)).to_arrays()
    )
    today = baseline.accounts.outcomes()
    same, dearer, more = (
        run_scenario(baseline, scenario, "long_run")
        for scenario in (Scenario(), Scenario(fare=1.1), Scenario(fleet=1.2))
    )
    assert same.accounts.outcomes() == pytest.approx(today, rel=1e-6)
    before = would_be_riders(baseline.market)
    np.testing.assert_allclose(would_be_riders(dearer.market), before * 1.1 ** elasticity[..., None])
    assert dearer.accounts.outcome("rider_surplus") < today["rider_surplus"] < more.accounts.outcome("rider_surplus")
    assert today["rider_surplus"] == pytest.approx((before * fares(baseline.market) / -2 / elasticity[..., None]).sum())


@pytest.mark.parametrize("log_linear", [False, True])
def test_either_model_gives_each_markets_elasticity_and_loses_a_riders_fare_in_surplus(log_linear):
    market, step = grid_market(), 1e-6
    model = DemandModel(Tastes(-0.15, -0.1, 1.0, 0.02), np.zeros((3, 9, 9)), 4.0)
    model = DemandModel.log_linear(np.full((9, 9), -0.7), 20.0, 2.5) if log_linear else model
    riders, price = would_be_riders(market), fares(market)
    response = model.calibrate(riders, price)
    lost = (riders * (response.ratio(step * price, 0.0) - 1)).sum(-1) / step
    np.testing.assert_allclose(lost, (riders * response.elasticity).sum(-1), rtol=1e-4)
    np.testing.assert_allclose((response.surplus() - response.surplus(step, 0.0)) / step, riders.sum(-1), rtol=1e-4)
