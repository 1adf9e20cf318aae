"""The Dagster assets of the companion models, one module each, and the helpers that they share."""

from collections.abc import Iterable
from pathlib import Path

from flagfall.assets.stage import Output
from flagfall.companion import Findings
from flagfall.ingest.discover import resolve


def output(findings: Findings) -> Output:
    return Output(findings.tables, findings.arrays, findings.notes)


def keys(section: str, names: str) -> tuple[str, ...]:
    """The dotted keys of one section of the study file, from space-separated names."""
    return tuple(f"{section}.{name}" for name in names.split())


def stamps(folder: Path, names: Iterable[str]) -> list[tuple[int, int] | None]:
    """For a stage's ``watch``: the size and time of each file that the study file names."""
    paths = [resolve(name, folder) for name in names]
    return [(path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]
