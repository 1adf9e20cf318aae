"""Estimates and their intervals, as the rows of the warehouse's tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from flagfall.estimate.drawn import Drawn
from flagfall.estimate.supply.costs import CostFit, Costs
from flagfall.estimate.supply.parameters import NAMES
from flagfall.inference.counterfactuals import Counterfactuals
from flagfall.inference.intervals import interval
from flagfall.policy.tables import comparison, mark_assumed


def cost_table(fit: CostFit, costs: Drawn[Costs], days: int) -> pl.DataFrame:
    """``driver_costs``. A fixed parameter has no interval."""
    fixed = np.array([name in fit.fixed for name in NAMES])
    estimated = interval(costs, lambda draw: draw.values, days)
    estimated["two_step"] = np.array([getattr(fit.two_step, name) for name in NAMES])
    columns = {"parameter": NAMES, "estimate": costs.estimate.values, "fixed": fixed}
    return (
        pl.DataFrame(columns | {name: np.where(fixed, np.nan, values) for name, values in estimated.items()})
        .with_columns(at_bound=pl.Series([name in fit.at_bound for name in NAMES]))
        .fill_nan(None)
    )


def start_table(fit: CostFit) -> pl.DataFrame:
    """``driver_cost_starts``."""
    rows = [
        {
            "start": number,
            "log_likelihood": start.log_likelihood if len(start.path) else None,
            "converged": not start.failure,
            "reached_best": fit.reached_best(start),
            "steps": max(len(start.path) - 1, 0),
            "failure": start.failure or None,
            **dict(zip(NAMES, start.path[-1].tolist() if len(start.path) else [None] * len(NAMES), strict=True)),
        }
        for number, start in enumerate(fit.starts, 1)
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def path_table(fit: CostFit) -> pl.DataFrame:
    """``driver_cost_paths``."""
    rows = [
        (number, step, float(start.log_likelihoods[step]), *values)
        for number, start in enumerate(fit.starts, 1)
        for step, values in enumerate(start.path.tolist())
    ]
    return pl.DataFrame(rows, schema=["start", "step", "log_likelihood", *NAMES], orient="row")


def draw_table(stage: str, failures: Sequence[str | None]) -> pl.DataFrame:
    """``bootstrap_draws``."""
    rows = [(stage, draw, reason is None, reason) for draw, reason in enumerate(failures)]
    schema = {"stage": pl.String, "draw": pl.Int64, "succeeded": pl.Boolean, "failure": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row")


def counterfactual_table(found: Counterfactuals) -> pl.DataFrame:
    """``counterfactuals``. Outcomes that the market does not define, such as the wait for a booking, have no row."""
    return mark_assumed(comparison(found.today, found.results, found.intervals), found.baseline)
