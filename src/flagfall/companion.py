"""What the companion models (`hours`, `carpool` and `queues`) share: how a step reports, and says what is missing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import polars as pl

from flagfall.errors import UsageError
from flagfall.parallel import Arrays
from flagfall.store.schema import Table
from flagfall.study.file import FILE_NAME

Remark = tuple[Literal["assumed", "fixed", "left_out", "warning", "info"], str]
Query = Callable[..., pl.DataFrame]
"""Runs ``sql/<name>.sql`` on the warehouse, with any frames as views and parameters by keyword."""


@dataclass(frozen=True)
class Findings:
    """Frames for the warehouse's tables, what must be said about them, and arrays for the next step."""

    tables: dict[Table, pl.DataFrame] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)
    arrays: Arrays = field(default_factory=dict)


def missing(result: str, needs: str, reason: str, remedy: str = "") -> Findings:
    """The findings of a step that the study cannot support: no tables, and the reason."""
    return Findings(remarks=[("left_out", f"{result}: that needs {needs}, and {reason}. {remedy}".strip())])


def absent_logs(days: pl.DataFrame) -> str | None:
    """A reason for `missing`, if the table ``days`` shows no spot bookings or no GPS at all."""
    absent = [what for what, column in (("spot bookings", "bookings"), ("GPS", "pings")) if not days[column].sum()]
    return f"this study has no {' and no '.join(absent)}" if absent else None


@contextmanager
def new_study(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Around the writing of a synthetic study: neither the study file nor any of ``names`` may be there already."""
    for name in (*names, FILE_NAME):
        if (folder / name).exists():
            raise UsageError(f"{folder / name} exists already. Choose another folder for the synthetic study.")
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
