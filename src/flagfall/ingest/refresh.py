"""Bringing the catalog and the fragments up to date with the raw folder.

Stored rows are removed only when they are withdrawn, or when their file brings a correction of the same days.
"""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import polars as pl

from flagfall.errors import InputError, UsageError
from flagfall.ingest import conversion
from flagfall.ingest.catalog import Catalog, FileRecord, Reject
from flagfall.ingest.context import Context
from flagfall.ingest.discover import FEEDS, RawFile, delivery, listing, raw_root
from flagfall.ingest.feeds import stage_file
from flagfall.ingest.formats import check_size, unreadable
from flagfall.ingest.overwrites import keep_uncorrected_days
from flagfall.ingest.staging import MissingFragmentError, sweep
from flagfall.parallel import MOST_THREADS, Mapper
from flagfall.progress import Countdown
from flagfall.store.checksums import is_whole

_Log = tuple[str, RawFile, FileRecord | None]
"""A file's feed, the file, and its previous record in the catalog."""


def refresh(
    study_folder: Path,
    previous: Catalog,
    context: Context,
    *,
    held: Collection[str] = (),
    progress: Callable[[str], None] = lambda text: None,
    cluster: Mapper | None = None,
) -> Catalog:
    """Read what is new or changed. A file that cannot be read is marked ``failed``, and the others go on.

    ``held`` has the absolute paths of files that are still growing, which stay as they were. Files are read on
    the ``cluster`` if there is one, and otherwise on threads.
    """
    sweep(study_folder, set(previous.days["fragment"]))
    before, found = previous.entries(), _logs(study_folder, context)
    if not found and not before and not (root := raw_root(context.inputs, study_folder)).is_dir():
        raise UsageError(f"inputs.raw: there is no folder {root}. Point it at the operator's files.")
    present = {name: item for name, item in found.items() if str(item[1].path) not in held}
    entries = {name: entry for name, entry in before.items() if name in found or entry.state == "withdrawn"}
    for name, entry in before.items():
        if name not in found and (entry.days or (entry.withdrawn_days and entry.state != "vanished")):
            entries[name] = replace(entry, state="vanished", error=None)
    settings = conversion.settings_of(context)
    wanted = {feed: conversion.read_with(settings, feed) for feed in FEEDS}

    def enter(entry: FileRecord) -> FileRecord:
        entries[entry.file] = replace(entry, read_with=wanted[entry.feed]) if entry.state == "ok" else entry
        return entries[entry.file]

    def read_again(name: str) -> FileRecord:
        return enter(_update((study_folder, context), (*present[name], entries.get(name)), force=True))

    logs = [(feed, raw, entries.get(name)) for name, (feed, raw) in present.items()]
    if cluster:
        for entry in map(enter, cluster(_update, (study_folder, context), logs, label="file")):
            context.count_dates(() if entry.file in before else entry.dates)
    else:
        countdown = Countdown(len(present), len(present.keys() & before.keys()))
        with ThreadPoolExecutor(min(MOST_THREADS, os.cpu_count() or 1)) as pool:
            try:
                for done, entry in enumerate(pool.map(partial(_update, (study_folder, context)), logs), start=1):
                    enter(entry)
                    progress(f"file {countdown(done)}")
            finally:
                pool.shutdown(cancel_futures=True)
    _refuse_undecidable_dates(entries, before, present.keys(), context.inputs.date_order)
    keep_uncorrected_days(study_folder, entries, before, context.inputs.max_lost_share)
    _follow_moves(entries, before, found.keys())
    _set_duplicates_aside(entries, present.keys(), read_again)
    kept = (entry for entry in entries.values() if entry.days or entry.state != "vanished")
    return Catalog.of(conversion.reconciled(entry, wanted[entry.feed], context) for entry in kept)


def restage(study_folder: Path, days: pl.DataFrame, context: Callable[[], Context]) -> None:
    """Rebuild the missing or damaged fragments among ``days``, rows of ``raw_file_days``, from their raw files."""
    lost = [row for row in days.select("file", "date", "fragment").rows() if not is_whole(study_folder / row[2])]
    if not lost:
        return
    found = _logs(study_folder, reading := context())
    for file, day, fragment in lost:
        if file in found and not is_whole(study_folder / fragment):
            feed, raw = found[file]
            stage_file(study_folder, raw, _seen(feed, raw, ""), reading)
        if not is_whole(study_folder / fragment):
            raise MissingFragmentError(
                f"{day} must be read again from {file}, which {'has changed' if file in found else 'is gone'}: its "
                f"staged copy {fragment} is {'damaged' if (study_folder / fragment).exists() else 'deleted'}. "
                "Put either back as it was, or take the day out with `flagfall withdraw`."
            )


def _logs(study_folder: Path, context: Context) -> dict[str, tuple[str, RawFile]]:
    found: dict[str, tuple[str, RawFile]] = {}
    for feed, files in listing(context.inputs, study_folder, FEEDS).items():
        for raw in files:
            if (other := found.setdefault(raw.name, (feed, raw))[0]) != feed:
                raise UsageError(f"{raw.name} matches both inputs.{other}.files and inputs.{feed}.files. Narrow one.")
    return found


def _seen(feed: str, raw: RawFile, content_hash: str) -> FileRecord:
    modified = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=raw.mtime_ns // 1000)
    return FileRecord(raw.name, feed, "ok", raw.size, modified, content_hash)


