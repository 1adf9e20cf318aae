"""Copying what can still be read of a damaged warehouse into a new one."""

import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import duckdb

from flagfall.errors import DamageError
from flagfall.store.warehouse import Warehouse

Losses = dict[str, list[date] | None]
"""The unreadable days of each damaged table; None if the whole table is lost."""


@dataclass(frozen=True)
class Salvage:
    kept_as: Path
    """The new path of the damaged file."""
    losses: Losses | None
    """None if the file did not open."""


def salvage(
    warehouse: Warehouse, daily: Iterable[str], days: Sequence[date], forget: Callable[[Warehouse, Losses], None]
) -> Salvage | None:
    """Replace the warehouse if any part of it is unreadable. The ``daily`` tables are saved day by day.

    ``forget`` gets the new warehouse before it takes the old one's place, to mark what must be recomputed.
    """
    try:
        tables = warehouse.tables()
    except DamageError:
        return Salvage(set_aside(warehouse.path, ".wal"), None)
    losses: Losses = {name: None for name in tables if not _is_readable(warehouse, name)}
    if not losses:
        return None
    for name in set(losses) & set(daily):
        losses[name] = [day for day in days if not _is_readable(warehouse, name, day)]
    fresh = Warehouse(warehouse.folder / ".work" / "repair", warehouse.settings)
    shutil.rmtree(fresh.folder, ignore_errors=True)
    fresh.folder.mkdir(parents=True)
    for name in tables:
        if name not in losses:
            _copy(warehouse, fresh, name)
        elif (lost := losses[name]) is not None:
            for day in sorted(set(days) - set(lost)):
                _copy(warehouse, fresh, name, day)
    forget(fresh, losses)
    kept_as = set_aside(warehouse.path, ".wal")
    fresh.path.replace(warehouse.path)
    shutil.rmtree(fresh.folder)
    return Salvage(kept_as, losses)


def set_aside(path: Path, *journals: str) -> Path:
    """Rename a damaged database and its journal files, whose suffixes are ``journals``. Returns the new path."""
    target = path.with_name(f"{path.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%f}")
    for ending in ("", *journals):
        if (source := Path(f"{path}{ending}")).exists():
            source.replace(f"{target}{ending}")
    return target


def _quoted(name: str) -> str:
    """Quote a table's name for SQL, since a user may have added tables with any name."""
    return '"' + name.replace('"', '""') + '"'


def _rows(connection: duckdb.DuckDBPyConnection, name: str, day: date | None) -> duckdb.DuckDBPyRelation:
    rows = connection.table(_quoted(name))
    return rows.filter(f"date = DATE '{day}'") if day else rows


def _is_readable(warehouse: Warehouse, name: str, day: date | None = None) -> bool:
    try:
        with warehouse.connect() as connection:
            _rows(connection, name, day).aggregate("max(hash(COLUMNS(*)))").fetchall()
    except DamageError:
        return False
    return True


def _copy(old: Warehouse, new: Warehouse, name: str, day: date | None = None) -> None:
    if name == "flagfall_format":
        return
    quoted = _quoted(name)
    with old.connect() as source, new.connect(write=True) as target:
        rows = _rows(source, name, day)
        target.execute(f"CREATE TABLE IF NOT EXISTS {quoted} ({_columns(rows)})")
        target.register("incoming", rows.to_arrow_reader())
        target.execute(f"INSERT INTO {quoted} FROM incoming")
        target.unregister("incoming")


def _columns(rows: duckdb.DuckDBPyRelation) -> str:
    return ", ".join(f"{_quoted(name)} {kind}" for name, kind in zip(rows.columns, rows.types, strict=True))
