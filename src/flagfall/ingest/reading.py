"""The one way in which a user's table becomes typed rows, with every dropped row counted."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest import times, values
from flagfall.ingest.formats import read_cells
from flagfall.ingest.layout import Cells, Layout
from flagfall.ingest.text import COPY_AGAIN
from flagfall.study.sections.inputs import Inputs

Result = TypeVar("Result")

_WORDS_LISTED = 12
_IN_ORDER = (("booked_at", "requested_at"), ("booked_at", "start_at"), ("start_at", "end_at"))
"""Pairs of a job's times, the earlier first."""


@dataclass
class Tally:
    """The rows of one source that were read and dropped."""

    rows: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    first_line: dict[str, int] = field(default_factory=dict)

    def drop(self, frame: pl.DataFrame, rule: str, condition: pl.Expr | pl.Series) -> pl.DataFrame:
        """``frame`` without the rows where the condition holds. They are counted under ``rule``."""
        mask = (frame.select(condition).to_series() if isinstance(condition, pl.Expr) else condition).fill_null(False)
        if not mask.any():
            return frame
        self.dropped[rule] += int(mask.sum())
        self.first_line.setdefault(rule, frame["line"][mask.arg_true()[0]])
        return frame.filter(~mask)


class _ReadAgain(Exception):
    """The whole file has shown that its dates or numbers are written otherwise than was assumed."""


