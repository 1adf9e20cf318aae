"""Scenarios' accounts beside the baseline's, as rows."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import polars as pl

from flagfall.market.arrays import Floats
from flagfall.policy.outcomes import LOCAL_OUTCOMES, OUTCOMES, Accounts, change_pct
from flagfall.policy.scenarios import Horizon
from flagfall.study.sections.scenarios import Scenario

Results = Mapping[tuple[str, Horizon], Accounts]


def comparison(today: Accounts, results: Results, extra: Mapping[str, Floats] | None = None) -> pl.DataFrame:
    """scenario, horizon, outcome, baseline, value, change_pct, and `extra` columns, each [results, OUTCOMES]."""
    return _rows(today, results, OUTCOMES, {}, extra or {})


def breakdown(
    today: Accounts, results: Results, *, hours: Sequence[int] | None = None, zones: Sequence[str] | None = None
) -> pl.DataFrame:
    """The same by hour, by zone or by both, as their labels are given."""
    labels = {name: axis for name, axis in (("hour", hours), ("zone", zones)) if axis is not None}
    return _rows(today, results, LOCAL_OUTCOMES, labels, {})


def side_by_side(keys: pl.DataFrame, baseline: Floats, values: Floats, **extra: Floats) -> pl.DataFrame:
    """`keys` has a row for each of the flat `values`. Rows whose outcome is undefined on both sides are left out."""
    baseline = np.broadcast_to(baseline, values.shape)
    columns = {"baseline": baseline, "value": values, "change_pct": change_pct(baseline, values), **extra}
    rows = keys.with_columns(pl.Series(name, column.ravel(), nan_to_null=True) for name, column in columns.items())
    return rows.filter(pl.col("baseline").is_not_null() | pl.col("value").is_not_null())


def lever_table(scenarios: Mapping[str, Scenario]) -> pl.DataFrame:
    """``scenarios``."""
    return pl.DataFrame([{"scenario": name, **scenario.model_dump()} for name, scenario in scenarios.items()])


def _rows(
    today: Accounts,
    results: Results,
    outcomes: Sequence[str],
    labels: Mapping[str, Sequence[int] | Sequence[str]],
    extra: Mapping[str, Floats],
) -> pl.DataFrame:
    summed = tuple(axis for axis, name in enumerate(("hour", "zone")) if name not in labels)
    baseline, *values = ([a.outcome(name, summed) for name in outcomes] for a in (today, *results.values()))
    keys = [(*result, *rest) for result in results for rest in product(outcomes, *labels.values())]
    frame = pl.DataFrame(keys, schema=["scenario", "horizon", "outcome", *labels], orient="row")
    return side_by_side(frame, np.array(baseline), np.array(values), **extra)
