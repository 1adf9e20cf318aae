"""The daily partitioned assets, which reduce each day's logs to clean jobs and counts of available taxis."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets import staged
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import FlagfallError, InputError
from flagfall.notes import Note
from flagfall.store import fingerprint
from flagfall.store.schema import Table
from flagfall.store.tables import daily
from flagfall.store.tables.reference import DEPOTS, POSTCODES, RAW_FILE_DAYS, ZONES
from flagfall.study.sections.cleaning import Cleaning

if TYPE_CHECKING:
    from flagfall.geo import ZoneMap
    from flagfall.panel.places import Geography
    from flagfall.panel.tracks import DayTracks

CLOCK = ("city.timezone", "calendar.window_start", "calendar.window_end", "calendar.period_minutes")
"""The settings that turn an instant into a date and a period."""
PING_RULES = ("cleaning.jump_km", "cleaning.jump_kmh", "cleaning.jump_pings", "cleaning.silence_min")
_LATER = {"job_numbers", "spread_destinations", "count_cancellations", "shift_gap_hours"}
_JOB_RULES = tuple(f"cleaning.{name}" for name in Cleaning.model_fields if name not in _LATER)
_JOB_CHECKS = ("checks.min_coverage", "checks.min_agreement", "checks.min_count")


@stage(
    group="daily",
    reads=("raw_files",),
    settings=("cleaning.job_numbers", "inputs.gps"),
    writes=(daily.REPEATED_JOBS, daily.TRIP_PINGS),
)
def repeated_jobs(step: Step) -> Output:
    """Cross-day inputs of the daily assets: job numbers that recur, and hashes of adjacent days' pings."""
    from flagfall.panel.job_numbers import across_days

    numbering = step.settings.cleaning.job_numbers
    found: list[pl.DataFrame] = []
    notes: list[Note] = []
    for feed in daily.CHANNELS if numbering != "daily" else ():
        files = step.read(RAW_FILE_DAYS).filter(feed=feed)
        days = _job_numbers(step, files, notes)
        repeats = across_days(days, int(files["rows"].sum()), may_restart=numbering == "auto")
        if repeats is None:
            text = f"Many {feed} job numbers recur on other days, so a number is taken to name a job within its day."
            notes.append(Note("assumed", text))
        else:
            found.append(repeats.with_columns(channel=pl.lit(feed)))
    digests = []
    if step.settings.inputs.gps.trips.enabled:
        pings = dict(
            _pings_for_trips(step.read(RAW_FILE_DAYS)).group_by("date").agg(pl.struct("digest", "copy").sort()).rows()
        )
        digests = [(day, fingerprint.of_json([pings.get(day + timedelta(n)) for n in (-1, 0, 1)])) for day in pings]
    trip_pings = pl.DataFrame(digests, daily.TRIP_PINGS.schema, orient="row")
    return Output({daily.REPEATED_JOBS: found, daily.TRIP_PINGS: trip_pings}, notes=notes)


@stage(
    group="daily",
    daily=True,
    batched=True,
    marks_rows=True,
    reads=("raw_files", "repeated_jobs"),
    feeds=("street",),
    writes=(daily.RAW_TRIPS,),
)
def raw_trips(step: Step) -> Output:
    """A day's street hails from all files, with duplicate, superseded and conflicting rows marked."""
    return _count_marked(step, "street", daily.RAW_TRIPS)


@stage(
    group="daily",
    daily=True,
    batched=True,
    marks_rows=True,
    reads=("raw_files", "repeated_jobs"),
    feeds=("booking",),
    writes=(daily.RAW_BOOKINGS,),
)
def raw_bookings(step: Step) -> Output:
    """A day's bookings from all files, with duplicate, superseded and conflicting rows marked."""
    return _count_marked(step, "booking", daily.RAW_BOOKINGS)


@stage(
    group="daily",
    daily=True,
    batched=True,
    reads=("raw_files", "zones"),
    feeds=("gps",),
    settings=PING_RULES,
    writes=(daily.RAW_PINGS,),
)
def raw_pings(step: Step) -> Output:
    """A day's pings without duplicates and jumps, sorted and placed in zones. They are kept as Parquet."""
    from flagfall.panel.pings import COUNTS

    files = staged.fragments(step, "gps").partition_by("date", as_dict=True)
    counts = {day: _clean_pings(step, rows, step.folder_of(day)) for (day,), rows in files.items()}
    rows = [{"date": day, **counts.get(day, dict.fromkeys(COUNTS, 0))} for day in step.days]
    return Output({daily.RAW_PINGS: pl.DataFrame(rows)})


