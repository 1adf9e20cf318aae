"""Helpers that turn the estimators' arrays into table rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from flagfall.estimate.sample import Sample
from flagfall.typing import Flags, Floats


def frame(**columns: Any) -> pl.DataFrame:
    """A data frame of these columns, with NaN stored as null."""
    return pl.DataFrame(columns).fill_nan(None)


def unless_fixed(fixed: Flags, figures: Mapping[str, Floats]) -> dict[str, Floats]:
    """`figures` with NaN for fixed parameters, which have no standard error or interval."""
    return {name: np.where(fixed, np.nan, values) for name, values in figures.items()}


def by_hour_and_zone(sample: Sample, /, **columns: ArrayLike) -> pl.DataFrame:
    """A row for each cell of [H, Z] arrays."""
    return _by_zone(sample, "hour", sample.clock_hours, columns)


def by_period_and_zone(sample: Sample, /, **columns: ArrayLike) -> pl.DataFrame:
    """A row for each cell of [T, Z] arrays. Periods count from 1."""
    return _by_zone(sample, "period", np.arange(len(sample.hour)) + 1, columns)


def _by_zone(sample: Sample, axis: str, labels: np.ndarray, columns: Mapping[str, ArrayLike]) -> pl.DataFrame:
    shape = len(labels), len(sample.zones)
    cells = {axis: labels[:, None], "zone": sample.zones, **columns}
    return frame(**{name: np.broadcast_to(values, shape).ravel() for name, values in cells.items()})
