"""Dagster's SQLite event log, made to write a range of days in one transaction.

Dagster hands a range's events to ``store_event_batch``, but its SQLite storage stores them singly, each through three
new engines. The files that this class writes are the same, and Dagster's own class reads them.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.events import ASSET_EVENTS
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "500")  # without it, Dagster makes no batches

_BUSY_SECONDS = 30


class BatchedEventLog(SqliteEventLogStorage):
    """An event log that batches asset events, and keeps its connections to the index and the latest run open."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self.has_table = cache(self.has_table)  # type: ignore[method-assign]
        super().__init__(base_dir, inst_data)

    @classmethod
    def config_type(cls) -> Any:
        """The storage's config schema. ``home`` is the instance's folder."""
        return {"home": dg.StringSource}

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "BatchedEventLog":
        return cls(str(Path(config_value["home"], "history", "runs")), inst_data)

    def store_event(self, event: dg.EventLogEntry) -> None:
        super().store_event(event)
        os.utime(self.path_for_shard(event.run_id))  # the UI watches this file, which a write to its WAL leaves alone

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        for (run, of_assets), some in groupby(events, key=lambda e: (e.run_id, e.dagster_event_type in ASSET_EVENTS)):
            if of_assets:
                self._store_asset_events(run, list(some))
            else:
                super().store_event_batch(list(some))

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()

    def _store_asset_events(self, run: str, events: list[dg.EventLogEntry]) -> None:
        """Store events in one transaction for each database. An asset's row gets only its latest event of each type."""
        rows, insert = [self._event_to_row(event) for event in events], SqlEventLogStorageTable.insert()
        with self.run_connection(run) as connection:
            connection.execute(insert, rows)
        with self.index_connection() as connection:
            ids = [connection.execute(insert, row).lastrowid for row in rows]
            self._store_asset_event_tags(connection, events, ids)
            latest = {(row["asset_key"], row["dagster_event_type"]): place for place, row in enumerate(rows)}
            for place in sorted(latest.values()):
                self._store_asset_event(connection, events[place], ids[place])

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._db_lock:
            if shard not in self._engines:
                for other in set(self._engines) - {"index"} if shard != "index" else ():
                    self._engines.pop(other).dispose()
                url = self.conn_string_for_shard(shard)
                self._engines[shard] = sqlalchemy.create_engine(url, connect_args={"timeout": _BUSY_SECONDS})
                sqlalchemy.event.listen(self._engines[shard], "connect", _sync_at_checkpoints)
            if shard not in self._initialized_dbs:
                self._initdb(self._engines[shard])
                self._initialized_dbs.add(shard)
            with self._engines[shard].begin() as connection:
                yield connection


def _sync_at_checkpoints(connection: Any, _: object) -> None:
    """Sync to disk only at WAL checkpoints. A power failure may lose the last events, but cannot corrupt the log."""
    connection.executescript("PRAGMA synchronous = NORMAL; PRAGMA journal_mode = WAL")
