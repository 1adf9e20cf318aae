"""Choosing the days of the estimation sample."""

from collections.abc import Iterator, Sequence

import polars as pl

from flagfall.errors import EstimationError
from flagfall.estimate.fare_changes import unlisted_fare_changes
from flagfall.estimate.sample import Sample
from flagfall.notes import Note
from flagfall.study import tariff
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.estimation import Estimation

FEWEST_DAYS = 2
"""The urn-ball's α is identified by the variance between days, so estimation needs two."""


def choose_days(days: pl.DataFrame, settings: Estimation) -> pl.DataFrame:
    """``date``, ``used``, ``reason`` and ``failed`` for the working days of the table ``days`` that are in range.

    `last_days` counts failed days too, so that a failure never silently brings an older day into the sample.
    """
    chosen = days.filter("working").sort("date")
    if settings.from_:
        chosen = chosen.filter(pl.col("date") >= settings.from_)
    if settings.to:
        chosen = chosen.filter(pl.col("date") <= settings.to)
    reached = chosen.filter(pl.col("usable") | pl.col("failed"))["date"]
    if settings.last_days and len(reached) > settings.last_days:
        reached = reached.tail(settings.last_days)
        chosen = chosen.filter(pl.col("date") >= reached[0])

    failed, used = chosen.filter("failed"), int(chosen["usable"].sum())
    if failed.height > settings.max_failed_share * len(reached) + 1e-9:
        raise EstimationError(
            f"{failed.height} of the sample's {len(reached)} working days failed, which is more than "
            f"estimation.max_failed_share ({settings.max_failed_share:g}) allows: {list_days(failed)}. Repair their "
            "files, move estimation.from and estimation.to, or raise that share."
        )
    if used < FEWEST_DAYS:
        logged = (
            f"The log runs from {days['date'].min()!s} to {days['date'].max()!s}" if days.height else "No day is stored"
        )
        raise EstimationError(
            f"Estimation needs {FEWEST_DAYS} usable working days, and has {used} "
            f"from {settings.from_ or 'the first day'} to {settings.to or 'the last'}. {logged}. "
            "Check estimation.from and estimation.to, and see the table `days` for why a day is not usable."
        )
    return chosen.select("date", "failed", used="usable", reason=pl.when(~pl.col("usable")).then("reason"))


def list_days(days: pl.DataFrame, most: int = 10) -> str:
    """Dates with their reasons, for a message."""
    listed = [
        f"{day} ({(reason or 'not usable').rstrip('.')})" for day, reason in days["date", "reason"].head(most).rows()
    ]
    return "; ".join(listed) + (f"; and {days.height - most} more" if days.height > most else "")


def on_sample(days: pl.DataFrame, sample: Sample, tariffs: Sequence[Tariff]) -> Iterator[Note]:
    """Notes for the report on the `days` that `choose_days` gave, and on changes of tariff among them."""
    dates = days.filter("used")["date"].to_list()
    yield Note("info", f"The estimates rest on {len(dates)} working days, from {dates[0]} to {dates[-1]}.")
    if (failed := days.filter("failed")).height:
        yield Note("left_out", f"Days that failed are skipped: {list_days(failed)}.")
    if changes := tariff.changes(tariffs, dates[0], dates[-1]):
        text = (
            f"The sample spans a change of tariff on {', '.join(map(str, changes))}, so the baseline mixes the fares "
            "before and after. Set estimation.from or estimation.to for a single tariff; log-linear demand then needs "
            "its elasticities written in demand.elasticities."
        )
        yield Note("warning", text)
    for day, rise in unlisted_fare_changes(sample, tariffs).items():
        text = (
            f"Like for like, fares changed by {rise:+.0%} on {day}, a date that [[tariffs]] does not list. The "
            "baseline mixes the fares before and after. Set estimation.from or estimation.to for a single tariff."
        )
        yield Note("warning", text)
    if len(dates) < 5:
        yield Note("warning", f"With only {len(dates)} days, estimates are noisy and their intervals rough.")
