from dataclasses import astuple, replace
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from flagfall.carpool import PUBLISHED
from flagfall.carpool.confidence import NAMES, search_confidence_set
from flagfall.carpool.describe import choices, places, summary
from flagfall.carpool.driver_moments import DriverMoments, MomentDesign
from flagfall.carpool.fit import answer_curve
from flagfall.carpool.inequalities import critical_value, studentised
from flagfall.carpool.passenger_estimates import ESTIMATED, estimate_passengers, horizon_bounds
from flagfall.carpool.routes import length_km
from flagfall.carpool.sample import Logs
from flagfall.carpool.settings import ROUTE
from flagfall.carpool.shocks import normal_pool
from flagfall.carpool.tables import CARPOOL_SUMMARY
from flagfall.carpool.two_period import choice_bounds
from flagfall.errors import EstimationError, UsageError

from support.carpool import synthetic_frames, synthetic_logs

TRUTH = PUBLISHED.drivers


@pytest.fixture(scope="module")
def logs():
    return synthetic_logs(20)


@pytest.fixture(scope="module")
def moments(logs):
    return DriverMoments.from_logs(logs, MomentDesign(draws=20))


def papers(moments):
    return replace(moments, design=replace(moments.design, inequalities="paper"))


def test_critical_values():
    assert critical_value(96, 13_013) == pytest.approx(3.2804, abs=1e-4)
    assert critical_value(6_776, 6_454) == pytest.approx(4.3386, abs=1e-4)
    with pytest.raises(EstimationError, match="too few"):
        critical_value(6_776, 20)


def test_studentised_moments_are_t_statistics_except_where_nothing_happens():
    rng = np.random.default_rng(0)
    events, chances, cells = rng.random((900, 1)) < 0.5, np.full((900, 1), 0.1), rng.integers(2, size=900)
    gap = (events - chances)[:, 0] * (cells == 1)
    assert studentised(events, chances, cells, 3)[1:, 0] == pytest.approx([30 * gap.mean() / gap.std(), 0])
    assert abs(studentised(0 * chances, 1e-3 * chances, cells, 2)).max() < 0.1
    assert studentised(0 * chances, chances, cells, 2).max() < -6


def test_two_period_bounds_equal_the_papers_example():
    rng, cdf = np.random.default_rng(0), norm.cdf(0.4)
    second = rng.choice([[True, True]] * 3 + [[True, False], [False, True], [False, False]], 100_000)
    utility = rng.standard_normal((100_000, 2)) - 0.4
    assert choice_bounds(utility, np.ones(2, bool), second) == pytest.approx(
        ((1 - cdf**2) / 2 + (1 - cdf) / 3, 1 - cdf**2), abs=0.005
    )
    low, high = choice_bounds(utility, np.ones(2, bool), second, np.array([True, False]))
    for option_value in (0.0, 0.5, np.inf):
        later = np.where(second, utility, -np.inf)
        final = np.where(utility.max(axis=1, keepdims=True) > option_value, utility, later)
        assert low <= np.mean((final.argmax(axis=1) == 0) & (final[:, 0] > 0)) <= high


def test_gmm_recovers_the_passengers(logs):
    fit = estimate_passengers(logs, belief=0.0013)
    for name, deviation in zip(ESTIMATED, (5.0, 1.2, 1.3, 0.14e-4), strict=True):
        miss = abs(getattr(fit.preferences, name) - getattr(PUBLISHED.passengers, name))
        assert miss < 3 * min(deviation, fit.std_errors[name]), name


def test_what_the_logs_do_not_identify_is_said(logs):
    with pytest.raises(EstimationError, match="not identified"):
        estimate_passengers(replace(logs, alternative_fare=logs.fare * np.nan))
    patient = estimate_passengers(replace(logs, switched=logs.switched & (logs.duration > 10)))
    assert np.isnan(patient.std_errors["discount"])
    assert np.isfinite(patient.std_errors["value_sd"])


def test_horizon_bounds_contain_the_truth_and_reject_a_fixed_timeout(logs):
    bounds = horizon_bounds(logs)
    assert 0.001 < bounds.low < PUBLISHED.passenger_horizon_rate < bounds.high < 0.003
    timed_out = logs.requests[:, :1] + np.outer(np.where(logs.answered, 1, 590), [0, 1])
    with pytest.raises(EstimationError, match="No exponential horizon"):
        horizon_bounds(replace(logs, requests=timed_out))