def _hash(raw: RawFile, context: Context) -> str:
    check_size(raw.name, raw.size, context.inputs.limits)
    try:
        with raw.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(raw.name, error) from None


def _update(study: tuple[Path, Context], log: _Log, *, force: bool = False) -> FileRecord:
    (study_folder, context), (feed, raw, old) = study, log
    new = _seen(feed, raw, "")
    old = old if old and old.feed == feed else new
    untouched = (old.size, old.modified_at) == (new.size, new.modified_at)
    kept = replace(old, size=new.size, modified_at=new.modified_at, content_hash=old.content_hash * untouched)
    try:
        kept = replace(kept, content_hash=kept.content_hash or _hash(raw, context))
        if old.state == "withdrawn" and kept.content_hash == old.content_hash:
            return kept
        same = kept.content_hash == old.stored_hash
        if same and not force and old.reader == context.reader_key(feed, old.first_day, old.last_day):
            return replace(kept, state="ok", error=None)
        new = stage_file(study_folder, raw, replace(new, content_hash=kept.content_hash), context)
        if same:
            return new.without_days((old.withdrawn_days or "").split())
        if old.days and new.dates <= old.dates and new.rows < (1 - context.inputs.max_lost_share) * old.rows:
            raise InputError(
                raw.name,
                f"it now has {new.rows:,} rows where it had {old.rows:,}, so it may be only half copied",
                "The earlier version stays. If the new one is right, take the old one out with `flagfall withdraw`.",
            )
        return new
    except InputError as error:
        return replace(kept, state="failed", error=str(error))


def _follow_moves(entries: dict[str, FileRecord], before: dict[str, FileRecord], found: Collection[str]) -> None:
    """Detect a moved file by its content hash, where its rows cannot: it was withdrawn, or is now read differently."""
    by_bytes = {entries[name].stored_hash: entries[name] for name in found if name in entries}
    for name, gone in list(entries.items()):
        there = by_bytes.get(gone.content_hash if gone.state == "withdrawn" else gone.stored_hash or "")
        if name in found or there is None or there.feed != gone.feed:
            continue
        if gone.state == "withdrawn":
            if there.file not in before or before[there.file].stored_hash != there.stored_hash:
                entries[there.file] = replace(gone, file=there.file, size=there.size, modified_at=there.modified_at)
                del entries[name]
            continue
        differs = gone.is_earlier_version or there.reader != gone.reader
        if differs and there.rows_digest and there.first_day == gone.first_day and there.state != "failed":
            entries[name] = replace(gone, rows_digest=there.rows_digest)


def _is_set_aside(entry: FileRecord) -> bool:
    return any(reject.rule == "duplicate_file" for reject in entry.rejects)


def _set_duplicates_aside(
    entries: dict[str, FileRecord], present: Collection[str], read: Callable[[str], FileRecord]
) -> None:
    """Deduplicate files with the same rows: keep the first by name, whichever came first. A moved file is forgotten."""
    alike, ranks = defaultdict(list), defaultdict(list)
    for name, entry in entries.items():
        if entry.rows_digest and entry.state != "failed":
            alike[entry.rows_digest].append(name)
            family, rank = delivery(name)
            ranks[family].append((rank, entry.rows_digest))

    def precedence(name: str) -> tuple[bool, bool, int, str]:
        return name not in present, entries[name].is_earlier_version, delivery(name)[1], name

    for digest, names in alike.items():
        if any(name not in present and entries[name].state != "vanished" for name in names):
            continue  # one of them is still growing
        first, *others = sorted(names, key=precedence)
        if _is_set_aside(entries[first]):
            entries[first] = read(first)
            if entries[first].state == "failed":
                continue
        family, rank = delivery(first)
        latest = max(number for number, rows in ranks[family] if rows == digest)
        undone = any(rank <= number < latest and rows != digest for number, rows in ranks[family])
        if not entries[first].is_earlier_version:
            entries[first] = replace(entries[first], copy=latest if undone else rank)  # a later copy undid a correction
        for name in others:
            entry = entries.pop(name)
            entries[first] = entries[first].without_days((entry.withdrawn_days or "").split())
            if name in present:
                reject = Reject(entry.feed, "duplicate_file", entry.rows)
                entries[name] = replace(entry, state="duplicate", days=(), rejects=(reject,))


def _refuse_undecidable_dates(
    entries: dict[str, FileRecord], before: dict[str, FileRecord], present: Collection[str], usual: str
) -> None:
    """Fail files with ambiguous dates once another file of their feed has contradicted ``inputs.date_order``."""
    odd = {e.feed: e for _, e in sorted(entries.items()) if e.date_order not in (None, "undecidable", usual)}
    for name, entry in entries.items():
        if name in present and entry.state == "ok" and entry.date_order == "undecidable" and entry.feed in odd:
            other = odd[entry.feed]
            error = InputError(
                name,
                f"its dates can be read day first or month first, and {other.file} goes against inputs.date_order",
                f'Set inputs.date_order = "{other.date_order}" if that holds for these files too. '
                "Otherwise write the dates of one of them year first.",
            )
            stored = before.get(name) or FileRecord(name, entry.feed, "failed", 0, entry.modified_at, "")
            seen = replace(stored, size=entry.size, modified_at=entry.modified_at, content_hash=entry.content_hash)
            entries[name] = replace(seen, state="failed", error=str(error))