@dataclass
class Reading:
    """One pass over one file: its assumptions, and what it has seen so far."""

    path: Path
    file: str
    layout: Layout
    inputs: Inputs
    timezone: str = "UTC"
    date_order: str = ""
    """Set once the file has been seen to go against ``inputs.date_order``."""
    decimals: dict[str, str] = field(default_factory=dict)
    """The decimal mark of each field, once the file has been seen to need one."""

    def __post_init__(self) -> None:
        self.tally = Tally()
        self.warnings: list[str] = []
        self.dates = times.DateEvidence()
        self._marks: defaultdict[str, values.Marks] = defaultdict(values.Marks)
        self._unknown: Counter[str] = Counter()
        self._lacking: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._filled: Counter[str] = Counter()
        self._headers: dict[str, str] = {}
        self._example: tuple[str, str] | None = None

    def run(self, consume: Callable[[Iterator[pl.DataFrame]], Result]) -> Result:
        """Hand the batches to ``consume``, which must exhaust them and may be started over.

        Each batch has ``line`` and a column for each field that the file has. The file as a whole is judged after the
        last batch, so ``consume`` must publish nothing before then.
        """
        while True:
            try:
                return consume(self._batches())
            except _ReadAgain:
                self.__post_init__()

    def warn(self, remark: str) -> None:
        if remark not in self.warnings:
            self.warnings.append(remark)

    @property
    def shown_order(self) -> str | None:
        """The order that the file's dates prove, if they need one."""
        order = self.date_order or self.inputs.date_order
        return order if self.dates.only[order] else "undecidable" if self.dates.undecided else None

    def _batches(self) -> Iterator[pl.DataFrame]:
        try:
            for cells in read_cells(self.path, self.file, self.layout, self.inputs):
                if len(cells.lines):
                    yield self._typed(cells)
        except (pl.exceptions.PolarsError, UnicodeError) as error:  # its text may quote ids, so it is not passed on
            cause = f"a column holds values of a kind that cannot be read ({type(error).__name__})"
            raise InputError(self.file, cause, "Export it again as plain text, numbers and times.") from error
        self._settle_conventions()
        self._judge()

    def _typed(self, cells: Cells) -> pl.DataFrame:
        self.tally.rows += len(cells.lines)
        nothing = pl.repeat(False, len(cells.lines), eager=True)
        flags = dict.fromkeys(("unreadable", "missing_value", "unknown_status", "ambiguous_time"), nothing)
        columns, clocks = {"line": cells.lines}, {}
        for name, spec in self.layout.fields.items():
            if name not in cells.binding:
                if spec.absence:
                    self.warn(f"There is no {name} column, so {spec.absence}.")
                continue
            self._headers[name] = cells.header(name)
            if spec.kind in ("time", "date"):
                clocks[name] = self._clocks(cells, name)
                column, bad = clocks[name].micros, clocks[name].bad
            else:
                column, bad = self._values(cells, name)
            columns[name], blank = column, column.is_null()
            self._filled[name] += column.count()
            if bad is not None and bad.any():
                flags["unknown_status" if spec.kind == "status" else "unreadable"] |= bad
                blank &= ~bad
                if spec.kind != "status" and not self._example:
                    self._example = self._unreadable_value(cells, name, bad.arg_true()[0])
            if spec.essential:
                flags["missing_value"] |= blank
        if cells.too_long is not None and cells.too_short is not None:
            ragged = cells.too_long | (cells.too_short & flags["missing_value"])
            flags["unreadable"] |= ragged
            if ragged.any() and not self._example:
                self._example = (cells.place(ragged.arg_true()[0]), "has more or fewer values than the header")
        if cells.unterminated:
            self._check_last_row(cells, any(flag[-1] for flag in flags.values()))
        if clocks:
            flags["ambiguous_time"] = self._place_in_time(cells, clocks, columns)
        frame = pl.DataFrame(columns | flags)
        for rule in flags:
            frame = self.tally.drop(frame, rule, frame[rule])
        return frame.drop(flags)

    def _source_columns(self, cells: Cells, name: str) -> list[pl.Series]:
        parts = [cells.columns[position] for position in cells.binding[name]]
        if any(part.dtype.is_nested() for part in parts):
            cause = f"column {cells.header(name)!r} holds lists or records"
            raise InputError(self.file, cause, "Export it with one plain value in each cell.")
        return parts

    def _values(self, cells: Cells, name: str) -> tuple[pl.Series, pl.Series | None]:
        spec, missing, parts = self.layout.fields[name], self.inputs.missing, self._source_columns(cells, name)
        if spec.kind == "status":
            return values.statuses(parts[0], spec.words, missing, self._unknown)
        if spec.kind == "word":
            return values.by_distinct(parts[0], lambda words: values.as_text(words, missing).to_frame())[:, 0], None
        if spec.kind in ("id", "code"):
            ids = [self._exact_ids(cells, name, part) for part in parts]
            whole = sum(("-" + part for part in ids[1:]), start=ids[0])
            return values.codes(whole, spec.digits) if spec.kind == "code" else whole, None
        decimal = self.decimals.get(name, "") if self.inputs.decimal == "auto" else self.inputs.decimal
        marks = None if spec.kind == "degrees" else self._marks[name]
        place = partial(cells.place, field=name)
        total, bad = values.numbers(parts[0], missing, decimal, marks, place)
        for part in parts[1:]:
            extra, also_bad = values.numbers(part, missing, decimal, marks, place)
            total, bad = total + extra.fill_null(0), bad | also_bad
        return total, bad

    def _exact_ids(self, cells: Cells, name: str, column: pl.Series) -> pl.Series:
        ids, rounded = values.identifiers(column, self.inputs.missing)
        if rounded is None:
            return ids
        raise InputError(
            self.file,
            "the id has been rounded to a number like 9.0072E+15, and its last digits are lost",
            "Export the file again with ids as text, and do not re-save it in a spreadsheet.",
            cells.place(rounded, name),
        )

    def _clocks(self, cells: Cells, name: str) -> times.Clocks:
        first, *others = self._source_columns(cells, name)
        if others:
            first = times.joined(first, others[0], self.inputs.missing)
        if getattr(self.layout.source, "ignore_time_zone_labels", False):
            first = times.unlabelled(first)
        order = self.date_order or self.inputs.date_order
        read = times.clocks(first, self.inputs.missing, order, self.dates, partial(cells.place, field=name))
        self._lacking[name].update(read.lacking)
        return read

    def _place_in_time(self, cells: Cells, clocks: dict[str, times.Clocks], columns: dict[str, pl.Series]) -> pl.Series:
        """Replace wall-clock columns by instants or dates. Gives the rows that a clock change leaves in doubt."""
        for first, then in _IN_ORDER:
            if {first, then} <= set(clocks) and cells.share_date(first, then):
                clocks[then] = times.past_midnight(clocks[then], clocks[first])
        readings = {}
        for name, read in clocks.items():
            if self.layout.fields[name].kind == "date":
                columns[name] = read.micros.cast(pl.Datetime("us")).dt.date()
            else:
                readings[name] = times.instants(read, self.timezone)
        if {"start_at", "end_at"} <= set(readings):  # 01:55 to 01:05 has only one reading that goes forward
            (start_early, start_late), (end_early, end_late) = readings["start_at"], readings["end_at"]
            across = ((end_early < start_early) & (end_late >= start_early)).fill_null(False)
            readings["start_at"] = (start_early, start_early.zip_with(across, start_late))
            readings["end_at"] = (end_late.zip_with(across, end_early), end_late)
        doubt = pl.repeat(False, len(cells.lines), eager=True)
        for name, (earlier, later) in readings.items():
            if earlier is not later:
                doubt |= clocks[name].micros.is_not_null() & (earlier != later).fill_null(True)
            columns[name] = earlier
        return doubt

    def _unreadable_value(self, cells: Cells, name: str, row: int) -> tuple[str, str]:
        """Where it is, and its shape with the digits hidden: a shifted column can put an id anywhere."""
        text = " ".join(str(cells.columns[position][row]) for position in cells.binding[name])
        wanted = "a time" if self.layout.fields[name].kind in ("time", "date") else "a number"
        return cells.place(row, name), f"is not {wanted} (it has the form {re.sub(r'[0-9]', '9', text[:40])!r})"

    def _check_last_row(self, cells: Cells, unusable: bool) -> None:
        """Without a final line break, a last row that is unusable, or whose closing time is short, was cut off."""
        last = len(cells.names) - 1
        closing = [name for name, positions in cells.binding.items() if positions[-1] == last]
        if closing and self.layout.fields[closing[0]].kind == "time" and self._lacking[closing[0]]["seconds"] == 1:
            unusable |= self.tally.rows > 1 and (cells.columns[last][-1] or "").count(":") == 1
        if unusable:
            raise InputError(
                self.file,
                "it ends without a line break in a row that is incomplete, so it seems only half copied",
                f"{COPY_AGAIN} If it is whole, end it with a line break.",
                cells.place(-1),
            )

    def _settle_conventions(self) -> None:
        """Read again if the dates are in the other order, or if what passed for a decimal mark separates thousands."""
        order = self.dates.order(self.inputs.date_order, self.inputs.max_unreadable_share)
        again = order != (self.date_order or self.inputs.date_order)
        if order != self.inputs.date_order:
            self.date_order = order
            self.warn(f"Its dates can only be {order.replace('_', ' ')}, against inputs.date_order, and were read so.")
        in_file = {mark for marks in self._marks.values() for mark in marks.certain}
        for name, marks in self._marks.items():
            if self.inputs.decimal != "auto" or name in self.decimals or not marks.doubtful:
                continue
            shown = marks.certain or in_file
            if not shown and self.layout.fields[name].kind == "count" and len(marks.doubtful) == 1:
                shown = {".", ","} - set(marks.doubtful)
            if len(shown) == 1:
                (self.decimals[name],) = shown
                again |= set(marks.doubtful) != shown
            elif "," in marks.doubtful:
                place, text = marks.doubtful[","]
                cause = f"in {text!r} the comma may mark decimals or thousands, and no other number settles it"
                raise InputError(self.file, cause, 'Set inputs.decimal to the decimal mark: "," or ".".', place)
            elif not shown:
                self.warn(
                    f"In column {self._headers[name]!r} the point of numbers like 1.250 was read as a decimal mark. "
                    'If it separates thousands, set inputs.decimal = ",".'
                )
        if again:
            raise _ReadAgain

    def _judge(self) -> None:
        rows, dropped = self.tally.rows, self.tally.dropped
        for name, lacking in self._lacking.items():
            if self.layout.fields[name].kind == "time":
                self._judge_times(name, lacking)
        if self._unknown:
            words = sorted(self._unknown.items(), key=lambda item: (-item[1], item[0]))
            listed = ", ".join(f"{word[:30]!r} ({count:,})" for word, count in words[:_WORDS_LISTED])
            classes = next(spec.words for spec in self.layout.fields.values() if spec.kind == "status")
            where = f"[{self.layout.section}.statuses]" if hasattr(self.layout.source, "statuses") else ""
            mapping = f"Map a status to {' or '.join(classes)} under {where or f'[{self.layout.section}]'}."
            for word, count in words[:_WORDS_LISTED]:
                self.warn(f"The status {word[:30]!r} is unknown. {mapping} Rows dropped: {count:,}.")
        bad = dropped["unreadable"] + dropped["unknown_status"]
        if bad > self.inputs.max_unreadable_share * rows:
            share = f"{bad:,} of {rows:,} rows are unreadable"
            share += ", more than inputs.max_unreadable_share allows" if self.inputs.max_unreadable_share else ""
            if dropped["unknown_status"] > dropped["unreadable"] or not self._example:
                place = f"from line {self.tally.first_line['unknown_status']}"
                raise InputError(self.file, f"{share}. Unknown statuses: {listed}", mapping, place)
            place, fault = self._example
            raise InputError(self.file, f"{share}. This one {fault}", "Correct them, or export the file again.", place)
        for name, header in self._headers.items():
            if self.layout.fields[name].essential and rows > 1 and not self._filled[name]:
                remedy = f"Export the file again, or map {name} to another column."
                raise InputError(self.file, f"column {header!r} is empty in every row", remedy)

    def _judge_times(self, name: str, lacking: Counter[str]) -> None:
        header, filled = self._headers[name], self._filled[name]
        joining = f'If it is in another column, write {self.layout.section}.columns.{name} = "date + time".'
        remedy = f"Export the file again from its source. {joining}"
        if lacking["date"] > self.inputs.max_unreadable_share * (filled + lacking["date"]):
            raise InputError(self.file, "the times have lost their dates", remedy, f"column {header!r}")
        if 2 * lacking["time"] > max(filled, 2):
            raise InputError(self.file, "the dates have lost their times of day", remedy, f"column {header!r}")
        if lacking["seconds"]:
            self.warn("Times have lost their seconds, as when a spreadsheet re-saves them: durations are rounded.")
