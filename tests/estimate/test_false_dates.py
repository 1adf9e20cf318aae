"""The spread at false dates, changes of tariff that nobody listed, and weeks as the unit of resampling."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from flagfall.estimate.drawn import day_weights
from flagfall.estimate.false_dates import BeforeAfter, Drift
from flagfall.estimate.fare_changes import unlisted_fare_changes
from flagfall.estimate.log_linear.demand import estimate_log_linear
from flagfall.estimate.log_linear.groups import Traits
from flagfall.estimate.matching.draws import estimate_matching
from flagfall.estimate.sample import PAIR_SUMS
from flagfall.study.settings import Settings

from support.markets import tiny_city

DAILY = ("observed", "coverage", "taxis", "street_trips", "booked_trips", "moves_in", "job_ends", "entries", "exits")


def series(rng, days, wander):
    """A level that wanders, as seasons make it, under daily noise."""
    shocks = np.convolve(rng.normal(0, wander, days + 200), 0.97 ** np.arange(200), "valid")[:days]
    return np.column_stack([np.exp(shocks + rng.normal(0, 0.05, days)), np.ones(days)])


def test_the_interval_covers_no_change_where_day_to_day_noise_alone_does_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        days = series(rng, 480, 0.02)
        step, drift = BeforeAfter.between(days[200:240], days[240:280]), Drift.at_false_dates(np.split(days, 2), 40, 40)
        covered.append([low < 0 < high for low, high in (drift.interval(step), Drift().interval(step))])
    with_drift, without = np.mean(covered, axis=0)
    assert with_drift >= 0.9 > 0.6 > without


def test_independent_days_show_little_drift_and_a_short_log_has_no_false_dates():
    rng = np.random.default_rng(0)
    drifts = [Drift.at_false_dates([series(rng, 500, 0)], 40, 40).deviation for _ in range(20)]
    assert np.mean(drifts) < 0.05 * (2 / 40) ** 0.5 / 2  # half of the comparison's own noise
    assert Drift.at_false_dates([series(rng, 40, 0)] * 2, 40, 40).dates >= 4
    assert Drift.at_false_dates([series(rng, 10, 0)] * 2, 10, 10) == Drift()


def long_sample(fares, riders=1.0):
    """The tiny city's days over and over, with each day's fares and flows multiplied."""
    sample, days = tiny_city()[1].sample(), len(fares)
    picked = np.arange(days) % sample.days
    pairs = sample.pairs[picked] * np.broadcast_to(riders, days)[:, None, None, None, None].astype(np.float32)
    for name in "street_fare_sum", "booking_fare_sum":
        pairs[:, PAIR_SUMS.index(name)] *= np.asarray(fares)[:, None, None, None]
    daily = {name: getattr(sample, name)[picked] for name in (*DAILY, "moves")}
    return replace(sample, dates=np.busday_offset("2024-01-01", np.arange(days)), pairs=pairs, **daily)


def test_steps_in_fares_are_found_but_not_a_slow_rise_a_dear_day_or_a_listed_tariff():
    day = np.arange(60)
    stepped = long_sample(np.where(day >= 20, 1.2, 1) * np.where(day >= 45, 0.9, 1))
    rises = {date(2024, 1, 29): 0.2, date(2024, 3, 4): -0.1}
    assert unlisted_fare_changes(stepped, ()) == pytest.approx(rises, abs=0.01)
    listed = tiny_city()[0].tariff.model_copy(update={"since": date(2024, 1, 28)})
    assert list(unlisted_fare_changes(stepped, [listed])) == [date(2024, 3, 4)]
    assert not unlisted_fare_changes(long_sample(1.003**day * np.where(day == 30, 1.5, 1)), ())


def test_slower_traffic_under_the_same_meter_is_no_change_of_tariff():
    sample = long_sample(np.ones(40))
    minutes, fares = (sample.daily_pairs(name) for name in ("duration_min_sum", "street_fare_sum"))
    delay = minutes * np.random.default_rng(0).uniform(0, 0.4, minutes.shape)
    delay[20:] += 0.2 * minutes[20:]
    minutes += delay
    fares += 0.5 * delay * (fares > 0)
    assert fares[20:].sum() > 1.1 * fares[:20].sum() and not unlisted_fare_changes(sample, ())


def test_an_unlisted_rise_gives_the_elasticity_and_a_trend_widens_its_interval():
    day, settings = np.arange(160), Settings(demand={"weeks_around_change": 4}, estimation={"bootstrap_draws": 0})
    fares = np.where(day >= 80, 1.3, 1.0)

    def fit(trend):
        sample = long_sample(fares, fares**-0.9 * np.exp(trend * day))
        return estimate_log_linear(sample, estimate_matching(sample, settings), None, Traits(None, {}), settings)

    steady, falling = fit(0), fit(-0.002)
    assert steady.tariffs.since[1] == date(2024, 4, 22) and steady.tariffs.near.sum() == 40
    assert steady.mean(steady.elasticities.estimate) == pytest.approx(-0.9, abs=0.05)
    assert not falling.assumed.any() and (miss := -0.9 - falling.mean(falling.elasticities.estimate)) > 0.1
    assert steady.drift_errors.max() < 0.03 and (2 * falling.drift_errors > miss).all()


def test_whole_weeks_are_resampled_where_there_are_eight():
    assert long_sample(np.ones(35)).by_week().blocks == 35
    weekly = long_sample(np.ones(42)).by_week()
    weights = weekly.resampled(0, 1)
    assert (weekly.blocks, weights.sum()) == (9, pytest.approx(42))
    assert (np.ptp(weights[:40].reshape(8, 5), axis=1) == 0).all()
    week = np.arange(100) // 5
    values = np.random.default_rng(0).normal(size=20)[week]
    spread = np.std([day_weights(0, draw, 100, week) @ values / 100 for draw in range(1000)])
    assert spread == pytest.approx(values[::5].std(ddof=1) / 20**0.5, rel=0.1)
