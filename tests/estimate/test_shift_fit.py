from dataclasses import asdict
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from flagfall.estimate.shift_fit import _largest_gap, fit_shifts
from flagfall.market.equilibrium import solve
from flagfall.market.shifts import total_shifts
from flagfall.market.walk import Roster, Rules, walk

from support.markets import DRIVERS, grid_market


def test_shifts_from_the_model_fit_it_and_others_do_not():
    market = grid_market(taxis=2000)
    found, roster = solve(market, DRIVERS), Roster(np.zeros(2200, int), np.full(2200, 40))
    steps = walk(Rules.of(market, DRIVERS, found), roster, np.random.default_rng(9)).steps
    observed = pl.DataFrame(asdict(total_shifts(market, steps)))
    observed = observed.with_columns(date=date(2017, 4, 3), first_period=1, length_min=200.0)

    fit = fit_shifts(observed, market, DRIVERS, found, seed=0)
    assert fit.summary["gap"].max() < 0.06
    assert fit.summary.equals(fit_shifts(observed, market, DRIVERS, found, seed=0).summary)
    richer = fit_shifts(observed.with_columns(pl.col("earnings") * 1.3), market, DRIVERS, found, seed=0).summary
    assert richer.filter(pl.col("gap") > 0.2)["variable"].to_list() == ["earnings"] * 2


def test_the_gap_is_the_kolmogorov_smirnov_distance():
    rng = np.random.default_rng(0)
    one, other = rng.poisson(9, 200).astype(float), rng.poisson(10, 300).astype(float)
    assert _largest_gap(one, other) == pytest.approx(stats.ks_2samp(one, other).statistic)
