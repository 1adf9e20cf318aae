"""Opening a file as what its first bytes say it is, within the limits on size."""

import bz2
import errno
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from flagfall.errors import InputError
from flagfall.ingest.discover import TABLE_SUFFIXES, is_clutter
from flagfall.ingest.fst import read_fst
from flagfall.ingest.layout import HEADER_SEARCH_ROWS, Cells, Layout, data_rows, used
from flagfall.ingest.text import COPY_AGAIN, read_text
from flagfall.ingest.values import from_arrow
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


def read_cells(path: Path, file: str, layout: Layout, inputs: Inputs) -> Iterator[Cells]:
    """The rows of every table in the file, in batches. ``file`` is its name in messages."""
    try:
        size = path.stat().st_size
        check_size(file, size, inputs.limits)
        with path.open("rb") as stream:
            yield from _Opener(file, size, layout, inputs).stored(stream, path, path.name, "", 0)
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise unreadable(file, error) from None


def unreadable(file: str, error: Exception) -> InputError:
    if isinstance(error, PermissionError | FileNotFoundError):
        return InputError(file, f"it cannot be opened ({error.strerror})", "Check that it is there and readable.")
    return InputError(file, f"it is damaged or only half copied ({str(error).strip()[:120]})", COPY_AGAIN)


class _Unpacked:
    """A decompressed stream whose size is watched, and whose first bytes can be looked at."""

    def __init__(self, stream: IO[bytes], count: Callable[[int], None]) -> None:
        self.stream, self.count = stream, count
        self.head = stream.read(64)

    def read(self, size: int = -1) -> bytes:
        head, self.head = self.head, b""
        block = head + self.stream.read(size)
        self.count(len(block))
        return block


