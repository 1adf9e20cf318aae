"""Zones' attributes: their train stations, and the study's own covariates and groups."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from flagfall.errors import InputError
from flagfall.geo.zones import area_of
from flagfall.ingest.discover import RawFile
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.reading import Reading
from flagfall.ingest.reference import Remarks, read_stops
from flagfall.study.sections.inputs import Inputs, Source, spelling

STATIONS = "stations"


def count_stations(files: Sequence[RawFile], inputs: Inputs, zones: pl.DataFrame) -> pl.DataFrame:
    """Rows of ``zone_traits``. An interchange has a code for each line, so codes within about 100 m count once."""
    area = area_of(zones)
    stops = read_stops(files, "train", inputs, area.box, Remarks())
    placed = stops.select(area.zone_of(stops["lon"], stops["lat"]), pl.col("lon", "lat").round(3)).unique()
    counts = zones.select("zone").join(placed.group_by("zone").len(), "zone", "left")
    return counts.select("zone", trait=pl.lit(STATIONS), value=pl.col("len").fill_null(0).cast(pl.Float64))


def read_traits(path: Path, covariates: Sequence[str], inputs: Inputs, zones: pl.DataFrame) -> pl.DataFrame:
    """Rows of ``zone_traits`` from a table with a row a zone, by name or id. A blank cell gives no row."""
    keys = "demand.zone_file", "demand.covariates"
    long = read_by_zone(path, dict.fromkeys((*covariates, STATIONS), Field("count")), covariates, keys, inputs, zones)
    return long.with_columns(pl.col("value").cast(pl.Float64))


def read_groups(path: Path, columns: Sequence[str], inputs: Inputs, zones: pl.DataFrame) -> pl.DataFrame:
    """Like `read_traits`, from a table of the zones' groups, with each group's name as ``value``."""
    wanted = dict.fromkeys(columns, Field("id"))
    return read_by_zone(path, wanted, columns, ("groups.file", "groups.columns"), inputs, zones)


def read_by_zone(
    path: Path,
    wanted: Mapping[str, Field],
    needed: Sequence[str],
    keys: tuple[str, str],
    inputs: Inputs,
    zones: pl.DataFrame,
) -> pl.DataFrame:
    """``zone``, ``trait`` and ``value``. `keys` are the settings that name the file and the `needed` columns."""
    names, section = {f"column{k}": name for k, name in enumerate(wanted)}, keys[0].partition(".")[0]
    fields = {"zone": Field("id", essential=True)} | {field: wanted[name] for field, name in names.items()}
    source = Source.model_construct(columns={field: (name,) for field, name in names.items()})
    reading = Reading(path, path.name, Layout(section, source, fields), inputs)
    try:
        batches = reading.run(list)
    except InputError as error:
        remedy = (
            error.remedy if f"{section}.columns" not in error.remedy else "Give it a header with one column `zone`."
        )
        raise InputError(error.file, error.cause, remedy, error.place) from None
    if not batches:
        raise InputError(path.name, "it has no rows", f"Give a row for each zone, or clear {keys[0]}.")
    for rule in reading.tally.dropped:
        place = f"line {reading.tally.first_line[rule]}"
        raise InputError(path.name, "the row lacks its zone, or a value is not a number", "Correct it.", place)
    rows = pl.concat(batches, how="diagonal")
    if absent := [name for field, name in names.items() if field not in rows.columns and name in needed]:
        raise InputError(path.name, f"it has no column {absent[0]!r}", f"Add it, or take it out of {keys[1]}.")

    known = _spellings(zones)
    seen: list[str] = []
    for written, line in rows["zone", "line"].rows():
        if (zone := known.get(spelling(written))) is None:
            close = get_close_matches(written, zones["zone"].to_list(), n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else "Use the names or ids of the table `zones`."
            raise InputError(path.name, f"the map has no zone {written!r}", remedy, f"line {line}")
        if zone in seen:
            raise InputError(path.name, f"{zone!r} comes twice", "Keep one row for each zone.", f"line {line}")
        seen.append(zone)
    long = rows.drop("line").with_columns(zone=pl.Series(seen)).unpivot(index="zone", variable_name="trait")
    return long.drop_nulls().with_columns(pl.col("trait").replace(names))


def _spellings(zones: pl.DataFrame) -> dict[str, str]:
    by_id = {spelling(key): zone for zone, key in zones["zone", "zone_id"].rows()}
    return by_id | {spelling(zone): zone for zone in zones["zone"]}