@stage(
    group="daily",
    daily=True,
    batched=True,
    reads=("raw_files", "repeated_jobs", "raw_trips", "raw_bookings", "raw_pings", "zones", "postcodes"),
    settings=(*CLOCK, *_JOB_RULES, *_JOB_CHECKS, "tariffs", "inputs.gps"),
    writes=(daily.JOBS, daily.JOB_LEDGER, daily.JOB_CONFLICTS, daily.GPS_COVERAGE),
    version=4,
)
def jobs(step: Step) -> Output:
    """A day's clean, zoned trips and booking requests. They are stored only if they agree with the day's GPS."""
    from flagfall.panel.clock import DayClock
    from flagfall.panel.hires import compare_with_gps
    from flagfall.panel.jobs import clean_days
    from flagfall.panel.places import Geography
    from flagfall.panel.remarks import on_rounding

    rules, geography = step.settings.cleaning, Geography(step.read(ZONES), step.read(POSTCODES))
    derived = [_trips_from_pings(step.on(day), geography) for day in step.read(daily.TRIP_PINGS)["date"]]
    with ExitStack() as opened:
        gps = {day: opened.enter_context(day_tracks(step.on(day))) for day in days_with_pings(step)}
        bookings = _marked_rows(step, "booking")
        street = pl.concat([_marked_rows(step, "street"), *derived], how="diagonal")
        cleaned = clean_days(street, bookings, gps, geography, step.calendar, rules, step.settings.tariffs)
        kept, coverage = [cleaned.jobs.filter(~pl.col("date").is_in(list(gps))) if gps else cleaned.jobs], []
        for day, tracks in gps.items():
            rows, clock = cleaned.jobs.filter(date=day).sort("channel", "job_no"), DayClock.of(step.calendar, day)
            rows, covered = compare_with_gps(
                rows, tracks, geography.map, clock, rules.silence_min, step.settings.checks
            )
            kept.append(rows)
            coverage.append(covered)
    rounded = cleaned.jobs.select("date", "rounded_to", "length_estimated").drop_nulls("rounded_to").unique()
    return Output(
        {
            daily.GPS_COVERAGE: coverage,
            daily.JOBS: kept,
            daily.JOB_LEDGER: cleaned.ledger,
            daily.JOB_CONFLICTS: cleaned.conflicts,
        },
        day_notes={
            day: [*on_rounding(rows, step.calendar.period_minutes)] for (day,), rows in rounded.group_by("date")
        },
    )


@stage(
    group="daily",
    daily=True,
    batched=True,
    waits=True,
    reads=("jobs", "raw_pings", "zones"),
    settings=(*CLOCK, *PING_RULES, "cleaning.keep_off_map"),
    writes=(daily.AVAILABILITY, daily.MOVES, daily.PING_COUNTS),
    version=2,
)
def availability(step: Step) -> Output:
    """A day's available taxis by period and zone, where they came from and what became of them."""
    from flagfall.panel.availability import count_availability
    from flagfall.panel.clock import DayClock
    from flagfall.panel.hires import HIRE_COLUMNS

    rules, zones, counts = step.settings.cleaning, zone_map(step), []
    for day in days_with_pings(step):
        hires, clock = step.on(day).read(daily.JOBS, columns=HIRE_COLUMNS), DayClock.of(step.calendar, day)
        with day_tracks(step.on(day)) as gps:
            counts.append(count_availability(hires, gps, zones, clock, rules.silence_min, rules.keep_off_map))
    return Output(
        {
            daily.AVAILABILITY: [day.availability for day in counts],
            daily.MOVES: [day.moves for day in counts],
            daily.PING_COUNTS: [day.pings for day in counts],
        }
    )


def days_with_pings(step: Step) -> list[date]:
    """The step's days that have at least one clean ping."""
    return step.read(daily.RAW_PINGS).filter(pl.col("kept") > 0)["date"].to_list()


def zone_map(step: Step) -> "ZoneMap":
    from flagfall.geo import ZoneMap

    return ZoneMap.from_table(step.read(ZONES), step.read(DEPOTS))


@contextmanager
def day_tracks(step: Step) -> Iterator["DayTracks"]:
    """Yield the day's clean pings, rebuilt temporarily if they were deleted. Needs the settings `PING_RULES`."""
    from flagfall.panel.tracks import DayTracks

    kept = DayTracks(step.files("raw_pings"))
    if kept or not step.read(daily.RAW_PINGS)["kept"].sum():
        yield kept
        return
    with TemporaryDirectory(dir=step.scratch) as folder:
        _clean_pings(step, staged.fragments(step, "gps"), Path(folder))
        yield DayTracks(Path(folder))


