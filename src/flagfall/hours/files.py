"""Readers of a prepared driver-day panel and a table of subsidies, in any format that the logs may have.

A faulty row stops the reading: dropping it would pass for a day off, or for a day without subsidy.
"""

from pathlib import Path

import polars as pl

from flagfall.errors import InputError
from flagfall.hours.model import PERIOD_HOURS
from flagfall.hours.panel import COUNTS, KEY
from flagfall.hours.sample import by_period
from flagfall.hours.settings import PERIODS, PanelFiles, SubsidyFiles
from flagfall.ingest.discover import resolve
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.reading import Reading
from flagfall.study.sections.inputs import Inputs

_PERIOD_WORDS = {"morning": "morning", "afternoon": "afternoon", "night": "night", "evening": "night"}
_PERIOD_WORDS |= {str(number): period for number, period in enumerate(PERIODS, 1)}


def read_panel(source: PanelFiles, folder: Path, inputs: Inputs) -> pl.DataFrame:
    """``driver_id``, ``date``, each period's hours, orders and subsidy, and the day's ``fares`` (null if not given)."""
    fields = {"driver_id": Field("id", essential=True), "date": Field("date", essential=True)}
    fields |= dict.fromkeys(COUNTS, Field("count", essential=True))
    fields |= dict.fromkeys(("fares", *by_period("subsidy")), Field("amount"))
    rows = _read(Layout("hours.panel", source, fields), folder, inputs)
    for name in (*COUNTS, "fares", *by_period("subsidy")):
        _refuse(rows, pl.col(name) < 0, f"{name} is negative", "Correct it.")
    for name in COUNTS:
        _refuse(rows, pl.col(name) % 1 != 0, f"{name} is not a whole number", "Count whole clock hours and orders.")
    for hours, orders in zip(by_period("hours"), by_period("orders"), strict=True):
        _refuse(rows, pl.col(hours) > PERIOD_HOURS, f"{hours} is over 6", "A period has six hours. Correct it.")
        idle = (pl.col(hours) == 0) & (pl.col(orders) > 0)
        _refuse(rows, idle, f"there are {orders} but no {hours}", "Count only the orders taken in those hours.")
    _refuse(rows, ~pl.struct(KEY).is_first_distinct(), "the driver and date are repeated", "Keep one row for each.")
    ordered = pl.sum_horizontal(by_period("orders")) > 0
    if rows["fares"].count():
        _refuse(rows, ordered & pl.col("fares").is_null(), "there are orders but no fares", "Fill them in.")
        rows = rows.with_columns(pl.col("fares").fill_null(0.0))
    amounts = pl.col(by_period("subsidy")).fill_null(0.0)
    return rows.select(*KEY, pl.col(COUNTS).cast(pl.Int64), "fares", amounts).sort(KEY)


def read_subsidies(source: SubsidyFiles, folder: Path, inputs: Inputs) -> pl.DataFrame:
    """``date``, ``period``, ``subsidy`` per order and ``driver_id``, which is null for an offer to everyone."""
    fields = {"date": Field("date", essential=True), "period": Field("word", essential=True)}
    fields |= {"subsidy": Field("amount", essential=True), "driver_id": Field("id")}
    rows = _read(Layout("hours.subsidies", source, fields), folder, inputs).with_columns(
        pl.col("period").str.to_lowercase().replace_strict(_PERIOD_WORDS, default=None),
        pl.col("driver_id").cast(pl.String),
    )
    _refuse(rows, pl.col("period").is_null(), "the period is unknown", "Write morning, afternoon or night.")
    _refuse(rows, pl.col("subsidy") < 0, "the subsidy is negative", "Give the amount added to each order.")
    again = ~pl.struct("date", "period", "driver_id").is_first_distinct()
    _refuse(rows, again, "the date and period are repeated for the same drivers", "Keep one row for each.")
    return rows.select(list(fields))


def _read(layout: Layout, folder: Path, inputs: Inputs) -> pl.DataFrame:
    """The rows of all files, with their ``file`` and ``line``. A field that no file has is null."""
    frames = []
    for name in layout.source.files:
        reading = Reading(resolve(name, folder), name, layout, inputs.model_copy(update={"max_unreadable_share": 0.0}))
        batches: list[pl.DataFrame] = reading.run(list)
        if reading.tally.first_line:
            line = min(reading.tally.first_line.values())
            raise InputError(name, "a value is missing", "Fill it in, or delete the row.", f"line {line}")
        if not batches:
            raise InputError(name, "it has no rows", f"Name another file as {layout.section}.files.")
        frames += [batch.with_columns(file=pl.lit(name)) for batch in batches]
    rows = pl.concat(frames, how="diagonal")
    return rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in layout.fields if name not in rows.columns)


def _refuse(rows: pl.DataFrame, fault: pl.Expr, cause: str, remedy: str) -> None:
    if not (faulty := rows.filter(fault)).is_empty():
        raise InputError(faulty["file"][0], cause, remedy, f"line {faulty['line'][0]}")
