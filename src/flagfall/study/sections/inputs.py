"""Where the raw files are, how they are written, and the map of zones."""

import codecs
import re
import unicodedata
from typing import Annotated, ClassVar, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from flagfall.study.sections.base import Section


def _as_words(value: object) -> object:
    items = [value] if isinstance(value, str | int) else value
    return [str(item) if isinstance(item, int) else item for item in items] if isinstance(items, list) else items


Words = Annotated[tuple[str, ...], BeforeValidator(_as_words)]
"""A list of words, of which a single one may be written without brackets."""


def _known_encoding(name: str) -> str:
    try:
        if name not in ("", "auto"):
            "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; write one such as utf-8, cp1250 or gb18030") from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


def spelling(word: str) -> str:
    """A header or status word, normalised by removing case, spaces and punctuation."""
    word = unicodedata.normalize("NFKC", word).strip()
    return ("-" if re.match(r"-\d", word) else "") + re.sub(r"[\W_]+", "", word.casefold())


class Source(Section):
    """Files of one kind, and the names of their columns."""

    FIELDS: ClassVar[tuple[str, ...]] = ()

    files: Words = ()
    """Patterns under the raw folder, in any case. `folder/*` includes subfolders."""
    columns: dict[str, Words] = Field(default={})
    """Maps each field to its header or a SQL expression, or to a list of these to try in order. "a + b" joins a date
    and a time, adds amounts, or adds seconds to a time.
    """
    optional: Words = ()
    """Headers that some files lack. An expression then takes them as blank."""
    header: Words = ()
    """The names of the columns, in order, for text files that have no header row."""

    @model_validator(mode="after")
    def _known_fields(self) -> Self:
        if unknown := sorted({*self.columns, *getattr(self, "required", ())} - set(self.FIELDS)):
            raise ValueError(f"there is no field {', '.join(unknown)}; the fields are {', '.join(self.FIELDS)}")
        return self


class Statuses(Section):
    """The operator's words for each class of status."""

    @model_validator(mode="after")
    def _one_class_each(self) -> Self:
        seen: dict[str, str] = {}
        for name, words in self:
            for word in words:
                if seen.setdefault(spelling(word), name) != name:
                    raise ValueError(f"{word!r} is listed under both {seen[spelling(word)]} and {name}")
        return self


class TaxiStatuses(Statuses):
    vacant: Words = ("vacant", "free")
    """Looking for a rider."""
    booked: Words = ("booked",)
    """On the way to a booking, or waiting at it."""
    occupied: Words = ("occupied",)
    """Carrying a rider."""
    off: Words = ("off",)
    """Not working."""


class BookingStatuses(Statuses):
    completed: Words = ("completed",)
    """The trip took place."""
    unserved: Words = ("unserved", "failed")
    """No driver took the booking. Only this counts as a failure, so list a driver's cancellation here."""
    cancelled: Words = ("cancelled", "canceled")
    """The rider cancelled."""
    no_show: Words = ("no show",)
    """The taxi came and the rider did not."""


class Feed(Source):
    """A log with times in it."""

    timezone: str = ""
    """The time zone of times written without one. Empty means the city's."""
    ignore_time_zone_labels: bool = False
    """Ignore the time zone with which times are labelled, and read them as local. Use it where local times were
    labelled as UTC, as R does to a column without a zone, or were turned into Unix time as if they were UTC.
    """

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return name and ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; write one such as Europe/Lisbon or UTC") from None


class FleetLog(Feed):
    """A log of trips, bookings or pings."""

    crs: str = ""
    """The coordinate system of its positions: any of PROJ's, such as "EPSG:3414", or China's "GCJ-02" or "BD-09". Empty
    means WGS84. Shifted positions cannot be told from true ones, so ask the operator.
    """
    has_24_hour_clock: bool = False
    """Accept a file whose hours all lie from 1 to 12, which is otherwise taken to have lost its AM and PM."""


