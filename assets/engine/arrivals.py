"""Looking at the raw folder without opening a file: what is there, and what is still being written."""

import time
from pathlib import Path

from flagfall.assets.engine import graph
from flagfall.resources.study import Study

from flagfall.ingest import discover
from flagfall.store.tables.reference import FEEDS

GLANCE_SECONDS = 1.5
"""A command-line run watches a file that was written this recently for as long again."""


def growing(study: Study) -> frozenset[str]:
    """The log files that change while we watch."""
    before = _states(study)
    if not any(_age(changed) < GLANCE_SECONDS for _, changed in before.values()):
        return frozenset()
    time.sleep(GLANCE_SECONDS)
    return frozenset(path for path, state in _states(study).items() if before.get(path) != state)


def unsettled(study: Study) -> frozenset[str]:
    """The log files that changed within ``arrivals.settle_seconds``."""
    wait = study.settings.arrivals.settle_seconds
    return frozenset(path for path, (_, changed) in _states(study).items() if _age(changed) < wait)


def settled_signature(study: Study) -> object:
    """Changes when an input file does, unless that file is being held back."""
    others = [
        s.watch(study.folder, study.settings) for s in graph.up_to_panel() if s.watch and s.name != graph.CATALOGUE
    ]
    return [others, sorted(item for item in _states(study).items() if item[0] not in study.held_files)]


def newest_by_feed(study: Study) -> dict[str, float]:
    """When a file of each feed last arrived or changed."""
    times = {feed: [state[1] for path in paths if (state := _state(path))] for feed, paths in _logs(study).items()}
    return {feed: max(found) for feed, found in times.items() if found}


def _logs(study: Study) -> dict[str, list[Path]]:
    return {
        feed: [found.path for found in discover.list_files(study.settings.inputs, study.folder, feed)] for feed in FEEDS
    }


def _states(study: Study) -> dict[str, tuple[int, float]]:
    return {str(path): state for paths in _logs(study).values() for path in paths if (state := _state(path))}


def _state(path: Path) -> tuple[int, float] | None:
    """Size and time of the last change. Copying tools set a file's mtime back, but cannot do so to its ctime."""
    try:
        stat = path.stat()
    except FileNotFoundError:
        return None
    return stat.st_size, max(stat.st_ctime, stat.st_mtime if stat.st_mtime <= time.time() else 0)


def _age(changed: float) -> float:
    return time.time() - changed
