"""A read-only view of a warehouse, limited to some days and overlaid with results held in memory."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Self

import polars as pl

from flagfall.parallel import Arrays
from flagfall.store.schema import Table
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse


@dataclass(frozen=True, kw_only=True)
class Overlay(Warehouse):
    """A read-only warehouse in which a table with a ``date`` column shows only the days from `first` to `last`."""

    under: Warehouse
    first: date
    last: date
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Tables that hide the stored ones of their names."""
    kept: dict[str, Arrays] = field(default_factory=dict)
    """Arrays that hide the stored ones, by asset."""
    views: Mapping[str, str] = field(default_factory=dict)
    """Queries that hide the stored tables of their names. They reach a stored table as ``main.NAME``."""
    bound: Mapping[str, Any] = field(default_factory=dict)
    """The parameters of `views`."""

    @classmethod
    def on(cls, under: Warehouse, first: date, last: date, **more: Any) -> Self:
        return cls(under.folder, under.settings, under=under, first=first, last=last, **more)

    def read(
        self, name: str, *, days: Sequence[date] | None = None, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        table = declared()[name]
        if days is None and "date" in table.schema:
            days = pl.date_range(self.first, self.last, eager=True).to_list()
        if name in self.frames:
            rows = self.frames[name] if days is None else self.frames[name].filter(pl.col("date").is_in(list(days)))
        elif name in self.views:
            rows = table.conform(self.query(f"FROM {name} WHERE list_contains($days, date)", {"days": days}))
        else:
            return self.under.read(name, days=days, columns=columns)
        return (rows.sort(table.key) if table.key else rows).select(columns or pl.all())

    def query(
        self, text: str, parameters: Mapping[str, Any] | None = None, frames: Mapping[str, pl.DataFrame] | None = None
    ) -> pl.DataFrame:
        named = set(re.findall(r"(?:FROM|JOIN)\s+(\w+)", text)) & set(declared())
        hiding = {name: self.frames[name] for name in named & set(self.frames)} | dict(frames or {})
        views = [
            f"{name} AS NOT MATERIALIZED (FROM (\n{self.views.get(name, f'FROM main.{name}')}\n) "
            f"WHERE date BETWEEN '{self.first}' AND '{self.last}')"
            for name in sorted(named - set(hiding))
            if "date" in declared()[name].schema
        ]
        text = f"WITH {', '.join(views)} FROM (\n{text}\n)" if views else text
        needed = {name: value for name, value in self.bound.items() if f"${name}" in text}
        return self.under.query(text, needed | dict(parameters or {}), hiding)

    def keep(self, table: Table, rows: pl.DataFrame | Iterable[pl.DataFrame]) -> None:
        """Hide the stored table behind these rows."""
        parts = [rows] if isinstance(rows, pl.DataFrame) else rows
        self.frames[table.name] = pl.concat([table.empty(), *map(table.conform, parts)], rechunk=True)

    def arrays(self, asset: str) -> Arrays:
        return self.kept[asset] if asset in self.kept else self.under.arrays(asset)

    def files(self, asset: str, day: date) -> Path:
        return self.under.files(asset, day)