_JOB_FIELDS = (
    *("job_no", "vehicle_id", "driver_id", "start_at", "end_at", "origin_postcode", "destination_postcode"),
    *("origin_lon", "origin_lat", "destination_lon", "destination_lat", "origin_zone_id", "destination_zone_id"),
    *("fare", "distance", "excluded", "booked_at"),
)


class Street(FleetLog):
    """Completed trips: street hails, unless the field `dispatched` says otherwise."""

    FIELDS: ClassVar[tuple[str, ...]] = (*_JOB_FIELDS, "dispatched")

    files: Words = ("trips/*",)
    """Patterns under the raw folder, in any case. `folder/*` includes subfolders."""
    required: Words = ("fare",)
    """Optional fields without which a file is refused. Any other missing field gives a warning."""
    distance_unit: Literal["km", "m", "mi"] = "km"
    """The unit of the distance column."""
    fare_unit: float = Field(default=1.0, gt=0)
    """What one unit of the fare column is worth in the city's currency: 0.01 for cents."""
    places_from_gps: bool = False
    """Accept files without postcodes, coordinates or zone ids, and place each job by its taxi's pings."""


class Booking(Street):
    """Booking requests, served or not."""

    FIELDS: ClassVar[tuple[str, ...]] = (
        *_JOB_FIELDS,
        *("rider_id", "requested_at", "booking_channel", "product", "status"),
    )

    files: Words = ("bookings/*",)
    """Patterns under the raw folder, in any case. `folder/*` includes subfolders."""
    statuses: BookingStatuses = BookingStatuses()
    """The operator's words for how a booking ended."""


class DerivedTrips(Section):
    """Street trips derived from the pings, for fleets that keep no trip log."""

    enabled: bool = False
    """Take each spell of occupied pings as a street trip, which ends at the first ping that is not occupied. Its
    distance follows the pings. Its fare comes from the tariff, with time below 12 miles an hour charged as waiting.
    """
    max_speed_kmh: float = Field(default=200.0, gt=0)
    """A ping reached and left faster than this is a spike, and no part of a trip's path."""
    flicker_seconds: float = Field(default=10.0, ge=0)
    """A single ping whose flag differs from both neighbours, themselves at most this far apart, is a flicker."""
    max_silence_minutes: float = Field(default=10.0, gt=0)
    """A spell with a longer gap between pings is not a trip that can be measured."""


class Gps(FleetLog):
    """Vehicle positions."""

    FIELDS: ClassVar[tuple[str, ...]] = ("vehicle_id", "at", "lon", "lat", "status", "excluded")

    files: Words = ("gps/*",)
    """Patterns under the raw folder, in any case. `folder/*` includes subfolders."""
    statuses: TaxiStatuses = TaxiStatuses()
    """The operator's words for what a taxi is doing."""
    vehicle_from_name: str = ""
    """With one file per taxi: a regular expression whose group takes the vehicle id from the file's name."""
    trips: DerivedTrips = DerivedTrips()
    """Street trips derived from the pings."""

    @field_validator("vehicle_from_name")
    @classmethod
    def _one_group(cls, pattern: str) -> str:
        try:
            if pattern and re.compile(pattern).groups != 1:
                raise ValueError("needs exactly one group in brackets, as in 'cab_(.+)'")
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        return pattern


class Postcodes(Source):
    """The position of each postcode."""

    FIELDS: ClassVar[tuple[str, ...]] = ("postcode", "lon", "lat")


class DriverMasters(Source):
    """Driver master files. Where they disagree, the later one wins."""

    FIELDS: ClassVar[tuple[str, ...]] = ("driver_id", "work_since", "birth_date", "gender", "race", "driver_type")


class Stops(Source):
    """The position of each stop or station."""

    FIELDS: ClassVar[tuple[str, ...]] = ("stop", "lon", "lat")

    digits: int = Field(default=0, ge=0, le=20)
    """Numeric stop codes are padded with zeros to this length."""


