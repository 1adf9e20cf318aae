"""The settings that a new study needs beyond its preset, proposed from the files' names and headers."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from flagfall.errors import InputError
from flagfall.geo.map_file import read_features
from flagfall.ingest import discover
from flagfall.ingest.feeds import layout_of
from flagfall.ingest.values import identifiers
from flagfall.preflight.headers import Guess, guess, peek
from flagfall.study.sections.inputs import Inputs, spelling
from flagfall.study.settings import Settings

_MOST_FAMILIES = 12
_MAPS = ("*.shp", "*.gpkg", "*.geojson")


def propose(settings: Settings, study_folder: Path) -> dict[str, Any]:
    """Proposed settings, by dotted key. Nothing is proposed for a file that the preset already reads."""
    inputs, inventory = settings.inputs, discover.Inventory(settings.inputs, study_folder)
    examples = {feed: names for feed in discover.FEEDS if (names := inventory.kinds[feed])}
    keys: dict[str, Any] = {}
    for feed, families in _unclaimed_logs(inventory, inputs).items():
        if feed not in examples:
            examples[feed] = list(families.values())
            keys[f"inputs.{feed}.files"] = [*getattr(inputs, feed).files, *families]
    zone_ids: set[str] = set()
    for feed, names in examples.items():
        tried = () if getattr(inputs, feed).header else dict.fromkeys((names[0], names[-1]))  # one may be faulty
        tables = ((name, peek(inventory.top / name, inputs)) for name in tried)
        if guesses := [(guess(table, name, feed), table, name) for name, table in tables if table is not None]:
            found, table, name = max(guesses, key=lambda guessed: len(guessed[0].columns))
            if settings.preset == "generic" or not _fits(feed, table, name, inputs):
                keys |= _mapping(found, table, name, inputs)
            if (column := found.columns.get("origin_zone_id")) in table.columns:
                zone_ids.update(identifiers(table[str(column)], ())[0].drop_nulls())
    if examples and "gps" not in examples and settings.preset == "generic":
        keys["supply.source"] = "trips"
    if list(examples) == ["gps"] and settings.preset == "generic":
        keys["inputs.gps.trips.enabled"] = True
    return keys | _map(settings, inventory, study_folder, zone_ids)


def _unclaimed_logs(inventory: discover.Inventory, inputs: Inputs) -> dict[str, dict[str, str]]:
    """For each feed, the patterns of unread files that look like that feed, each with an example file. Names that
    differ only in their numbers share a pattern.
    """
    families: dict[str, str] = {}
    for name, reason in inventory.unread(()).items():
        if reason == discover.UNMATCHED and discover.is_table(name):
            families.setdefault(re.sub(r"\d[\d_-]*", "*", name), name)
    wanted = [feed for feed in discover.FEEDS if getattr(inputs, feed).files and not inventory.kinds[feed]]
    logs: dict[str, dict[str, str]] = defaultdict(dict)
    by_folder = defaultdict(set)
    for pattern, name in list(families.items())[:_MOST_FAMILIES] if wanted else ():
        table = peek(inventory.top / name, inputs)
        feed = None if table is None else guess(table, name).feed
        by_folder[pattern.rpartition("/")[0]].add(feed)
        if feed in wanted:
            logs[feed][pattern] = name

    def widest(pattern: str, feed: str) -> str:
        """Widen a pattern to its whole folder if that folder holds only this feed."""
        folder = pattern.rpartition("/")[0]
        return f"{folder}/*" if folder and by_folder[folder] == {feed} else pattern

    return {feed: {widest(pattern, feed): name for pattern, name in found.items()} for feed, found in logs.items()}


def _fits(feed: str, table: pl.DataFrame, name: str, inputs: Inputs) -> bool:
    try:
        return bool(replace(layout_of(feed, inputs), path=name).bind(table.columns, name, ""))
    except InputError:
        return False


def _mapping(found: Guess, table: pl.DataFrame, name: str, inputs: Inputs) -> dict[str, Any]:
    """Settings for the guessed columns and status words that the study does not map already."""
    feed = str(found.feed)
    source, layout = getattr(inputs, feed), replace(layout_of(feed, inputs), path=name)
    known = layout.found(table.columns)
    columns = {
        field: header for field, header in found.columns.items() if field in layout.fields and field not in known
    }
    keys: dict[str, Any] = {f"inputs.{feed}.columns.{field}": header for field, header in columns.items()}
    if "distance" in columns and "distance_unit" in found.settings:
        keys[f"inputs.{feed}.distance_unit"] = found.settings["distance_unit"]
    required = getattr(source, "required", ())
    if len(present := [field for field in required if field in {*known, *columns}]) < len(required):
        keys[f"inputs.{feed}.required"] = present
    listed = source.statuses.model_dump() if hasattr(source, "statuses") else {}
    taken = {spelling(word) for words in listed.values() for word in words}
    for status, words in found.settings.get("statuses", {}).items():
        if new := [word for word in words if spelling(word) not in taken]:
            keys[f"inputs.{feed}.statuses.{status}"] = [*listed[status], *new]
    if found.date_order and found.date_order != inputs.date_order:
        keys["inputs.date_order"] = found.date_order
    return keys


def _map(settings: Settings, inventory: discover.Inventory, study_folder: Path, zone_ids: set[str]) -> dict[str, Any]:
    """Settings for the map: its file, the attribute that names zones, and the attribute that matches the logs' ids."""
    zones, keys = settings.zones, dict[str, Any]()
    paths = [file.path for file in discover.zone_files(settings.inputs, zones, study_folder)]
    if not paths and not zones.file and len(paths := inventory.maps(_MAPS)) == 1:
        keys["zones.search"] = [paths[0].name]
    elif not paths or (len(paths) > 1 and paths[0].suffix == paths[1].suffix):
        return keys
    try:
        table = read_features(paths[0], zones.encoding or settings.inputs.encoding).attributes
        ids = {column.name: identifiers(column, ())[0].drop_nulls() for column in table if not column.dtype.is_nested()}
    except InputError:
        return keys
    has = {spelling(name): name for name in ids}
    naming = has.get(spelling(zones.name_field))
    if naming is None and ids:

        def aptness(name: str) -> tuple[bool, bool, int]:
            return bool(ids[name].str.contains(r"\p{L}").any()), "name" in name.lower(), ids[name].n_unique()

        keys["zones.name_field"] = naming = max(ids, key=aptness)
    shared = {name: len(zone_ids & set(column)) for name, column in ids.items()}
    if naming and not zones.id_field and shared[best := max(shared, key=shared.__getitem__)] > shared[naming]:
        keys["zones.id_field"] = best
    return keys
