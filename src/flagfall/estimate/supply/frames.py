"""Drivers' costs as table rows."""

import numpy as np
import polars as pl

from flagfall.estimate.drawn import Drawn
from flagfall.estimate.frames import frame, unless_fixed
from flagfall.estimate.supply.costs import CostFit, Costs
from flagfall.estimate.supply.parameters import ASKED, NAMES
from flagfall.market.arrays import DriverParameters
from flagfall.typing import Floats


def driver_costs(fit: CostFit, costs: Drawn[Costs], days: int) -> pl.DataFrame:
    """``driver_costs``. A fixed parameter has no interval."""
    names = (*NAMES, ASKED) if costs.estimate.drivers_asked else NAMES

    def values(drivers: DriverParameters) -> Floats:
        return np.array([getattr(drivers, name) for name in names])

    fixed = np.array([name in fit.fixed for name in names])
    estimated = costs.interval(lambda draw: values(draw.drivers), days) | {"two_step": values(fit.two_step)}
    return frame(
        parameter=names,
        estimate=values(costs.estimate.drivers),
        fixed=fixed,
        **unless_fixed(fixed, estimated),
        at_bound=[name in fit.at_bound for name in names],
    )


def starts(fit: CostFit) -> pl.DataFrame:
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


def paths(fit: CostFit) -> pl.DataFrame:
    """``driver_cost_paths``."""
    rows = [
        (number, step, float(start.log_likelihoods[step]), *values)
        for number, start in enumerate(fit.starts, 1)
        for step, values in enumerate(start.path.tolist())
    ]
    return pl.DataFrame(rows, schema=["start", "step", "log_likelihood", *NAMES], orient="row")
