"""Guessing the field of each column from its header, in English, and from what its values look like."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest import times, values
from flagfall.ingest.formats import Opener
from flagfall.ingest.layout import Binding, Field, Layout, Term
from flagfall.study.sections.inputs import Inputs, Source

_SAMPLE_ROWS, _MOST_COLUMNS, _MOST_WORDS = 5000, 200, 40
_ENDS = {
    "origin": r"pick ?up|pu|start|begin|origin|from|source|board(ing)?|depart(ure)?|get ?on",
    "destination": r"drop( ?off)?|do|end|finish|dest(ination)?|to|arriv(e|al)|alight(ing)?|get ?off",
}
_ASKED = r"request(ed)?|book(ed|ing)?|order(ed)?|call(ed)?|created"
_TIME = r"time|date|datetime|timestamp|at|dt|ts|unix|epoch"
_AXES = {"lon": r"lon|lng|long|longitude|x", "lat": r"lat|latitude|y"}
_NUMBER = r"id|no|num|number|uuid|key"
_IDS = {
    "job_no": rf"^(unique )?((job|trip|order|request|booking|ride|record) )?({_NUMBER})$",
    "vehicle_id": rf"^(vehicle|taxi|cab|car|device|medallion|(licen[cs]e )?plate)( ({_NUMBER}))?$",
    "driver_id": rf"^(driver( ({_NUMBER}))?|hack license)$",
    "rider_id": rf"^(rider|customer|passenger|user) ({_NUMBER})$",
}
_FARES = (r"^fare( amount)?$", "fare", "price|cost|booking value", "amount|total")
_STATUS = r"status|state|outcome|occupied|occupancy"
_OUTCOMES = {  # the first that fits wins, so that a driver's cancellation is a failure to find a taxi
    "no_show": r"no show",
    "unserved": r"(no|not) (car|cab|taxi|found|supply)|driver|unserved|fail|expire|time ?out|reject|unful",
    "cancelled": r"cancel",
    "completed": r"\bcomplete|success|finish|done|^served|^fulfil",
}
_STATES = {
    "off": r"\boff|break|pause",
    "vacant": r"vacant|free|available|empty|idle|unoccupied|^(0|false)$",
    "booked": r"booked|on ?call|dispatch|reserved|en ?route",
    "occupied": r"occupied|^hired|pob|on ?trip|^(1|true)$",
}
_KNOWN = "|".join([*_ENDS.values(), _ASKED, _TIME, *_AXES.values(), _NUMBER, _STATUS, "fare|distance"])


def _words(header: str) -> str:
    """``PULocationID`` gives ``pu location id``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def _says(header: str, pattern: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", _words(header)))


class _AnyTable(Layout):
    """A layout that accepts every column, and takes the row with the most known words as the header."""

    def score(self, names: Sequence[str]) -> int:
        return sum(_says(name, _KNOWN) for name in names[:_MOST_COLUMNS])

    def bind(self, names: Sequence[str], file: str, place: str) -> Binding:
        if not self.score(names):
            raise InputError(file, "no header was recognised", "Map its columns in the study file.")
        return {"": Term("", tuple(range(min(len(names), _MOST_COLUMNS))))}


def peek(path: Path, inputs: Inputs) -> pl.DataFrame | None:
    """A file's first rows as text, if it is a table with a header."""
    layout = _AnyTable("inputs", Source(), dict.fromkeys("abcdefgh", Field("word")))
    try:
        for cells in Opener(path.name, layout, inputs, lambda remark: None).cells(path):
            plain = {
                p: column.head(_SAMPLE_ROWS) for p, column in cells.columns.items() if not column.dtype.is_nested()
            }
            named = {cells.names[p].strip(): values.as_text(column, inputs.missing) for p, column in plain.items()}
            return pl.DataFrame({name: column for name, column in named.items() if name})
    except (InputError, pl.exceptions.PolarsError):
        pass  # `flagfall check` says why, if the file is one that the study reads
    return None


@dataclass
class Guess:
    """The mapping that a table's headers suggest."""

    feed: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    """Other keys of the feed's section."""
    date_order: str | None = None


def guess(table: pl.DataFrame, file_name: str, feed: str | None = None) -> Guess:
    """Guess a table's feed and column mapping. Give ``feed`` if the file's folder already determines it."""
    evidence = times.DateEvidence()
    kinds = {column.name: _kind(column.drop_nulls(), evidence) for column in table if column.count()}

    def find(kind: str, *patterns: str) -> str | None:
        """The column of this kind with the most values, among those whose header matches every pattern."""
        fitting = (name for name in kinds if re.fullmatch(kind, kinds[name]) and all(_says(name, p) for p in patterns))
        return max(fitting, key=lambda name: table[name].count(), default=None)

    def moment(role: str) -> str | None:
        if whole := find("instant", role):
            return whole
        if not (clock := find("clock", role)):
            return None
        if day := find("date", role) or find("date"):
            return f"{day} + {clock}"
        dated = re.search(r"\d{4}-\d\d-\d\d", file_name)
        return dated and rf"""regexp_extract(file_name, '\d{{4}}-\d\d-\d\d') || ' ' || "{clock}" """.strip()

    def degrees(axis: str, *role: str) -> str | None:
        if (name := find("number", _AXES[axis], *role)) is None:
            return find("point", *role)
        size = table[name].cast(pl.Float64, strict=False).abs().median()
        return f'"{name}" / 1e6' if isinstance(size, float) and size > 1e6 and not _says(name, "x|y") else name

    found: dict[str, str | None] = {name: find("text|number", pattern) for name, pattern in _IDS.items()}
    if found["job_no"] and table[found["job_no"]].n_unique() < 0.9 * table.height:
        found["job_no"], found["vehicle_id"] = None, found["vehicle_id"] or find("text|number", "^id$")
    for end, role in _ENDS.items():
        found |= {f"{end}_{axis}": degrees(axis, role) for axis in _AXES}
        found[f"{end}_postcode"] = find("text|number", role, "postcode|postal|post code|zip|zipcode")
        found[f"{end}_zone_id"] = find("text|number", role, "zone|area|location|point|district|neighbou?rhood|tract")
        if found[f"{end}_lon"]:
            found[f"{end}_zone_id"] = None
    status = find("text|number", _STATUS)
    words = table[status].drop_nulls().unique().sort().head(_MOST_WORDS).to_list() if status else []
    outcomes, has_ends = _classes(words, _OUTCOMES), any(found[name] for name in found if name.startswith("origin"))
    if feed is None and has_ends:
        feed = "booking" if "completed" in outcomes and len(outcomes) > 1 else "street"

    if feed in (None, "gps"):
        own = {"vehicle_id": found["vehicle_id"] or found["driver_id"], "at": moment(".+"), "status": status}
        own |= {axis: degrees(axis) for axis in _AXES}
        feed, found = feed or ("gps" if own["at"] and own["lon"] and status else None), own
        settings: dict[str, Any] = {"statuses": _classes(words, _STATES)}
    else:
        found |= {"start_at": moment(_ENDS["origin"]), "end_at": moment(_ENDS["destination"])}
        if feed == "booking":
            found |= {"booked_at": moment(_ASKED) or found["start_at"] or moment(".+"), "status": status}
            found["start_at"] = None if found["start_at"] == found["booked_at"] else found["start_at"]
        else:
            found |= {"start_at": found["start_at"] or moment(".+"), "rider_id": None}
        found["end_at"] = _duration(find, found) or found["end_at"]
        found["fare"] = next(filter(None, (find("number", pattern) for pattern in _FARES)), None)
        found["distance"] = distance = find("number", "distance|dist|miles|km|kilomet(er|re)s|met(er|re)s")
        settings = {"statuses": outcomes} if feed == "booking" else {}
        for unit, pattern in ("mi", "miles?|mi"), ("m", "met(er|re)s|m"):
            if distance and _says(distance, pattern):
                settings["distance_unit"] = unit
    order = "month_first" if evidence.only["month_first"] > evidence.only["day_first"] else None
    return Guess(feed, {name: header for name, header in found.items() if header}, settings, order)


def _duration(find: Any, found: Mapping[str, str | None]) -> str | None:
    """A mapping for ``end_at`` as the start plus a duration column, if there is one.

    A duration in seconds is preferred to a drop-off time, which may be rounded. Other durations are used only if there
    is no drop-off time.
    """
    if not found["start_at"]:
        return None
    if seconds := find("number", r"^((trip|ride|duration) )*(seconds|secs?)$|^(trip )?duration s$"):
        return f"start_at + {seconds}"
    if not found["end_at"] and (minutes := find("number", r"^((trip|ride|duration) )*(minutes|mins?)$")):
        return f'start_at + "{minutes}" * 60'
    length = None if found["end_at"] else find("number|clock", "duration|(trip|ride|travel) time")
    return length and f"start_at + {length}"


def _kind(column: pl.Series, evidence: times.DateEvidence) -> str:
    """The kind of most of a column's values: instant, date, clock, point, number or text."""
    most = 0.8 * len(column)
    if column.str.contains(r"(?i)^POINT").sum() > most:
        return "point"
    is_number = values.numbers(column, (), "", values.Marks(), str)[0].count() > most
    if is_number and not _says(column.name, _TIME):
        return "number"
    reads = [times.clocks(column, (), order, evidence, str) for order in times.ORDERS]
    read = max(reads, key=lambda clocks: clocks.micros.count())
    if read.lacking["date"] > most:
        return "clock"
    if read.micros.count() > most:
        return "date" if (read.micros % times.DAY == 0).sum() > most else "instant"
    return "number" if is_number else "text"


def _classes(words: Sequence[str], patterns: Mapping[str, str]) -> dict[str, list[str]]:
    classes: dict[str, list[str]] = {}
    for word in words:
        if name := next((name for name, pattern in patterns.items() if re.search(pattern, _words(word))), None):
            classes.setdefault(name, []).append(word)
    return classes
