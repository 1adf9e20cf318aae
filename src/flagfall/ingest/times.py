"""Parsing dates and times, in any usual text or binary form, into instants."""

import calendar
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import cast
from zoneinfo import ZoneInfo

import polars as pl

from flagfall.ingest.frames import INSTANT
from flagfall.ingest.values import as_text, by_distinct

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
ORDERS = ("day_first", "month_first")
YEAR_FIRST = "year_first"

_EPOCH = date(1970, 1, 1)
_YEARS = (-70 * 365 * DAY, 230 * 365 * DAY)  # 1900 to 2200
_EXCEL_EPOCH_DAYS = 25569
_CENTURY_PIVOT = 40
_LAST_HOUR = 35  # rosters write ten past midnight as 24:10 of the day before
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, len(name))}
_HOUR = re.compile(r"(.*?)(?:^|[\s,T_])(\d{1,2})")
_ISO_HOUR = r"^(?<day>(?:19|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2})[ T](?<hour>[0-9]{1,2})$"
_HALF_DAY = re.compile("上午|午前|오전|(?P<afternoon>下午|午後|오후)")  # AM and PM, written before the hour
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_WITHOUT_COLONS = r"([\sT]\d\d?)[.h]?(\d\d)\.?(\d\d)((?:\.\d+)?(?:Z|\s*[AaPp][Mm])?)$"
_AFTER_HOUR = (
    r"(?i)^(?<minute>[0-5]\d)(?::(?<second>[0-5]\d)(?:[.,](?<fraction>\d+))?)?\s*(?:(?<half>[ap])\.?m\.?)?\s*"
    r"(?:(?<utc>Z|UTC|GMT)|(?<zone>(?-i:[A-Z]{2,4}[TKB])))?\s*(?:(?<sign>[-+])(?<hours>[01]?\d):?(?<minutes>[0-5]\d)?)?$"
)


@dataclass
class DateEvidence:
    """The evidence on whether a file's dates are day first or month first. Row order does not affect it."""

    only: Counter[str] = field(default_factory=Counter)
    """Values that can be read in one order alone."""
    either: int = 0
    """Values that can be read in both."""
    undecided: tuple[str, str] | None = None
    """The place and text of the first value whose two readings differ."""
    days: dict[str, set[int]] = field(default_factory=lambda: {order: set() for order in ORDERS})
    year_first: set[int | None] = field(default_factory=set)
    """The days that the dates would be if their first number were the year; None for one that cannot be."""

    def seems_year_first(self, order: str) -> bool:
        """Whether dates that lie years apart in this order would lie together with the year first."""
        days, others = self.days.get(order, ()), [day for day in self.year_first if day is not None]
        if len(days) < 2 or len(others) < len(self.year_first):
            return False
        return max(days) - min(days) > max(300, 10 * (max(others) - min(others)))

    def order(self, usual: str, stray_share: float) -> str:
        """The date order to use. A few values against the usual one are typos, unless they fit the other dates."""
        if usual == YEAR_FIRST:
            return usual
        other = ORDERS[1 - ORDERS.index(usual)]
        if self.only[other] <= self.only[usual]:
            return usual
        if self.only[other] > stray_share * (self.only.total() + self.either) or not self.days[usual]:
            return other
        span = {order: max(days) - min(days) for order, days in self.days.items()}
        return other if span[other] <= span[usual] + 2 else usual


@dataclass(frozen=True)
class Clocks:
    """A column of times, before a time zone is applied."""

    micros: pl.Series
    """Microseconds since 1970, on the wall clock unless ``fixed``. Null where missing or unreadable."""
    fixed: pl.Series | bool
    """Whether the value is already an instant, and so needs no time zone."""
    bad: pl.Series | None = None
    lacking: Counter[str] = field(default_factory=Counter)
    """How many values have no ``date``, no ``time`` and no ``seconds``."""
    labels: Sequence[str] = ()
    """Abbreviations such as SGT after the times. They are not unique, so the feed's time zone decides."""


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    if 1900 <= year < 2200 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
        return (date(year, month, day) - _EPOCH).days
    return None


