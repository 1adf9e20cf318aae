"""Keeping the days of an overwritten raw file that its new version does not correct."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from flagfall.ingest.catalog import EARLIER, FileRecord
from flagfall.ingest.frames import DATED_BY
from flagfall.ingest.staging import Fragment
from flagfall.store import fingerprint
from flagfall.store.checksums import is_whole


def keep_uncorrected_days(
    study_folder: Path, entries: dict[str, FileRecord], before: Mapping[str, FileRecord], max_lost_share: float
) -> None:
    """For each overwritten file, add its uncorrected days to ``entries`` as a vanished file, ``NAME@HASH``.

    Such a file ranks below every other, so that a job or ping that is also delivered elsewhere counts once.
    """
    earlier = defaultdict(list)
    for entry in entries.values():
        if entry.is_earlier_version and entry.days:
            earlier[entry.file.rpartition("@")[0]].append(entry)
    for name, new in list(entries.items()):
        old = before.get(name)
        if new.state != "ok" or (old and old.stored_hash == new.stored_hash):
            continue
        if old and old.stored_hash and old.days and old.dates != new.dates:
            retired = replace(old, state="vanished", error=None, content_hash=old.stored_hash)
            earlier[name].append(replace(retired, file=f"{name}@{old.stored_hash[:8]}", copy=old.copy or EARLIER))
        for version in earlier[name]:
            days = _uncorrected(study_folder, version, new, 1 - max_lost_share)
            entries.pop(version.file, None)
            if days == version.days:
                entries[version.file] = version
            elif days:
                digest = fingerprint.of_json([day.digest for day in days])
                entries[version.file] = replace(version, days=days, rows_digest=digest)


def _uncorrected(study_folder: Path, old: FileRecord, new: FileRecord, least_share: float) -> tuple[Fragment, ...]:
    """The days that ``new`` lacks, and those of which it holds only a part.

    A daily file often has a few rows of the day before or after, and a rolling window starts in the middle of a day.
    """
    successors = {(day.date, day.feed): day for day in new.days}

    def is_dropped(day: Fragment) -> bool:
        successor = successors.get((day.date, day.feed))
        return successor is None or successor.rows < least_share * day.rows

    def is_continued(day: Fragment) -> bool:
        successor = successors[day.date, day.feed]
        return successor.digest != day.digest and (
            day.rows < least_share * successor.rows
            or (day.date == min(new.dates) and _starts_later(study_folder, day, successor))
        )

    moved_on = is_dropped(min(old.days))
    return tuple(day for day in old.days if is_dropped(day) or (moved_on and is_continued(day)))


def _starts_later(study_folder: Path, old: Fragment, new: Fragment) -> bool:
    """Whether the new rows of a day are the later part of the old ones, or follow them."""
    if not is_whole(study_folder / old.fragment):
        return True  # it cannot be shown to be corrected
    before, after = (
        pl.read_parquet(study_folder / day.fragment, columns=[DATED_BY[day.feed]], glob=False).to_series().sort()
        for day in (old, new)
    )
    repeated = int(after.is_in(before.implode()).sum())
    return bool(before[len(before) // 2] < after[0] or (before[0] < after[0] and 2 * repeated > len(after)))
