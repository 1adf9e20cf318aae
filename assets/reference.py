"""The catalog of raw files, the map, and the small tables beside the logs."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import UsageError
from flagfall.ingest import discover
from flagfall.notes import Note
from flagfall.store.schema import Table
from flagfall.store.tables.reference import (
    DEPOTS,
    DRIVERS,
    POSTCODES,
    RAW_FILE_DAYS,
    RAW_FILES,
    RAW_REJECTS,
    TRANSIT,
    ZONE_BORDERS,
    ZONES,
)
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.ingest.catalog import Catalog
    from flagfall.ingest.context import Context
    from flagfall.ingest.reference import Remarks


def _watching(*kinds: str) -> Callable[[Path, Settings], object]:
    def watch(folder: Path, settings: Settings) -> object:
        found = discover.listing(settings.inputs, folder, kinds)
        return {kind: discover.fingerprint(files) for kind, files in found.items()}

    return watch


def _watch_zones(folder: Path, settings: Settings) -> object:
    return discover.fingerprint(discover.zone_files(settings.inputs, settings.zones, folder))


def _context(settings: Settings, zones: pl.DataFrame) -> "Context":
    from flagfall.geo.zones import area_of
    from flagfall.ingest.context import Context

    days = settings.calendar
    return Context(
        settings.inputs, settings.city.timezone, area_of(zones), days.first_day, days.last_day, settings.tariffs
    )


def staged_day(step: Step, feed: str) -> pl.LazyFrame:
    """The day's staged rows of a feed. Those that retention has deleted are first read again from the raw files."""
    from flagfall.ingest.refresh import restage
    from flagfall.ingest.staging import missing_fragments, scan_day
    from flagfall.study.file import load

    days = step.read(RAW_FILE_DAYS).filter(pl.col("feed") == feed)
    if not missing_fragments(step.folder, days).is_empty():
        # The study's settings are no input of the calling asset: the rows must come out with the digest on record.
        restage(step.folder, days, _context(load(step.folder), step.read(ZONES)))
    return scan_day(step.folder, days, feed)


@stage(group="reference", settings=("zones", "inputs"), writes=(ZONES, ZONE_BORDERS, DEPOTS), watch=_watch_zones)
def zones(step: Step) -> Output:
    """The zones of the map with their regions and neighbours, and the depots."""
    from flagfall.geo.zones import build_atlas

    settings = step.settings
    files = discover.zone_files(settings.inputs, settings.zones, step.folder)
    if settings.zones.file and not files:
        raise UsageError(f"zones.file: there is no map at {discover.resolve(settings.zones.file, step.folder)}.")
    if not files and len(settings.zones.extra) < 2:
        raise UsageError("No map of zones was found. Set zones.file to a shapefile, GeoJSON or GeoPackage.")
    atlas = build_atlas(files[0].path if files else None, settings.zones, settings.inputs.limits)
    tables = {ZONES: atlas.zones, ZONE_BORDERS: atlas.borders, DEPOTS: atlas.depots}
    return Output(tables, notes=[Note("warning", remark) for remark in atlas.remarks])


@stage(
    group="reference",
    reads=("zones",),
    settings=("inputs", "city.timezone", "calendar.first_day", "calendar.last_day", "tariffs"),
    writes=(RAW_FILES, RAW_FILE_DAYS, RAW_REJECTS),
    watch=_watching(*discover.FEEDS),
    version=2,
)
def raw_files(step: Step) -> Output:
    """Which raw file holds which days. Each new or changed file is read once and staged by feed and day."""
    from flagfall.ingest.catalog import Catalog
    from flagfall.ingest.refresh import refresh

    previous = Catalog(step.previous(RAW_FILES), step.previous(RAW_FILE_DAYS), step.previous(RAW_REJECTS))
    context = _context(step.settings, step.read(ZONES))
    catalog = refresh(step.folder, previous, context, held=step.held_files, progress=step.progress)
    return Output(catalog.tables, notes=list(_file_notes(catalog)))


