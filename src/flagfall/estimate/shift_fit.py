"""Simulating the observed shifts in the estimated equilibrium, and comparing the two.

Estimation uses only counts by zone and period, so the distribution across shifts is an out-of-sample test.
"""

from dataclasses import asdict, dataclass

import numpy as np
import polars as pl

from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.shifts import total_shifts
from flagfall.market.walk import Roster, Rules, walk
from flagfall.typing import Floats

VARIABLES = ("trips", "earnings", "vacant_min")
QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
ENOUGH_SHIFTS = 10_000
BINS = 30


@dataclass(frozen=True)
class ShiftFit:
    """The rows of ``shift_simulation`` and ``shift_histograms``."""

    summary: pl.DataFrame
    histograms: pl.DataFrame


def fit_shifts(
    observed: pl.DataFrame, market: Market, drivers: DriverParameters, equilibrium: Equilibrium, seed: int
) -> ShiftFit:
    """Compare simulated with ``observed`` shifts: rows of date, first_period (from 1), length_min and `VARIABLES`.

    Each day is simulated with its own roster. A large sample is thinned to days spread over it, with about
    `ENOUGH_SHIFTS` between them.
    """
    rules, days = (
        Rules.of(market, drivers, equilibrium),
        observed.sort("date", maintain_order=True).partition_by("date"),
    )
    days = days[:: max(len(observed) // ENOUGH_SHIFTS, 1)]
    simulated = []
    for day in days:
        start = day["first_period"].to_numpy() - 1
        end = start + np.ceil(day["length_min"].to_numpy() / market.period_minutes).astype(np.int64) + 1
        rng = np.random.default_rng([seed, 3, day["date"][0].toordinal()])
        simulated.append(pl.DataFrame(asdict(total_shifts(market, walk(rules, Roster(start, end), rng).steps))))

    sources = {"data": pl.concat(days), "model": pl.concat(simulated)}
    summary, histograms = [], []
    for variable in VARIABLES:
        values = {source: frame[variable].cast(pl.Float64).to_numpy() for source, frame in sources.items()}
        gap, edges = _largest_gap(*values.values()), _edges(np.concatenate(list(values.values())))
        for source, own in values.items():
            names = {"variable": variable, "source": source}
            quantiles = dict(zip(QUANTILES, np.quantile(own, list(QUANTILES.values())), strict=True))
            summary.append(
                names | {"shifts": len(own), "mean": own.mean(), "std_dev": own.std(), "gap": gap} | quantiles
            )
            shares = np.histogram(np.clip(own, edges[0], edges[-1]), edges)[0] / len(own)
            histograms.append(pl.DataFrame(names | {"low": edges[:-1], "high": edges[1:], "share": shares}))
    return ShiftFit(pl.DataFrame(summary), pl.concat(histograms))


def _largest_gap(one: Floats, other: Floats) -> float:
    """The Kolmogorov-Smirnov distance."""
    points = np.concatenate([one, other])
    first, second = (np.searchsorted(np.sort(own), points, side="right") / len(own) for own in (one, other))
    return float(np.abs(first - second).max())


def _edges(values: Floats) -> Floats:
    """Edges of at most `BINS` bins of whole width. The outer bins absorb the extremes, so no one driver stands out."""
    low, high = np.floor(np.quantile(values, [0.005, 0.995]))
    width = np.ceil((high - low + 1) / BINS)
    return np.arange(low, high + width + 0.5, width)
