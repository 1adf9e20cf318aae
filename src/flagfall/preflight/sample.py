"""A sample of the logs, read and cleaned as a run would, with nothing stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from flagfall.errors import InputError
from flagfall.geo.zones import area_of, build_atlas
from flagfall.ingest import discover
from flagfall.ingest.catalog import Reject
from flagfall.ingest.context import Context
from flagfall.ingest.feeds import Rows, reading_of
from flagfall.ingest.frames import DATED_BY, SCHEMAS
from flagfall.ingest.layout import used
from flagfall.ingest.reading import Reading
from flagfall.ingest.reference import Remarks, read_postcodes
from flagfall.notes import Note
from flagfall.panel import remarks
from flagfall.panel.derived import derive_trips
from flagfall.panel.job_numbers import REPEATS, within_days
from flagfall.panel.jobs import clean_days
from flagfall.panel.pings import clean_pings
from flagfall.panel.places import Geography
from flagfall.panel.tracks import DayTracks
from flagfall.store.tables.daily import JOB_LEDGER, JOBS
from flagfall.store.tables.reference import POSTCODES
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings
from flagfall.typing import Floats

MOST_FILES, MOST_ROWS, MOST_DAYS = 8, 200_000, 31
"""The size of each feed's sample: files spread evenly over the feed, their first rows, and the busiest days."""
_Frames = list[pl.DataFrame]


@dataclass
class FeedSample:
    """What the sample shows of one feed."""

    feed: str
    files: int
    read: list[str] = field(default_factory=list)
    is_whole: bool = True
    fields: list[tuple[str, str, str, str]] = field(default_factory=list)
    """In the first file: each field, what it is made from, and one value as written and as understood."""
    unused: list[str] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)


@dataclass
class RawSample:
    logs: dict[str, FeedSample] = field(default_factory=dict)
    zones: int = 0
    jobs: pl.DataFrame = field(default_factory=JOBS.empty)
    ledger: pl.DataFrame = field(default_factory=JOB_LEDGER.empty)
    """The cleaning ledger of the sample's jobs."""
    by_hour: dict[str, Floats] = field(default_factory=dict)
    """For each feed, its rows in each of the 24 hours."""
    days: list[date] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def take_sample(settings: Settings, study_folder: Path) -> RawSample:
    inputs, days, sample = settings.inputs, settings.calendar, RawSample()
    listing = discover.listing(inputs, study_folder)
    geography = _geography(settings, study_folder, listing["postcodes"], sample)
    area = area_of(geography.zones) if geography else None
    context = Context(inputs, settings.city.timezone, area, days.first_day, days.last_day, (), days.day_start_minute)
    calendar = WorkCalendar(settings.city, settings.calendar)
    for feed in (feed for feed in discover.FEEDS if listing[feed]):
        sample.logs[feed] = log = _read(feed, listing[feed], context, sample)
        hours = log.frame.select(calendar.local(pl.col(DATED_BY[feed])).dt.hour()).to_series()
        sample.by_hour[feed] = np.bincount(hours, minlength=24).astype(np.float64)
        sample.days = sorted({*sample.days, *log.frame["date"].unique()})
    if geography:
        _clean(sample, geography, calendar, settings)
    for feed in sample.by_hour.keys() - {"gps"}:
        sample.notes += remarks.on_clock(feed, sample.by_hour[feed])
    sample.notes = list(dict.fromkeys(sample.notes))
    return sample


def _geography(
    settings: Settings, folder: Path, postcodes: Sequence[discover.RawFile], sample: RawSample
) -> Geography | None:
    inputs, said = settings.inputs, Remarks()
    maps = discover.zone_files(inputs, settings.zones, folder)
    if not maps and (settings.zones.file or len(settings.zones.extra) < 2):
        return None
    try:
        atlas = build_atlas(maps[0].path if maps else None, settings.zones, inputs.limits, inputs.encoding)
        area = area_of(atlas.zones)
        places = read_postcodes(postcodes, inputs, area.box, said)
    except InputError as error:
        sample.errors.append(str(error))
        return None
    sample.zones = atlas.zones.height
    sample.notes += (Note("warning", remark) for remark in (*atlas.remarks, *said.warnings))
    return Geography(atlas.zones, POSTCODES.conform(places.with_columns(area.zone_of(places["lon"], places["lat"]))))