@lru_cache(maxsize=1 << 14)
def _date(text: str) -> tuple[int | None, int | None, int | None, bool]:
    """Days since 1970 when read day, month and year first, and whether the spelling leaves the order open."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bat$", "", _WEEKDAY.sub("", text.lower().strip()))
    if re.fullmatch(r"[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    tokens = re.findall(r"[0-9]+|[a-z]+", text)
    digits = [token for token in tokens if token.isdigit()]
    if len(tokens) != 3 or any(len(token) not in (1, 2, 4) for token in digits):
        return None, None, None, False
    day = None
    if len(digits) == 3:
        first, second, third = map(int, digits)
        if len(digits[0]) == 4:
            day = _day(first, second, third)
        elif len(digits[2]) > 1:
            return _day(third, second, first), _day(third, first, second), _day(first, second, third), True
        else:
            return None, None, _day(first, second, third), True
    elif len(digits) == 2 and (month := MONTHS.get(next(token for token in tokens if token.isalpha()))):
        year, of_month = digits if len(digits[0]) == 4 else digits[::-1]
        day = _day(int(year), month, int(of_month))
    return day, day, day, False


def _up_to_hour(heads: pl.Series) -> pl.DataFrame:
    """Read the text before a time's first colon."""
    iso = heads.str.extract_groups(_ISO_HOUR).struct.unnest()
    if iso["day"].count() == heads.count():  # the usual case, without a loop over years of hours
        day = pl.col("day").str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
        readings = dict.fromkeys((*ORDERS, YEAR_FIRST), day)
        return iso.select(**readings, open=False, hour=pl.col("hour").cast(pl.Int64), no_date=False)
    rows: list[tuple[int | bool | None, ...]] = []
    for head in heads:
        if not head or len(head) >= 60 or not (match := _HOUR.fullmatch(_HALF_DAY.sub(" ", head).strip())):
            rows.append((None, None, None, False, None, False))
            continue
        hour = int(match[2])
        if (half := _HALF_DAY.search(head)) and hour <= 12:
            hour = hour % 12 + 12 * bool(half["afternoon"])
        rows.append((*_date(match[1]), hour, not match[1]))
    days = dict.fromkeys((*ORDERS, YEAR_FIRST), pl.Int64)
    schema = {**days, "open": pl.Boolean, "hour": pl.Int64, "no_date": pl.Boolean}
    return pl.DataFrame(rows, schema=schema, orient="row")


