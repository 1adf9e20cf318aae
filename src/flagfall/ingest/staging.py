"""Fragments: the rows of one file, feed and day, kept as Parquet under ``staged/`` in the study."""

import hashlib
import io
import os
import re
import uuid
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from flagfall.errors import FlagfallError
from flagfall.ingest.discover import STAGED
from flagfall.ingest.frames import CONTENT, DISPATCH


class MissingFragmentError(FlagfallError):
    """A day's staged rows have been deleted, and must be read from the raw files again."""


@dataclass(frozen=True, order=True)
class Fragment:
    date: date
    feed: str
    rows: int
    digest: str
    fragment: str
    fare_factor: float | None = None
    distance_factor: float | None = None
    unusable: str | None = None
    numbered: int | None = None


def prefix_of(file: str) -> str:
    """The prefix of the names of a raw file's fragments."""
    return hashlib.sha256(os.fsencode(file)).hexdigest()[:12]


def without_nulls(table: pa.Table) -> pa.Table:
    """``table`` with its columns declared non-nullable, which Parquet writes much faster. A null raises an error."""
    return table.cast(pa.schema(column.with_nullable(False) for column in table.schema))


def parquet_options(columns: Collection[str]) -> dict[str, Any]:
    """Writer options that favour speed. Pings' positions hardly compress, and their times are stored as differences."""
    return {
        "compression": {name: "none" if name in ("at", "lon", "lat") else "lz4" for name in columns},
        "column_encoding": {"at": "DELTA_BINARY_PACKED"} if "at" in columns else None,
        "write_statistics": False,
        "write_batch_size": 1 << 16,
    }


class _Spool(io.BytesIO):
    """Appends to a file without holding it open, since one raw file may span more days than there are descriptors."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path

    def spill(self) -> None:
        with self.path.open("ab") as file:
            file.write(self.getvalue())
        self.seek(0)
        self.truncate()


@dataclass
class _Draft:
    spool: _Spool
    writer: pq.ParquetWriter
    rows: int = 0
    total: int = 0
    numbered: int = 0


class FragmentWriter:
    """Splits one file's batches by day. Nothing takes its final name before `publish`, and then by one rename each."""

    def __init__(self, study_folder: Path, file: str) -> None:
        self.study_folder = study_folder
        self.prefix = prefix_of(file)
        self.drafts: dict[tuple[str, date], _Draft] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        for draft in self.drafts.values():
            draft.writer.close()
            draft.spool.path.unlink(missing_ok=True)

    def add(self, feed: str, frame: pl.DataFrame) -> None:
        """Append rows. A day's content hash sums its rows' hashes, so their order and batches do not matter."""
        if frame.is_empty():
            return
        if not frame["date"].is_sorted():
            frame = frame.sort("date", maintain_order=True)
        content = frame.select(*CONTENT[feed], *(DISPATCH if "dispatched" in frame.columns else ()))
        if feed == "gps":
            content = content.with_columns(pl.col("state").to_physical().cast(pl.UInt8))
        hashes = content.hash_rows(seed=1).to_numpy()
        table = (content if feed == "gps" else content.with_columns(frame["line"])).to_arrow()
        table = without_nulls(table) if feed == "gps" else table
        start = 0
        for rows, day in frame["date"].rle().struct.unnest().rows():
            draft = self.drafts.get((feed, day)) or self._begin(feed, day, table.schema)
            draft.writer.write_table(table.slice(start, rows))
            draft.rows += rows
            draft.numbered += 0 if feed == "gps" else frame["job_no"].slice(start, rows).count()
            draft.total += int(hashes[start : start + rows].sum())
            if draft.spool.tell() > 1 << 17:
                draft.spool.spill()
            start += rows

    def _begin(self, feed: str, day: date, schema: pa.Schema) -> _Draft:
        folder = self.study_folder / f"{STAGED}/{feed}/{day}"
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
        spool = _Spool(folder / f"{uuid.uuid4().hex}.part")
        writer = pq.ParquetWriter(
            spool,
            schema,
            use_dictionary=["vehicle_id", "state", "origin_zone_id", "destination_zone_id"],
            write_page_checksum=True,
            store_schema=False,
            **parquet_options(schema.names),
        )
        self.drafts[feed, day] = _Draft(spool, writer)
        return self.drafts[feed, day]

    def publish(self) -> tuple[Fragment, ...]:
        """Give the fragments their final names. These hash the file and rows, so only equal rows replace a fragment."""
        fragments = []
        for (feed, day), draft in self.drafts.items():
            digest = f"{draft.total % 2**64:016x}{draft.rows:x}"
            name = f"{STAGED}/{feed}/{day}/{self.prefix}-{digest}.parquet"
            draft.writer.close()
            draft.spool.spill()
            draft.spool.path.replace(self.study_folder / name)
            fragments.append(Fragment(day, feed, draft.rows, digest, name, numbered=draft.numbered))
        self.drafts = {}
        return tuple(sorted(fragments))


def sweep(study_folder: Path, referenced: Collection[str]) -> None:
    """Delete fragments that the catalog does not name: replaced ones, and a killed run's leftovers."""
    for feed in CONTENT:
        top = study_folder / STAGED / feed
        for folder in top.iterdir() if top.is_dir() else ():
            for name in os.listdir(folder) if folder.is_dir() else ():  # noqa: PTH208 (many thousands of names)
                if name.endswith((".parquet", ".part")) and f"{STAGED}/{feed}/{folder.name}/{name}" not in referenced:
                    (folder / name).unlink(missing_ok=True)


def fragments_on_disk(study_folder: Path) -> Iterator[tuple[str, Fragment]]:
    """Every fragment, with the prefix of its file, as its name describes it."""
    for feed in CONTENT:
        for path in (study_folder / STAGED / feed).glob("*/*.parquet"):
            name = path.relative_to(study_folder).as_posix()
            if match := re.search(r"/(\d{4}-\d\d-\d\d)/([0-9a-f]{12})-([0-9a-f]{16}([0-9a-f]+))\.parquet$", name):
                yield match[2], Fragment(date.fromisoformat(match[1]), feed, int(match[4], 16), match[3], name)


def missing_fragments(study_folder: Path, days: pl.DataFrame) -> pl.DataFrame:
    """The rows of ``raw_file_days`` whose fragments are not on disk."""
    return days.filter(pl.Series([not (study_folder / name).is_file() for name in days["fragment"]], dtype=pl.Boolean))
