"""A study's answers beside a world's truth."""

from typing import Any

import polars as pl

from flagfall.worlds.catalogue import SCORED

OUTCOMES = (
    "street_trips",
    "booked_trips",
    "trips",
    "bookings_served_share",
    "street_wait_min",
    "booking_wait_min",
    "utilisation",
    "gross_earnings_per_hour",
)
"""A study's error is its mean absolute error in these outcomes, in points, over three policies and both horizons."""


def errors(truth: dict[str, Any], counterfactuals: pl.DataFrame) -> pl.DataFrame:
    """``counterfactuals`` with ``truth``, ``miss`` and ``scored``, for `OUTCOMES` and riders' surplus.

    A true change that the study does not give has a null miss.
    """
    rows = [
        (policy, horizon, outcome, float(changes[outcome]["value"]))
        for policy in SCORED
        for horizon, changes in truth["change_pct"][policy].items()
        for outcome in (*OUTCOMES, "rider_surplus")
        if outcome in changes
    ]
    keys = ["scenario", "horizon", "outcome"]
    return (
        pl.DataFrame(rows, [*keys, "truth"], orient="row")
        .join(counterfactuals, keys, "left", maintain_order="left")
        .with_columns(miss=pl.col("change_pct") - pl.col("truth"), scored=pl.col("outcome").is_in(OUTCOMES))
    )
