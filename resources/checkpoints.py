"""Checkpoints of finished tasks, so that an interrupted asset resumes."""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flagfall.progress import Countdown
from flagfall.resources.cluster import Cluster
from flagfall.store import fingerprint


@dataclass
class ResumingMapper:
    """A checkpointing `Mapper` for one asset. ``folder`` is named after the fingerprint, which fixes its calls."""

    cluster: Cluster
    folder: Path
    progress: Callable[[str], None]
    calls: int = 0

    def __call__(self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *, label: str) -> list[Any]:
        self.calls += 1
        paths = [self.folder / f"{self.calls}-{task.__name__}-{index}.npz" for index in range(len(items))]
        results = {index: kept for index, path in enumerate(paths) if (kept := _load(path)) is not None}
        todo = [index for index in range(len(items)) if index not in results]
        resumed = f" ({len(results)} kept from an earlier run)" if results else ""
        countdown = Countdown(len(items), len(results))
        self.progress(f"{label} {countdown(len(results))}{resumed}")
        for position, result in self.cluster.as_completed(task, shared, [items[index] for index in todo]):
            results[todo[position]] = result
            _keep(paths[todo[position]], result)
            self.progress(f"{label} {countdown(len(results))}")
        return [results[index] for index in range(len(items))]


def _keep(path: Path, result: object) -> None:
    if isinstance(result, dict) and all(isinstance(a, np.ndarray) and a.dtype != object for a in result.values()):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_bytes(fingerprint.pack(result))
        draft.replace(path)


def _load(path: Path) -> object:
    try:
        return fingerprint.unpack(path.read_bytes())
    except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):  # never finished, or cut by a power failure
        return None
