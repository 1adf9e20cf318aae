"""What a row of each log must hold, and how it becomes a row of the common frames."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, cast

import polars as pl
from numpy.typing import ArrayLike

from flagfall.errors import InputError
from flagfall.ingest.discover import delivery
from flagfall.ingest.frames import CONTENT, DATED_BY
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.table import Reading, Tally
from flagfall.ingest.times import local_dates
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.inputs import Booking, Inputs, Street

READER_VERSION = 1
_ENDS = ("origin", "destination")
_FIRST_PLAUSIBLE_DAY = date(1990, 1, 1)  # earlier dates come from clocks that were never set
_CONVENTIONS = {"date_order", "decimal", "encoding", "missing", "max_unreadable_share"}


@dataclass(frozen=True)
class Area:
    """What reading needs to know of the map."""

    box: tuple[float, float, float, float]
    """West, south, east and north, in whole degrees well outside the zones."""
    zone_of: Callable[[ArrayLike, ArrayLike], pl.Series]
    digest: str


@dataclass(frozen=True)
class Context:
    """Everything but the file that decides what is read from it."""

    inputs: Inputs
    timezone: str
    area: Area | None = None
    first_day: date | None = None
    last_day: date | None = None
    tariffs: tuple[Tariff, ...] = ()

    def reader_key(self, feed: str, first_seen: date | None, last_seen: date | None) -> str:
        """Changes with the settings that bear on a file of this feed and these dates, and with no others."""
        source = getattr(self.inputs, feed)
        parts: list[Any] = [
            READER_VERSION,
            self.inputs.model_dump(include=_CONVENTIONS),
            source.model_dump(exclude={"files"}),
            self.timezone,
            self.area and self.area.box,
            first_seen and max(first_seen, self.first_day or first_seen),
            last_seen and min(last_seen, self.last_day or last_seen),
        ]
        if feed != "gps":
            parts.append(self.inputs.postcode_digits)
        elif source.trips.enabled:
            parts += [[tariff.model_dump() for tariff in self.tariffs], self.area and self.area.digest]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def layout_of(feed: str, inputs: Inputs) -> Layout:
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


@dataclass
class Positions:
    """Finds impossible and swapped positions, and judges a whole file by them."""

    box: tuple[float, float, float, float] | None
    seen: Counter[str] = field(default_factory=Counter)

    def bad(self, lon: pl.Series, lat: pl.Series) -> pl.Series:
        """(0, 0), off the globe, or in the study's area only when swapped. Other far positions are left to cleaning."""
        west, south, east, north = self.box or (-180, -90, 180, 90)
        zero = (lon == 0) & (lat == 0)
        away = ~(lon.is_between(west, east) & lat.is_between(south, north)) & ~zero
        self.seen["given"] += int((~zero).sum())
        if not away.any():
            return zero.fill_null(False)
        swapped = away & lat.is_between(west, east) & lon.is_between(south, north)
        self.seen.update(away=int(away.sum()), swapped=int(swapped.sum()))
        return (zero | swapped | (lon.abs() > 180) | (lat.abs() > 90)).fill_null(False)

    def judge(self, file: str, section: str) -> None:
        if 2 * self.seen["swapped"] > self.seen["given"]:
            remedy = f"Swap the two headers in the file, or their names under [{section}.columns]."
            raise InputError(file, "latitude and longitude seem to be swapped", remedy)
        if 2 * self.seen["away"] > self.seen["given"]:
            remedy = "Positions must be WGS84 degrees. Check them, and that zones.file is this city's map."
            raise InputError(file, "most of its positions are nowhere near the zones", remedy)


class FeedRows:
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