@dataclass
class _Opener:
    file: str
    size: int
    layout: Layout
    inputs: Inputs
    unpacked: int = 0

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

    def _reader(self, head: bytes, name: str) -> Callable[[IO[bytes], Path, str, int], Iterator[Cells]] | None:
        """The reader of a format that needs a file on disk; None for text and for compressed streams."""
        if head.startswith(b"PAR1"):
            return self.parquet
        if head.startswith(b"PK\x03\x04"):
            return self.archive
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            return self.workbook
        return self.fst if name.lower().endswith(".fst") else None

    def stored(self, stream: IO[bytes], path: Path, name: str, part: str, depth: int) -> Iterator[Cells]:
        head = stream.read(64)
        stream.seek(0)
        if depth > _MAX_NESTING:
            raise InputError(self.file, "it holds archives within archives", "Unpack it first.")
        if decompress := next((open_ for magic, open_ in _DECOMPRESSORS.items() if head.startswith(magic)), None):
            with decompress(stream) as inner:
                yield from self.streamed(inner, PurePosixPath(name).stem, part, depth + 1)
        elif reader := self._reader(head, name):
            yield from reader(stream, path, part, depth)
        else:
            yield from read_text(stream.read, self.file, self.layout, self.inputs, part)

    def streamed(self, stream: IO[bytes], name: str, part: str, depth: int) -> Iterator[Cells]:
        unpacked = _Unpacked(stream, self.count)
        if not self._reader(unpacked.head, name) and not unpacked.head.startswith(tuple(_DECOMPRESSORS)):
            yield from read_text(unpacked.read, self.file, self.layout, self.inputs, part)
            return
        with tempfile.TemporaryDirectory(prefix="flagfall-") as folder, Path(folder, "table").open("w+b") as copy:
            shutil.copyfileobj(unpacked, copy)
            copy.seek(0)
            yield from self.stored(copy, Path(folder, "table"), name, part, depth)

    def archive(self, stream: IO[bytes], path: Path, part: str, depth: int) -> Iterator[Cells]:
        with zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
            self.check_unpacked(size)
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                if size > self.inputs.limits.workbook_mb * 1e6:
                    cause = f"the workbook unpacks to more than {self.inputs.limits.workbook_mb:g} MB"
                    raise InputError(self.file, cause, "Save it as CSV, or raise inputs.limits.workbook_mb.")
                yield from self.workbook(stream, path, part, depth)
                return
            names = [PurePosixPath(name) for name in sorted(archive.namelist())]
            tables = [n for n in names if n.suffix.lower() in TABLE_SUFFIXES and not any(map(is_clutter, n.parts))]
            if not tables:
                raise InputError(self.file, "the archive holds no table", "Move it out of the raw folder.")
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(self.file, "the archive needs a password", "Unpack it first.")
            for name in tables:
                with archive.open(str(name)) as member:
                    yield from self.streamed(member, name.name, f"{name} " if tables[1:] else part, depth + 1)

    def parquet(self, stream: IO[bytes], path: Path, part: str, depth: int) -> Iterator[Cells]:
        with pa.OSFile(str(path)) as native:  # handed over open, so that the path is never taken for a URL
            table = pq.ParquetFile(native)
            groups = (table.metadata.row_group(group) for group in range(table.num_row_groups))
            self.check_unpacked(sum(group.total_byte_size for group in groups))
            self.check_unpacked(8 * table.metadata.num_rows, by_ratio=False)
            names = table.schema_arrow.names
            binding = self.layout.bind(names, self.file, "")
            positions, row = used(binding), 1
            table = pq.ParquetFile(
                native,
                read_dictionary=[names[binding[name][0]] for name in _FEW_VALUES if name in binding],
                buffer_size=1 << 20,  # so that a row group of any size is read in pieces
                pre_buffer=False,
                page_checksum_verification=True,
            )
            for batch in table.iter_batches(BATCH_ROWS, columns=[names[p] for p in positions], use_threads=False):
                columns = {position: from_arrow(batch.column(names[position])) for position in positions}
                yield Cells(columns, pl.int_range(row, row + len(batch), eager=True), names, binding, f"{part}row")
                row += len(batch)

    def fst(self, stream: IO[bytes], path: Path, part: str, depth: int) -> Iterator[Cells]:
        return read_fst(path, self.file, self.layout, BATCH_ROWS, lambda n: self.check_unpacked(n, by_ratio=False))

    def workbook(self, stream: IO[bytes], path: Path, part: str, depth: int) -> Iterator[Cells]:
        """Every sheet that has the best-matching header. The others are taken for notes."""
        import fastexcel

        stream.seek(0)
        try:
            book = fastexcel.read_excel(stream.read())
            options: dict[str, Any] = {"header_row": None, "skip_rows": 0, "dtypes": "string"}
            sheets = {name: book.load_sheet(name, **options).to_polars() for name in book.sheet_names}
        except fastexcel.FastExcelError as error:
            raise unreadable(self.file, error) from None
        headers = {sheet: self._sheet_header(frame) for sheet, frame in sheets.items()}
        best = max((self.layout.score(names) for _, names in headers.values()), default=0)
        for sheet, (skipped, names) in headers.items():
            if 2 * self.layout.score(names) <= best and best:
                continue
            unit = f"{part}sheet {sheet!r} row"
            binding = self.layout.bind(names, self.file, f"{unit} {max(skipped, 1)}")
            frame = sheets[sheet].slice(skipped)
            keep = data_rows(frame, names, binding)
            columns = {position: _as_typed(frame.to_series(position).filter(keep)) for position in used(binding)}
            for position in (binding[name][0] for name in binding if self.layout.fields[name].kind == "id"):
                if (long := columns[position].str.contains(r"^\d{16,}$").fill_null(False)).any():
                    typed = book.load_sheet(sheet, header_row=None, skip_rows=skipped, schema_sample_rows=None)
                    if typed.to_polars().dtypes[position].is_numeric():  # a spreadsheet's numbers have 15 digits
                        columns[position] = columns[position].set(long, "1E+15")
            lines = pl.int_range(skipped + 1, skipped + 1 + frame.height, eager=True).filter(keep)
            if len(lines):
                yield Cells(columns, lines, names, binding, unit)

    def _sheet_header(self, sheet: pl.DataFrame) -> tuple[int, list[str]]:
        if self.layout.source.header:
            return 0, list(self.layout.source.header[: sheet.width])
        rows = [[cell or "" for cell in row] for row in sheet.head(HEADER_SEARCH_ROWS).rows()]
        return max(enumerate(rows, start=1), key=lambda row: self.layout.score(row[1]), default=(0, []))


def _as_typed(cells: pl.Series) -> pl.Series:
    """A spreadsheet keeps a bare time of day as a time on its day zero."""
    return cells.str.replace(r"^1899-12-3[01] ", "")
