"""Opening a file in the format that its magic bytes show, within the limits on size.

fsspec is not used: it infers compression from the name, so it misses a gzip named ``.csv``, reads only the first
member of a zip, and has no limit on the unpacked size.
"""

import bz2
import errno
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from flagfall.errors import InputError
from flagfall.ingest import decoding
from flagfall.ingest.discover import is_clutter, is_table
from flagfall.ingest.fst import read_fst
from flagfall.ingest.layout import COPY_AGAIN, Cells, Layout, used
from flagfall.ingest.records import read_json
from flagfall.ingest.text import read_text
from flagfall.ingest.values import from_arrow
from flagfall.ingest.workbook import check_workbook, read_workbook
from flagfall.study.rules import discreet
from flagfall.study.sections.inputs import Inputs, Limits

BATCH_ROWS = 1 << 19
_RATIO_APPLIES_FROM = 64e6
_MAX_NESTING = 2
_FEW_VALUES = ("vehicle_id", "status")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, pa.ArrowException)
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}


def check_size(file: str, size: int, limits: Limits) -> None:
    if size > limits.file_gb * 1e9:
        cause = f"it is {size / 1e9:.3g} GB, and the limit is {limits.file_gb:g}"
        raise InputError(file, cause, "Split it, or raise inputs.limits.file_gb.")


def unreadable(file: str, error: Exception) -> InputError:
    if isinstance(error, PermissionError | FileNotFoundError):
        return InputError(file, f"it cannot be opened ({error.strerror})", "Check that it is there and readable.")
    return InputError(file, f"it is damaged or only half copied ({str(error).strip()[:120]})", COPY_AGAIN)


class _Counted(io.RawIOBase):
    """A stream that reports the number of bytes read to ``count``."""

    def __init__(self, stream: IO[bytes], count: Callable[[int], None]) -> None:
        self.stream, self.count = stream, count

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self.stream.read(len(buffer))
        self.count(len(block))
        buffer[: len(block)] = block
        return len(block)


