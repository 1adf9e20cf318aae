"""Opening and reading the DuckDB file.

DuckDB admits one writer and, meanwhile, no reader. So every connection is short and is made under one file lock.
"""

import os
import re
import shutil
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import polars as pl
from filelock import FileLock

from flagfall.errors import DamageError, UsageError, WarehouseError, causes, explain_system_error
from flagfall.parallel import Arrays
from flagfall.store import fingerprint, migrations
from flagfall.store.tables import declared
from flagfall.study.sections.operations import WarehouseSettings

STORAGE_VERSION = "v1.4.0"  # so that older DuckDB clients can open the file
_IN_THIS_PROCESS = threading.RLock()
"""Threads queue here, since the file lock is polled."""
_DAMAGE = re.compile(
    r"Corrupt (database|WAL) file|Could not read enough bytes|not a valid DuckDB database|replaying WAL|"
    r"Serialization Error"
)


@dataclass(frozen=True)
class Warehouse:
    """A study's ``warehouse.duckdb``. It holds no connection between calls, and can be sent to a worker."""

    folder: Path
    settings: WarehouseSettings = field(default_factory=WarehouseSettings)

    @property
    def path(self) -> Path:
        return self.folder / "warehouse.duckdb"

    def tables(self) -> list[str]:
        """The tables that some asset has stored."""
        if not self.path.exists():
            return []
        with self.connect() as connection:
            return _stored_tables(connection)

    def has(self, asset: str) -> bool:
        """Whether ``asset`` has been stored, for any day."""
        return asset in self.read("materialisations", columns=["asset"])["asset"]

    def read(
        self, name: str, *, days: Sequence[date] | None = None, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        """A table in the order of its key. A declared table that no asset has stored yet is empty."""
        table = declared().get(name)
        if table is None:
            raise UsageError(f"There is no table {name!r}. The stored ones are: {', '.join(self.tables())}.")
        wanted = list(columns or table.schema)
        if not self.path.exists():
            return table.empty().select(wanted)
        with self.connect() as connection:
            if name not in _stored_tables(connection):
                return table.empty().select(wanted)
            stored = connection.table(f'"{name}"').columns
            picked = [c for c in dict.fromkeys([*wanted, *table.key]) if c in stored]
            listed = ", ".join(f'"{column}"' for column in picked)
            where = "" if days is None else f"WHERE {on_days(days)}"
            frame = connection.sql(f'SELECT {listed} FROM "{name}" {where}').pl()
        newer = [pl.lit(None, table.schema[column]).alias(column) for column in wanted if column not in stored]
        ordered = frame.sort(table.key, maintain_order=True) if table.key else frame
        return ordered.with_columns(newer).select(wanted)

    def query(
        self, text: str, parameters: Mapping[str, Any] | None = None, frames: Mapping[str, pl.DataFrame] | None = None
    ) -> pl.DataFrame:
        """The result of read-only SQL, with ``$parameters`` bound and ``frames`` visible under their names.

        As in `read`, a declared table that no asset has stored yet is empty.
        """
        with self.connect() as connection:
            unstored = (set(re.findall(r"\w+", text)) & set(declared())) - set(_stored_tables(connection))
            for name, frame in ({name: declared()[name].empty() for name in unstored} | dict(frames or {})).items():
                connection.register(name, frame.to_arrow())
            return connection.sql(text, params=dict(parameters or {})).pl()

    def arrays(self, asset: str) -> Arrays:
        """The arrays that ``asset`` stored; none if it stored none."""
        found = self.query("SELECT npz FROM arrays WHERE asset = $asset", {"asset": asset})
        return fingerprint.unpack(found.item()) if found.height else {}

    def files(self, asset: str, day: date) -> Path:
        """The folder of the files kept with a day of an asset."""
        text = "SELECT fingerprint FROM materialisations WHERE asset = $asset AND date = $day"
        found = self.query(text, {"asset": asset, "day": day})
        return self.staged(asset, day) / (found.item() if found.height else "none")

    def staged(self, asset: str, day: date | None) -> Path:
        """The folder under which a day's kept files lie, in a subfolder named after their fingerprint."""
        return self.folder / "staged" / "assets" / asset / str(day or "all")

    @contextmanager
    def connect(self, *, write: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """Open a connection under the lock. With ``write``, the whole block is one transaction."""
        with _IN_THIS_PROCESS, self._lock():
            if not self.path.exists():
                if not write:
                    raise WarehouseError(f"{self.folder} has no results yet. Run `flagfall run` on it first.")
                self._create()
            try:
                with self._open_current(write) as connection:
                    if not write:
                        yield connection
                        return
                    connection.begin()
                    yield connection
                    connection.commit()
            except (duckdb.Error, OSError, WarehouseError) as error:
                if signs := [found[0] for cause in causes(error) if (found := _DAMAGE.search(str(cause)))]:
                    raise DamageError(self.path, f"DuckDB says: {signs[0]}") from error
                if not isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
                    raise
                text = f"{self.path} could not be {'written' if write else 'read'}: {error}. What was stored is kept."
                raise explain_system_error(error) or WarehouseError(text) from error

    @contextmanager
    def _open_current(self, write: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        """Open the file, migrating it first if its format is older."""
        with self._open(write) as connection:
            version = migrations.version_of(connection, self.path)
            if version == migrations.FORMAT:
                yield connection
                return
        with self._open(write=True) as connection:
            connection.begin()
            migrations.upgrade(connection, version)
            connection.commit()
        with self._open(write) as connection:
            yield connection

    def _lock(self) -> AbstractContextManager[object]:
        if not os.access(self.folder, os.W_OK):  # an archived study can be read, and nobody can be writing it
            return nullcontext()
        return FileLock(self.folder / ".warehouse.lock")

    def _create(self) -> None:
        config: dict[str, Any] = {"storage_compatibility_version": STORAGE_VERSION}
        with self._written_aside() as empty, duckdb.connect(empty, config=config) as connection:
            migrations.initialise(connection)

    @contextmanager
    def _written_aside(self) -> Iterator[Path]:
        """Yield a temporary copy that then replaces the file atomically, so that a killed run leaves a whole file."""
        with TemporaryDirectory() as scratch:
            copy, draft = Path(scratch) / self.path.name, self.path.with_suffix(".new")
            if self.path.exists():
                shutil.copyfile(self.path, copy)
            yield copy
            shutil.copyfile(copy, draft)
        self.path.with_suffix(".duckdb.wal").unlink(missing_ok=True)
        draft.replace(self.path)

    @contextmanager
    def _open(self, write: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        """Open the file. DuckDB cannot place its WAL if the path has a "?", so writes then go through a copy."""
        aside = write and "?" in str(self.path.resolve())
        with self._written_aside() if aside else nullcontext(self.path) as path, self._attached(path, write) as opened:
            yield opened

    @contextmanager
    def _attached(self, path: Path, write: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        engine = _engine(self.folder, self.settings.memory_mb)
        try:
            self._attach(engine, path, write)
            with engine.cursor() as connection:
                connection.execute("USE warehouse; SET TimeZone = 'UTC'; SET enable_progress_bar = false")
                yield connection
            if path != self.path:  # DETACH keeps quiet if its own checkpoint fails
                engine.execute("CHECKPOINT warehouse")
            engine.execute("DETACH warehouse")
        except BaseException:
            _engine.cache_clear()
            engine.close()
            raise

    def _attach(self, engine: duckdb.DuckDBPyConnection, path: Path, write: bool) -> None:
        deadline = time.monotonic() + self.settings.wait_seconds
        literal = str(path).replace("'", "''")  # ATTACH takes no parameters
        while True:
            try:
                engine.execute(
                    f"ATTACH '{literal}' AS warehouse (TYPE duckdb, {'READ_WRITE' if write else 'READ_ONLY'})"
                )
                return
            except duckdb.Error as error:
                if not re.search(r"set lock|handle conflict|another process|already attached", str(error)):
                    raise WarehouseError(f"{self.path} cannot be opened: {error}. It is untouched.") from error
                if time.monotonic() >= deadline:
                    holder = re.search(r"PID \d+", str(error))
                    raise WarehouseError(
                        f"Another program{f' ({holder[0]})' if holder else ''} holds the lock on {self.path}. Close "
                        "its connection and run again; nothing stored is lost. In a notebook, flagfall.open() reads "
                        "tables without keeping the lock."
                    ) from error
                time.sleep(0.2)


def on_days(days: Collection[date]) -> str:
    """The SQL condition that ``date`` is among ``days``. Its bounds let DuckDB skip the rest of a long table."""
    if not days:
        return "false"
    first, last = min(days), max(days)
    bounds = f"date BETWEEN '{first.isoformat()}' AND '{last.isoformat()}'"
    if len(set(days)) > (last - first).days:
        return bounds
    return f"{bounds} AND date IN (SELECT unnest('[{', '.join(day.isoformat() for day in days)}]'::DATE[]))"


@lru_cache(maxsize=2)
def _engine(folder: Path, memory_mb: int) -> duckdb.DuckDBPyConnection:
    """An empty database to attach the file to: that takes 5 ms, where starting DuckDB on it takes 35."""
    spill = folder / ".work" / f"spill-{os.getpid()}"
    with suppress(OSError):  # an archived study
        spill.parent.mkdir(exist_ok=True)
    return duckdb.connect(config={"memory_limit": f"{memory_mb}MB", "temp_directory": str(spill)})


def _stored_tables(connection: duckdb.DuckDBPyConnection) -> list[str]:
    text = "SELECT table_name FROM duckdb_tables() WHERE database_name = 'warehouse' ORDER BY 1"
    return [name for (name,) in connection.execute(text).fetchall()]
