"""Spreadsheets: which sheets hold the table, and their rows."""

import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.layout import HEADER_SEARCH_ROWS, Cells, Layout, repeats_header, used
from flagfall.study.sections.inputs import Limits

_CELL_BYTES = 8
"""The bytes counted for each cell, even an empty one: a sheet is held as a full rectangle."""


def check_workbook(archive: zipfile.ZipFile, file: str, limits: Limits) -> None:
    size = sum(member.file_size for member in archive.infolist())
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
        with archive.open(name) as sheet:
            if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4000)):
                width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(corner[1][::-1]))
                size = max(size, _CELL_BYTES * width * int(corner[2]))
    if size > limits.workbook_mb * 1e6:
        cause = f"the workbook unpacks to more than {limits.workbook_mb:g} MB, empty cells included"
        raise InputError(file, cause, "Save it as CSV, or raise inputs.limits.workbook_mb.")


def read_workbook(path: Path, file: str, layout: Layout, part: str, warn: Callable[[str], None]) -> Iterator[Cells]:
    """Yield the rows of each sheet with the best header. Another sheet gets a warning, or an error if it is a log."""
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    options: dict[str, Any] = {"header_row": None, "skip_rows": 0, "dtypes": "string"}
    sheets = {name: book.load_sheet(name, **options).to_polars() for name in book.sheet_names}
    headers = {sheet: _header(frame, layout) for sheet, frame in sheets.items()}
    best = max((layout.score(names) for _, names in headers.values()), default=0)
    others = [sheet for sheet, (_, names) in headers.items() if best and 2 * layout.score(names) <= best]
    if logs := [sheet for sheet in others if 2 * sheets[sheet].width > best and _holds_times(sheets[sheet])]:
        cause = f"sheets {', '.join(map(repr, logs))} hold timed rows, but not under the header of the other sheets"
        remedy = f"Give them that header, map theirs under [{layout.section}.columns], or take them out."
        raise InputError(file, cause, remedy)
    for sheet, (skipped, names) in headers.items():
        if sheet in others:
            if sheets[sheet].height:
                warn(f"The sheet {sheet!r} was not read: it lacks the header of the other sheets.")
            continue
        unit = f"{part}sheet {sheet!r} row"
        binding = layout.bind(names, file, f"{unit} {max(skipped, 1)}")
        frame = sheets[sheet].slice(skipped)
        columns = {position: frame.to_series(position) for position in used(binding)}
        keep = frame.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series().fill_null(False)
        keep &= ~repeats_header(columns, names)
        # A spreadsheet keeps a bare time of day as a time on its day zero.
        columns = {p: column.filter(keep).str.replace(r"^1899-12-3[01] ", "") for p, column in columns.items()}
        for position in used({name: term for name, term in binding.items() if layout.fields[name].kind == "id"}):
            if (long := columns[position].str.contains(r"^\d{16,}$").fill_null(False)).any():
                typed = book.load_sheet(sheet, header_row=None, skip_rows=skipped, schema_sample_rows=None)
                if typed.to_polars().dtypes[position].is_numeric():  # a spreadsheet's numbers have 15 digits
                    columns[position] = columns[position].set(long, "1E+15")
        lines = pl.int_range(skipped + 1, skipped + 1 + frame.height, eager=True).filter(keep)
        if len(lines):
            yield Cells(columns, lines, names, binding, unit)


def _header(sheet: pl.DataFrame, layout: Layout) -> tuple[int, list[str]]:
    if layout.source.header:
        return 0, list(layout.source.header[: sheet.width])
    rows = [[cell or "" for cell in row] for row in sheet.head(HEADER_SEARCH_ROWS).rows()]
    return max(enumerate(rows, start=1), key=lambda row: layout.score(row[1]), default=(0, []))


def _holds_times(sheet: pl.DataFrame) -> bool:
    timed = (cells.str.contains(r"\d:\d\d|^1\d{9}(\d{3})?$") & ~cells.str.ends_with("00:00:00") for cells in sheet)
    return any(2 * rows.sum() >= sheet.height > 0 for rows in timed)
