"""Goodness of fit of the equilibrium by hour and zone, in sample and on held-out days."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.estimate.days import FEWEST_DAYS
from flagfall.estimate.frames import by_hour_and_zone
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.matching.draws import refit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.market.arrays import DriverParameters, Equilibrium, Market, ratio, sum_by_hour
from flagfall.market.equilibrium import solve
from flagfall.study.sections.estimation import DriverSettings
from flagfall.typing import Floats

_MEASURES = {
    "taxis": ("vacant", "available taxis"),
    "street_trips": ("street_trips", "street trips"),
    "booked_trips": ("booked_trips", "booked trips"),
}
"""For each measure compared: the prefix of its statistics' names, and its label."""

Statistic = tuple[str, float, str]


@dataclass(frozen=True)
class FitTables:
    """Rows of ``model_fit`` and ``model_fit_cells``."""

    statistics: pl.DataFrame
    cells: pl.DataFrame


def in_sample(sample: Sample, market: Market, drivers: DriverParameters, found: Equilibrium) -> FitTables:
    """The in-sample fit to the mean day, beside a benchmark of drivers who ignore the value of zones."""
    day = sample.weighted()
    indifferent = replace(drivers, sigma_move=1e4 * float(market.street_fare.max() + 1))
    blind = solve(replace(market, pull=day.market(market.street_rate, market.alpha).pull), indifferent, found, 1e-5)
    r2 = r_squared(hourly("taxis", day, day), hourly("taxis", blind, day))
    rival = ("vacant_r2_ignoring_values", r2, "R² of available taxis if drivers always moved in their all-day shares.")
    return compare(sample, day, found, "estimation", [*statistics(day, found), rival])


def correction(sample: Sample, fitted: Equilibrium, corrected: Equilibrium) -> FitTables:
    """The size of the correction to the counts, and the corrected baseline's totals relative to the log's."""
    day = sample.weighted()
    asked = sum_by_hour(day.hour, day.served + day.failed).sum(axis=2)
    booked = sum_by_hour(day.hour, day.bookings) * ratio(sum_by_hour(day.hour, day.served).sum(axis=2), asked)
    rows = []
    for measure, logged in ("street_trips", day.logged_hails), ("booked_trips", booked), ("taxis", None):
        (stem, words), before, after = _MEASURES[measure], hourly(measure, fitted, day), hourly(measure, corrected, day)
        if logged is None or logged.any():
            moved = float(np.abs(after - before).sum() / after.sum())
            rows.append((f"{stem}_corrected_share", moved, f"The correction of {words}, summed over zone-hours."))
        if logged is not None and logged.any():
            rows.append(
                (f"{stem}_baseline_ratio", float(after.sum() / logged.sum()), f"Baseline over log, all {words}.")
            )
    return FitTables(pl.DataFrame(rows, schema=["statistic", "value", "description"], orient="row"), pl.DataFrame())


def held_out(sample: Sample, share: float, matching: MatchingFit, settings: DriverSettings) -> FitTables:
    """The hold-out fit: estimate again without an evenly spread `share` of the days, and compare with those days.

    α, or the street curve and the dispatch rule, stay as in `matching`. The model is not corrected to any counts.
    """
    count = max(round(share * sample.days), 1)
    if sample.days - count < FEWEST_DAYS:
        raise EstimationError(f"The sample's {sample.days} days are too few to leave any out.")
    left_out = np.zeros(sample.days)
    left_out[((np.arange(count) + 0.5) * sample.days / count).astype(int)] = 1
    seen, unseen = sample.weighted(1 - left_out), sample.weighted(left_out)
    costs = estimate_costs(seen, seen.market_of(refit(matching, sample, 1 - left_out)), settings)
    found = solve(costs.market, costs.drivers)

    r2 = r_squared(hourly("taxis", unseen, unseen), hourly("taxis", seen, seen))
    rival = ("vacant_r2_other_days", r2, "R² of available taxis, with the other days' mean in place of the model.")
    rows = [
        (f"holdout_{name}", value, f"Days left out: {text}")
        for name, value, text in [*statistics(unseen, found), rival]
    ]
    return compare(sample, unseen, found, "holdout", [*rows, ("holdout_days", float(count), "Days left out.")])


def hourly(measure: str, source: MeanDay | Equilibrium, day: MeanDay) -> Floats:
    """[H, Z] Mean available taxis, or total trips."""
    total = sum_by_hour(day.hour, getattr(source, measure))
    return total / np.bincount(day.hour)[:, None] if measure == "taxis" else total


def r_squared(observed: Floats, predicted: Floats) -> float:
    """1 - squared error / variance. No line is fitted, so an error in level lowers it. NaN for constant data."""
    spread = float(((observed - observed.mean()) ** 2).sum())
    return 1 - float(((observed - predicted) ** 2).sum()) / spread if spread > 0 else np.nan


def statistics(day: MeanDay, found: Equilibrium) -> list[Statistic]:
    rows = []
    for measure, (stem, words) in _MEASURES.items():
        observed, predicted = hourly(measure, day, day), hourly(measure, found, day)
        if observed.any():
            rows += [
                (f"{stem}_r2", r_squared(observed, predicted), f"R² of {words}, over zone-hours."),
                (f"{stem}_total_ratio", float(predicted.sum() / observed.sum()), f"Model over data, all {words}."),
            ]
    observed, predicted = hourly("taxis", day, day), hourly("taxis", found, day)
    return [
        *rows,
        ("vacant_r2_by_zone", r_squared(observed.sum(0), predicted.sum(0)), "R² of available taxis, over zones."),
        ("vacant_r2_by_hour", r_squared(observed.sum(1), predicted.sum(1)), "R² of available taxis, over hours."),
    ]


def compare(sample: Sample, day: MeanDay, found: Equilibrium, label: str, rows: list[Statistic]) -> FitTables:
    cells = pl.concat(
        by_hour_and_zone(
            sample,
            sample=label,
            measure=measure,
            observed=hourly(measure, day, day),
            predicted=hourly(measure, found, day),
        )
        for measure in _MEASURES
        if sample.has_bookings or measure != "booked_trips"
    )
    defined = [row for row in rows if np.isfinite(row[1])]
    return FitTables(pl.DataFrame(defined, schema=["statistic", "value", "description"], orient="row"), cells)
