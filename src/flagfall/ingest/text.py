"""Delimited text, read a block at a time with true line numbers.

DuckDB's ``read_csv`` is not used: two stray quotes silently swallow the rows between them, and ``store_rejects``
miscounts lines after a line break in a cell.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import TextIO

import numpy as np
import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.layout import COPY_AGAIN, HEADER_SEARCH_ROWS, Cells, Layout, repeats_header, used
from flagfall.ingest.values import SUMMARY
from flagfall.typing import Flags, Ints

BLOCK_BYTES = 16 << 20
_BLOCK_LINES = 1 << 19
_DELIMITERS = (",", ";", "\t", "|", " ")
_SPARE_COLUMNS = 2
_MAX_QUOTED_LINES = 50


def _block(stream: TextIO) -> bytes:
    """The next block of text as UTF-8, with few enough lines to be parsed at once however short they are."""
    pieces, lines = list[bytes](), 0
    while len(pieces) < 32 and lines < _BLOCK_LINES and (piece := stream.read(BLOCK_BYTES // 32)):
        pieces.append(piece.replace("\ufeff", "").encode())
        lines += piece.count("\n")
    return b"".join(pieces)


def _whole_lines(stream: TextIO, file: str, max_line: int) -> Iterator[tuple[bytes, bool]]:
    """Blocks that end with a line break outside quotes, each with whether the file lacked that last break."""
    rest, line = b"", 1
    while block := _block(stream):
        text = rest + block
        if (zero := text.find(b"\0")) >= 0:
            cause = "it holds zero bytes, so it is damaged, is no table, or is not in inputs.encoding"
            raise InputError(file, cause, COPY_AGAIN, f"line {line + text.count(10, 0, zero)}")
        breaks = _find(text, "\n")
        if (long := np.flatnonzero(np.diff(breaks, prepend=-1, append=len(text)) > max_line)).size:
            remedy = "Check that the file is a table with a row a line, or raise inputs.limits.line_kb."
            raise InputError(file, f"the line is longer than {max_line:,} bytes", remedy, f"line {line + long[0]}")
        whole = len(breaks)
        if whole and b'"' in text:
            closed = np.flatnonzero(np.searchsorted(_find(text, '"'), breaks) % 2 == 0)
            last_closed = closed[-1] + 1 if closed.size else 0
            whole = last_closed if whole - last_closed <= _MAX_QUOTED_LINES else whole
        cut = breaks[whole - 1] + 1 if whole else 0
        rest, line = text[cut:], line + whole
        if cut:
            yield text[:cut], False
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
        yield rest.rstrip(b"\n") + b"\n", not rest.endswith(b"\n")


def _find(text: bytes, character: str) -> Ints:
    return np.flatnonzero(np.frombuffer(text, np.uint8) == ord(character))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_header(lines: list[str], layout: Layout) -> tuple[int, str, list[str]]:
    """The number of lines before the data, the delimiter and the columns' names."""
    if names := list(layout.source.header):
        fits = {d: sum(len(_split(line, d)) == len(names) for line in lines[:10]) for d in _DELIMITERS}
        return 0, max(fits, key=fits.__getitem__), names
    best = (-1, 0, ",", [""])
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS:
            if delimiter in line and (score := layout.score(names := _split(line, delimiter))) > best[0]:
                best = (score, number, delimiter, names)
        if best[0] > len(layout.fields) / 2:
            break
    return best[1:]


