"""A study's stored results, as the report's sections read them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Self

import duckdb
import polars as pl

from flagfall import sql
from flagfall.errors import WarehouseError
from flagfall.health import Health
from flagfall.notes import Note
from flagfall.report import words
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings

Reader = Callable[[str, Sequence[str] | None], pl.DataFrame]
"""Gives the named columns of a stored table, or all of them."""


@dataclass(frozen=True)
class Results:
    """A cached view of the stored tables. ``table`` leaves out private columns."""

    settings: Settings
    stored: frozenset[str]
    read: Reader
    health: Health = field(default_factory=Health)
    _cache: dict[str, pl.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def open(cls, folder: Path, settings: Settings | None = None) -> Self:
        settings = settings or file.load(folder)
        return cls.from_warehouse(Warehouse(folder, settings.warehouse), settings)

    @classmethod
    def from_warehouse(cls, warehouse: Warehouse, settings: Settings, health: Health | None = None) -> Self:
        if not warehouse.path.exists():
            raise WarehouseError(f"{warehouse.folder} has no results yet. Run `flagfall run` on it first.")
        stored = frozenset(warehouse.tables()) & frozenset(declared())
        return cls(settings, stored, lambda name, columns: warehouse.read(name, columns=columns), health or Health())

    @classmethod
    def from_frames(cls, settings: Settings, frames: Mapping[str, pl.DataFrame]) -> Self:
        tables = {name: declared()[name].conform(frame) for name, frame in frames.items()}
        return cls(settings, frozenset(tables), lambda name, columns: tables[name].select(columns or pl.all()))

    @property
    def currency(self) -> str:
        return self.settings.city.currency

    @property
    def synthetic(self) -> bool:
        return self.settings.city.synthetic

    @property
    def calendar(self) -> WorkCalendar:
        return WorkCalendar(self.settings.city, self.settings.calendar)

    @property
    def by_density(self) -> bool:
        """Whether the stored estimates are of the density form, whatever the study file says now."""
        return self.has("street_parameters") or self.has("dispatch_parameters")

    def table(self, name: str) -> pl.DataFrame:
        """The table's public columns. One that is not stored is empty."""
        if name not in self._cache:
            table = declared()[name]
            public = [column.name for column in table.columns if not column.private]
            self._cache[name] = self.read(name, public) if name in self.stored else table.empty().select(public)
        return self._cache[name]

    def has(self, *names: str) -> bool:
        """Whether each of these tables has rows."""
        return all(name in self.stored and not self.table(name).is_empty() for name in names)

    def statistics(self, name: str) -> dict[str, float]:
        """A table of ``statistic`` and ``value`` as a dictionary."""
        return dict(self.table(name).select("statistic", "value").rows())

    def query(self, name: str, tables: Sequence[str], **parameters: Any) -> pl.DataFrame:
        """Run ``sql/<name>.sql`` over the public columns of ``tables``."""
        with duckdb.connect(config={"threads": 1}) as connection:  # one thread sums in one order
            for table in tables:
                connection.register(table, self.table(table).to_arrow())
            return connection.sql(sql.load(name), params=parameters).pl()

    def sample_days(self) -> list[date]:
        """The days behind the estimates; before there are any, those that could be used."""
        if self.has("estimation_sample"):
            return sorted(self.table("estimation_sample").filter("used")["date"])
        return sorted(self.table("days").filter("working", "usable")["date"])

    def notes(self, *assets: str) -> list[Note]:
        """The notes of these assets. A note repeated on several days is given once, with those days."""
        rows = self.table("notes").filter(pl.col("asset").is_in(assets))
        notes = []
        for kind, text, code, dates in rows.group_by("kind", "text", "code", maintain_order=True).agg("date").rows():
            days = sorted(set(filter(None, dates)))
            when = f" ({words.listed(map(words.day, days), 3)})" if days else ""
            notes.append(Note(kind, text + when, code))
        return notes

    def out_of_date(self) -> list[str]:
        """The assets that `health` lists as out of date, apart from the report itself."""
        return sorted(set(self.health.out_of_date) - {"report"})

    def money(self, amount: float, digits: int | None = None, signed: bool = False) -> str:
        return words.money(amount, self.currency, digits, signed)
