"""The study's own Dagster instance, which holds its run history."""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
from filelock import FileLock, Timeout

from flagfall.errors import FlagfallError
from flagfall.resources.event_log import BatchedEventLog
from flagfall.resources.study import Study
from flagfall.store.salvage import set_aside

_PLAIN_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 1
"""
"""The ``dagster.yaml`` of release 0.1.0. A file that still holds exactly this is upgraded."""
INSTANCE_SETTINGS = f"""{_PLAIN_SETTINGS}\
event_log_storage:
  module: {BatchedEventLog.__module__}
  class: {BatchedEventLog.__name__}
  config:
    home: {{env: DAGSTER_HOME}}
"""


@contextmanager
def open_instance(study: Study) -> Iterator[dg.DagsterInstance]:
    with home_for_dagster(study) as home, instance_in(home) as instance:
        yield instance


def instance_in(home: Path) -> dg.DagsterInstance:
    """Open the instance in ``home``, without compute logs: their capture processes print tracebacks on Ctrl-C."""
    uncopied = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
    events = {"module": BatchedEventLog.__module__, "class": BatchedEventLog.__name__, "config": {"home": str(home)}}
    return dg.DagsterInstance.local_temp(str(home), {"compute_logs": uncopied, "event_log_storage": events})


def home_for_dagster(study: Study) -> AbstractContextManager[Path]:
    """The study's ``DAGSTER_HOME``. It is created atomically, so that a kill never leaves half of its databases."""
    home = study.folder / ".dagster"
    if not home.exists():
        with study.exclusive():
            draft = study.work / "dagster"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            (draft / "dagster.yaml").write_text(INSTANCE_SETTINGS)
            with _plainly_named(draft) as link:
                instance_in(link).dispose()
            if not home.exists():
                draft.replace(home)
    elif (settings := home / "dagster.yaml").exists() and settings.read_bytes() == _PLAIN_SETTINGS.encode():
        settings.write_text(INSTANCE_SETTINGS)
    return _plainly_named(home)


def without_ui(study: Study) -> AbstractContextManager[object]:
    """Acquire the lock that `flagfall ui` holds while it runs, or raise if the UI is running."""
    try:
        return FileLock(study.folder / ".ui.lock").acquire(blocking=False)
    except Timeout:
        raise FlagfallError(f"`flagfall ui` is already running on {study.folder}. Stop it first.") from None


def damaged_history(study: Study, *, each_run: bool = False) -> list[Path]:
    """The instance's SQLite files that fail their check. With ``each_run``, also the logs of single runs."""
    patterns = ["history/runs.db", "schedules/*.db", f"history/runs/{'*' if each_run else 'index'}.db"]
    return [path for pattern in patterns for path in (study.folder / ".dagster").glob(pattern) if not _is_sound(path)]


def repair_history(study: Study) -> list[Path]:
    """Replace each damaged SQLite file by a new one with its readable rows. Returns the old files' new paths."""
    moved = {path: set_aside(path, "-wal", "-shm") for path in damaged_history(study, each_run=True)}
    if moved:
        with open_instance(study) as instance:  # makes the missing files, and a run's log when it is first read
            for path in moved:
                if path.parent.name == "runs" and path.stem != "index":
                    instance.all_logs(path.stem)
    for path, damaged in moved.items():
        _copy_readable_rows(damaged, path)
    return list(moved.values())


def _is_sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path)) as connection:
            return bool(connection.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
    except sqlite3.DatabaseError as error:  # a file that is only locked is sound
        return error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _copy_readable_rows(damaged: Path, fresh: Path) -> None:
    with closing(sqlite3.connect(damaged)) as old, closing(sqlite3.connect(fresh)) as new:
        tables = new.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'")
        for (table,) in tables.fetchall():
            for order in ("ASC", "DESC"):  # up to the damage, from either end
                with suppress(sqlite3.DatabaseError):
                    rows = old.execute(f'SELECT * FROM "{table}" ORDER BY rowid {order}')
                    columns = [f'"{column[0]}"' for column in rows.description]
                    marks = ", ".join("?" * len(columns))
                    for row in rows:
                        new.execute(f'INSERT OR IGNORE INTO "{table}" ({", ".join(columns)}) VALUES ({marks})', row)
        new.commit()


@contextmanager
def _plainly_named(home: Path) -> Iterator[Path]:
    """Yield ``home``, or a symlink if it has characters such as "[", "?" or "#" that break Dagster's globs and URLs."""
    if not re.search(r"[*?\[#%]", str(home)):
        yield home
        return
    with TemporaryDirectory() as folder:
        link = Path(folder) / "dagster"
        link.symlink_to(home, target_is_directory=True)
        yield link