def _clean_pings(step: Step, files: pl.DataFrame, folder: Path) -> dict[str, int]:
    """Clean one day's pings into ``folder``, and return the counts. ``files`` are its rows of ``raw_file_days``."""
    from flagfall.ingest.fragments import read_pings
    from flagfall.panel.pings import clean_pings

    zones, rows, rules = zone_map(step), int(files["rows"].sum()), step.settings.cleaning
    return staged.read(step, files, lambda: clean_pings(read_pings(step.folder, files), rows, zones, rules, folder))


def _pings_for_trips(files: pl.DataFrame) -> pl.DataFrame:
    """The GPS rows of ``raw_file_days`` from which trips must be derived.

    A file that release 0.1.0 read, and that has gone since, already has its trips staged and is left out.
    """
    return files.filter(feed="gps").join(files.filter(feed="street"), "file", "anti")


def _trips_from_pings(step: Step, geography: "Geography") -> pl.DataFrame:
    """The trips derived from the day's occupied pings. One that runs into a day with lost pings stays open."""
    from flagfall.ingest.fragments import read_pings
    from flagfall.panel.derived import derive_trips, reach
    from flagfall.panel.pings import clean_pings
    from flagfall.panel.tracks import DayTracks

    settings, files = step.settings, _pings_for_trips(step.warehouse.read(RAW_FILE_DAYS.name))
    span = reach(step.day, step.calendar, settings.cleaning.max_duration_min + settings.cleaning.silence_min)

    def within_reach(day: pl.DataFrame) -> list[pl.DataFrame]:
        return [pings.filter(pl.col("at").is_between(*span)) for pings in read_pings(step.folder, day)]

    beside: list[pl.DataFrame] = []
    for other in (step.day - timedelta(1), step.day + timedelta(1)):
        with suppress(FlagfallError):
            rows = staged.usable(files.filter(date=other))
            beside += staged.read(step, rows, partial(within_reach, rows))
    own = staged.usable(files.filter(date=step.day))
    count = int(own["rows"].sum()) + sum(map(len, beside))
    with TemporaryDirectory(dir=step.scratch) as folder:

        def clean() -> None:
            pings = chain(read_pings(step.folder, own), beside)
            clean_pings(pings, count, geography.map, settings.cleaning, Path(folder))

        staged.read(step, own, clean)
        gps = DayTracks(Path(folder))
        trips = derive_trips(gps, step.day, geography, step.calendar, settings.inputs.gps.trips, settings.tariffs)
    return trips.with_columns(date=step.day)


def _job_numbers(step: Step, files: pl.DataFrame, notes: list[Note]) -> dict[date, pl.LazyFrame]:
    """Each day's job numbers as logged. A day whose staged rows are lost is left out, with a note in ``notes``.

    Generated numbers hash a job's time, so they cannot recur on another day and their fragments are not opened.
    """
    from flagfall.ingest.fragments import read_job_numbers
    from flagfall.ingest.staging import MissingFragmentError, missing_fragments

    numbered = files.filter(pl.col("numbered").fill_null(1) > 0)
    found = {}
    for (day,), rows in (
        pl.concat([numbered, missing_fragments(step.folder, files)])
        .unique()
        .sort("date")
        .group_by("date", maintain_order=True)
    ):
        try:
            staged.read(step, rows, reader := partial(read_job_numbers, step.folder, rows))
        except (MissingFragmentError, InputError):
            text = f"The staged {rows['feed'][0]} rows of {day} are lost, and their file is not as it was. Put it back."
            notes.append(Note("warning", f"{text} Until then the day keeps its tables, and cannot be redone."))
        else:
            found[day] = pl.defer(reader, schema={"job_no": pl.String, "copy": pl.Int64})
    return found


def _marked_rows(step: Step, feed: str) -> pl.DataFrame:
    from flagfall.panel.job_numbers import within_days

    elsewhere = step.read(daily.REPEATED_JOBS).filter(channel=feed)
    return within_days(staged.jobs(step, feed), feed, elsewhere)


def _count_marked(step: Step, feed: str, table: Table) -> Output:
    counts = _marked_rows(step, feed).group_by("date").agg(rows=pl.len(), repeats=pl.col("rule").count())
    return Output({table: pl.DataFrame({"date": step.days}).join(counts, "date", "left").fill_null(0)})
