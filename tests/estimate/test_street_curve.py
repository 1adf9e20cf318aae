"""Riders' patience from the gaps between vacant taxis, against single riders who come, wait and give up."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from flagfall.estimate.meeting.patience import Patience, Visits
from flagfall.estimate.meeting.streets import ASSUMED_SHARE, measure_streets
from flagfall.study.sections.demand import MatchingSettings

MINUTES, WARM_UP = 660, 60


def corners(patience_min=8.0, stages=2, more_taxis=1.0, squares=400):
    """The visits, and the true share served and wait for each ride. A taxi sees two in three waiting riders."""
    rng, rows, riders, stood = np.random.default_rng(0), [], 0, 0.0
    for square, (gap, rate) in enumerate(
        zip(rng.uniform(2, 7, squares), rng.uniform(0.01, 0.06, squares), strict=True)
    ):
        own = np.random.default_rng([1, square])
        comes = own.uniform(0, MINUTES, own.poisson(rate * MINUTES))
        leaves = comes + own.gamma(stages, patience_min / stages, len(comes))
        taxis = np.cumsum(own.exponential(gap / more_taxis, 500))
        taxis = taxis[taxis < MINUTES + 200]
        seen = (
            (taxis > comes[:, None])
            & (taxis < leaves[:, None])
            & (own.random((len(comes), 500)) < 2 / 3)[:, : len(taxis)]
        )
        found, first = seen.any(axis=1), seen.argmax(axis=1)
        riders, stood = riders + len(comes), stood + (np.where(found, taxis[first], leaves) - comes).sum()
        rows.append(
            pl.DataFrame({"minute": taxis, "hails": np.bincount(first[found], minlength=len(taxis)), "cell": square})
        )
    visits = pl.concat(rows)
    rides, hour = visits["hails"].sum(), pl.when(pl.col("minute").is_between(WARM_UP, MINUTES)).then(0)
    return visits.with_columns(hour=hour, zone=0, day=0), rides / riders, stood / rides


def measured(visits, **settings):
    return measure_streets(Visits.of(visits, 1), (1, 1), MatchingSettings(**settings))


@pytest.mark.parametrize(("patience_min", "stages"), [(8.0, 2), (5.0, 1), (10.0, 4)])
def test_the_curve_of_single_riders_comes_back(patience_min, stages):
    visits, served, wait = corners(patience_min, stages)
    curve, gaps = measured(visits)
    assert not curve.why_assumed and gaps["fitted_chance"].to_list() == pytest.approx(gaps["chance"], rel=0.25)
    assert curve.served_share == pytest.approx(served, abs=0.06)
    assert curve.wait_min == pytest.approx(wait, rel=0.2)
    (_, fewer_served, longer), (_, more_served, shorter) = (corners(patience_min, stages, k) for k in (0.8, 1.25))
    step = np.log(1.25 / 0.8)
    assert curve.steepness * (1 - curve.served_share) == pytest.approx(
        np.log(more_served / fewer_served) / step, abs=0.08
    )
    assert -curve.steepness * curve.wait_exponent == pytest.approx(np.log(shorter / longer) / step, abs=0.15)


def test_a_flat_curve_is_shown_and_not_believed():
    visits = corners()[0].with_columns(pl.col("hails").shuffle(0).over("cell"))
    curve, gaps = measured(visits)
    assert "do not show riders waiting" in curve.why_assumed and curve.served_share == ASSUMED_SHARE
    assert gaps["chance"][:4].max() < 1.3 * gaps["chance"][:4].min()


def test_few_hails_or_the_study_file_make_it_an_assumption():
    assert "500 are needed" in measured(corners(squares=10)[0])[0].why_assumed
    curve, _ = measured(corners(squares=100)[0], street_served_share=0.6, street_wait_min=7)
    assert (curve.served_share, curve.wait_min, curve.why_assumed) == (0.6, 7, "the study file sets it")


@given(seed=st.integers(0, 99), stages=st.sampled_from([1, 2, 4]), mean_min=st.floats(1, 40), seen=st.floats(0.05, 1))
def test_the_stock_of_riders_agrees_with_a_matrix_exponential(seed, stages, mean_min, seen):
    gap = np.random.default_rng(seed).exponential(4, 30)
    gap[[0, 17]] = -1
    change = (np.eye(stages + 1, k=-1) - np.eye(stages + 1)) * stages / mean_min
    change[0, 0], change[1, 0] = 0, 1  # the first entry stays 1, and brings a rider a minute
    expected = np.zeros((2, 30))
    for n, minutes in enumerate(gap):
        if minutes < 0:
            stock = np.eye(stages + 1)[0]
            continue
        stock = linalg.expm(change * minutes) @ stock
        expected[:, n] = seen * stock[1:].sum(), seen * stock[1:] @ np.arange(stages, 0, -1)
        stock[1:] *= 1 - seen
    visits = Visits(gap, np.zeros(30), np.zeros(30, int), np.zeros(1, int))
    np.testing.assert_allclose(Patience(mean_min, stages, seen).picked_up(visits), expected, atol=1e-9)
