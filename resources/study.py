"""A study as assets see it: its folder, its settings and the lock that serialises its runs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.settings import Settings


@dataclass(frozen=True)
class Study:
    folder: Path
    settings: Settings
    held_files: frozenset[str] = frozenset()
    """Raw files that are still growing."""

    @classmethod
    def load(cls, folder: Path, overrides: Mapping[str, Any] | None = None) -> Self:
        return cls(folder.resolve(), file.load(folder, overrides))

    @property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.folder, self.settings.warehouse)

    @property
    def work(self) -> Path:
        """The folder of unfinished work. Deleting it between runs loses no result."""
        return self.folder / ".work"

    @contextmanager
    def exclusive(self, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Hold the study's run lock, waiting for it if need be. The system frees the lock of a killed run."""
        lock = self.lock()
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def is_busy(self) -> bool:
        try:
            with self.lock().acquire(blocking=False):
                return False
        except Timeout:
            return True

    def lock(self) -> FileLock:
        return FileLock(self.folder / ".run.lock", is_singleton=True)  # re-entrant: an asset takes it inside its run