def _one_record(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether lines that quotes join are one row with a line break in a cell, and not several rows."""
    return '"' in lines[-1] and sum(line.count(delimiter) >= width - 1 for line in lines) <= 1


def _requote(text: bytes, delimiter: str, width: int) -> bytes:
    """The same rows on the same lines, quoted strictly. A stray quote never swallows the rows after it."""
    lines = text.decode().split("\n")
    for number, line in enumerate(lines):
        if '"' not in line:
            continue
        fields = _split(line, delimiter)
        if line.count('"') % 2:
            following = (f"{line} " for line in lines[number : number + _MAX_QUOTED_LINES])
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
            try:
                fields = next(reader)
            except csv.Error:
                fields = []
            swallowed = lines[number + 1 : number + reader.line_num]
            if len(fields) == width and _one_record([line, *swallowed], delimiter, width):
                lines[number + 1 : number + reader.line_num] = [""] * len(swallowed)
            else:
                fields = line.replace('"', "").split(delimiter)
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter, lineterminator="").writerow(fields)
        lines[number] = out.getvalue()
    return "\n".join(lines).encode()


def _field_counts(text: bytes, delimiter: str) -> Ints:
    marks = _find(text, delimiter)
    if b'"' in text:
        marks = marks[np.searchsorted(_find(text, '"'), marks) % 2 == 0]
    return np.diff(np.searchsorted(marks, _find(text, "\n")), prepend=0) + 1


def _filled(text: bytes, delimiter: str) -> Flags:
    """Whether each line holds more than delimiters, quotes and spaces."""
    bare = text.translate(None, f'{delimiter}" \t'.encode()).replace("\u00a0".encode(), b"")
    return np.diff(_find(bare, "\n"), prepend=-1) > 1


def _parse(text: bytes, delimiter: str, width: int, wanted: list[int]) -> pl.DataFrame:
    """The wanted columns of every line as text, then spare columns that catch rows that are too long."""
    header = delimiter.join(map(str, range(width + _SPARE_COLUMNS))).encode()
    columns = [*wanted, *range(width, width + _SPARE_COLUMNS)]
    return pl.read_csv(
        header + b"\n" + text, columns=columns, separator=delimiter, infer_schema=False, truncate_ragged_lines=True
    )


def _strictly_quoted(text: bytes, delimiter: str) -> bool:
    """Whether every quote opens or closes a field, or is doubled, and no field spans lines."""
    quotes, data = _find(text, '"'), np.frombuffer(text, np.uint8)
    edges = [ord(delimiter), ord("\n"), ord('"')]
    if (np.searchsorted(quotes, _find(text, "\n")) % 2).any():
        return False
    return bool(np.isin(data[quotes[::2] - 1], edges).all() and np.isin(data[quotes[1::2] + 1], edges).all())


def read_text(stream: TextIO, file: str, layout: Layout, part: str) -> Iterator[Cells]:
    """The rows under the header, which may follow title rows. ``part`` names the member of an archive."""
    blocks = _whole_lines(stream, file, int(layout.limits.line_kb * 1000))
    head, unterminated = b"", False
    while (head.count(b"\n") < HEADER_SEARCH_ROWS or not head.strip()) and (block := next(blocks, None)):
        head, unterminated = head + block[0], block[1]
        layout.check_empty_lines(file, 0 if head.strip() else head.count(b"\n"), 0)
    if not head.strip():
        raise InputError(file, "it is empty", f"{COPY_AGAIN} If it is meant to be empty, remove it.")
    top = [line.decode() for line in head.split(b"\n", HEADER_SEARCH_ROWS)[:-1]]
    skipped, delimiter, names = _find_header(top, layout)
    unit = f"{part}line"
    binding = layout.bind(names, file, f"{unit} {max(skipped, 1)}")
    width, line, fewest, empty = len(names), skipped + 1, len(names), 0
    for text, cut_short in chain([(head.split(b"\n", skipped)[-1], unterminated)], blocks):
        if delimiter == " " and (b"  " in text or b"\n " in text):
            text = re.sub(rb"(?m)^ +| +(?= )", b"", text)
        last_line = text[text.rfind(b"\n", 0, -1) + 1 :].decode()
        if b'"' in text and not _strictly_quoted(text, delimiter):
            text = _requote(text, delimiter, width)
        keep = pl.Series(_filled(text, delimiter))
        lines = pl.int_range(line, line + len(keep), eager=True)
        line, empty = line + len(keep), empty + int((~keep).sum())
        layout.check_empty_lines(file, empty, line - empty)
        if not keep.any():
            continue
        *wanted, spare, last_spare = _parse(text, delimiter, width, used(binding))
        columns = dict(zip(used(binding), wanted, strict=True))
        keep &= ~repeats_header(columns, names)
        too_long = ((spare.fill_null("") + last_spare.fill_null("")).str.strip_chars() != "").filter(keep)
        counts = pl.Series(_field_counts(text, delimiter)).filter(keep)
        if counts.is_empty():
            continue
        cut_short = cut_short and keep[-1] and not re.match(SUMMARY, last_line.lstrip(f'{delimiter}" '))
        quote_open = re.search(r'[,;|\t]"[^"]*\n$', last_line)
        if cut_short and (counts[-1] < counts[:-1].to_numpy().min(initial=fewest) or quote_open):
            raise InputError(file, "it ends in the middle of a row", COPY_AGAIN, f"{unit} {line - 1}")
        fewest = counts.to_numpy().min(initial=fewest)
        columns = {position: column.filter(keep) for position, column in columns.items()}
        yield Cells(columns, lines.filter(keep), names, binding, unit, too_long, counts < width, cut_short)
