"""Staging one log file: the fields of each feed, and the conversion of its rows into fragments."""

import hashlib
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.catalog import FileRecord, Reject
from flagfall.ingest.context import FEWER_DATES, Context
from flagfall.ingest.discover import RawFile, delivery
from flagfall.ingest.frames import CONTENT, DATED_BY, DISPATCH, KILOMETRES
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.positions import Positions
from flagfall.ingest.reading import Reading
from flagfall.ingest.staging import Fragment, FragmentWriter
from flagfall.ingest.times import local_dates
from flagfall.study.rules import ANNOUNCED_SHARE, DROPS
from flagfall.study.sections.inputs import Booking, Inputs, Street

_ENDS = ("origin", "destination")
_FIRST_PLAUSIBLE_DAY = date(1990, 1, 1)  # earlier dates come from clocks that were never set
_FLAG = Field("status", words={"yes": ("1", "yes", "y", "t"), "no": ("0", "no", "n", "f")})
_TWELVE_HOUR_ROWS = 30


def stage_file(study_folder: Path, raw: RawFile, entry: FileRecord, context: Context) -> FileRecord:
    """Read one log into fragments, and complete its ``entry`` in the catalog."""
    feed = entry.feed
    reading = reading_of(raw, feed, context)

    def write(batches: Iterator[pl.DataFrame]) -> tuple[Rows, tuple[Fragment, ...]]:
        rows = Rows(feed, reading, context)
        with FragmentWriter(study_folder, raw.name) as writer, ThreadPoolExecutor(1) as background:
            writing = background.submit(lambda: None)
            for frame in rows.convert(batches):  # each batch is written while the next is read
                writing.result()
                writing = background.submit(writer.add, feed, frame)
            writing.result()
            return rows, writer.publish()

    rows, days = reading.run(write)
    first, last = min(rows.days_seen, default=None), max(rows.days_seen, default=None)
    return replace(
        entry,
        warnings="\n".join(reading.warnings) or None,
        stored_hash=entry.content_hash,
        reader=context.reader_key(feed, first, last),
        rows=reading.tally.rows,
        rows_digest=hashlib.sha256(" ".join(day.digest for day in days).encode()).hexdigest()[:32] if days else None,
        first_day=first,
        last_day=last,
        date_order=reading.shown_order,
        encoding=reading.opener.encoding,
        days=days,
        rejects=rows.rejects,
    )


def reading_of(raw: RawFile, feed: str, context: Context, sample_rows: int | None = None) -> Reading:
    zone = getattr(context.inputs, feed).timezone or context.timezone
    return Reading(raw.path, raw.name, layout_of(feed, context.inputs), context.inputs, zone, sample_rows=sample_rows)


def layout_of(feed: str, inputs: Inputs) -> Layout:
    source = getattr(inputs, feed)
    if feed == "gps":
        fields = {} if source.vehicle_from_name else {"vehicle_id": Field("id", essential=True)}
        fields |= {"at": Field("time", essential=True)} | dict.fromkeys(("lon", "lat"), Field("degrees", True))
        fields["status"] = Field("status", essential=True, words=source.statuses.model_dump())
        layout = Layout("inputs.gps", source, fields)
    else:
        layout = _job_layout(feed, source, inputs.postcode_digits)
    # These are read only where the study maps them: a column that happens to have such a name may mean anything.
    asked = {name: _FLAG for name in ("excluded", "dispatched") if any(source.columns.get(name, ()))}
    if "dispatched" in asked:
        asked["booked_at"] = Field("time")
    return replace(layout, fields={**layout.fields, **asked})


