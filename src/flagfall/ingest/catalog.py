"""The catalog of raw files, as records and as the warehouse's three tables."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from pathlib import PurePath
from typing import Self

import polars as pl

from flagfall.errors import UsageError
from flagfall.ingest.staging import Fragment
from flagfall.store.schema import Table
from flagfall.store.tables.reference import RAW_FILE_DAYS, RAW_FILES, RAW_REJECTS

EARLIER = -1
"""The delivery rank (``copy``) of an overwritten version of a file."""


@dataclass(frozen=True, order=True)
class Reject:
    source: str
    rule: str
    rows: int
    first_line: int | None = None
    fares: float | None = None


@dataclass(frozen=True)
class FileRecord:
    """The catalog's record of one raw file. `RAW_FILES` describes the fields that are its columns."""

    file: str
    feed: str
    state: str
    size: int
    modified_at: datetime
    content_hash: str
    error: str | None = None
    warnings: str | None = None
    stored_hash: str | None = None
    reader: str | None = None
    rows: int = 0
    rows_digest: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    date_order: str | None = None
    withdrawn_days: str | None = None
    encoding: str | None = None
    read_with: str | None = None
    copy: int = 0
    days: tuple[Fragment, ...] = ()
    rejects: tuple[Reject, ...] = ()

    @property
    def dates(self) -> set[date]:
        return {day.date for day in self.days}

    @property
    def is_earlier_version(self) -> bool:
        """Whether this record holds the days kept from an overwritten file. No raw file has such a name."""
        return bool(re.search(r"@[0-9a-f]{8}$", self.file))

    def without_days(self, withdrawn: Iterable[str]) -> Self:
        """A copy of the record with these ISO dates withdrawn as well."""
        out = {*withdrawn, *(self.withdrawn_days or "").split()}
        days = tuple(day for day in self.days if str(day.date) not in out)
        return replace(self, days=days, withdrawn_days=" ".join(sorted(out)) or None)


@dataclass(frozen=True)
class Catalog:
    """The tables ``raw_files``, ``raw_file_days`` and ``raw_rejects``."""

    files: pl.DataFrame
    days: pl.DataFrame
    rejects: pl.DataFrame

    @classmethod
    def of(cls, entries: Iterable[FileRecord] = ()) -> Self:
        def frame(table: Table, rows: list[dict[str, object]]) -> pl.DataFrame:
            return pl.DataFrame({c: [row[c] for row in rows] for c in table.schema}, table.schema).sort(table.key)

        entries = list(entries)
        return cls(
            frame(RAW_FILES, [vars(entry) for entry in entries]),
            frame(RAW_FILE_DAYS, [{"file": e.file, "copy": e.copy, **vars(day)} for e in entries for day in e.days]),
            frame(RAW_REJECTS, [{"file": e.file, **vars(reject)} for e in entries for reject in e.rejects]),
        )

    @property
    def tables(self) -> dict[Table, pl.DataFrame]:
        return {RAW_FILES: self.files, RAW_FILE_DAYS: self.days, RAW_REJECTS: self.rejects}

    def warnings(self) -> list[tuple[str, int, str]]:
        """Each distinct warning: its feed, its number of files, and its text with their row counts added up."""
        counts, remarked = defaultdict(list), self.files.filter(pl.col("state").is_in(["ok", "vanished"]))
        for feed, lines in remarked.select("feed", "warnings").drop_nulls().rows():
            for line in lines.splitlines():
                counted = re.fullmatch(r"(.*: )([\d,]+)\.", line)
                counts[feed, counted[1] if counted else line].append(int(counted[2].replace(",", "")) if counted else 0)
        return [
            (feed, len(rows), f"{text}{sum(rows):,}." if any(rows) else text)
            for (feed, text), rows in sorted(counts.items())
        ]

    def entries(self) -> dict[str, FileRecord]:
        days, rejects, copies = defaultdict(list), defaultdict(list), {}
        for file, copy, *day in self.days.select("file", "copy", *(f.name for f in fields(Fragment))).rows():
            days[file].append(Fragment(*day))
            copies[file] = copy
        for file, *reject in self.rejects.select("file", *(f.name for f in fields(Reject))).rows():
            rejects[file].append(Reject(*reject))
        return {
            (file := row["file"]): FileRecord(
                **row, copy=copies.get(file, 0), days=tuple(days[file]), rejects=tuple(rejects[file])
            )
            for row in self.files.select(RAW_FILES.schema.names()).to_dicts()
        }


def withdraw_file(catalog: Catalog, file: str) -> Catalog:
    """Take out the stored rows of a file and of its duplicates, until it changes.

    ``file`` is any path that ends like one in the catalog, or the end of one. If a newer version of the file was held
    back, that version is read by the next refresh.
    """
    entries, wanted = catalog.entries(), PurePath(file).as_posix()
    named = [name for name in entries if f"/{name}".endswith(f"/{wanted}") or wanted.endswith(f"/{name}")]
    if wanted not in entries and len(named) != 1:
        hint = f"It could be {' or '.join(named[:5])}." if named else "The table raw_files lists those that were read."
        raise UsageError(f"{file} does not name one raw file. {hint}")
    chosen = entries[wanted if wanted in entries else named[0]]
    for name, entry in entries.items():
        if entry is chosen or (chosen.rows_digest and entry.rows_digest == chosen.rows_digest):
            version = entry.stored_hash or entry.content_hash
            # An unknown size makes the next refresh look at the contents of a file that was held back.
            size = entry.size if version == entry.content_hash else 0
            entries[name] = FileRecord(name, entry.feed, "withdrawn", size, entry.modified_at, version)
    return Catalog.of(entries.values())


def withdraw_days(catalog: Catalog, first: date, last: date) -> Catalog:
    """Take the days from ``first`` to ``last`` out of every file that holds them, until that file changes."""
    entries = catalog.entries().values()
    held = {e.rows_digest: [str(day.date) for day in e.days if first <= day.date <= last] for e in entries if e.days}
    if not any(held.values()):
        raise UsageError(f"No raw file holds a day from {first} to {last}, so there is nothing to withdraw.")
    return Catalog.of(entry.without_days(held.get(entry.rows_digest, ())) for entry in entries)
