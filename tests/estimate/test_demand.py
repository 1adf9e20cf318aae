"""Taxi demand on the counts of a small synthetic city."""

from dataclasses import astuple, replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.demand import diagnostics, draws, frames, notes, taxi
from flagfall.estimate.demand.markets import MarketSelection, transit_array
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching.draws import estimate_matching
from flagfall.estimate.matching.frames import alphas, lambdas
from flagfall.estimate.sample import PAIR_SUMS
from flagfall.market import riders
from flagfall.study.settings import Settings
from flagfall.synth.city import build_city
from flagfall.synth.counts import count_city
from flagfall.synth.primitives import ALPHAS, TASTES
from flagfall.synth.sizes import SMALL


class Town:
    def __init__(self):
        self.city = build_city(SMALL, 0)
        counts = count_city(self.city)
        self.sample = counts.sample()
        self.transit = transit_array(counts.transit, self.sample)
        self.matching = estimate_matching(self.sample, Settings(estimation={"bootstrap_draws": 12}))

    def demand(self, *, sample=None, transit=True, tariff=None, matching=None, **keys):
        settings = Settings(tariffs=(tariff or self.city.tariff,), demand=keys)
        transit = self.transit if transit is True else transit
        return draws.estimate_demand(
            sample or self.sample, matching or Drawn(self.matching.estimate), transit, settings
        )

    def street_only(self):
        pairs = self.sample.pairs.copy()
        pairs[:, [k for k, name in enumerate(PAIR_SUMS) if name.startswith("booking")]] = 0
        return replace(self.sample, pairs=pairs, booking_counts=0 * self.sample.booking_counts)


@pytest.fixture(scope="module")
def town():
    return Town()


@pytest.fixture(scope="module")
def result(town):
    return town.demand(matching=town.matching)


@pytest.fixture(scope="module")
def tests(result):
    problem = result.problem
    return diagnostics.moment_tests(problem.specification, problem.travel(), result.estimate, (0, 0.5, 1, 1.5, 3))


def fixed(result):
    return frames.estimates(result).filter("fixed")["parameter"].to_list()


def test_the_city_is_recovered(town, result):
    fit, tastes = town.matching.estimate, result.models.estimate.tastes
    assert dict(zip(fit.regions, fit.alpha, strict=True)) == pytest.approx(ALPHAS, rel=0.1)
    assert (tastes.fare, tastes.wait) == pytest.approx((TASTES.fare, TASTES.wait), rel=0.3)
    assert not fixed(result) and frames.starts(result)["converged"].all()


def test_without_noise_every_taste_is_recovered_exactly(result):
    travel = result.problem.travel()
    utility = -0.5 + TASTES.fare * travel.fares + TASTES.wait * travel.waits
    would_be = travel.size[..., None] * riders.shares(utility, travel.fares, TASTES)
    exact = replace(travel, riders=would_be, outside=travel.size - would_be.sum(-1))
    estimate, _ = taxi.search(result.problem.specification, exact)
    assert astuple(estimate.tastes) == pytest.approx(astuple(TASTES), rel=1e-3)


def test_least_squares_understates_the_cost_of_waiting(result):
    values = dict(frames.statistics(result, None).select("statistic", "value").iter_rows())
    assert values["wait_iv"] < 1.15 * values["wait_least_squares"] < 0
    assert min(values["first_stage_f_fare"], values["first_stage_f_wait"]) > 10


def test_draws_carry_the_error_that_resampling_days_misses(town, result, monkeypatch):
    monkeypatch.setattr(draws, "perturb", lambda tastes, *_: tastes)
    days_only = frames.estimates(town.demand(matching=town.matching))["std_error"]
    table = frames.estimates(result)
    assert table["std_error"][1] > max(days_only[1], 0.7 * table["gmm_std_error"][1])
    assert table["low"][1] < TASTES.wait < table["high"][1] and table["failed_draws"][1] == 0


def test_the_added_error_has_the_gmm_covariance(town):
    plain, rng = town.demand(sigma_taxi=1, sigma_fare=0), np.random.default_rng(0)
    estimate, specification = plain.estimate, plain.problem.specification
    drawn = [astuple(draws.perturb(estimate.tastes, estimate, specification, rng))[:2] for _ in range(2000)]
    assert np.cov(np.transpose(drawn)) == pytest.approx(estimate.fit.covariance[:2, :2], rel=0.1, abs=1e-5)