def _job_layout(feed: str, source: Street, postcode_digits: int) -> Layout:
    fields = {
        "job_no": Field("id", absence="a job delivered twice is known only by its times and places"),
        "vehicle_id": Field("id", absence="its jobs cannot be matched with pings"),
        "driver_id": Field("id", absence="drivers who share a taxi cannot be told apart"),
        "start_at": Field("time", essential=feed == "street", absence="pickup times are assumed"),
        "end_at": Field("time", essential=feed == "street", absence="drop-off times follow from the distance"),
        "fare": Field("amount", absence="fares come from the tariff, if the study has one"),
        "distance": Field("amount", absence="distances are estimated from the two ends"),
    }
    needs: list[tuple[tuple[str, ...], ...]] = [((name,),) for name in source.required]
    for end in _ENDS:
        fields |= dict.fromkeys((f"{end}_lon", f"{end}_lat"), Field("degrees"))
        fields |= {f"{end}_postcode": Field("code", digits=postcode_digits), f"{end}_zone_id": Field("id")}
        places = ((f"{end}_postcode",), (f"{end}_lon", f"{end}_lat"), (f"{end}_zone_id",))
        if source.places_from_gps:
            needs.append((*places, ("vehicle_id",)))
        elif feed == "street" or end == "origin":
            needs.append(places)
    if isinstance(source, Booking):
        fields |= {
            "booked_at": Field("time", essential=True),
            "status": Field("status", essential=True, words=source.statuses.model_dump()),
            "rider_id": Field("id", absence="a rider's retries count as separate requests"),
            "requested_at": Field("time", absence="advance bookings count as immediate ones"),
            "booking_channel": Field("word", absence="bookings cannot be filtered by channel"),
            "product": Field("word", absence="bookings cannot be filtered by product"),
        }
    return Layout(f"inputs.{feed}", source, fields, tuple(needs))