def _after_hour(tails: pl.Series) -> pl.DataFrame:
    """Read the text after a time's first colon."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    fraction = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False).fill_null(0)
    offset = (number("hours") * 60 + number("minutes")) * pl.when(pl.col("sign") == "-").then(-60).otherwise(60)
    seconds = pl.col("minute").cast(pl.Int64, strict=False) * 60 + number("second") - offset
    return (tails.str.strip_chars().str.extract_groups(_AFTER_HOUR).struct.unnest()).select(
        rest=seconds * SECOND + fraction,
        afternoon=pl.col("half").str.to_lowercase() == "p",
        fixed=pl.col("utc").is_not_null() | pl.col("sign").is_not_null(),
        no_seconds=pl.col("minute").is_not_null() & pl.col("second").is_null(),
        label=pl.when(pl.col("sign").is_null()).then("zone"),
    )


def _from_numbers(numbers: pl.Series) -> pl.DataFrame:
    """Parse Unix time in any usual unit, spreadsheet serial days, or digits such as 20170403080000, by magnitude."""
    value = pl.first()
    real, whole = value.cast(pl.Float64), value.cast(pl.Int64, strict=False)
    if numbers.dtype.is_integer() and numbers.is_between(10**8, 10**10).all():
        return numbers.to_frame().select(micros=whole * SECOND, fixed=True)
    serial = real.is_between(10_000, 80_000)
    packed = real.is_between(1.9e7, 2.2e7) | real.is_between(1.9e11, 2.2e11) | real.is_between(1.9e13, 2.2e13)
    digits = pl.when(packed).then(whole).cast(pl.String).str.pad_end(14, "0")
    micros = (
        pl.when(serial)
        .then(((real - _EXCEL_EPOCH_DAYS) * 86400).round().cast(pl.Int64, strict=False) * SECOND)
        .when(packed)
        .then(digits.str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False).cast(pl.Int64))
        .when(real.is_between(1e8, 1e10))
        .then((real * SECOND).round().cast(pl.Int64, strict=False))
        .when(real.is_between(3e11, 1e13))
        .then(whole * 1000)
        .when(real.is_between(1e14, 1e16))
        .then(whole)
        .when(real >= 1e17)
        .then(whole // 1000)
    )
    return numbers.to_frame().select(micros=micros, fixed=~(serial | packed))


def _from_text(text: pl.Series, order: str, evidence: DateEvidence, place: Callable[[int], str]) -> Clocks:
    parts = text.str.splitn(":", 2).struct.rename_fields(["head", "tail"]).struct.unnest()
    odd = (parts["tail"].is_null() & text.is_not_null()).arg_true()
    numbers = text[odd].str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    lacking: Counter[str] = Counter()
    if len(odd):  # 08.00.00, 8h00, T080000, or a date alone
        spelled = text[odd].str.replace(_WITHOUT_COLONS, "${1}:${2}:${3}${4}")
        spelled = spelled.str.replace(r"(\s\d\d?)[.h](\d\d)$", "${1}:${2}")
        timeless = ~spelled.str.contains(":", literal=True)
        spelled = (spelled + " 0:00:00").zip_with(timeless, spelled)
        parts = (
            text.clone().scatter(odd, spelled).str.splitn(":", 2).struct.rename_fields(parts.columns).struct.unnest()
        )
    frame = by_distinct(parts["head"], _up_to_hour).hstack(by_distinct(parts["tail"], _after_hour))
    hour, afternoon = pl.col("hour"), pl.col("afternoon")
    hour = pl.when(afternoon.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * afternoon.cast(pl.Int64))
    hour = pl.when(hour <= _LAST_HOUR).then(hour)
    frame = frame.with_columns(micros=pl.col(order) * DAY + hour * HOUR + pl.col("rest"))
    _weigh(frame, evidence, text, place)
    micros, fixed = frame["micros"], frame["fixed"]
    if len(odd):
        lacking["time"] = int((timeless & micros[odd].is_not_null()).sum())
        if len(numeric := odd.filter(numbers.is_not_null())):
            read = _from_numbers(numbers.drop_nulls())
            micros, fixed = micros.scatter(numeric, read["micros"]), fixed.scatter(numeric, read["fixed"])
    lacking["date"] = int((frame["no_date"] & frame["rest"].is_not_null()).sum())
    lacking["seconds"] = int(frame["no_seconds"].sum())
    return Clocks(
        micros, fixed, micros.is_null() & text.is_not_null(), lacking, [*frame["label"].drop_nulls().unique()]
    )


def _weigh(frame: pl.DataFrame, evidence: DateEvidence, text: pl.Series, place: Callable[[int], str]) -> None:
    if not frame["open"].any():
        return
    for by_day, by_month, by_year, rows in frame.filter("open").group_by(*ORDERS, YEAR_FIRST).len().rows():
        evidence.year_first.add(by_year)
        readings = {order: day for order, day in zip(ORDERS, (by_day, by_month), strict=True) if day is not None}
        for order, day in readings.items():
            evidence.days[order].add(day)
            evidence.only[order] += rows * (len(readings) == 1)
        evidence.either += rows * (len(readings) == 2)
    if not evidence.undecided and len(differing := (frame[ORDERS[0]] != frame[ORDERS[1]]).arg_true()):
        evidence.undecided = (place(differing[0]), text[differing[0]])


def clocks(
    values: pl.Series, missing: Sequence[str], order: str, evidence: DateEvidence, place: Callable[[int], str]
) -> Clocks:
    """Read a column of any type as times. What its dates show about their order is added to ``evidence``."""
    if isinstance(values.dtype, pl.Datetime) or values.dtype == pl.Date:
        micros = values.dt.epoch("us")
        bad = ~micros.is_between(*_YEARS).fill_null(True)
        timeless = Counter(time=micros.count()) if values.dtype == pl.Date else Counter[str]()
        fixed = getattr(values.dtype, "time_zone", None) is not None
        return Clocks(micros.set(bad, None) if bad.any() else micros, fixed, bad, timeless)
    if values.dtype == pl.String:
        for dtype in (pl.Int64, pl.Float64):
            if values.head(5).cast(dtype, strict=False).count():
                numbers = values.cast(dtype, strict=False)
                if numbers.null_count() == values.null_count():
                    values = numbers
                    break
    if values.dtype.is_numeric():
        values = values.fill_nan(None) if values.dtype.is_float() else values
        read = _from_numbers(values)
        timeless = Counter(time=int((~read["fixed"] & (read["micros"] % DAY == 0)).sum()))
        return Clocks(read["micros"], read["fixed"], read["micros"].is_null() & values.is_not_null(), timeless)
    return _from_text(as_text(_clock_text(values), missing), order, evidence, place)


def _clock_text(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Duration:
        values = (values.dt.total_nanoseconds() % (1000 * DAY)).cast(pl.Time)
    return values.dt.to_string("%H:%M:%S%.f") if values.dtype == pl.Time else values.cast(pl.String)


def durations(values: pl.Series, seconds: Callable[[pl.Series], tuple[pl.Series, pl.Series]]) -> Clocks:
    """Microseconds from intervals, from text such as 0:12:30, or from what ``seconds`` reads as numbers."""
    if values.dtype == pl.Duration:
        return Clocks(values.dt.total_microseconds(), True)
    if not values.dtype.is_numeric():
        values = _clock_text(values)
        parts = values.str.extract_groups(r"^\s*(\d{1,3}):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*$").struct.unnest()
        hours, minutes, rest = parts.cast(pl.Float64, strict=False)
        values = (3600 * hours + 60 * minutes + rest).round().cast(pl.Int64).cast(pl.String).fill_null(values)
    number, bad = seconds(values)
    return Clocks((number.clip(-1e9, 1e9) * SECOND).round().cast(pl.Int64), True, bad)


def unlabelled(values: pl.Series) -> pl.Series:
    """Times as their clocks show them, without any time zone or offset."""
    if isinstance(values.dtype, pl.Datetime):
        return values.dt.replace_time_zone(None)
    if values.dtype.is_numeric() or values.dtype.is_temporal():
        return values
    label = r"(?i)(:\d\d(?:[.,]\d+)?(?:\s*[ap]\.?m\.?)?)\s*(?:Z|UTC|GMT)?\s*(?:[-+]\d\d?(?::?\d\d)?)?\s*$"
    return values.cast(pl.String).str.replace(label, "${1}")


def joined(dates: pl.Series, times: pl.Series, missing: Sequence[str]) -> pl.Series:
    """One column of text from a column of dates and one of times of day. Null where the time is."""
    day = as_text(dates, missing).str.replace(r"[\sT]0?0:00[0-9:.+Z]*$", "").fill_null("")
    return day + " " + as_text(_clock_text(times), missing)


def past_midnight(later: Clocks, earlier: Clocks) -> Clocks:
    """Move ``later``, which was given the date of ``earlier``, past midnight: after 23:55, 00:10 is the next day."""
    overnight = (earlier.micros - later.micros > DAY // 2).fill_null(False).cast(pl.Int64)
    return replace(later, micros=later.micros + overnight * DAY)


def _steady_offset(micros: pl.Series, zone: str) -> int | None:
    """The zone's offset from UTC, if the clocks do not change within a day or so of any of these times."""
    if not micros.count():
        return 0
    first, last = cast(int, micros.min()) // DAY - 1, cast(int, micros.max()) // DAY + 2
    if last - first > 400:
        return None
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    offsets = {(epoch + timedelta(day)).astimezone(ZoneInfo(zone)).utcoffset() for day in range(first, last + 1)}
    return cast(timedelta, offsets.pop()) // timedelta(microseconds=1) if len(offsets) == 1 else None


