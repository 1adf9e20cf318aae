"""Tables that compare scenarios' outcomes with the baseline's."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import LOCAL_OUTCOMES, ON_THE_LEASE, OUTCOMES, Accounts, change_pct
from flagfall.policy.scenarios import Horizon
from flagfall.study.sections.scenarios import Scenario, lever_type, levers
from flagfall.typing import Floats

Results = Mapping[tuple[str, Horizon], Accounts]
_OF_RIDERS = ("rider_surplus", "welfare")
_LISTS = [name for name in levers() if lever_type(name) is tuple]


def comparison(today: Accounts, results: Results, extra: Mapping[str, Floats] | None = None) -> pl.DataFrame:
    """scenario, horizon, outcome, baseline, value, change_pct, and `extra` columns, each [results, OUTCOMES]."""
    return _rows(today, results, OUTCOMES, {}, extra or {})


def mark_assumed(rows: pl.DataFrame, baseline: Baseline) -> pl.DataFrame:
    """Adds ``assumed``: whether a row of `comparison` depends on an assumed parameter."""
    meeting, outcome = baseline.market.meeting, pl.col("outcome")
    on_tastes = ((pl.col("horizon") == "long_run") | outcome.is_in(_OF_RIDERS)) & baseline.demand.fixed
    on_lease = outcome.is_in(ON_THE_LEASE) & baseline.lease_is_assumed
    if meeting is None:
        return rows.with_columns(assumed=on_tastes | on_lease)
    on_meeting = ~outcome.is_in(["hours_on_duty", "licence_income"]) & (
        meeting.matching.assumed or meeting.dispatch.assumed
    )
    on_time_out = outcome.is_in(["booking_wait_min", "wait_min", *_OF_RIDERS]) & meeting.waits.time_out_assumed
    return rows.with_columns(assumed=on_tastes | on_lease | on_meeting | on_time_out)


def breakdown(
    today: Accounts, results: Results, *, hours: Sequence[int] | None = None, zones: Sequence[str] | None = None
) -> pl.DataFrame:
    """A `comparison` by hour, by zone or by both, according to which labels are given."""
    labels = {name: axis for name, axis in (("hour", hours), ("zone", zones)) if axis is not None}
    return _rows(today, results, LOCAL_OUTCOMES, labels, {})


def side_by_side(keys: pl.DataFrame, baseline: Floats, values: Floats, **extra: Floats) -> pl.DataFrame:
    """Adds `values` to `keys`, a row each. It drops undefined outcomes, and revenues that stay zero."""
    baseline = np.broadcast_to(baseline, values.shape)
    columns = {"baseline": baseline, "value": values, "change_pct": change_pct(baseline, values), **extra}
    rows = keys.with_columns(pl.Series(name, column.ravel(), nan_to_null=True) for name, column in columns.items())
    nothing = (pl.col("value") == 0) & (pl.col("baseline") == 0)
    untaxed = pl.col("outcome").is_in(["tax_revenue", "platform_revenue"]) & nothing
    return rows.filter(pl.col("baseline").is_not_null() | pl.col("value").is_not_null(), ~untaxed)


def lever_table(scenarios: Mapping[str, Scenario]) -> pl.DataFrame:
    """The table ``scenarios``. Lists are stored as JSON."""
    rows = [{"scenario": name, **scenario.model_dump(mode="json")} for name, scenario in scenarios.items()]
    lists = [{key: json.dumps(row[key]) if row[key] else None for key in _LISTS} for row in rows]
    return pl.DataFrame([row | texts for row, texts in zip(rows, lists, strict=True)], infer_schema_length=None)


def read_levers(row: Mapping[str, Any]) -> Scenario:
    """The scenario of a row of ``scenarios``."""
    given = {key: value for key, value in row.items() if key in Scenario.model_fields and value is not None}
    return Scenario(**given | {key: json.loads(given[key]) for key in _LISTS if key in given})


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