def test_a_failed_draw_is_counted_and_keeps_its_place(town, result):
    broken = town.demand(matching=Drawn(town.matching.estimate, [None, *town.matching.draws[1:4]]))
    models = Drawn.from_arrays(broken.models.to_arrays(), DemandModel)
    assert models.draws[0] is None and models.draws[2].tastes == result.models.draws[2].tastes
    assert any("1 of 4 draws" in note.text for note in notes.on_estimates(broken))


def test_the_calibrated_model_returns_its_baseline_and_then_the_true_response(result):
    travel = result.problem.travel()
    utility = -0.5 + TASTES.fare * travel.fares
    utility[0, 0, :, 1] = utility[1, 1, 1] = -np.inf
    before = riders.shares(utility, travel.fares, TASTES)
    model = DemandModel(TASTES, 100 * (1 - before.sum(-1)), 4.0)
    response = model.calibrate(100 * before, travel.fares)
    assert (response.ratio(0.0, 0.0) == 1).all()
    after = riders.shares(utility + TASTES.fare * 2 - TASTES.wait, travel.fares + 2, TASTES)
    np.testing.assert_allclose(before * response.ratio(2.0, -1.0), after, rtol=1e-9)
    np.testing.assert_allclose(response.surplus(), 100 * riders.surplus(utility, travel.fares, TASTES), rtol=1e-9)


def test_own_elasticities_are_negative_and_cross_ones_positive(result):
    table = frames.elasticities(result).filter(pl.col("riders_of") != "all", pl.col("changed_for") != "all")
    assert len(table) == 8 and ((table["elasticity"] < 0) == (table["riders_of"] == table["changed_for"])).all()


def test_the_profile_keeps_the_truth_and_alternatives_cover_what_it_keeps(result, tests):
    rejected = {point.tastes.sigma_taxi: point.rejected for point in tests.profile}
    assert not rejected[TASTES.sigma_taxi] and rejected[3] and tests.p_value > 0.01
    found = diagnostics.alternatives(result, tests.profile)
    models = draws.alternatives_from_arrays(draws.alternatives_to_arrays({a.name: a.model for a in found}))
    others = {"base_wait_1", "base_wait_5", "market_size_0.5", "market_size_2", "cancellations_counted"}
    assert set(models) == others | {f"sigma_taxi_{value:g}" for value in rejected if not rejected[value]}
    base = result.models.estimate
    assert np.allclose(models["market_size_2"].outside, 2 * base.outside)
    assert models["base_wait_5"].street_base_wait_min == 5
    assert models["cancellations_counted"].count_cancellations and models["cancellations_counted"].tastes != base.tastes


def test_an_invalid_instrument_fails_the_overidentification_test(result):
    specification, travel = result.problem.specification, result.problem.travel()
    own_riders = np.log1p(travel.riders / travel.size[..., None])
    invalid = replace(specification, instruments=specification.instruments | {"riders": own_riders})
    invalid = invalid.holding(sigma_taxi=1.0, sigma_fare=0.0)
    assert diagnostics.moment_tests(invalid, travel, taxi.refit(invalid, travel, TASTES), ()).p_value < 1e-4


def test_one_mode_and_no_transit_takes_demand_from_the_study_file(town):
    keys = {"sample": town.street_only(), "transit": None, "fare_elasticity": -0.6, "value_of_time_per_hour": 30}
    assumed = town.demand(**keys)
    tastes, table = assumed.models.estimate.tastes, frames.elasticities(assumed)
    assert len(fixed(assumed)) == 4 and assumed.models.estimate.fixed and table["fixed"].all()
    assert table.filter(attribute="fare")["elasticity"].to_list() == pytest.approx([-0.6] * 4, rel=1e-4)
    assert tastes.wait / tastes.fare == pytest.approx(0.5)
    assert "no rider is seen choosing" in next(notes.on_estimates(assumed))[1]
    with pytest.raises(EstimationError, match="Demand is not identified"):
        town.demand(**keys, method="estimate")