def _file_notes(catalog: "Catalog") -> Iterator[Note]:
    """Files are counted and not named, since a name may be a taxi's. The table raw_files has the names."""

    def counted(number: int, feed: str) -> str:
        return f"{number:,} {'GPS' if feed == 'gps' else feed} file{'s' * (number > 1)}"

    rows = catalog.files.select("feed", "state", "withdrawn_days").rows()
    for feed, number, remark in catalog.warnings():
        yield Note("warning", f"{counted(number, feed)}: {remark}")
    meanings = {
        "failed": "could not be read. Any version read earlier is still used",
        "vanished": "left the raw folder. The rows read earlier are still used",
        "withdrawn": "withdrawn, and left out",
    }
    for (feed, state), number in sorted(Counter(row[:2] for row in rows).items()):
        if state in meanings:
            yield Note("info" if state == "vanished" else "left_out", f"{counted(number, feed)} {meanings[state]}.")
    if days := sorted({day for *_, withdrawn in rows for day in (withdrawn or "").split()}):
        yield Note("left_out", f"Rows of these days were withdrawn: {', '.join(days)}.")


def _small_table(step: Step, table: Table, kinds: tuple[str, ...], read: Callable[..., pl.DataFrame]) -> Output:
    """Run a reader of reference files. The stored table stays while they are growing, and if they all disappear."""
    from flagfall.ingest.reference import Remarks

    files = discover.listing(step.settings.inputs, step.folder, kinds)
    paths = [str(file.path) for kind in kinds for file in files[kind]]
    expected = any(getattr(step.settings.inputs, kind).files for kind in kinds)
    if step.held_files.intersection(paths) or (expected and not paths):
        stored = step.previous(table)
        if "zone" in stored.columns or "origin" in stored.columns:
            names = step.read(ZONES, columns=["zone"])["zone"].implode()
            known = pl.col("^(zone|origin|destination)$").is_in(names).fill_null(True)
            stored = stored.filter(pl.all_horizontal(known))
        text = f"The files behind the table {table.name} are gone or still growing, so it stays as last read."
        return Output({table: stored}, notes=[Note("warning", text)] if stored.height else [])
    remarks = Remarks()
    frame = table.conform(read(files, remarks))
    notes = [Note("left_out", text) for text in remarks.left_out] + [Note("warning", text) for text in remarks.warnings]
    return Output({table: frame}, notes=notes)


Files = dict[str, list[discover.RawFile]]


@stage(group="reference", reads=("zones",), settings=("inputs",), writes=(POSTCODES,), watch=_watching("postcodes"))
def postcodes(step: Step) -> Output:
    """The position and zone of each postcode."""
    from flagfall.geo.zones import area_of
    from flagfall.ingest.reference import read_postcodes

    def read(files: Files, remarks: "Remarks") -> pl.DataFrame:
        area = area_of(step.read(ZONES))
        places = read_postcodes(files["postcodes"], step.settings.inputs, area.box, remarks)
        return places.with_columns(area.zone_of(places["lon"], places["lat"]))

    return _small_table(step, POSTCODES, ("postcodes",), read)


@stage(group="reference", settings=("inputs",), writes=(DRIVERS,), watch=_watching("drivers"))
def drivers(step: Step) -> Output:
    """Each driver, from the latest master file that lists them."""
    from flagfall.ingest.reference import read_drivers

    def read(files: Files, remarks: "Remarks") -> pl.DataFrame:
        return read_drivers(files["drivers"], step.settings.inputs, remarks)

    return _small_table(step, DRIVERS, ("drivers",), read)


@stage(
    group="reference",
    reads=("zones",),
    settings=("inputs", "city", "calendar"),
    writes=(TRANSIT,),
    watch=_watching(*discover.TRANSIT),
)
def transit(step: Step) -> Output:
    """Bus and train trips between zones by hour on a working day: the travellers who did not take a taxi."""
    from flagfall.geo.transit import daily_transit

    def read(files: Files, remarks: "Remarks") -> pl.DataFrame:
        return daily_transit(files, step.settings.inputs, step.read(ZONES), step.calendar.is_working, remarks)

    return _small_table(step, TRANSIT, discover.TRANSIT, read)