class Rows:
    """Turns one file's typed batches into rows of the feed's frame, each with its ``line`` and local ``date``."""

    def __init__(self, feed: str, reading: Reading, context: Context) -> None:
        self.feed, self.reading, self.context = feed, reading, context
        self.source, self.tally = getattr(context.inputs, feed), reading.tally
        self.positions = Positions(context.area.box if context.area else None)
        self.days_seen: set[date] = set()

    def convert(self, batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for batch in batches:
            yield self._pings(batch) if self.feed == "gps" else self._jobs(batch)
        self.positions.judge(self.reading.file, self.reading.layout.section)
        self._check_clock()
        self._announce()

    @property
    def rejects(self) -> tuple[Reject, ...]:
        fares = {
            rule: round(min(max(total * self.source.fare_unit, -1e15), 1e15), 2)
            for rule, total in self.tally.fares.items()
        }
        dropped, first_line = self.tally.dropped, self.tally.first_line
        return tuple(Reject(self.feed, rule, rows, first_line[rule], fares.get(rule)) for rule, rows in dropped.items())

    def _check_clock(self) -> None:
        """Refuse a 12-hour clock without AM and PM. One taxi's one day is exempt: it may work from 01:00 to 12:59."""
        hours, could_be_one_shift = self.reading.hours, self.feed == "gps" and len(self.days_seen) < 2
        if self.source.has_24_hour_clock or could_be_one_shift or self.tally.rows < _TWELVE_HOUR_ROWS:
            return
        if {1, 12} <= hours <= set(range(1, 13)):
            cause = "no hour in the file is 0 or above 12, so its times seem to have lost their AM and PM"
            remedy = "Export it again with a 24-hour clock. If these are its true hours, set"
            raise InputError(self.reading.file, cause, f"{remedy} inputs.{self.feed}.has_24_hour_clock = true.")

    def _announce(self) -> None:
        tally = self.tally
        for rule, rows in tally.dropped.items():
            most = [
                word for (word, its), n in tally.statuses.items() if its == rule and 2 * n > tally.statuses[word, ""]
            ]
            if (rule != "summary_row" or rows > 2) and (rows > ANNOUNCED_SHARE * tally.rows or most):
                which = f"Over {ANNOUNCED_SHARE:.0%} of the" if not most else f"Most {' and '.join(sorted(most))}"
                advice = DROPS[rule].advice_for(self.feed)
                self.reading.warn(f"{which} rows were dropped as {rule}. {advice}. Rows dropped: {rows:,}.")

    def _in_period(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Add ``date`` and drop rows outside the study period, by default from 1990 to a year from now."""
        context = self.context
        days = local_dates(frame[DATED_BY[self.feed]], context.timezone, context.day_start_minute)
        self.days_seen.update(days.unique().to_list())
        studied = {day for day in self.days_seen if (context.first_day or day) <= day <= (context.last_day or day)}
        if len(studied) > (most := context.inputs.limits.days):
            raise InputError(self.reading.file, f"it holds more than {most:,} dates", FEWER_DATES)
        context.count_dates(studied)
        inside = days.is_between(
            context.first_day or _FIRST_PLAUSIBLE_DAY, context.last_day or date.today() + timedelta(366)
        )
        return self.tally.drop(frame.with_columns(date=days), "outside_study_period", ~inside)

    def _in_degrees(self, frame: pl.DataFrame, lon: str, lat: str) -> tuple[pl.DataFrame, pl.Series]:
        """``frame`` with these positions in WGS84, and which of them are impossible."""
        x, y, area = frame[lon], frame[lat], self.context.area
        if self.source.crs and area and area.to_wgs84:
            given = ~((x == 0) & (y == 0)).fill_null(True)
            x, y = (
                new.zip_with(given, old) for new, old in zip(area.to_wgs84(x, y, self.source.crs), (x, y), strict=True)
            )
        return frame.with_columns(x.alias(lon), y.alias(lat)), self.positions.bad(x, y)

    def _pings(self, frame: pl.DataFrame) -> pl.DataFrame:
        if pattern := self.source.vehicle_from_name:
            match = re.fullmatch(pattern, delivery(self.reading.file)[0].rpartition("/")[2], re.IGNORECASE)
            if not match or not match[1]:
                cause = f"its name does not fit inputs.gps.vehicle_from_name, {pattern!r}"
                raise InputError(self.reading.file, cause, "Rename the file, or change the expression.")
            frame = frame.with_columns(vehicle_id=pl.lit(match[1]))
        frame, bad = self._in_degrees(frame, "lon", "lat")
        unconverted = frame["lon"].is_null() | frame["lat"].is_null()
        frame = self._in_period(frame.with_columns(bad=bad | unconverted))
        return self.tally.drop(frame, "bad_position", frame["bad"]).rename({"status": "state"}).drop("bad")

    def _jobs(self, frame: pl.DataFrame) -> pl.DataFrame:
        content = CONTENT[self.feed] | (DISPATCH if "dispatched" in self.reading.layout.fields else {})
        if "job_no" in frame.columns and self.reading.filled["job_no"]:
            frame = self.tally.drop(frame, "missing_value", pl.col("job_no").is_null())
        elif "job_no" in frame.columns:
            self.reading.warn(f"The job_no column is empty, so {self.reading.layout.fields['job_no'].absence}.")
        if "distance" in frame.columns:
            frame = frame.with_columns(
                distance_km=(pl.col("distance") * KILOMETRES[self.source.distance_unit]).round(6)
            )
        if "dispatched" in frame.columns:
            frame = frame.with_columns(pl.col("dispatched") == "yes")
        columns = ((pl.col(n) if n in frame.columns else pl.lit(None)).cast(t).alias(n) for n, t in content.items())
        frame = frame.select("line", *columns).with_columns(lost=False)
        for end in _ENDS:
            lon, lat = f"{end}_lon", f"{end}_lat"
            frame, bad = self._in_degrees(frame, lon, lat)
            unnamed = pl.col(f"{end}_postcode").is_null() & pl.col(f"{end}_zone_id").is_null()
            needed = pl.lit(True) if end == "origin" or self.feed == "street" else pl.col("status") == "completed"
            usable = ~bad & frame[lon].is_not_null() & frame[lat].is_not_null()
            frame = frame.with_columns(
                *(pl.when(usable).then(name).alias(name) for name in (lon, lat)),
                lost=pl.col("lost") | (pl.lit(bad) & unnamed & needed),
            )
        frame = self._in_period(frame)
        frame = self.tally.drop(frame, "bad_position", frame["lost"]).drop("lost")
        return frame.with_columns((pl.col("fare") * self.source.fare_unit).round(6))
