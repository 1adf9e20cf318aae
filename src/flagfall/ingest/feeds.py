"""One file of a log, from the raw folder to its fragments: what its rows must hold, and what becomes of them."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import cast

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.catalog import Entry, Reject
from flagfall.ingest.context import Context
from flagfall.ingest.derived import derive_trips
from flagfall.ingest.discover import RawFile, delivery
from flagfall.ingest.frames import CONTENT, DATED_BY
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.positions import Positions
from flagfall.ingest.reading import Reading, Tally
from flagfall.ingest.staging import Fragment, FragmentWriter
from flagfall.ingest.times import local_dates
from flagfall.study.sections.inputs import Booking, Inputs, Street

_MAX_PINGS_FOR_TRIPS = 20_000_000
_ENDS = ("origin", "destination")
_FIRST_PLAUSIBLE_DAY = date(1990, 1, 1)  # earlier dates come from clocks that were never set


def stage_file(study_folder: Path, raw: RawFile, entry: Entry, context: Context) -> Entry:
    """Read one log into fragments, and complete its ``entry`` in the catalog."""
    feed, inputs = entry.feed, context.inputs
    zone = getattr(inputs, feed).timezone or context.timezone
    reading = Reading(raw.path, raw.name, _layout(feed, inputs), inputs, zone)

    def write(batches: Iterator[pl.DataFrame]) -> tuple[_Rows, dict[str, Tally], tuple[Fragment, ...]]:
        rows, tallies, pings = _Rows(feed, reading, context), {feed: reading.tally}, []
        with FragmentWriter(study_folder, raw.name) as writer:
            for frame in rows.convert(batches):
                writer.add(feed, frame)
                if feed == "gps" and inputs.gps.trips.enabled:
                    pings.append(frame)
                    if reading.tally.rows > _MAX_PINGS_FOR_TRIPS:
                        cause = f"trips are derived from at most {_MAX_PINGS_FOR_TRIPS:,} pings at a time"
                        raise InputError(raw.name, cause, "Split the file by taxi.")
            if pings:
                tally = tallies["street"] = Tally()
                writer.add("street", rows.in_period(derive_trips(pl.concat(pings), context, tally), "start_at", tally))
            return rows, tallies, writer.publish()

    rows, tallies, days = reading.run(write)
    first, last = min(rows.days_seen, default=None), max(rows.days_seen, default=None)
    content = " ".join(day.digest for day in days if day.feed == feed)
    return replace(
        entry,
        warnings="\n".join(reading.warnings) or None,
        stored_hash=entry.content_hash,
        reader=context.reader_key(feed, first, last),
        rows=reading.tally.rows,
        rows_digest=hashlib.sha256(content.encode()).hexdigest()[:32] if days else None,
        first_day=first,
        last_day=last,
        date_order=reading.shown_order,
        days=days,
        rejects=tuple(
            Reject(source, rule, count, tally.first_line.get(rule))
            for source, tally in tallies.items()
            for rule, count in tally.dropped.items()
            if count
        ),
    )


def _layout(feed: str, inputs: Inputs) -> Layout:
    if feed != "gps":
        return _job_layout(feed, getattr(inputs, feed), inputs.postcode_digits)
    fields = {} if inputs.gps.vehicle_from_name else {"vehicle_id": Field("id", essential=True)}
    fields |= {"at": Field("time", essential=True)} | dict.fromkeys(("lon", "lat"), Field("degrees", essential=True))
    fields["status"] = Field("status", essential=True, words=inputs.gps.statuses.model_dump())
    return Layout("inputs.gps", inputs.gps, fields)


def _job_layout(feed: str, source: Street, postcode_digits: int) -> Layout:
    fields = {
        "job_no": Field("id", absence="a job delivered twice is known only by its times and places"),
        "vehicle_id": Field("id", absence="its jobs cannot be matched with pings"),
        "driver_id": Field("id", absence="drivers who share a taxi cannot be told apart"),
        "start_at": Field("time", essential=feed == "street", absence="its bookings give no trips"),
        "end_at": Field("time", essential=feed == "street", absence="its bookings give no trips"),
        "fare": Field("amount", absence="fares come from the tariff"),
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


class _Rows:
    """Turns one file's typed batches into rows of the feed's frame, each with its ``line`` and local ``date``."""

    def __init__(self, feed: str, reading: Reading, context: Context) -> None:
        self.feed, self.reading, self.context = feed, reading, context
        self.positions = Positions(context.area.box if context.area else None)
        self.days_seen: set[date] = set()

    def convert(self, batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for batch in batches:
            yield self._pings(batch) if self.feed == "gps" else self._jobs(batch)
        self.positions.judge(self.reading.file, self.reading.layout.section)

    def in_period(self, frame: pl.DataFrame, instant: str, tally: Tally) -> pl.DataFrame:
        days = local_dates(frame[instant], self.context.timezone)
        if len(days):
            self.days_seen |= {cast(date, days.min()), cast(date, days.max())}
        inside = days.is_between(self.context.first_day or _FIRST_PLAUSIBLE_DAY, self.context.last_day or date.max)
        return tally.drop(frame.with_columns(date=days), "outside_study_period", ~inside)

    def _pings(self, frame: pl.DataFrame) -> pl.DataFrame:
        if pattern := self.context.inputs.gps.vehicle_from_name:
            match = re.fullmatch(pattern, delivery(self.reading.file)[0].rpartition("/")[2], re.IGNORECASE)
            if not match or not match[1]:
                cause = f"its name does not fit inputs.gps.vehicle_from_name, {pattern!r}"
                raise InputError(self.reading.file, cause, "Rename the file, or change the expression.")
            frame = frame.with_columns(vehicle_id=pl.lit(match[1]))
        tally = self.reading.tally
        bad = self.positions.bad(frame["lon"], frame["lat"])
        frame = self.in_period(frame.with_columns(bad=bad), "at", tally)
        return tally.drop(frame, "bad_position", frame["bad"]).rename({"status": "state"}).drop("bad")

    def _jobs(self, frame: pl.DataFrame) -> pl.DataFrame:
        source: Street = getattr(self.context.inputs, self.feed)
        tally, given = self.reading.tally, set(frame.columns)
        if "job_no" in given:
            frame = tally.drop(frame, "missing_value", pl.col("job_no").is_null())
        for name in sorted({"start_at", "end_at"} & given) if self.feed == "booking" else ():
            frame = tally.drop(frame, "missing_value", (pl.col("status") == "completed") & pl.col(name).is_null())
        if "distance" in given:
            to_km = {"km": 1.0, "m": 0.001, "mi": 1.609344}[source.distance_unit]
            frame = frame.with_columns(distance_km=(pl.col("distance") * to_km).round(6))
        if "fare" in given:
            frame = frame.with_columns((pl.col("fare") * source.fare_unit).round(6))
        content = CONTENT[self.feed]
        columns = ((pl.col(n) if n in frame.columns else pl.lit(None)).cast(t).alias(n) for n, t in content.items())
        frame = frame.select("line", *columns).with_columns(lost=False)
        for end in _ENDS:
            lon, lat = f"{end}_lon", f"{end}_lat"
            bad = self.positions.bad(frame[lon], frame[lat])
            unnamed = pl.col(f"{end}_postcode").is_null() & pl.col(f"{end}_zone_id").is_null()
            needed = pl.lit(True) if end == "origin" or self.feed == "street" else pl.col("status") == "completed"
            usable = ~bad & frame[lon].is_not_null() & frame[lat].is_not_null()
            frame = frame.with_columns(
                *(pl.when(usable).then(name).alias(name) for name in (lon, lat)),
                lost=pl.col("lost") | (pl.lit(bad) & unnamed & needed),
            )
        frame = self.in_period(frame, DATED_BY[self.feed], tally)
        return tally.drop(frame, "bad_position", frame["lost"]).drop("lost")