def _read(feed: str, files: Sequence[discover.RawFile], context: Context, sample: RawSample) -> FeedSample:
    chosen = [files[place] for place in np.unique(np.linspace(0, len(files) - 1, MOST_FILES).round().astype(int))]
    log = FeedSample(feed, len(files), is_whole=len(chosen) == len(files))
    frames = [pl.DataFrame(schema={**SCHEMAS[feed], "date": pl.Date})]
    for raw in chosen:
        reading = reading_of(raw, feed, context, MOST_ROWS // len(chosen))

        def gather(batches: Iterator[pl.DataFrame], reading: Reading = reading) -> tuple[_Frames, _Frames, Rows]:
            typed, converter = list(batches), Rows(feed, reading, context)
            return typed, list(converter.convert(iter(typed))), converter

        try:
            typed, rows, converter = reading.run(gather)
        except InputError as error:
            sample.errors.append(str(error))
            continue
        if typed and not log.fields:
            _describe(log, reading, typed[0], context.timezone)
        log.read.append(raw.name)
        log.is_whole &= reading.tally.rows != reading.sample_rows
        log.rejects += converter.rejects
        sample.notes += (Note("warning", f"{feed}: {warning}") for warning in reading.warnings)
        origin = {"file": pl.lit(raw.name), "copy": pl.lit(discover.delivery(raw.name)[1], pl.Int32)}
        frames += (frame.with_columns(**origin) for frame in rows)
    log.frame = pl.concat(frames, how="diagonal_relaxed").select(frames[0].columns).cast(frames[0].schema)
    return log


def _describe(log: FeedSample, reading: Reading, typed: pl.DataFrame, timezone: str) -> None:
    cells, source = reading.sample, reading.layout.source
    assert cells is not None
    for name, term in cells.binding.items():
        made_from = f"{term.base} {'-+'[term.sign > 0]} {term.text}" if term.base else term.text
        example = typed.drop_nulls(name).head(1) if name in typed.columns else typed.clear()
        rows = cells.lines.is_in(example["line"].implode()).arg_true()
        if rows.is_empty():
            log.fields.append((name, made_from, "", "(blank in the sample)" if name in typed.columns else ""))
            continue
        value = example[name].item()
        if isinstance(value, datetime):
            value = f"{value.astimezone(ZoneInfo(timezone)):%a %d %b %Y %H:%M:%S %Z}"
        elif name == "fare":
            value = f"{value * getattr(source, 'fare_unit', 1):,.2f}"
        elif name == "distance":
            value = f"{value:g} {getattr(source, 'distance_unit', '')}"
        written = ", ".join(str(cell) for part in cells.parts(name) if (cell := part[rows[0]]) is not None)
        log.fields.append((name, made_from, written, str(value)))
    taken = set(used(cells.binding))
    log.unused = [name.strip() for place, name in enumerate(cells.names) if place not in taken and name.strip()]


def _clean(sample: RawSample, geography: Geography, calendar: WorkCalendar, settings: Settings) -> None:
    rules, derived = settings.cleaning, settings.inputs.gps.trips
    rows = {feed: pl.DataFrame(schema={**schema, "date": pl.Date}) for feed, schema in SCHEMAS.items()}
    rows |= {feed: log.frame for feed, log in sample.logs.items()}
    dates = pl.concat(rows[feed]["date"] for feed in ("street", "booking", *["gps"] * derived.enabled))
    jobs, ledgers = [sample.jobs], [sample.ledger]
    for day in dates.value_counts().sort("count", "date", descending=True)["date"].head(MOST_DAYS):
        street, bookings = (_marked(rows[feed].filter(date=day), feed) for feed in ("street", "booking"))
        with TemporaryDirectory(prefix="flagfall-") as folder:
            pings = rows["gps"].filter(date=day)
            clean_pings([pings], pings.height, geography.map, rules, Path(folder))
            gps = DayTracks(Path(folder))
            if derived.enabled:
                spells = derive_trips(gps, day, geography, calendar, derived, settings.tariffs)
                street = pl.concat([street, spells.with_columns(date=day)], how="diagonal")
            cleaned = clean_days(street, bookings, {day: gps}, geography, calendar, rules, settings.tariffs)
        jobs.append(JOBS.conform(cleaned.jobs))
        ledgers.append(JOB_LEDGER.conform(cleaned.ledger))
        sample.notes += remarks.on_rounding(cleaned.jobs, calendar.period_minutes)
    sample.jobs, sample.ledger = pl.concat(jobs), pl.concat(ledgers)
    if derived.enabled:
        sample.by_hour["street"] = np.bincount(sample.jobs.filter(feed="street")["hour"], minlength=24).astype(float)
    outcomes = dict(sample.jobs.filter(channel="booking")["status"].value_counts().rows())
    sample.notes += [*remarks.on_fares(sample.ledger), *remarks.on_rules(sample.ledger)]
    sample.notes += remarks.on_outcomes(outcomes, rules.count_cancellations)


def _marked(rows: pl.DataFrame, feed: str) -> pl.DataFrame:
    numbered = rows.with_columns(pl.col("job_no").fill_null(pl.format("{}-{}", "file", pl.int_range(pl.len()))))
    return within_days(numbered, feed, pl.DataFrame(schema=REPEATS))
