from dataclasses import fields, replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from flagfall.errors import EstimationError
from flagfall.estimate.days import choose_days
from flagfall.estimate.drawn import day_weights
from flagfall.estimate.sample import Sample
from flagfall.estimate.shrink import pair_means, pair_shares, smooth_rates
from flagfall.study.sections.estimation import Estimation

from support.markets import tiny_city


@pytest.fixture(scope="module")
def counts():
    return tiny_city()[1]


def arrays_of(day):
    return {f.name: getattr(day, f.name) for f in fields(day) if isinstance(getattr(day, f.name), np.ndarray)}


def test_the_mean_day_is_the_mean_of_the_tables(counts):
    sample = Sample.from_arrays(counts.sample().to_arrays())
    day, zone = sample.weighted(), str(sample.zones[2])
    cell = counts.market_panel.filter(period=30, zone=zone).mean()
    assert day.taxis[29, 2] == pytest.approx(cell["taxis"][0])
    assert day.bookings[29, 2] == pytest.approx(cell["booked_trips"][0] + cell["failed_bookings"][0])
    assert day.moves.sum() == counts.market_moves["moves"].sum()
    fares = (day.served.reshape(10, 12, 6, 6).sum(axis=1) * day.booking_fare).sum()
    assert fares == pytest.approx(counts.market_flows["booking_fare_sum"].sum(), rel=0.005)


def test_a_day_of_weight_zero_is_a_day_left_out(counts):
    first = counts.market_panel["date"].min()
    shorter = replace(counts, market_panel=counts.market_panel.filter(pl.col("date") > first)).sample().weighted()
    weighted = counts.sample().weighted(np.r_[0, np.ones(7)])
    for name, expected in arrays_of(shorter).items():
        np.testing.assert_allclose(getattr(weighted, name), expected, err_msg=name)


def test_an_outage_is_missing_data_not_an_empty_street(counts):
    whole, dark = counts.sample().weighted(), pl.col("period").is_between(40, 60)
    masked = dark & (pl.col("date") == pl.col("date").min()) | (pl.col("period") == 50)
    panel = counts.market_panel.with_columns(observed=~masked, taxis=pl.when(~masked).then("taxis").otherwise(0))
    day = replace(counts, market_panel=panel).sample().weighted()
    for name in ("taxis", "bookings"):
        assert getattr(day, name)[39:60].sum() == pytest.approx(getattr(whole, name)[39:60].sum(), rel=0.03)
    np.testing.assert_allclose(day.taxis[49], (day.taxis[48] + day.taxis[50]) / 2)
    assert not day.moves[48:50].any()


def test_taxis_without_gps_are_scaled_back_in(counts):
    whole = counts.sample().weighted()
    half = replace(counts, market_panel=counts.market_panel.with_columns(coverage=0.5)).sample().weighted()
    np.testing.assert_allclose(half.entries, 2 * whole.entries)
    np.testing.assert_allclose(half.bookings, whole.bookings)


def test_cancellations_can_count_as_failures(counts):
    sample = counts.sample()
    extra = sample.counting_cancellations().weighted().failed.sum() - sample.weighted().failed.sum()
    assert extra == counts.market_flows["bookings_cancelled"].sum() > 0


def test_a_draw_has_its_own_weights_on_at_least_two_days():
    draws = np.array([day_weights(0, draw, 3) for draw in range(50)])
    assert (draws.sum(axis=1) == 3).all() and (np.count_nonzero(draws, axis=1) >= 2).all()
    assert len(np.unique(draws, axis=0)) == 7
    np.testing.assert_array_equal(day_weights(0, 7, 3), draws[7])


def test_resampled_means_vary_as_much_as_the_mean_of_new_days_would():
    values = np.array([3.0, 1.0, 4.0, 1.0, 5.0, 9.0])
    means = [day_weights(0, draw, 6) @ values / 6 for draw in range(5000)]
    assert np.var(means) == pytest.approx(values.var(ddof=1) / 6, rel=0.06)


def test_an_empty_cell_takes_the_distance_regression_and_a_full_one_its_own_mean():
    line_km = np.abs(np.subtract.outer(np.arange(4.0), np.arange(4.0)))
    count = np.full((2, 4, 4), 1000.0)
    count[:, 0, 3] = count[1, 2] = 0
    truth = np.broadcast_to(3 + 2 * line_km, count.shape)
    np.testing.assert_allclose(pair_means(count * truth, count, line_km), truth)
    shares = pair_shares(count, line_km)
    np.testing.assert_allclose(shares.sum(axis=2), 1)
    np.testing.assert_allclose(shares[1, 2], 0.25, atol=0.01)
    assert 0 < shares[0, 0, 3] < 1e-4


@pytest.mark.parametrize("timetable", [0.0, 0.5])
def test_smoothing_removes_noise_and_keeps_a_real_pattern(timetable):
    rng, hour = np.random.default_rng(0), np.arange(120) // 12
    truth = np.outer(np.linspace(2, 6, 120) * (1 + timetable * (-1) ** np.arange(120)), rng.uniform(0.5, 2, 20))
    seen = rng.poisson(10 * truth) / 10
    smooth = smooth_rates(seen, seen / 10, hour)
    assert np.std(smooth - truth) < (1.0 if timetable else 0.5) * np.std(seen - truth)
    np.testing.assert_allclose(smooth.reshape(10, 12, 20).sum(axis=1), seen.reshape(10, 12, 20).sum(axis=1))


def days(states):
    """A day for each letter: usable, failed, holiday, or not reached by the log."""
    rows = [
        (date(2020, 3, 1) + timedelta(k), s != "h", s in "uh", s == "f", None if s == "u" else f"reason {s}")
        for k, s in enumerate(states)
    ]
    return pl.DataFrame(rows, schema=["date", "working", "usable", "failed", "reason"], orient="row")


@pytest.mark.parametrize(
    ("keys", "used"),
    [
        ({}, [1, 2, 4, 6, 7, 8]),
        ({"from": "2020-03-06"}, [6, 7, 8]),
        ({"to": "2020-03-04"}, [1, 2, 4]),
        ({"last_days": 5}, [4, 6, 7, 8]),
    ],
)
def test_the_sample_is_the_usable_working_days_in_range(keys, used):
    chosen = choose_days(days("uuhufuuun"), Estimation(**keys))
    assert chosen.filter("used")["date"].dt.day().to_list() == used
    assert chosen.filter(~pl.col("used"))["reason"].null_count() == 0


def test_too_many_failed_days_stop_the_estimation_and_are_listed():
    with pytest.raises(EstimationError, match=r"2 of the sample's 5 .* 2020-03-02 \(reason f\); 2020-03-04"):
        choose_days(days("ufufu"), Estimation())
    assert choose_days(days("ufufu"), Estimation(max_failed_share=0.4))["used"].sum() == 3


def test_a_range_without_data_says_where_the_data_is():
    with pytest.raises(EstimationError, match="runs from 2020-03-01 to 2020-03-03"):
        choose_days(days("uuu"), Estimation(to=date(2017, 4, 9)))