def test_the_true_drivers_are_accepted(logs, moments):
    values = moments.values(TRUTH)
    assert (len(values), papers(moments).count) == (moments.count, 6_776)
    assert values.max() < moments.critical_value
    curve = answer_curve(logs, moments, TRUTH)
    assert ((curve["low"] < curve["answered"]) & (curve["answered"] < curve["high"])).all()


@pytest.mark.parametrize("change", [{"detour_cost": 2.0}, {"intercept": 5.0}, {"discount": 3e-3}])
def test_wrong_drivers_are_rejected(moments, change):
    assert moments.discount_moments(replace(TRUTH, **change)).max() > moments.critical_value


def test_which_request_is_answered_rejects_drivers_that_the_papers_inequalities_accept(moments):
    erratic = replace(TRUTH, noise_sd=13.0, detour_cost=4.6)
    assert papers(moments).values(erratic).max() < papers(moments).critical_value
    assert moments.discount_moments(erratic).max() > moments.critical_value


def test_the_bounds_equal_theorem_3_evaluated_second_by_second(logs, moments):
    (lower, present), upper = moments.bounds(TRUTH), papers(moments).bounds(TRUTH)[1]
    for i in np.flatnonzero((upper[:, -1, -1] > 0.5) & (moments.cutoffs[:, -1] > 600))[:3]:
        own = (moments.driver == i) & (moments.detour_km < 10 + moments.fare / 3)
        seconds = np.arange(0.25, moments.cutoffs[i, -1], 0.5)[:, None]
        appeared, weights = moments.opens[own] <= seconds, 0.5 * 8.5e-4 * np.exp(-8.5e-4 * seconds)
        listed, kinds = appeared & (moments.closes[own] > seconds), moments.kinds[own, None] >> np.arange(12) & 1 > 0
        slow = np.zeros((3, 12))
        for r, taste in enumerate(moments.taste[i]):
            u = TRUTH.mean_utility(moments.detour_km[own], moments.fare[own], length_km(logs.driver_routes[i]), taste)
            u += TRUTH.noise_sd * normal_pool().take(moments.places[own] + r, mode="wrap")
            for k, kind in enumerate(kinds.T):
                inside, outside = (
                    np.where(listed[:, among], u[among], -np.inf).max(axis=1, initial=-np.inf)
                    for among in (kind, ~kind)
                )
                chosen = np.logical_and.accumulate(np.maximum(inside, 0) > outside) & (inside > np.maximum(outside, 0))
                first = max(moments.opens[own][kind & (u > 0)].min(initial=np.inf), 0)
                slow[:, k] += weights[chosen].sum(), (u[kind] > 0).any(), np.exp(-8.5e-4 * first)
        assert np.array([lower[i, -1], upper[i, -1], present[i, -1]]) == pytest.approx(slow / 20, abs=0.002)


def test_the_simulated_upper_bound_equals_its_exact_integral(logs, moments):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    route, exact = length_km(logs.driver_routes)[moments.driver], 0.0
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        refusals = norm.logsf(TRUTH.mean_utility(moments.detour_km, moments.fare, route, node) / TRUTH.noise_sd)
        exact += weight * -np.expm1(np.bincount(moments.driver, refusals))
    assert papers(moments).bounds(TRUTH)[1][:, -1, -1].mean() == pytest.approx(exact.mean(), abs=0.003)


def test_without_grace_the_model_predicts_how_many_answer_on_arrival(logs):
    sharp = DriverMoments.from_logs(logs, MomentDesign(draws=10, arrival_window_s=0.0))
    lower, upper = sharp.on_arrival(TRUTH)
    assert np.allclose(lower, upper)
    assert lower.sum(axis=1).mean() == pytest.approx(sharp.chose_at_once.sum(axis=1).mean(), abs=0.012)


def test_the_search_finds_most_of_a_known_set():
    centre, half = np.array(astuple(TRUTH)), np.array([8, 1.5, 0.4, 0.15, 3, 2.5e-4])

    def distance(point):
        return 4 * np.linalg.norm([(astuple(point) - centre) / half], axis=1)

    ball = SimpleNamespace(
        values=distance, count=1, critical_value=4.0, design=MomentDesign(), city=SimpleNamespace(fare=np.array([22.0]))
    )
    found = search_confidence_set(ball, points=36, rounds=12)
    reach = np.abs(found.projection() - centre) / half
    assert reach.max() <= 1 and reach.mean() > 0.75
    sample = np.array([astuple(vector) for vector in found.sample(13)])
    assert np.array_equal([sample.min(axis=0), sample.max(axis=0)], found.projection())
    cut = search_confidence_set(ball, box={"intercept": (15, 18)}, points=36)
    assert np.array(NAMES)[cut.at_edge()].tolist() == ["intercept"]
    with pytest.raises(EstimationError, match="were rejected"):
        search_confidence_set(ball, box={"intercept": (40, 45)}, rounds=2).projection()
    with pytest.raises(UsageError, match="Cannot search"):
        search_confidence_set(ball, box={"speed": (0, 1)})


