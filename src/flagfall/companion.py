"""What the companion models share: the result of an asset, and the note on a result that is missing."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from flagfall.notes import Note
from flagfall.parallel import Arrays
from flagfall.store.schema import Table

Query = Callable[..., pl.DataFrame]
"""Runs a query of `flagfall.sql.load` on the warehouse, with any frames as views and parameters by keyword."""


@dataclass(frozen=True)
class Findings:
    """An asset's result: frames for its tables, notes for the reader, and arrays for later assets."""

    tables: dict[Table, pl.DataFrame] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    arrays: Arrays = field(default_factory=dict)


def missing(result: str, needs: str, reason: str, remedy: str = "") -> Findings:
    """The result of an asset whose inputs the study lacks: no tables, and a note that says why."""
    return Findings(notes=[Note("left_out", f"{result}: that needs {needs}, and {reason}. {remedy}".strip())])


def absent_logs(days: pl.DataFrame) -> str | None:
    """A reason for `missing`, if the table ``days`` shows no spot bookings or no GPS at all."""
    absent = [what for what, column in (("spot bookings", "bookings"), ("GPS", "pings")) if not days[column].sum()]
    return f"this study has no {' and no '.join(absent)}" if absent else None