class Journeys(Source):
    """Monthly totals of public transport trips between stops, by hour."""

    FIELDS: ClassVar[tuple[str, ...]] = ("origin_stop", "destination_stop", "hour", "day_type", "trips", "month")

    working_day: Words = ("weekday",)
    """The day types that mean a working day."""
    other_day: Words = ("weekend", "weekends", "holiday", "weekends/holiday")
    """The other day types."""


class Limits(Section):
    """Limits on the input. Files beyond them are refused."""

    file_gb: float = Field(default=20.0, gt=0)
    """The largest file, as stored."""
    decompressed_gb: float = Field(default=50.0, gt=0)
    """The most that one file may unpack to."""
    compression_ratio: float = Field(default=200.0, gt=1)
    """How many times its own size a file may unpack to, once past 64 MB. Logs reach 5 to 30."""
    line_kb: float = Field(default=64.0, gt=0)
    """The longest line of a text file."""
    workbook_mb: float = Field(default=500.0, gt=0)
    """The most that a spreadsheet may unpack to. It is read whole."""
    json_mb: float = Field(default=100.0, gt=0)
    """The largest JSON document. It is read whole; JSON lines are not."""
    columns: int = Field(default=20_000, ge=1)
    """The most columns of a table. A spreadsheet has 16,384."""
    empty_lines: int = Field(default=2_000_000, ge=0)
    """How many more empty lines than rows a text file may have. A spreadsheet has 1,048,576 lines."""
    days: int = Field(default=4_000, ge=1)
    """The most dates in one file, and in all the files read in one run."""
    zones: int = Field(default=5_000, ge=1)
    """The most zones of a map."""
    files: int = Field(default=500_000, ge=1)
    """The most files under the raw folder."""


class Inputs(Section):
    """The operator's raw files."""

    raw: str = "raw"
    """The folder of raw files, or a parent of it: absolute, or relative to the study. It is never written to."""
    ignore: Words = ()
    """Patterns of files under the raw folder that are neither read nor warned about."""
    date_order: Literal["day_first", "month_first", "year_first"] = "day_first"
    """How the operator writes 03/04/17."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark. With "auto" each file's own numbers decide, and a file that leaves it open is refused."""
    encoding: Encoding = "auto"
    """The encoding of logs, look-ups and the map, such as "utf-8", "utf-16", "cp1252" or "gb18030". `flagfall init`
    writes "utf-8". With "auto" it is guessed from a file's first 4 MB and recorded in the table raw_files. Any guess
    but Unicode gives a warning, since such guesses are often wrong.
    """
    missing: Words = ("NA", "N/A", "#N/A", "NaN", "NaT", "null", "None", "nil", "\\N", "-", "<NA>")
    """Words that mean a missing value, in any case. So does a blank."""
    postcode_digits: int = Field(default=0, ge=0, le=20)
    """Numeric postcodes are padded with zeros to this length."""
    max_unreadable_share: float = Field(default=0.05, ge=0, le=1)
    """A file with a larger share of unreadable rows is refused. Below it, such rows are dropped and counted."""
    max_lost_share: float = Field(default=0.5, ge=0, le=1)
    """A changed file that lost a larger share of its rows is refused until its stored version is withdrawn."""
    limits: Limits = Limits()
    """Limits on the input. Files beyond them are refused."""
    street: Street = Street()
    """Completed trips. Needed fields: `start_at`, `end_at`, and a place for each end, which is `origin_postcode`, or
    `origin_lon` with `origin_lat`, or `origin_zone_id`, and likewise for `destination`. Optional: `job_no`,
    `vehicle_id`, `driver_id`, `fare`, `distance`, `excluded`, and `dispatched` with `booked_at` for trips that were
    booked. `dispatched` and `excluded` are read only where you map them. A job without a number gets one from its taxi,
    times and origin, so that a second delivery is recognised.
    """
    booking: Booking = Booking()
    """Booking requests. Needed fields: `booked_at`, `status`, and a place for the origin. Optional: the other fields of
    a trip except `dispatched`, and `rider_id`, `requested_at`, `booking_channel` and `product`.
    """
    gps: Gps = Gps()
    """Vehicle positions. Needed fields: `vehicle_id`, `at`, `lon`, `lat` and `status`. Optional: `excluded`."""
    postcodes: Postcodes = Postcodes(files=("postcodes.*",))
    """The position of each postcode. Fields: `postcode`, `lon` and `lat`."""
    drivers: DriverMasters = DriverMasters(files=("drivers*",))
    """Driver master files. Needed field: `driver_id`. Optional: `work_since`, `birth_date`, `gender`, `race` and
    `driver_type`.
    """
    bus_stops: Stops = Stops()
    """Bus stops. Fields: `stop`, `lon` and `lat`."""
    train_stops: Stops = Stops()
    """Train stations. Fields: `stop`, `lon` and `lat`."""
    bus_trips: Journeys = Journeys()
    """Monthly totals of bus trips between stops. Fields: `origin_stop`, `destination_stop`, `hour`, `day_type`,
    `trips`, and `month` if the file's name lacks it. Each total is divided by its month's working days, and the months
    are averaged.
    """
    train_trips: Journeys = Journeys()
    """Monthly totals of train trips between stations, with the same fields as `bus_trips`."""