def instants(times: Clocks, zone: str) -> tuple[pl.Series, pl.Series]:
    """The earlier and the later instant that each time can mean.

    They differ in the hour that is repeated when the clocks go back, and are null in the hour that is skipped.
    """
    given = times.micros.cast(INSTANT)
    fixed = pl.repeat(times.fixed, len(given), eager=True) if isinstance(times.fixed, bool) else times.fixed
    if fixed.all():
        return given, given
    fixed = fixed.fill_null(False)
    if (offset := _steady_offset(times.micros, zone)) is not None:
        both = given.zip_with(fixed, (times.micros - offset).cast(INSTANT))
        return both, both
    wall = times.micros.cast(pl.Datetime("us"))
    earlier = wall.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.convert_time_zone("UTC")
    later = wall.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null").dt.convert_time_zone("UTC")
    return given.zip_with(fixed, earlier), given.zip_with(fixed, later)


def wall_clock(moments: pl.Series, zone: str) -> pl.Series:
    """The local wall-clock time, in microseconds since 1970."""
    micros = moments.cast(pl.Int64)
    if (offset := _steady_offset(micros, zone)) is not None:
        return micros + offset
    return moments.dt.convert_time_zone(zone).dt.replace_time_zone(None).cast(pl.Int64)


def local_dates(moments: pl.Series, zone: str, day_start_minute: int = 0) -> pl.Series:
    """The local date of each moment. One before ``day_start_minute`` belongs to the day before."""
    return ((wall_clock(moments, zone) - day_start_minute * 60_000_000) // DAY).cast(pl.Int32).cast(pl.Date)
