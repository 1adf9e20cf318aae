"""The catalog of raw files, the map, and the small tables beside the logs."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import UsageError
from flagfall.health import abridged
from flagfall.ingest import discover
from flagfall.notes import Note
from flagfall.preflight import survey
from flagfall.store.schema import Table
from flagfall.store.tables.reference import (
    DEPOTS,
    DRIVERS,
    MANIFEST,
    POSTCODES,
    RAW_FILE_DAYS,
    RAW_FILES,
    RAW_REJECTS,
    TRANSIT,
    UNREAD_FILES,
    ZONE_BORDERS,
    ZONES,
)
from flagfall.store.warehouse import Warehouse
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


def _watch_logs(folder: Path, settings: Settings) -> object:
    return [_watching(*discover.FEEDS)(folder, settings), survey.overlooked(survey.unread(settings, folder))]


def _watch_zones(folder: Path, settings: Settings) -> object:
    return discover.fingerprint(discover.zone_files(settings.inputs, settings.zones, folder))


def reading_context(settings: Settings, zones: pl.DataFrame | None = None) -> "Context":
    from flagfall.geo.zones import area_of
    from flagfall.ingest.context import Context

    days, area = settings.calendar, None if zones is None else area_of(zones)
    return Context(
        settings.inputs,
        settings.city.timezone,
        area,
        days.first_day,
        days.last_day,
        settings.tariffs,
        days.day_start_minute,
    )


@stage(
    group="reference", settings=("zones", "inputs"), writes=(ZONES, ZONE_BORDERS, DEPOTS), watch=_watch_zones, version=2
)
def zones(step: Step) -> Output:
    """The zones of the map with their regions and neighbours, and the depots."""
    from flagfall.geo.zones import build_atlas

    settings = step.settings
    files = discover.zone_files(settings.inputs, settings.zones, step.folder)
    if settings.zones.file and not files:
        raise UsageError(f"zones.file: there is no map at {discover.resolve(settings.zones.file, step.folder)}.")
    if not files and len(settings.zones.extra) < 2:
        raise UsageError("No map of zones was found. Set zones.file to a shapefile, GeoJSON or GeoPackage.")
    atlas = build_atlas(
        files[0].path if files else None, settings.zones, settings.inputs.limits, settings.inputs.encoding
    )
    tables = {ZONES: atlas.zones, ZONE_BORDERS: atlas.borders, DEPOTS: atlas.depots}
    return Output(tables, notes=[Note("warning", remark) for remark in atlas.remarks])


@stage(
    group="reference",
    reads=("zones",),
    settings=(
        "inputs",
        "city.timezone",
        "calendar.first_day",
        "calendar.last_day",
        "calendar.window_start",
        "calendar.window_end",
        "tariffs",
        *survey.CLAIMANTS,
    ),
    writes=(RAW_FILES, RAW_FILE_DAYS, RAW_REJECTS, UNREAD_FILES),
    watch=_watch_logs,
    makes=(MANIFEST,),
    version=4,
)
def raw_files(step: Step) -> Output:
    """The catalog of raw files and their days. Each new or changed file is read once and staged by feed and day."""
    from flagfall.ingest import manifest
    from flagfall.ingest.refresh import refresh

    context = reading_context(step.settings, step.read(ZONES))
    previous = _known_catalog(step.folder, step.warehouse, step.settings)
    cluster = step.map if step.workers_see_files else None
    catalog = refresh(step.folder, previous, context, held=step.held_files, progress=step.progress, cluster=cluster)
    manifest.save(step.folder, catalog)
    unread = survey.unread(step.settings, step.folder)
    tables = catalog.tables | {UNREAD_FILES: pl.DataFrame([*unread.items()], UNREAD_FILES.schema, orient="row")}
    remarks = [*survey.on_unread(unread, step.settings), *survey.on_years(catalog.files.rows(named=True))]
    return Output(tables, notes=[*_file_notes(catalog), *_kept_day_notes(previous, catalog), *remarks])


def amend_catalog(
    warehouse: Warehouse, settings: Settings, change: Callable[["Catalog"], "Catalog"]
) -> tuple["Catalog", "Catalog"]:
    """Change the catalog from outside a run, under the study's lock. Returns the catalog before and after."""
    from flagfall.ingest import manifest
    from flagfall.store import writer

    before = _known_catalog(warehouse.folder, warehouse, settings)
    after = change(before)
    writer.amend(warehouse, raw_files.name, after.tables)
    manifest.save(warehouse.folder, after)
    return before, after


def _known_catalog(folder: Path, warehouse: Warehouse, settings: Settings) -> "Catalog":
    """The catalog as last saved. Files without a record of their settings get those of the last run."""
    from flagfall.ingest import conversion, manifest
    from flagfall.ingest.catalog import Catalog

    def names() -> Iterator[str]:
        for files in discover.listing(settings.inputs, folder, discover.FEEDS).values():
            yield from (file.name for file in files)

    def stored() -> Catalog:
        return Catalog(*(warehouse.read(table.name) for table in (RAW_FILES, RAW_FILE_DAYS, RAW_REJECTS)))

    catalog = manifest.load(folder, stored, names())
    if catalog.files.filter(pl.col("read_with").is_null(), pl.col("rows") > 0).is_empty():
        return catalog
    last_run = warehouse.read("materialisations").filter(asset=raw_files.name)["inputs"]
    then = json.loads(last_run[0])["settings"] if len(last_run) else conversion.settings_of(reading_context(settings))
    return Catalog.of(
        replace(entry, read_with=entry.read_with or conversion.read_with(then, entry.feed))
        for entry in catalog.entries().values()
    )


def _kept_day_notes(previous: "Catalog", catalog: "Catalog") -> Iterator[Note]:
    def dates(rows: pl.DataFrame) -> str:
        return abridged(rows["date"].unique().sort().to_list())

    if (overwritten := catalog.days.filter(pl.col("copy") < 0).join(previous.files, "file", "anti")).height:
        text = f"A file was overwritten with other days. Its earlier rows of {dates(overwritten)} are kept."
        yield Note("warning", f"{text} If they were wrong, take them out with `flagfall withdraw`.")
    for column, what in ("fare_factor", "Fares"), ("distance_factor", "Distances"):
        if (converted := catalog.days.drop_nulls(column)).height:
            text = f"{what} of {dates(converted)} were converted to the new unit, as their files cannot be read again."
            yield Note("assumed", text)


def _file_notes(catalog: "Catalog") -> Iterator[Note]:
    """Notes on problem files. They give counts only, since a file may be named after a taxi; see ``raw_files``."""

    def counted(number: int, feed: str) -> str:
        return f"{number:,} {'GPS' if feed == 'gps' else feed} file{'s' * (number > 1)}"

    rows = catalog.files.select("feed", "state", "withdrawn_days").rows()
    for feed, number, remark in catalog.warnings():
        yield Note("warning", f"{counted(number, feed)}: {remark}")
    meanings = {
        "failed": "could not be read. Any version read earlier is still used",
        "vanished": "left the raw folder, or held other days before. The rows read earlier are still used",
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
