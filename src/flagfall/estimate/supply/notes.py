"""Notes for the report on drivers' costs and the model's fit."""

from collections.abc import Iterator

import polars as pl

from flagfall.estimate.notes import on_fixed
from flagfall.estimate.supply.costs import CostFit
from flagfall.notes import Note

GOOD_R2, GOOD_TOTAL = 0.8, 0.15
"""A warning is given below this R², or if the model's total differs from the data's by more than this share."""
LARGE_CORRECTION, CLOSE_TO_LOG = 0.1, 0.01
"""A warning is given if the correction moves a larger share of trips, or leaves their total further from the log's."""


def on_costs(fit: CostFit) -> Iterator[Note]:
    yield from on_fixed(fit.fixed, fit.drivers)
    for name in fit.at_bound:
        value = getattr(fit.drivers, name)
        yield Note("warning", f"{name} stopped at the edge of its range ({value:.3g}), so its interval is only rough.")
    reached, starts = sum(map(fit.reached_best, fit.starts)), len(fit.starts)
    text = f"{reached} of {starts} starts reached the best likelihood of driver costs."
    if 2 * reached < starts:
        yield Note("warning", f"{text} There may be a higher maximum: raise estimation.starts.")
    else:
        yield Note("info", text)


def on_fit(statistics: pl.DataFrame) -> Iterator[Note]:
    """Warnings on a poor fit, from the rows of ``model_fit``."""
    value = dict(statistics["statistic", "value"].rows())
    r2, total = value.get("vacant_r2", 1.0), value.get("vacant_total_ratio", 1.0)
    if r2 < GOOD_R2 or abs(total - 1) > GOOD_TOTAL:
        yield Note(
            "warning",
            f"The model fits poorly: its R² for available taxis by zone and hour is {r2:.2f}, and it has {total:.2f} "
            "times the taxis seen. Read the counterfactuals as rough.",
        )
    for trips in "street_trips", "booked_trips":
        words = trips.replace("_", " ")
        if (moved := value.get(f"{trips}_corrected_share", 0.0)) > LARGE_CORRECTION:
            yield Note(
                "warning",
                f"The model had to be corrected by {moved:.0%} of {words} to give back the log's. Its baseline is then "
                "what was counted, but it does not explain that count, so read the changes from it as rough.",
            )
        if abs((left := value.get(f"{trips}_baseline_ratio", 1.0)) - 1) > CLOSE_TO_LOG:
            yield Note(
                "warning",
                f"The baseline has {left:.3f} times the log's {words}, because the model has too few taxis for them. "
                "Check supply.fleet, or shorten calendar.period_minutes: a taxi takes one job a period.",
            )
