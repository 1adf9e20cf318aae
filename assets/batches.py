"""Days in batches. Queries, suites and commits have a fixed cost, which a long thin log must not pay for each day."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

ROWS = 300_000
DAYS = 200
"""A batch closes at so many rows or days, so that memory does not grow with the length of the log."""


def split(days: Iterable[date], sizes: Mapping[date, int]) -> Iterator[list[date]]:
    """``days`` in order, in batches of at least one. ``sizes`` are each day's rows."""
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
    """An incremental table of an asset that spans all days. Iterating it computes every day."""

    keys: Mapping[date, object]
    """Each day, with JSON that changes whenever its rows would. The asset's code and settings need not be in it."""
    sizes: Mapping[date, int]
    """About how many rows each day takes to compute."""
    rows: Callable[[list[date]], pl.DataFrame]
    """Gives the rows whose ``date`` is among these days."""

    def frames(self, days: Iterable[date]) -> Iterator[pl.DataFrame]:
        return map(self.rows, split(days, self.sizes))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self.frames(self.keys)
