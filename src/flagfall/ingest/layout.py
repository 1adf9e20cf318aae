"""Mapping a file's columns to fields."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple
from urllib.parse import unquote

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest import expressions
from flagfall.study.sections.inputs import Limits, Source, spelling

Kind = Literal["id", "code", "word", "status", "amount", "count", "degrees", "time", "date"]
Input = int | str | None
"""A column's position, the text of a value that the file's path gives, or None for an optional column that it lacks."""

HEADER_SEARCH_ROWS = 100
COPY_AGAIN = "Copy or export the file again."
_ALSO_KNOWN_AS = {"lon": ("longitude", "lng", "long"), "lat": ("latitude",), "distance": ("distance_km",)}


@dataclass(frozen=True)
class Field:
    kind: Kind
    essential: bool = False
    """Whether every file must have the column, and every row a value."""
    absence: str = ""
    """The consequence of lacking the column, for a warning; empty for no warning."""
    digits: int = 0
    """For a code: the length to which a numeric one is padded."""
    words: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a status: the operator's words for each class."""


@dataclass(frozen=True)
class Term:
    """The source of one field in one file."""

    text: str
    """The field's headers as the file writes them, or its expression."""
    inputs: tuple[Input, ...]
    expression: str = ""
    """The SQL expression; empty if the inputs are simply joined or added."""
    base: str = ""
    """For a time that is given as a duration: the field of the time from which it counts."""
    sign: int = 1
    """-1 if the duration counts backwards."""


class _Match(NamedTuple):
    candidates: list[list[Input]]
    """For each input, the columns that have its name."""
    expression: str
    base: str
    sign: int


Binding = dict[str, Term]


