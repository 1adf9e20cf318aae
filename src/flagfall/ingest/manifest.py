"""The manifest: the catalog's master copy, kept beside the fragments so that ``staged/`` outlives the warehouse."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from flagfall.ingest.catalog import EARLIER, Catalog, FileRecord
from flagfall.ingest.staging import Fragment, fragments_on_disk, prefix_of
from flagfall.store import fingerprint
from flagfall.store.tables.reference import MANIFEST

_ENTRIES = TypeAdapter(list[FileRecord])
_RECOVERED = (
    "Its days were recovered from staged/, since the catalog was lost. They are taken to have been read with today's "
    "settings, and rows dropped in reading are no longer counted."
)


def save(study_folder: Path, catalog: Catalog) -> None:
    path = study_folder / MANIFEST
    path.parent.mkdir(exist_ok=True)
    with (draft := path.with_suffix(".part")).open("wb") as stream:
        stream.write(_ENTRIES.dump_json(list(catalog.entries().values())))
        stream.flush()
        os.fsync(stream.fileno())  # the next refresh deletes every fragment that it does not name
    draft.replace(path)


def load(study_folder: Path, stored: Callable[[], Catalog], names: Iterable[str]) -> Catalog:
    """Load the manifest. A lost one is rebuilt from the warehouse's tables, ``stored``, or from the fragments.

    ``names`` are those of the raw files, by which their fragments are recognised.
    """
    try:
        return Catalog.of(_ENTRIES.validate_json((study_folder / MANIFEST).read_bytes()))
    except (FileNotFoundError, ValidationError):
        catalog = tables if (tables := stored()).files.height else _from_fragments(study_folder, names)
    save(study_folder, catalog)
    return catalog


def _from_fragments(study_folder: Path, names: Iterable[str]) -> Catalog:
    def written(fragment: Fragment) -> datetime:
        return datetime.fromtimestamp((study_folder / fragment.fragment).stat().st_mtime, UTC)

    newest: dict[str, dict[object, Fragment]] = defaultdict(dict)
    for prefix, fragment in sorted(fragments_on_disk(study_folder), key=lambda found: written(found[1])):
        newest[prefix][fragment.date, fragment.feed] = fragment
    known, entries = {prefix_of(name): name for name in names}, []
    for prefix, found in newest.items():
        days = tuple(sorted(found.values()))
        feed = "gps" if any(day.feed == "gps" for day in days) else days[0].feed
        digest = fingerprint.of_json([day.digest for day in days])
        entry = FileRecord(
            known.get(prefix, f"recovered@{prefix[:8]}"),
            feed,
            "vanished",
            size=0,
            modified_at=max(map(written, days)),
            content_hash=digest,
            warnings=_RECOVERED,
            stored_hash=digest,
            rows=sum(day.rows for day in days if day.feed == feed),
            rows_digest=digest,
            first_day=days[0].date,
            last_day=days[-1].date,
            days=days,
        )
        entries.append(replace(entry, copy=EARLIER) if entry.is_earlier_version else entry)
    return Catalog.of(entries)
