"""Counterfactuals and their draws, as the rows of their tables."""

from collections.abc import Sequence

import polars as pl

from flagfall.inference.counterfactuals import Counterfactuals
from flagfall.policy.frames import comparison, mark_assumed


def draw_table(stage: str, failures: Sequence[str | None]) -> pl.DataFrame:
    """The rows of ``bootstrap_draws`` for one stage."""
    rows = [(stage, draw, reason is None, reason) for draw, reason in enumerate(failures)]
    schema = {"stage": pl.String, "draw": pl.Int64, "succeeded": pl.Boolean, "failure": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row")


def counterfactual_table(found: Counterfactuals) -> pl.DataFrame:
    """The table ``counterfactuals``. An undefined outcome, such as the booking wait without bookings, has no row."""
    return mark_assumed(comparison(found.today, found.results, found.intervals), found.baseline)