class Shape(Section):
    """An area drawn in the study file, in degrees."""

    name: str = Field(min_length=1)
    """Its name."""
    region: str = ""
    """Its region. Empty means that of the nearest zone."""
    box: tuple[float, float, float, float] | None = None
    """West, south, east and north edges."""
    polygon: tuple[tuple[float, float], ...] = ()
    """Corners as [longitude, latitude], in place of a box."""

    @model_validator(mode="after")
    def _is_an_area(self) -> Self:
        if (self.box is None) == (not self.polygon) or 0 < len(self.polygon) < 3:
            raise ValueError("give either a box or a polygon of at least three corners")
        if self.box and not (self.box[0] < self.box[2] and self.box[1] < self.box[3]):
            raise ValueError("a box is [west, south, east, north], with west < east and south < north")
        corners = (self.box[:2], self.box[2:]) if self.box else self.polygon
        if any(abs(lon) > 180 or abs(lat) > 90 for lon, lat in corners):
            raise ValueError("corners are in degrees, longitude first")
        return self


class Zones(Section):
    """The map, in any coordinate system. Invalid polygons are repaired, shapes that share an id become one zone, and an
    island is a neighbour of its nearest zone.
    """

    file: str = ""
    """A shapefile (zipped or not), GeoJSON or GeoPackage: absolute, or relative to the study."""
    search: Words = ("zones.*",)
    """Patterns under the raw folder by which to find the file when none is named."""
    name_field: str = "name"
    """The attribute that names a zone."""
    region_field: str = ""
    """The attribute that groups zones into regions. Empty puts all in one."""
    id_field: str = ""
    """The attribute that zone ids in the logs refer to. Empty means the name."""
    crs: str = ""
    """The coordinate system, such as "EPSG:3414", for a file that states none or a wrong one."""
    encoding: Encoding = ""
    """The encoding of the map's text, if it is not inputs.encoding. A shapefile's .cpg file overrides both."""
    queue: Words = ()
    """Zones where taxis wait in line for riders, such as airports."""
    extra: tuple[Shape, ...] = ()
    """Zones to add. Where zones overlap, the smaller is cut out of the larger."""
    depots: tuple[Shape, ...] = ()
    """Yards in which a vacant taxi is off duty."""
    border_m: float = Field(default=25.0, ge=0, le=5000)
    """Zones that come within this many metres of each other are neighbours."""
