"""Polling the raw folder without opening a file: which files are there, and which are still being written."""

import time
from datetime import UTC, datetime
from pathlib import Path

from flagfall.ingest import discover
from flagfall.resources.study import Study

GLANCE_SECONDS = 1.5
"""A command-line run watches a file that was written this recently for as long again."""


def growing(study: Study) -> frozenset[str]:
    """The input files that change within `GLANCE_SECONDS`. It sleeps only if one was just written."""
    before = _states(study)
    if not any(_age(changed) < GLANCE_SECONDS for _, changed in before.values()):
        return frozenset()
    time.sleep(GLANCE_SECONDS)
    return frozenset(path for path, state in _states(study).items() if before.get(path) != state)


def unsettled(study: Study) -> frozenset[str]:
    """The input files that changed within ``arrivals.settle_seconds``."""
    wait = study.settings.arrivals.settle_seconds
    return frozenset(path for path, (_, changed) in _states(study).items() if _age(changed) < wait)


def settled_signature(study: Study) -> object:
    """JSON that changes when an input file does, unless that file is being held back."""
    maps = discover.fingerprint(discover.zone_files(study.settings.inputs, study.settings.zones, study.folder))
    return [maps, sorted(item for item in _states(study).items() if item[0] not in study.held_files)]


def overdue(study: Study) -> list[str]:
    """A sentence for each feed whose newest file, rotated away or not, is older than ``arrivals.overdue_hours``."""
    hours = study.settings.arrivals.overdue_hours
    if hours is None:
        return []
    seen = study.warehouse.read("raw_files", columns=["feed", "modified_at"]).rows()
    logs = discover.listing(study.settings.inputs, study.folder, discover.FEEDS)
    seen += [(feed, datetime.fromtimestamp(file.mtime_ns / 1e9, UTC)) for feed in logs for file in logs[feed]]
    return [
        f"The {feed} feed is overdue: its newest file was written on {written:%Y-%m-%d at %H:%M} UTC, and one is due "
        f"every {hours:g} hours."
        for feed, written in dict(sorted(seen)).items()
        if _age(written.timestamp()) > hours * 3600
    ]


def _states(study: Study) -> dict[str, tuple[int, float]]:
    files = (file for found in discover.listing(study.settings.inputs, study.folder).values() for file in found)
    return {str(file.path): state for file in files if (state := _state(file.path))}


def _state(path: Path) -> tuple[int, float] | None:
    """Size and time of the last change. Copying tools set a file's mtime back, but cannot do so to its ctime."""
    try:
        stat = path.stat()
    except FileNotFoundError:
        return None
    return stat.st_size, max(stat.st_ctime, stat.st_mtime if stat.st_mtime <= time.time() else 0)


def _age(changed: float) -> float:
    return time.time() - changed
