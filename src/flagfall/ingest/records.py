"""JSON and JSON lines. Each record is a row, and a nested key is a column such as ``start_location.lat``."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, TextIO

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.layout import COPY_AGAIN, HEADER_SEARCH_ROWS, Cells, Layout, used
from flagfall.study.sections.base import MAX_NESTING

BATCH_RECORDS = 1 << 16
_loads = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode  # ids keep every digit
Record = dict[str, Any]


def read_json(text: TextIO, file: str, layout: Layout, part: str, warn: Callable[[str], None]) -> Iterator[Cells]:
    """Yield the file's rows. A line or record that does not parse becomes an empty row, counted as unreadable."""
    names: dict[str, None] = {}
    try:
        unit, records = _records(text, file, layout, warn)
        while batch := list(islice(records, BATCH_RECORDS)):
            names |= dict.fromkeys(chain.from_iterable(record for _, record in batch))
            headers = list(names)
            binding = layout.bind(headers, file, "")
            columns = {p: pl.Series([row.get(headers[p]) for _, row in batch], dtype=pl.String) for p in used(binding)}
            lines, broken = pl.Series([line for line, _ in batch]), pl.Series([not row for _, row in batch])
            yield Cells(columns, lines, headers, binding, f"{part}{unit}", broken, broken)
    except RecursionError:
        raise InputError(file, f"it nests over {MAX_NESTING} levels deep", "Export it as flat records.") from None


def _records(
    text: TextIO, file: str, layout: Layout, warn: Callable[[str], None]
) -> tuple[str, Iterator[tuple[int, Record]]]:
    """The unit of the records' numbers, "line" or "record", and the numbered records."""
    most = int(layout.limits.json_mb * 1e6)

    def parsed(content: str) -> Any:
        if len(content) > most:
            cause = f"it holds a JSON document of over {layout.limits.json_mb:g} MB"
            raise InputError(file, cause, "Save it as JSON lines, or raise inputs.limits.json_mb.")
        try:
            return _loads(content.lstrip("\ufeff\x1e").rstrip("\x1a"))
        except json.JSONDecodeError as error:
            return error

    def rows(value: Any) -> Iterable[Record]:
        """The records of a JSON value. Of an envelope such as ``{"trips": [...]}``, the list that fits best."""
        whole = _flat(value) if isinstance(value, dict) else {"": value}
        lists = {key: items for key, items in whole.items() if isinstance(items, list) and _holds_records(items)}
        if not lists:
            return [_cells(whole) if isinstance(value, dict) else {}]
        keys = {key: {k: 0 for row in items[:HEADER_SEARCH_ROWS] for k in _flat(row)} for key, items in lists.items()}
        best = max(lists, key=lambda key: layout.score(list(keys[key])))
        if layout.score(list(keys[best])) < layout.score(list(whole)):
            return [_cells(whole)]
        for other in (key for key in lists if key != best and lists[key]):
            warn(f"The list {other[:40]!r} was not read, since {best[:40]!r} has more of the log's fields.")
        return (_cells(_flat(record)) for record in lists[best])

    def by_line(lines: Iterable[str]) -> Iterator[tuple[int, Record]]:
        empty = 0
        for number, line in enumerate(lines, start=1):
            if line.strip("\ufeff\x1a \t\n"):
                yield from ((number, row) for row in rows(parsed(line)))
            else:
                layout.check_empty_lines(file, empty := empty + 1, number - empty)

    lines = iter(partial(text.readline, most + 1), "")
    head = list(islice(lines, 3))
    if sum(line.lstrip("\ufeff")[:1] == "{" and isinstance(parsed(line), dict) for line in head) > 1:
        return "line", by_line(chain(head, lines))
    document = parsed(content := "".join(head) + text.read(most + 1))
    if isinstance(document, json.JSONDecodeError):
        if document.msg == "Extra data":
            return "line", by_line(chain((content + text.readline(most)).split("\n"), lines))
        raise InputError(file, f"it is not whole JSON ({document.msg})", COPY_AGAIN, f"line {document.lineno}")
    return "record", enumerate(rows(document), start=1)


def _holds_records(items: list[Any]) -> bool:
    return not items or isinstance(items[0], dict)


def _flat(record: Any, prefix: str = "", depth: int = 0) -> Record:
    if depth > MAX_NESTING:
        raise RecursionError
    flat: Record = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = value
    return flat


def _cells(flat: Record) -> Record:
    return {key: value if value is None or type(value) is str else json.dumps(value) for key, value in flat.items()}