@dataclass(frozen=True)
class Cells:
    """A batch of a file's raw rows: text, or the types of a binary format."""

    columns: Mapping[int, pl.Series]
    lines: pl.Series
    """Each row's line in a text file or sheet, or its number in a binary table, from 1."""
    names: Sequence[str]
    binding: Binding
    unit: str = "row"
    """The unit of `lines` in messages, such as "line" or "row"."""
    too_long: pl.Series | None = None
    """Rows with more values than the header has names."""
    too_short: pl.Series | None = None
    unterminated: bool = False
    """Whether the file ends within the last of these rows, with no line break."""

    def place(self, row: int, field: str = "") -> str:
        column = f", column {self.binding[field].text[:80]!r}" if field else ""
        return f"{self.unit} {self.lines[row]}{column}"

    def parts(self, field: str) -> list[pl.Series]:
        return [
            self.columns[part]
            if isinstance(part, int)
            else pl.repeat(part, len(self.lines), dtype=pl.String, eager=True)
            for part in self.binding[field].inputs
        ]

    def head(self, rows: int) -> "Cells":
        if rows >= len(self.lines):
            return self
        columns = {position: column.head(rows) for position, column in self.columns.items()}
        long, short = (None if flags is None else flags.head(rows) for flags in (self.too_long, self.too_short))
        return Cells(columns, self.lines.head(rows), self.names, self.binding, self.unit, long, short)

    def share_date(self, field: str, later: str) -> bool:
        """Whether the later of two times may have been given the date of the earlier."""
        one, other = self.binding[field], self.binding[later]
        return bool(other.expression) or (len(other.inputs) == 2 and one.inputs[:1] == other.inputs[:1])


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of file, and the study's names for them."""

    section: str
    """The key of its settings, such as ``inputs.street``."""
    source: Source
    fields: Mapping[str, Field]
    needs: tuple[tuple[tuple[str, ...], ...], ...] = ()
    """Besides essential fields: each entry lists groups of fields, one of which a file must have in full."""
    path: str = ""
    """The path of the file being read. Its name, and Hive partitions such as ``vehicle_id=7``, count as columns."""
    limits: Limits = field(default_factory=Limits)

    def headers(self, name: str) -> tuple[str, ...]:
        """The headers that the field's column may have, best first. An empty mapping switches the field off."""
        mapped = self.source.columns.get(name)
        if mapped is not None and not any(mapped):
            return ()
        listed = (*(mapped or ()), name, *_ALSO_KNOWN_AS.get(name, ()))
        if self.fields[name].kind != "time":
            return listed
        plain = [header for header in listed if not re.search(r" \+ |\|\|", header)]
        stems = [re.sub(r"[\W_]*(date[\W_]?time|timestamp|time|(?<=[\W_])(dt|at))$", "", h, flags=re.I) for h in plain]
        # "pickup_date + pickup_time" goes before "pickup_time", which would be the clock alone.
        joined, split = (h for h in listed if h not in plain), (f"{stem} date + {stem} time" for stem in stems)
        return (*joined, *split, *plain, *(f"{header} date + {header} time" for header in plain))

    def score(self, names: Sequence[str]) -> int:
        """The number of fields that these names match. A header row scores highest."""
        return sum(any(isinstance(part[0], int) for part in parts) for parts, *_ in self.found(names).values())

    def found(self, names: Sequence[str]) -> dict[str, _Match]:
        known = self._known(names)
        return {name: match for name in self.fields if (match := self._find(name, known))}

    def check_empty_lines(self, file: str, empty: int, rows: int) -> None:
        if empty > rows + self.limits.empty_lines:
            cause = f"it has over {self.limits.empty_lines:,} more empty lines than rows"
            raise InputError(file, cause, "Check what it holds, or raise inputs.limits.empty_lines.")

    @cached_property
    def _beside(self) -> dict[str, list[Input]]:
        """Virtual columns, used where the file has none of that name: its path, Hive keys and optional columns."""
        *folders, name = self.path.split("/")
        keys = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        given = dict.fromkeys(self.source.optional) | {"file_name": name, "file_path": self.path}
        given |= {key: value.replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in keys}
        return {spelling(key): [value] for key, value in given.items()}

    def _known(self, names: Sequence[str]) -> dict[str, list[Input]]:
        positions: dict[str, list[Input]] = {}
        for position, name in enumerate(names[: self.limits.columns]):
            if name and (key := spelling(name)):
                positions.setdefault(key, []).append(position)
        return self._beside | positions

    def _counted_from(self, name: str, header: str) -> tuple[str, int, str]:
        """Split ``start_at + seconds`` into base field, sign and duration. For other text the field is empty."""
        if self.fields[name].kind == "time" and (match := re.fullmatch(r"(.+?) ([-+]) (.+)", header, re.S)):
            for other in (other for other, spec in self.fields.items() if spec.kind == "time" and other != name):
                headers = self.headers(other)
                is_a_date = any(known.startswith(f"{match[1]} + ") for known in headers)
                if spelling(match[1]) in map(spelling, headers) and not is_a_date:
                    is_one_term = match[2] == "-" and not re.search(" [-+] ", match[3])
                    return (other, -1, match[3]) if is_one_term else (other, 1, f"{match[2]}{match[3]}".lstrip("+"))
        return "", 1, header

    def _find(self, name: str, known: Mapping[str, list[Input]]) -> _Match | None:
        """The field's first mapping that fits."""

        def column(header: str) -> list[Input]:
            nth = re.fullmatch(r"(.+)#([1-9])", header)  # "postal#2" is the second column of that name
            found = known.get(spelling(nth[1]), [])[int(nth[2]) - 1 : int(nth[2])] if nth else []
            return found or known.get(spelling(header), [])

        for header in self.headers(name):
            is_mapped = header in self.source.columns.get(name, ())
            base, sign, text = self._counted_from(name, header) if is_mapped else ("", 1, header)
            parts = [column(part) for part in text.split(" + ")]
            if all(parts) and [None] not in parts[:1] and not re.search(r"^\s*[-']|\|\|", text):
                return _Match(parts, "", base, sign)
            if is_mapped and (wanted := expressions.columns(text)) is not None:
                parts = [column(part) for part in wanted]
                if all(parts) and not (parts and all(part == [None] for part in parts)):
                    return _Match(parts, text, base, sign)
        return None

    def bind(self, names: Sequence[str], file: str, place: str) -> Binding:
        """Match a header row, or say which column is missing or comes twice."""
        if len(names) > self.limits.columns:
            cause = f"it has {len(names):,} columns, and the limit is {self.limits.columns:,}"
            raise InputError(file, cause, "Delete those that are not needed, or raise inputs.limits.columns.", place)
        found, binding = self.found(names), {}
        for name in (name for name in self.fields if name not in found):
            self._check_syntax(name, file)
        for name, (parts, expression, base, sign) in found.items():
            for first, second, *_ in (part for part in parts if len(part) > 1):
                assert isinstance(first, int) and isinstance(second, int)
                header = names[first].strip()
                raise InputError(
                    file,
                    f"columns {first + 1} and {second + 1} are both named {header!r}",
                    f'Rename one, or choose with {self.section}.columns.{name} = "{header}#1" or "{header}#2".',
                    place,
                )
            inputs = tuple(part[0] for part in parts)
            text = " + ".join(names[part].strip() if isinstance(part, int) else "its path" for part in inputs)
            binding[name] = Term(" ".join(expression.split()) or text, inputs, expression, base, sign)
        binding = {name: term for name, term in binding.items() if not term.base or term.base in binding}
        if unmet := self.unmet(set(binding)):
            raise self._missing(unmet, names if used(binding) else (), file, place)
        return binding

    def unmet(self, present: set[str]) -> list[tuple[tuple[str, ...], ...]]:
        """The needs, essential fields among them, that these fields do not meet."""
        needs = (*(((name,),) for name, spec in self.fields.items() if spec.essential), *self.needs)
        return [need for need in dict.fromkeys(needs) if not any(set(group) <= present for group in need)]

    def _check_syntax(self, name: str, file: str) -> None:
        """Raise if a mapping that matches no header looks like a SQL expression but does not parse."""
        for text in self.source.columns.get(name, ()):
            if re.search(r"'.*'|\|\||\*|\w\(.*,|(?i:\b(case when|select)\b)", text) and not expressions.columns(text):
                cause = f"{self.section}.columns.{name} is neither a header nor a SQL expression"
                raise InputError(file, f"{cause}: {expressions.parse(text)}", "Correct it in the study file.")

    def _missing(
        self, unmet: Sequence[Sequence[Sequence[str]]], names: Sequence[str], file: str, place: str
    ) -> InputError:
        def called(name: str) -> str:
            mapped = self.source.columns.get(name)
            return f"{name} ({' or '.join(repr(text[:60]) for text in mapped)})" if mapped else name

        wanted = "; ".join(" or ".join(" and ".join(map(called, group)) for group in need) for need in unmet)
        mapping = f"[{self.section}.columns] in the study file"
        if not names:  # the first row may be data, with ids in it, so it is not quoted
            remedy = f"Map its headers under {mapping}, or list them as {self.section}.header if it has none."
            remedy += " If it is no such table, add it to inputs.ignore." * self.section.startswith("inputs")
            return InputError(file, f"no header row was found that names {wanted}", remedy)
        seen = ", ".join(name.strip()[:40] for name in names[:40] if name.strip())
        remedy = f"Map the right one under {mapping}."
        if spare := [name for name in getattr(self.source, "required", ()) if ((name,),) in unmet]:
            remedy += f" To do without {', '.join(spare)}, shorten {self.section}.required."
        return InputError(file, f"no column for {wanted}. It has: {seen}", remedy, place)


def used(binding: Binding) -> list[int]:
    return sorted({part for term in binding.values() for part in term.inputs if isinstance(part, int)})


def repeats_header(columns: Mapping[int, pl.Series], names: Sequence[str]) -> pl.Series:
    """Which rows of text repeat the header, as in files joined end to end."""
    repeats = None
    for position, column in columns.items():
        same = column.str.strip_chars().str.ends_with(names[position].strip()).fill_null(False)
        if not (repeats := same if repeats is None else repeats & same).any():
            break
    assert repeats is not None
    return repeats
