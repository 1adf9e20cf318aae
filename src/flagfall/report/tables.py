"""A table block as cells of text, the same for the page and for LaTeX."""

import datetime as dt
import re
from dataclasses import dataclass
from itertools import groupby

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import TableBlock

FIGURES = re.compile(
    rf"[{words.MISSING}{words.MINUS}+<\d][-{words.MINUS}+\d.,%e]*(m|bn)?( to \S+| \(.*\))? ?[*†‡]*|fixed|hidden|none"
)


@dataclass(frozen=True)
class TableText:
    headings: list[str]
    numeric: list[bool]
    """Which columns are right-aligned."""
    groups: list[tuple[str, list[tuple[str, ...]]]]
    """The rows of each group, under the group's name, which is empty in a table without groups."""


def cells(table: TableBlock) -> TableText:
    frame = table.frame.drop(table.group) if table.group else table.frame
    columns = [[_text(value, table.digits.get(column.name)) for value in column] for column in frame]
    numeric = [
        index > 0 and (column.dtype.is_numeric() or (column.dtype == pl.String and all(map(_is_figure, texts))))
        for index, (column, texts) in enumerate(zip(frame, columns, strict=True))
    ]
    bands = [_text(value, None) for value in table.frame[table.group]] if table.group else [""] * frame.height
    rows = zip(bands, zip(*columns, strict=True), strict=True)
    groups = [(band, [row for _, row in members]) for band, members in groupby(rows, key=lambda pair: pair[0])]
    return TableText(frame.columns, numeric, groups)


def _is_figure(text: str) -> bool:
    return not text or FIGURES.fullmatch(text) is not None


def _text(value: object, digits: int | None) -> str:
    match value:
        case None:
            return words.MISSING
        case bool():
            return "yes" if value else "no"
        case int() | float():
            return words.number(value, digits)
        case dt.datetime():
            return f"{value:%Y-%m-%d %H:%M}"
        case _:
            return str(value)
