"""Which column of a file holds which field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from flagfall.errors import InputError
from flagfall.study.sections.inputs import Source, spelling

Kind = Literal["id", "code", "word", "status", "amount", "count", "degrees", "time", "date"]
Binding = dict[str, tuple[int, ...]]
"""For each field that a file has, the positions of the columns that make it up."""

HEADER_SEARCH_ROWS = 100
_ALSO_KNOWN_AS = {"lon": ("longitude", "lng", "long"), "lat": ("latitude",), "distance": ("distance_km",)}


@dataclass(frozen=True)
class Field:
    kind: Kind
    essential: bool = False
    """Every file needs the column, and every row a value."""
    absence: str = ""
    """What a file without the column cannot be used for, where that is worth saying."""
    digits: int = 0
    """For a code: the length to which a numeric one is padded."""
    words: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a status: the operator's words for each class."""


@dataclass(frozen=True)
class Cells:
    """A run of a file's rows as they were written: text, or the types of a binary format."""

    columns: Mapping[int, pl.Series]
    lines: pl.Series
    """Each row's line in a text file or sheet, or its number in a binary table, from 1."""
    names: Sequence[str]
    binding: Binding
    unit: str = "row"
    """What `lines` counts, for messages."""
    too_long: pl.Series | None = None
    """Rows with more values than the header has names."""
    too_short: pl.Series | None = None
    unterminated: bool = False
    """The file ends within the last of these rows, with no line break."""

    def place(self, row: int, field: str = "") -> str:
        column = f", column {self.header(field)!r}" if field else ""
        return f"{self.unit} {self.lines[row]}{column}"

    def share_date(self, field: str, other: str) -> bool:
        """Whether two times are each a date and a time of day, with one column of dates for both."""
        return len(self.binding[other]) == 2 and self.binding[field][0] == self.binding[other][0]

    def header(self, field: str) -> str:
        return " + ".join(self.names[position].strip() for position in self.binding[field])


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of file, and the study's names for them."""

    section: str
    """The key of its settings, such as ``inputs.street``."""
    source: Source
    fields: Mapping[str, Field]
    needs: tuple[tuple[tuple[str, ...], ...], ...] = ()
    """Besides essential fields: each entry lists groups of fields, one of which a file must have in full."""

    def headers(self, name: str) -> tuple[str, ...]:
        """What the field's column may be called, best first. An empty mapping switches the field off."""
        mapped = self.source.columns.get(name)
        if mapped is not None and not any(mapped):
            return ()
        listed = (*(mapped or ()), name, *_ALSO_KNOWN_AS.get(name, ()))
        if self.fields[name].kind != "time":
            return listed
        stems = [re.sub(r"[\W_]*(date[\W_]?time|timestamp|time|(?<=[\W_])(dt|at))$", "", h, flags=re.I) for h in listed]
        split = [(f"{s} date + {s} time", f"{h} date + {h} time") for s, h in zip(stems, listed, strict=True)]
        # "pickup_date + pickup_time" goes before "pickup_time", which would be the clock alone.
        return (*(h for h in listed if " + " in h), *(pair[0] for pair in split), *listed, *(p[1] for p in split))

    def score(self, names: Sequence[str]) -> int:
        """How many fields these names hold: a header row scores highest."""
        positions = _positions(names)
        return sum(self._find(name, positions) is not None for name in self.fields)

    def _find(self, name: str, positions: Mapping[str, list[int]]) -> list[list[int]] | None:
        for header in self.headers(name):
            parts = []
            for part in header.split(" + "):
                nth = re.fullmatch(r"(.+)#([1-9])", part)  # "postal#2" is the second column of that name
                found = positions.get(spelling(nth[1]), [])[int(nth[2]) - 1 : int(nth[2])] if nth else []
                parts.append(found or positions.get(spelling(part), []))
            if all(parts):
                return parts
        return None

    def bind(self, names: Sequence[str], file: str, place: str) -> Binding:
        """Match a header row, or say which column is missing or comes twice."""
        positions, binding = _positions(names), {}
        for name in self.fields:
            if (parts := self._find(name, positions)) is None:
                continue
            if twice := next((part for part in parts if len(part) > 1), None):
                header = names[twice[0]].strip()
                raise InputError(
                    file,
                    f"columns {twice[0] + 1} and {twice[1] + 1} are both named {header!r}",
                    f'Rename one, or choose with {self.section}.columns.{name} = "{header}#1" or "{header}#2".',
                    place,
                )
            binding[name] = tuple(part[0] for part in parts)
        essential = [((name,),) for name, spec in self.fields.items() if spec.essential]
        unmet = [need for need in (*essential, *self.needs) if not any(set(group) <= set(binding) for group in need)]
        if unmet:
            raise self._missing(list(dict.fromkeys(unmet)), names if binding else (), file, place)
        return binding

    def _missing(
        self, unmet: Sequence[Sequence[Sequence[str]]], names: Sequence[str], file: str, place: str
    ) -> InputError:
        def called(name: str) -> str:
            mapped = self.source.columns.get(name)
            return f"{name} ({' or '.join(map(repr, mapped))})" if mapped else name

        wanted = "; ".join(" or ".join(" and ".join(map(called, group)) for group in need) for need in unmet)
        mapping = f"[{self.section}.columns] in the study file"
        if not names:  # the first row may be data, with ids in it, so it is not quoted
            remedy = f"Map its headers under {mapping}, or list them as {self.section}.header if it has none."
            return InputError(file, f"no header row was found that names {wanted}", remedy)
        seen = ", ".join(name.strip()[:40] for name in names[:40] if name.strip())
        remedy = f"Map the right one under {mapping}."
        if spare := [name for name in getattr(self.source, "required", ()) if ((name,),) in unmet]:
            remedy += f" To do without {', '.join(spare)}, shorten {self.section}.required."
        return InputError(file, f"no column for {wanted}. It has: {seen}", remedy, place)


def _positions(names: Sequence[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        if key := spelling(name):
            positions.setdefault(key, []).append(position)
    return positions


def used(binding: Binding) -> list[int]:
    return sorted({position for positions in binding.values() for position in positions})


def data_rows(frame: pl.DataFrame, names: Sequence[str], binding: Binding) -> pl.Series:
    """Which rows of text are neither empty nor a repeat of the header, as in files joined end to end."""
    positions = used(binding)
    first = frame.to_series(positions[0]).str.strip_chars().fill_null("")
    suspects = ((first == "") | first.str.ends_with(names[positions[0]].strip())).arg_true()
    keep = pl.repeat(True, frame.height, eager=True)
    if suspects.is_empty():
        return keep
    rows = frame[suspects].select(pl.all().str.strip_chars().fill_null(""))
    empty = pl.all_horizontal(pl.all() == "")
    header = pl.all_horizontal(pl.nth(position).str.ends_with(names[position].strip()) for position in positions)
    return keep.scatter(suspects.filter(rows.select(empty | header).to_series()), False)