def test_without_transit_the_split_between_modes_still_gives_the_coefficients(town):
    small, large = (town.demand(transit=None, market_multiple=k, min_market_size=50) for k in (3, 12))
    tastes = small.models.estimate.tastes
    assert fixed(small) == ["sigma_taxi", "sigma_fare"]
    assert tastes.fare == pytest.approx(TASTES.fare, abs=3 * frames.estimates(small)["std_error"][0])
    assert tastes.fare == pytest.approx(large.models.estimate.tastes.fare, rel=0.1)


def test_a_tariff_of_distance_alone_identifies_nothing(town):
    flat = town.city.tariff.model_copy(update={"surcharges": (), "long_trip_km": None, "flag_down_km": 0})
    assert "varies only with distance" in town.demand(tariff=flat).problem.findings.why_fixed["fare"]
    with pytest.raises(EstimationError, match="tariff is collinear with street_km, booking_km"):
        town.demand(tariff=flat, instruments=("tariff", "fitted_wait"))


def test_without_an_instrument_for_waits_only_their_value_is_assumed(town):
    partial = town.demand(instruments=("tariff",), value_of_time_per_hour=40)
    tastes = partial.models.estimate.tastes
    assert fixed(partial) == ["wait", "sigma_taxi", "sigma_fare"] and partial.models.estimate.fixed
    assert tastes.fare == pytest.approx(TASTES.fare, rel=0.3) and tastes.wait == pytest.approx(tastes.fare * 40 / 60)


def test_waits_that_no_shifter_moves_are_found_weak(town, result):
    """The fitted wait has some thirty regressors, which must not make noise look like a first stage."""
    problem, rng = result.problem, np.random.default_rng(0)
    travel, log = problem.travel(), taxi.Identification()
    noise = replace(travel, waits=5 + rng.normal(size=travel.waits.shape) + rng.normal(size=(10, 16, 1, 2)))
    shifters = draws.Shifters.of(town.sample, travel.size, town.sample.line_km, [town.city.tariff], 360)
    taxi.specify(noise, shifters, problem.settings, problem.specification.zones, problem.specification.hours, log)
    assert "barely tell waits from fares" in log.why_fixed["wait"]


def test_the_study_file_chooses_instruments_and_effects(town):
    keys = {"instruments": ("tariff", "dropoffs", "destination_match_rate"), "weight_instruments": False}
    table = frames.markets(town.demand(**keys, fixed_effects=("hour * mode", "origin*destination")).problem)
    assert table.select(pl.col("^demand_instruments.*$")).width == 4
    assert table["effect_ids1"].n_unique() == table.select("origin", "destination").n_unique()
    with pytest.raises(ValueError, match="must be one of hour"):
        town.demand(fixed_effects=("weekday",))
    with pytest.raises(UsageError, match=r"demand\.sigma_fare"):
        town.demand(sigma_fare=0.2)


def test_zero_shares_are_dropped_and_counted_but_a_mode_not_on_offer_is_not_one(result):
    travel = result.problem.travel()
    would_be, outside = travel.riders + 1, travel.outside.copy()
    would_be[:, 3, :, 1] = would_be[0, 0, 0, 0] = outside[0, 1, 1] = 0
    travel = replace(travel, riders=would_be, outside=outside)
    selection = MarketSelection.of(travel, 0)
    assert selection.counts(travel) == {"used": outside.size - 2, "zero_share": 2, "small": 0}
    assert len(selection.rows(travel)) == 2 * (outside.size - 2) - 10 * 16


def test_every_interval_allows_for_how_few_days_there_are(town, result):
    assert town.sample.days < len(town.matching.succeeded)
    arrivals = (table(town.matching, town.sample) for table in (alphas, lambdas))
    tables = *arrivals, frames.estimates(result), frames.elasticities(result)
    for table, name in zip(tables, ("alpha", "rate", "estimate", "elasticity"), strict=True):
        reach = stats.t.ppf(0.975, town.sample.days - 1) * table["std_error"]
        np.testing.assert_allclose(table["high"] - table[name], reach, atol=1e-12)


def test_an_hour_that_the_window_half_covers_gets_half_of_its_transit(town):
    zone = town.sample.zones[0]
    trips = pl.DataFrame({"hour": [6, 7], "origin": zone, "destination": zone, "trips": 100.0})
    from_half_past = replace(town.sample, hour=town.sample.hour[6:])
    assert transit_array(trips, from_half_past)[:2, 0, 0].tolist() == [50, 100]