def test_logs_give_back_the_city_and_the_choices(logs):
    city = logs.city()
    assert [city.driver_rate, city.passenger_rate] == pytest.approx([0.269, 0.364], rel=0.03)
    chosen = choices(logs)
    assert (chosen["compatibility"] <= chosen["best_compatibility"] + 1e-12).all()
    assert 0.3 < (chosen["compatibility"] == chosen["best_compatibility"]).mean() < 0.95


def test_the_summary_is_that_of_the_logs():
    logs = synthetic_logs(2)
    found = {(row["side"], row["variable"]): row for row in CARPOOL_SUMMARY.conform(summary(logs)).to_dicts()}
    answers = choices(logs)
    assert found["drivers", "detour_km"]["mean"] == pytest.approx(answers["detour_km"].mean())
    assert found["drivers", "matched"]["mean"] == pytest.approx(answers.height / len(logs.drivers))
    assert found["drivers", "trip_km"]["mean"] == pytest.approx(20.78, rel=0.1)
    assert found["passengers", "trip_km"]["mean"] == pytest.approx(18.67, rel=0.1)


def test_places_count_each_end_of_a_trip_in_its_square():
    drivers = synthetic_frames(2)[1]
    found = places(synthetic_logs(2))
    assert found.group_by("side", "place").agg(pl.sum("share"))["share"].to_list() == pytest.approx([1] * 4)
    for place in ("origin", "destination"):
        lon, lat, share = found.filter(side="drivers", place=place).sort("share")["lon", "lat", "share"].row(-1)
        inside = ((drivers[f"{place}_lon"] - lon).abs() < 0.01) & ((drivers[f"{place}_lat"] - lat).abs() < 0.01)
        assert share == pytest.approx(inside.mean())


def test_every_dirty_row_is_counted_and_changes_nothing(logs):
    requests, drivers = synthetic_frames(20)
    one, stranger = requests.filter(pl.col("answered_at").is_null()).head(1), pl.lit("X")
    dirt = [
        one,
        one.with_columns(fare=pl.lit(None, pl.Float64)),
        one.with_columns(fare=-1.0),
        one.with_columns(origin_lon=0.0, origin_lat=0.0),
        one.with_columns(passenger_id=stranger, cancelled_at=pl.col("created_at") - timedelta(seconds=1)),
    ]
    found = Logs.from_frames(
        pl.concat([*dirt, requests]).sample(fraction=1, shuffle=True, seed=0), pl.concat([drivers.tail(2), drivers])
    )
    counts = {(source, rule): rows for source, rule, rows in found.ledger.rows() if rows and rule != "kept"}
    rules = ("duplicate", "missing_value", "bad_fare", "bad_position", "bad_duration")
    assert counts == {("requests", rule): 1 for rule in rules} | {("drivers", "duplicate"): 2}
    assert np.array_equal(found.requests, logs.requests) and np.array_equal(found.choice, logs.choice)
    with pytest.raises(UsageError, match="lacks fare"):
        Logs.from_frames(requests.drop("fare"), drivers)


def test_a_passenger_who_asks_again_makes_one_search():
    at = [datetime(2018, 7, 2, 16, minute) for minute in (40, 42, 43, 45, 50, 52)]
    route = dict(zip(ROUTE, (113.0, 23.0, 113.1, 23.1), strict=True))
    requests = pl.DataFrame(
        {
            "passenger_id": "p",
            "created_at": at[::2],
            "cancelled_at": [at[1], None, at[5]],
            "answered_at": [None, at[3], None],
        }
        | {"driver_id": [None, "d", None], "fare": 20.0, **route}
    )
    found = Logs.from_frames(requests, pl.DataFrame({"driver_id": "d", "arrived_at": [at[0], at[2]], **route}))
    assert (found.duration.tolist(), found.answered.tolist(), found.choice.tolist()) == (
        [300, 120],
        [True, False],
        [-1, 0],
    )
