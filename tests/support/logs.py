"""A tiny operator's folder in the singapore layout, and the readers run on it without a warehouse."""

import itertools
import os
from dataclasses import replace
from datetime import date

import polars as pl

from flagfall.ingest.catalog import Catalog
from flagfall.ingest.context import Area, Context
from flagfall.ingest.fragments import read_jobs, read_pings
from flagfall.ingest.frames import SCHEMAS
from flagfall.ingest.refresh import refresh
from flagfall.study import presets
from flagfall.study.settings import Settings

FOLDERS = {"street": "street hails", "booking": "booking jobs", "gps": "vehicle location fst"}
HEADERS = {
    "street": "job_no,vehicle_id,driver_id,pickup_postcode,dest_postcode,total_trip_fare,distance,trip_start_dt,"
    "trip_end_dt",
    "booking": "job_no,rider_id,booking_dt,booking_channel,product,req_pickup_dt,pickup_postcode,dest_postcode,"
    "vehicle_id,driver_id,job_status,total_trip_fare,distance,trip_start_dt,trip_end_dt",
    "gps": "vehicle_id,log_dt,veh_long,veh_lat,veh_status",
}
_CLOCK = itertools.count(1_500_000_000)


def rows(feed, count=30, day=date(2017, 4, 3), first=0):
    """Clean rows, as lists of text."""
    made = []
    for n in range(first, first + count):
        asked, start, end = (f"{day:%d/%m/%Y} {8 + n // 40 % 12:02}:{n % 40 + late:02}:07" for late in (0, 5, 15))
        job, taxi, driver = f"J{day:%m%d}{n}", f"SH{n % 3}", str(9007199254740993 + n % 3)
        places, paid = ["018999", "520123"], [f"{12.5 + n:.2f}", "3.4"]
        if feed == "street":
            made.append([job, taxi, driver, *places, *paid, start, end])
        elif feed == "booking":
            request = [job, f"R{n}", asked, "Café", "STD", asked, *places]
            served = [taxi, driver, "COMPLETED", *paid, start, end]
            made.append(request + (served if n % 5 != 3 else ["", "", "FAILED", "", "", "", ""]))
        else:
            made.append([taxi, start, f"{103.8 + n / 1000:.4f}", "1.3125", ("FREE", "POB", "ONCALL", "BREAK")[n % 4]])
    return made


def text(feed, body=None, separator=",", header=None):
    table = [(header or HEADERS[feed]).split(","), *(rows(feed) if body is None else body)]
    return "".join(separator.join(row) + "\n" for row in table)


def settings_of(preset="singapore", **changes):
    """A preset with changes such as ``inputs__street__distance_unit="mi"``."""
    values = presets.load(preset)
    for key, value in changes.items():
        *sections, last = key.split("__")
        place = values
        for section in sections:
            place = place.setdefault(section, {})
        place[last] = value
    return Settings(**values)


class Operator:
    def __init__(self, folder, preset="singapore", box=(101, -1, 107, 4), **changes):
        self.folder, self.preset, self.changes, self.catalog = folder, preset, changes, Catalog.of()
        self.area = box and Area(box, lambda lon, lat: pl.Series([None] * len(lon), dtype=pl.String))

    def write(self, feed, content=None, name="april.csv"):
        path = self.folder / "raw" / FOLDERS.get(feed, feed) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content if isinstance(content, str | bytes) else text(feed, content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (moment := next(_CLOCK), moment))
        return path

    @property
    def context(self):
        study = settings_of(self.preset, **self.changes)
        days = {"first_day": study.calendar.first_day, "last_day": study.calendar.last_day}
        return replace(Context(study.inputs, study.city.timezone, self.area, tariffs=study.tariffs), **days)

    def run(self, held=(), **changes):
        self.changes |= changes
        self.catalog = refresh(self.folder, self.catalog, self.context, held=held)
        return self

    def staged(self, feed):
        if feed != "gps":
            return read_jobs(self.folder, self.catalog.days, feed).drop("date")
        pieces = (piece.cast(SCHEMAS[feed]) for piece in read_pings(self.folder, self.catalog.days))
        return pl.concat([SCHEMAS[feed].to_frame(), *pieces])

    def content(self, feed):
        frame = self.staged(feed).drop("file", "line", "copy", strict=False)
        return frame.sort(frame.columns)

    @property
    def states(self):
        return {name.rpartition("/")[2]: state for name, state in self.catalog.files.select("file", "state").rows()}

    @property
    def error(self):
        return "\n".join(self.catalog.files["error"].drop_nulls())

    @property
    def warnings(self):
        return "\n".join(self.catalog.files["warnings"].drop_nulls())

    @property
    def dropped(self):
        return dict(self.catalog.rejects.group_by("rule").agg(pl.col("rows").sum()).rows())

    def digests(self, feed):
        return self.catalog.days.filter(feed=feed).select("date", "digest", "copy").sort("date", "digest").rows()


def read(folder, feed, content=None, name="april.csv", **changes):
    """One file, read in a study of its own."""
    operator = Operator(folder / f"study{next(_CLOCK)}", **changes)
    operator.write(feed, content, name)
    return operator.run()
