"""A town of four square zones in a row, with hand-made or random logs, for the panel's tests."""

from collections import Counter
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import shapely

from flagfall.geo import ZoneMap
from flagfall.ingest.frames import SCHEMAS
from flagfall.panel.clock import DayClock
from flagfall.panel.job_numbers import REPEATS, within_days
from flagfall.panel.jobs import clean_days
from flagfall.panel.pings import clean_pings
from flagfall.panel.places import Geography
from flagfall.panel.tracks import DayTracks
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings
from flagfall.study.sections.cleaning import Cleaning

DAY = date(2017, 3, 6)
CITY = CitySettings(timezone="Asia/Singapore")
CALENDAR = WorkCalendar(CITY, CalendarSettings(window_start="06:00", window_end="07:00"))
CLOCK = DayClock.of(CALENDAR, DAY)
NAMES = ("A", "B", "C", "D")
LON = {name: 103.805 + 0.01 * k for k, name in enumerate(NAMES)} | {"outside": 103.795, "depot": 103.801, "far": 104.6}
LAT = 1.305
ZONES = pl.DataFrame(
    {
        "zone": NAMES,
        "zone_id": ["1", "2", "3", "4"],
        "region": ["West", "West", "East", "East"],
        "is_queue": False,
        "lon": [LON[name] for name in NAMES],
        "lat": LAT,
        "area_km2": 1.21,
        "geometry": [shapely.box(LON[name] - 0.005, 1.3, LON[name] + 0.005, 1.31).wkb for name in NAMES],
    }
)
BORDERS = pl.DataFrame({"zone": list("ABBCCD"), "neighbour": list("BACBDC")})
DEPOTS = pl.DataFrame({"depot": ["yard"], "geometry": [shapely.box(103.8005, 1.3, 103.8015, 1.31).wkb]})
POSTCODES = ZONES.select(postcode="zone", lon="lon", lat="lat", zone="zone")
MAP = ZoneMap.from_table(ZONES, DEPOTS)


def at(minute, day=DAY):
    """Minutes after the window opens."""
    return None if minute is None else CALENDAR.window(day)[0] + timedelta(seconds=round(60 * minute))


def ping(vehicle, minute, place, state="vacant", day=DAY, copy=0):
    lon = LON.get(place, place)
    return {"vehicle_id": vehicle, "at": at(minute, day), "lon": lon, "lat": LAT, "state": state, "copy": copy}


def hail(job_no, start=1, end=9, origin="A", destination="B", day=DAY, **other):
    row = {"job_no": job_no, "vehicle_id": "v", "driver_id": "d", "start_at": at(start, day), "end_at": at(end, day)}
    row |= {"origin_postcode": origin, "destination_postcode": destination, "fare": 10.0, "distance_km": 2.0}
    return row | {"file": "jobs.csv", "line": 2, "copy": 0} | other


def booking(job_no, booked=0, start=3, end=9, status="completed", ahead=0, day=DAY, **other):
    if status != "completed":
        start, end, other = None, None, {"vehicle_id": None, "fare": None, "distance_km": None} | other
    times = {"booked_at": at(booked, day), "requested_at": at(booked + ahead, day), "status": status}
    return hail(job_no, start, end, day=day, **other) | times


def frame(rows, feed):
    return pl.DataFrame(list(rows), schema=SCHEMAS[feed])


def track(pings, folder, rules=None, **options):
    """The staged pings, and their counts."""
    counts = clean_pings([frame(pings, "gps")], len(pings), MAP, rules or Cleaning(), folder, **options)
    return DayTracks(folder), counts


def clean(street=(), bookings=(), gps=(), tariffs=(), **rules):
    feeds = ((street, "street"), (bookings, "booking"))
    none = pl.DataFrame(schema=REPEATS)
    marked = [within_days(frame(rows, feed).with_columns(date=DAY), feed, none) for rows, feed in feeds]
    cleaned = clean_days(*marked, {DAY: gps}, Geography(ZONES, POSTCODES), CALENDAR, Cleaning(**rules), tariffs)
    return replace(cleaned, jobs=cleaned.jobs.sort("channel", "job_no"))


def counted(cleaned, imputed=False):
    rows = Counter()
    for rule, n in cleaned.ledger.filter(imputed=imputed).select("rule", "rows").iter_rows():
        rows[rule] += n
    return dict(rows)


def random_logs(seed, taxis=12):
    """Untidy logs: sparse pings that ignore the jobs, and jobs that overlap or share a period."""
    rng = np.random.default_rng(seed)
    pings, street, bookings = [], [], []
    for taxi in range(taxis):
        vehicle = f"v{taxi}"
        for second in np.unique(rng.integers(-900, 4500, rng.choice([0, 3, 15, 60]))):
            state = rng.choice(["vacant", "booked", "occupied", "off"], p=[0.6, 0.1, 0.2, 0.1])
            pings.append(ping(vehicle, second / 60, LON["A"] + rng.uniform(-0.008, 0.034), str(state)))
        for second in np.unique(rng.integers(-900, 4000, rng.integers(0, 7))):
            start, length = second / 60, rng.choice([1, 4, 12])
            other = {"origin": str(rng.choice(NAMES)), "destination": str(rng.choice(NAMES)), "vehicle_id": vehicle}
            if rng.random() < 0.5:
                street.append(hail(f"{taxi}-{second}", start, start + length, **other))
            else:
                bookings.append(booking(f"{taxi}-{second}", start, start + 2, start + 2 + length, **other))
    return pings, street, bookings
