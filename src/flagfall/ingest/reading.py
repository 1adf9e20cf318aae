"""Converting any user's table into typed rows, with every dropped row counted."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest import decoding, expressions, times, values
from flagfall.ingest.formats import Opener
from flagfall.ingest.frames import INSTANT
from flagfall.ingest.layout import COPY_AGAIN, Cells, Layout
from flagfall.ingest.tally import Tally
from flagfall.study.sections.inputs import Inputs

Result = TypeVar("Result")

_WORDS_LISTED = 12
_FAULTS = ("unreadable", "missing_value", "unknown_status")
_HOPELESS_ROWS = 200_000
"""A file is refused early once this many rows, and nine in ten, have been unreadable."""
_IN_ORDER = (("booked_at", "requested_at"), ("booked_at", "start_at"), ("start_at", "end_at"))
"""Pairs of a job's times, the earlier first."""


class _ReadAgain(Exception):
    """Raised to restart a file whose date order or decimal mark turns out to differ from the one assumed."""


@dataclass
class Reading:
    """One pass over one file: the conventions assumed, and the evidence gathered so far."""

    path: Path
    file: str
    layout: Layout
    inputs: Inputs
    timezone: str = "UTC"
    date_order: str = ""
    """The file's date order, once its dates have contradicted ``inputs.date_order``."""
    decimals: dict[str, str] = field(default_factory=dict)
    """The decimal mark of each field, once the file has been seen to need one."""
    sample_rows: int | None = None
    """Stop after so many rows, and keep the first batch of cells as `sample`."""

    def __post_init__(self) -> None:
        self.tally = Tally()
        self.warnings: list[str] = []
        self.dates = times.DateEvidence()
        self.opener = Opener(self.file, self.layout, self.inputs, self.warn)
        self.sample: Cells | None = None
        self.hours: set[int] = set()
        """The hours of the day seen in times without a zone."""
        self._marks: defaultdict[str, values.Marks] = defaultdict(values.Marks)
        self._unknown: Counter[str] = Counter()
        self._lacking: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.filled: Counter[str] = Counter()
        self.headers: dict[str, str] = {}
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
            for cells in (cells for cells in self.opener.cells(self.path) if len(cells.lines)):
                if self.sample_rows:
                    self.sample = self.sample or cells
                    cells = cells.head(self.sample_rows - self.tally.rows)
                yield self._typed(cells)
                if self.tally.rows == self.sample_rows:
                    break
                if self.tally.dropped["unreadable"] > max(_HOPELESS_ROWS, 0.9 * self.tally.rows):
                    self._settle_conventions()
                    self._judge()
        except InputError as error:
            if "column" in error.cause or "header" in error.cause:
                doubt = decoding.doubt(self.opener.encoding or "utf-8", self.inputs.encoding)
                raise InputError(error.file, error.cause, f"{error.remedy} {doubt}".strip(), error.place) from None
            raise
        except (pl.exceptions.PolarsError, UnicodeError) as error:  # its text may quote ids, so it is not passed on
            cause = f"a column holds values of a kind that cannot be read ({type(error).__name__})"
            raise InputError(self.file, cause, "Export it again as plain text, numbers and times.") from error
        self._settle_conventions()
        self._judge()

    def _typed(self, cells: Cells) -> pl.DataFrame:
        self.tally.rows += len(cells.lines)
        nothing = pl.repeat(False, len(cells.lines), eager=True)
        flags = dict.fromkeys(("summary_row", "excluded", *_FAULTS, "ambiguous_time"), nothing)
        columns, clocks = {"line": cells.lines}, {}
        for name, spec in self.layout.fields.items():
            if name not in cells.binding:
                if spec.absence:
                    self.warn(f"There is no {name} column, so {spec.absence}.")
                continue
            self.headers[name] = cells.binding[name].text
            parts, garbled = self._source_columns(cells, name)
            if spec.kind in ("time", "date"):
                clocks[name] = self._clocks(cells, name, parts)
                column, bad = clocks[name].micros, clocks[name].bad
            else:
                column, bad = self._values(cells, name, parts)
            columns[name], blank = column, column.is_null()
            self.filled[name] += column.count()
            if garbled is not None and garbled.any():
                flags["unreadable"] |= garbled
                self._example = self._example or self._unreadable_value(cells, name, garbled.arg_true()[0], "a number")
            if bad is not None and bad.any():
                flags["unknown_status" if spec.kind == "status" else "unreadable"] |= bad
                blank &= ~bad
                if spec.kind != "status" and not self._example:
                    wanted = "a time" if name in clocks and not cells.binding[name].base else "a number"
                    self._example = self._unreadable_value(cells, name, bad.arg_true()[0], wanted)
            if spec.essential:
                flags["missing_value"] |= blank
        if cells.too_long is not None and cells.too_short is not None:
            ragged = cells.too_long | (cells.too_short & flags["missing_value"])
            flags["unreadable"] |= ragged
            if ragged.any() and not self._example:
                self._example = (cells.place(ragged.arg_true()[0]), "is broken, or has too many or too few values")
        if len(odd := (flags["unreadable"] | flags["missing_value"] | flags["unknown_status"]).arg_true()):
            for text in (column[odd] for column in cells.columns.values() if column.dtype == pl.String):
                totals = odd.filter(text.str.contains(f"^\\s*{values.SUMMARY}").fill_null(False))
                flags["summary_row"] = flags["summary_row"].clone().scatter(totals, True)
        if "excluded" in columns:
            flags["excluded"] = columns.pop("excluded") == "yes"
        if cells.unterminated:
            self._check_last_row(cells, any(flags[rule][-1] for rule in _FAULTS) and not flags["summary_row"][-1])
        if clocks:
            flags["ambiguous_time"] = self._place_in_time(cells, clocks, columns)
        frame = pl.DataFrame(columns | flags)
        self.tally.count_statuses(frame, "")
        for rule in flags:
            frame = self.tally.drop(frame, rule, frame[rule])
        return frame.drop(flags)

    def _source_columns(self, cells: Cells, name: str) -> tuple[list[pl.Series], pl.Series | None]:
        """The field's columns or its expression's value; and the rows where the expression met text for a number."""
        term, parts = cells.binding[name], cells.parts(name)
        if any(part.dtype.is_nested() for part in parts):
            cause = f"column {term.text!r} holds lists or records"
            raise InputError(self.file, cause, "Export it with one plain value in each cell.")
        if not term.expression:
            return parts, None
        garbled, key = pl.repeat(False, len(cells.lines), eager=True), f"{self.layout.section}.columns.{name}"
        gives_number = self.layout.fields[name].kind in ("amount", "count", "degrees") or bool(term.base)
        if (numeric := expressions.numeric(term.expression, gives_number)) is None:
            raise InputError(self.file, f"{key} uses one column both as text and as a number", "Add a CAST to it.")
        for place, part in enumerate(parts):
            if numeric[place]:
                parts[place], bad = self._numbers(cells, name, part)
                garbled |= bad
            else:
                text = values.as_text(part, self.inputs.missing)
                parts[place] = text.str.strip_suffix(".0") if part.dtype.is_float() else text
        try:
            return [expressions.evaluate(term.expression, parts, len(cells.lines))], garbled
        except pl.exceptions.PolarsError:
            raise InputError(self.file, f"{key} fails on some of its values", "Write TRY_CAST for CAST.") from None

    def _numbers(self, cells: Cells, name: str, column: pl.Series) -> tuple[pl.Series, pl.Series]:
        decimal = self.decimals.get(name, "") if self.inputs.decimal == "auto" else self.inputs.decimal
        if is_degrees := self.layout.fields[name].kind == "degrees":
            column = values.ordinate(column, name.endswith("lon"))
        marks = None if is_degrees else self._marks[name]
        return values.numbers(column, self.inputs.missing, decimal, marks, partial(cells.place, field=name))

    def _values(self, cells: Cells, name: str, parts: list[pl.Series]) -> tuple[pl.Series, pl.Series | None]:
        spec, missing = self.layout.fields[name], self.inputs.missing
        if spec.kind in ("status", "word") and parts[1:]:
            words = (pl.lit(values.identifiers(part, missing)[0]) for part in parts)
            parts = [pl.select(pl.concat_str(words, separator=" ", ignore_nulls=True)).to_series()]
        if spec.kind == "status":
            return values.statuses(parts[0], spec.words, missing, self._unknown)
        if spec.kind == "word":
            return values.by_distinct(parts[0], lambda words: values.as_text(words, missing).to_frame())[:, 0], None
        if spec.kind in ("id", "code"):
            ids = [self._exact_ids(cells, name, part) for part in parts]
            whole = sum(("-" + part for part in ids[1:]), start=ids[0])
            return values.codes(whole, spec.digits) if spec.kind == "code" else whole, None
        total, bad = self._numbers(cells, name, parts[0])
        for extra, also_bad in (self._numbers(cells, name, part) for part in parts[1:]):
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

    def _clocks(self, cells: Cells, name: str, parts: list[pl.Series]) -> times.Clocks:
        if base := cells.binding[name].base:
            spans = [times.durations(part, partial(self._numbers, cells, name)) for part in parts]
            length = sum((span.micros for span in spans[1:]), start=spans[0].micros)
            read = replace(spans[0], micros=cells.binding[name].sign * length)
            if {name, base} == {"start_at", "end_at"}:
                self._lacking[name]["unit"] += int((~read.micros.abs().is_between(60 * times.SECOND, times.DAY)).sum())
            return read
        first = times.joined(parts[0], parts[1], self.inputs.missing) if parts[1:] else parts[0]
        if unlabelled := getattr(self.layout.source, "ignore_time_zone_labels", False):
            first = times.unlabelled(first)
        order = self.date_order or self.inputs.date_order
        read = times.clocks(first, self.inputs.missing, order, self.dates, partial(cells.place, field=name))
        read = replace(read, fixed=False) if unlabelled else read  # Unix time made from a wall clock
        self._lacking[name].update(read.lacking)
        if len(self.hours) < 13 and not pl.select(pl.lit(read.fixed).all()).item():
            self.hours.update((read.micros // times.HOUR % 24).unique().drop_nulls())
        for label in read.labels:
            self.warn(f"Times marked {label} were read as {self.timezone} time. See {self.layout.section}.timezone.")
        return read

    def _place_in_time(self, cells: Cells, clocks: dict[str, times.Clocks], columns: dict[str, pl.Series]) -> pl.Series:
        """Replace wall-clock columns by instants or dates. Returns the rows that a clock change makes ambiguous."""
        spans = {name: clocks.pop(name).micros for name in list(clocks) if cells.binding[name].base}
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
        for name in sorted(spans, key=lambda name: cells.binding[name].base in spans):
            columns[name] = (columns[cells.binding[name].base].cast(pl.Int64) + spans[name]).cast(INSTANT)
        return doubt

    def _unreadable_value(self, cells: Cells, name: str, row: int, wanted: str) -> tuple[str, str]:
        """The value's location, and its form with the digits masked: a shifted column can put an id anywhere."""
        text = " ".join(str(part[row]) for part in cells.parts(name))
        return cells.place(row, name), f"is not {wanted} (it has the form {re.sub(r'[0-9]', '9', text[:40])!r})"

    def _check_last_row(self, cells: Cells, unusable: bool) -> None:
        """Refuse a file without a final line break if its last row is unusable, or its last time is cut short."""
        last = len(cells.names) - 1
        closing = [name for name, term in cells.binding.items() if term.inputs[-1:] == (last,)]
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
        if self.dates.seems_year_first(order):
            cause = f"read {order.replace('_', ' ')} its dates lie years apart, and read year first they lie together"
            raise InputError(self.file, cause, 'Set inputs.date_order = "year_first", or else correct the years.')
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
                    f"In column {self.headers[name]!r} the point of numbers like 1.250 was read as a decimal mark. "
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
        # Where no booking was served, the columns of a trip are rightly empty.
        no_trips = {word for word, _ in self.tally.statuses} & {"unserved", "cancelled", "no_show"}
        no_trips = set() if self.tally.statuses["completed", ""] else no_trips
        for need in self.layout.unmet(set(+self.filled)) if rows > 1 else ():
            name = next(name for group in need for name in group if name in self.headers and not self.filled[name])
            of_a_trip = hasattr(self.layout.source, "required") and (name.startswith("origin") or not no_trips)
            if self.layout.fields[name].essential or of_a_trip:
                remedy = f"Export the file again, or map {name} to another column."
                if name in getattr(self.layout.source, "required", ()):
                    remedy += f" To do without it, shorten {self.layout.section}.required."
                raise InputError(self.file, f"column {self.headers[name]!r} is empty in every row", remedy)

    def _judge_times(self, name: str, lacking: Counter[str]) -> None:
        header, filled, key = self.headers[name], self.filled[name], f"{self.layout.section}.columns.{name}"
        if 2 * lacking["unit"] > filled:
            remedy = f'Convert them to seconds in {key}, as in "start_at + minutes * 60".'
            raise InputError(self.file, "most durations are under a minute or over a day", remedy, f"column {header!r}")
        joining = f'If it is in another column, write {key} = "date + time"; an expression can take it from file_name.'
        remedy = f"Export the file again from its source. {joining}"
        if lacking["date"] > self.inputs.max_unreadable_share * (filled + lacking["date"]):
            raise InputError(self.file, "the times have lost their dates", remedy, f"column {header!r}")
        if 2 * lacking["time"] > max(filled, 2):
            raise InputError(self.file, "the dates have lost their times of day", remedy, f"column {header!r}")
        if lacking["seconds"]:
            self.warn("Times have lost their seconds, as when a spreadsheet re-saves them: durations are rounded.")
