"""Delimited text in any usual encoding, read a block at a time with true line numbers."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.layout import HEADER_SEARCH_ROWS, Cells, Layout, data_rows, used
from flagfall.study.sections.inputs import Inputs
from flagfall.typing import Ints

BLOCK_BYTES = 16 << 20
COPY_AGAIN = "Copy or export the file again."
_DELIMITERS = (",", ";", "\t", "|", " ")
_SPARE_COLUMNS = 2
_MAX_QUOTED_LINES = 50
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, ""),
)


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("flagfall.western", _western)


def _encoding(head: bytes, setting: str) -> str:
    """The codec to decode with. Empty stands for UTF-8 with Latin-1 wherever it is not valid."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if setting != "auto":
        return setting
    even, odd, half = head[:400:2].count(0), head[1:400:2].count(0), min(len(head), 400) / 4
    return "utf-16-le" if odd > half > even else "utf-16-be" if even > half > odd else ""


def _utf8(read: Callable[[int], bytes], file: str, setting: str) -> Iterator[bytes]:
    block = read(BLOCK_BYTES)
    encoding = _encoding(block, setting)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "flagfall.western")
    try:
        while block:
            plain = not encoding and block.isascii() and not decoder.getstate()[0]
            yield block if plain else decoder.decode(block).replace("\ufeff", "").encode()
            block = read(BLOCK_BYTES)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise InputError(file, f"it is not valid {encoding} text", f"Check inputs.encoding. {COPY_AGAIN}") from None


def _whole_lines(blocks: Iterator[bytes], file: str, max_line: int) -> Iterator[tuple[bytes, bool]]:
    """Blocks that end with a line break outside quotes, each with whether the file lacked that last break."""
    rest, line = b"", 1
    for block in blocks:
        text = rest + block
        if b"\r" in text:
            held = b"\r" if text.endswith(b"\r") else b""  # its \n may open the next block
            text = re.sub(rb"\r\r?\n?", b"\n", text[: len(text) - len(held)].replace(b"\r\n", b"\n")) + held
        if (zero := text.find(b"\0")) >= 0:
            place = f"line {line + text.count(10, 0, zero)}"
            raise InputError(file, "it holds zero bytes, so it is damaged or is not a table", COPY_AGAIN, place)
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
        yield rest.rstrip(b"\r\n") + b"\n", not rest.endswith((b"\r", b"\n"))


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


def _parse(text: bytes, delimiter: str, width: int) -> pl.DataFrame:
    """A row of text for every line, with spare columns to catch rows that are too long."""
    columns = [str(position) for position in range(width + _SPARE_COLUMNS)]
    return pl.read_csv(
        delimiter.join(columns).encode() + b"\n" + text,
        separator=delimiter,
        infer_schema=False,
        truncate_ragged_lines=True,
    )


def _strictly_quoted(text: bytes, delimiter: str) -> bool:
    """Whether every quote opens or closes a field, or is doubled, and no field spans lines."""
    quotes, data = _find(text, '"'), np.frombuffer(text, np.uint8)
    edges = [ord(delimiter), ord("\n"), ord('"')]
    if (np.searchsorted(quotes, _find(text, "\n")) % 2).any():
        return False
    return bool(np.isin(data[quotes[::2] - 1], edges).all() and np.isin(data[quotes[1::2] + 1], edges).all())


def read_text(read: Callable[[int], bytes], file: str, layout: Layout, inputs: Inputs, part: str) -> Iterator[Cells]:
    """The rows under the header, which may follow title rows. ``part`` names the member of an archive."""
    blocks = _whole_lines(_utf8(read, file, inputs.encoding), file, int(inputs.limits.line_kb * 1000))
    head, unterminated = b"", False
    while head.count(b"\n") < HEADER_SEARCH_ROWS and (block := next(blocks, None)):
        head, unterminated = head + block[0], block[1]
    if not head.strip():
        raise InputError(file, "it is empty", f"{COPY_AGAIN} If it is meant to be empty, remove it.")
    top = [line.decode() for line in head.split(b"\n", HEADER_SEARCH_ROWS)[:-1]]
    skipped, delimiter, names = _find_header(top, layout)
    unit = f"{part}line"
    binding = layout.bind(names, file, f"{unit} {max(skipped, 1)}")
    width, line, fewest = len(names), skipped + 1, len(names)
    for text, cut_short in chain([(head.split(b"\n", skipped)[-1], unterminated)], blocks):
        if delimiter == " " and (b"  " in text or b"\n " in text):
            text = re.sub(rb"(?m)^ +| +(?= )", b"", text)
        quote_open = cut_short and re.search(rb'[,;|\t]"[^"]*\n$', text[text.rfind(b"\n", 0, -1) + 1 :])
        if b'"' in text and not _strictly_quoted(text, delimiter):
            text = _requote(text, delimiter, width)
        frame = _parse(text, delimiter, width)
        lines = pl.int_range(line, line + frame.height, eager=True)
        line += frame.height
        keep = data_rows(frame, names, binding)
        spare = pl.nth(range(width, frame.width)).str.strip_chars().fill_null("")
        too_long = frame.select(pl.any_horizontal(spare != "")).to_series().filter(keep)
        counts = pl.Series(_field_counts(text, delimiter)).filter(keep)
        if counts.is_empty():
            continue
        cut_short = cut_short and keep[-1]
        if cut_short and (counts[-1] < counts[:-1].to_numpy().min(initial=fewest) or quote_open):
            raise InputError(file, "it ends in the middle of a row", COPY_AGAIN, f"{unit} {line - 1}")
        fewest = counts.to_numpy().min(initial=fewest)
        columns = {position: frame.to_series(position).filter(keep) for position in used(binding)}
        yield Cells(columns, lines.filter(keep), names, binding, unit, too_long, counts < width, cut_short)
