"""Reading staged rows in an asset. Deleted or damaged fragments are first rebuilt from the raw files."""

from collections.abc import Callable
from typing import TypeVar

import polars as pl

from flagfall.assets.reference import reading_context
from flagfall.assets.stage import Step
from flagfall.errors import CheckError
from flagfall.store.tables.reference import RAW_FILE_DAYS, ZONES

Result = TypeVar("Result")


def fragments(step: Step, feed: str) -> pl.DataFrame:
    """The feed's rows of ``raw_file_days`` for the step's days."""
    return usable(step.read(RAW_FILE_DAYS).filter(feed=feed))


def usable(days: pl.DataFrame) -> pl.DataFrame:
    """Return these rows of ``raw_file_days``, or raise if the current settings make one unusable."""
    if objections := days["unusable"].drop_nulls().to_list():
        raise CheckError(objections[0])
    return days


def read(step: Step, days: pl.DataFrame, reader: Callable[[], Result]) -> Result:
    """Call ``reader``. If it misses a fragment of ``days`` (rows of ``raw_file_days``), restore it and retry."""
    from flagfall.ingest.staging import MissingFragmentError

    try:
        return reader()
    except MissingFragmentError:
        restore(step, days)
        return reader()


def restore(step: Step, days: pl.DataFrame) -> None:
    """Rebuild lost fragments. The settings are no input of the caller: the rows must match their recorded hash."""
    from flagfall.ingest.refresh import restage
    from flagfall.study.file import load

    restage(step.folder, days, lambda: reading_context(load(step.folder), step.read(ZONES)))


def jobs(step: Step, feed: str) -> pl.DataFrame:
    """The staged jobs of the step's days, with their dates."""
    from flagfall.ingest.fragments import read_jobs

    days = fragments(step, feed)
    return read(step, days, lambda: read_jobs(step.folder, days, feed))