@dataclass
class Opener:
    """Opens one file. ``file`` is its name in messages, and ``warn`` receives notes on anything skipped or guessed."""

    file: str
    layout: Layout
    inputs: Inputs
    warn: Callable[[str], None]
    encoding: str | None = None
    """The encoding in which the file's text was read."""
    size: int = 0
    unpacked: int = 0

    def cells(self, path: Path) -> Iterator[Cells]:
        """The rows of every table in the file, in batches."""
        self.layout = replace(self.layout, path=self.file, limits=self.inputs.limits)
        try:
            self.size = path.stat().st_size
            check_size(self.file, self.size, self.inputs.limits)
            with path.open("rb") as stream:
                yield from self.opened(stream, path.name, "", 0, path)
        except UnicodeError:
            raise decoding.undecodable(self.file, self.encoding or "utf-8") from None
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise unreadable(self.file, error) from None

    def count(self, size: int) -> None:
        self.unpacked += size
        self.check_unpacked(self.unpacked)

    def check_unpacked(self, size: int, *, by_ratio: bool = True) -> None:
        limits = self.inputs.limits
        if size > limits.decompressed_gb * 1e9:
            cause = f"it unpacks to more than {limits.decompressed_gb:g} GB"
            raise InputError(self.file, cause, "Split it, or raise inputs.limits.decompressed_gb.")
        if by_ratio and size > max(_RATIO_APPLIES_FROM, limits.compression_ratio * self.size):
            cause = f"it unpacks to more than {limits.compression_ratio:g} times its size, which logs do not"
            raise InputError(self.file, cause, "Check what it holds, or raise inputs.limits.compression_ratio.")

    def _reader(self, head: bytes, name: str) -> Callable[[Path, str, int], Iterator[Cells]] | None:
        """The reader of a format that needs a file on disk."""
        by_magic = {b"PAR1": self.parquet, b"PK\x03\x04": self.archive, b"\xd0\xcf\x11\xe0": self.workbook}
        return by_magic.get(head[:4], self.fst if name.lower().endswith(".fst") else None)

    def opened(self, source: IO[bytes], name: str, part: str, depth: int, path: Path | None = None) -> Iterator[Cells]:
        """Detect the format of ``source`` and yield its rows. ``path`` is its file, or None inside an archive."""
        if depth > _MAX_NESTING:
            raise InputError(self.file, "it holds archives within archives", "Unpack it first.")
        stream = io.BufferedReader(_Counted(source, (lambda size: None) if path else self.count), decoding.SAMPLE_BYTES)
        head = stream.peek()
        if decompress := next((open_ for magic, open_ in _DECOMPRESSORS.items() if head.startswith(magic)), None):
            with decompress(stream) as inner:
                yield from self.opened(inner, PurePosixPath(name).stem, part, depth + 1)
        elif (reader := self._reader(head, name)) is None:
            yield from self.text(stream, head, part)
        elif path:
            yield from reader(path, part, depth)
        else:
            with tempfile.TemporaryDirectory(prefix="flagfall-") as folder:
                with Path(folder, "table").open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
                yield from reader(Path(folder, "table"), part, depth)

    def text(self, stream: IO[bytes], head: bytes, part: str) -> Iterator[Cells]:
        self.encoding = decoding.encoding_of(head, self.inputs.encoding)
        if remark := decoding.doubt(self.encoding, self.inputs.encoding):
            self.warn(remark)
        text = io.TextIOWrapper(stream, self.encoding)
        if re.match(r'\ufeff?\s*(\[\s*[][{]|\{\s*["}])', head[:1000].decode(self.encoding, "ignore")):
            return read_json(text, self.file, self.layout, part, self.warn)
        return read_text(text, self.file, self.layout, part)

    def archive(self, path: Path, part: str, depth: int) -> Iterator[Cells]:
        with zipfile.ZipFile(path) as archive:
            self.check_unpacked(sum(member.file_size for member in archive.infolist()))
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                check_workbook(archive, self.file, self.inputs.limits)
                yield from self.workbook(path, part, depth)
                return
            names = [name for name in sorted(archive.namelist()) if not any(map(is_clutter, name.split("/")))]
            tables = [name for name in names if not name.endswith("/") and is_table(name)]
            if not tables:
                raise InputError(self.file, "the archive holds no table", "Move it out of the raw folder.")
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(self.file, "the archive needs a password", "Unpack it first.")
            for name in (name for name in names if not name.endswith("/") and not is_table(name)):
                self.warn(f"{discreet(name)} in the archive was not read: its suffix is not that of a table.")
            layout = self.layout
            for name in tables:
                self.layout = replace(layout, path=f"{layout.path}/{name}")
                with archive.open(name) as member:
                    yield from self.opened(member, name, f"{name} " if tables[1:] else part, depth + 1)
            self.layout = layout

    def parquet(self, path: Path, part: str, depth: int) -> Iterator[Cells]:
        with pa.OSFile(str(path)) as native:  # handed over open, so that the path is never taken for a URL
            table = pq.ParquetFile(native)
            groups = (table.metadata.row_group(group) for group in range(table.num_row_groups))
            self.check_unpacked(sum(group.total_byte_size for group in groups))
            self.check_unpacked(8 * table.metadata.num_rows, by_ratio=False)
            names = table.schema_arrow.names
            binding = self.layout.bind(names, self.file, "")
            positions, row = used(binding), 1
            in_utc = self._int96_instants(table, [names[position] for position in positions])
            table = pq.ParquetFile(
                native,
                read_dictionary=[names[p] for p in used({n: binding[n] for n in _FEW_VALUES if n in binding})],
                buffer_size=1 << 20,  # so that a row group of any size is read in pieces
                pre_buffer=False,
                page_checksum_verification=True,
            )
            for batch in table.iter_batches(BATCH_ROWS, columns=[names[p] for p in positions], use_threads=False):
                columns = {position: from_arrow(batch.column(names[position])) for position in positions}
                columns |= {
                    p: column.dt.replace_time_zone("UTC") for p, column in columns.items() if names[p] in in_utc
                }
                yield Cells(columns, pl.int_range(row, row + len(batch), eager=True), names, binding, f"{part}row")
                row += len(batch)

    def _int96_instants(self, table: pq.ParquetFile, wanted: list[str]) -> set[str]:
        """The INT96 columns to read as UTC. They carry no zone: Spark and Hive write UTC, and Impala local time."""
        if getattr(self.layout.source, "timezone", "given"):
            return set()
        found = {column.name for column in table.schema if column.physical_type == "INT96"} & set(wanted)
        if found:
            setting = f"{self.layout.section}.timezone"
            self.warn(f"Its INT96 times name no zone, and were read as UTC, as Spark writes them. Set {setting}.")
        return found

    def fst(self, path: Path, part: str, depth: int) -> Iterator[Cells]:
        return read_fst(path, self.file, self.layout, BATCH_ROWS, lambda n: self.check_unpacked(n, by_ratio=False))

    def workbook(self, path: Path, part: str, depth: int) -> Iterator[Cells]:
        from fastexcel import FastExcelError

        try:
            yield from read_workbook(path, self.file, self.layout, part, self.warn)
        except FastExcelError as error:
            raise unreadable(self.file, error) from None
