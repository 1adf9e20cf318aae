"""Batching of days. Queries, suites and commits have a fixed cost, too high to pay for each small day."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

ROWS = 300_000
DAYS = 200
"""A batch closes at so many rows or days, so that memory does not grow with the length of the log."""


def split(days: Iterable[date], sizes: Mapping[date, int]) -> Iterator[list[date]]:
    """Split ``days`` into sorted, non-empty batches. ``sizes`` are each day's row counts."""
    batch: list[date] = []
    rows = 0
    for day in sorted(days):
        if batch and (rows + sizes.get(day, 0) > ROWS or len(batch) == DAYS):
            yield batch
            batch, rows = [], 0
        batch.append(day)
        rows += sizes.get(day, 0)
    if batch:
        yield batch


@dataclass(frozen=True)
class ByDay:
    """An incremental table of an unpartitioned asset. Iterating it computes every day."""

    keys: Mapping[date, object]
    """Each day's cache key: JSON that changes whenever its rows would. Code and settings need not be in it."""
    sizes: Mapping[date, int]
    """About how many rows each day takes to compute."""
    rows: Callable[[list[date]], pl.DataFrame]
    """Computes the rows whose ``date`` is among the given days."""

    def frames(self, days: Iterable[date]) -> Iterator[pl.DataFrame]:
        return map(self.rows, split(days, self.sizes))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self.frames(self.keys)
