"""Handling staged rows whose raw file cannot be read again, after a setting that affects them has changed.

A change of unit is applied as the rows are scanned, so the only copy is never rewritten. After any other change the
days are marked unusable, and fail by name, until the setting or the file is back.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from flagfall.ingest.catalog import FileRecord
from flagfall.ingest.context import Context
from flagfall.ingest.frames import KILOMETRES
from flagfall.store import fingerprint

Flat = Mapping[str, Any]
"""Settings by dotted key, as JSON values."""

_DAY_START = "calendar.window_end"
"""This key is among a file's settings only if it moves the start of the day."""
_SHARED = (_DAY_START, "city.timezone", "inputs.date_order", "inputs.decimal", "inputs.postcode_digits")
_UNITS = ("fare_unit", "distance_unit")
_ADMISSION = ("files", "required", "places_from_gps", "header", "optional", "has_24_hour_clock")
"""Settings of a feed that decide whether a file is read, and not what its rows mean."""


def settings_of(context: Context) -> Flat:
    given = {"inputs": context.inputs, "city.timezone": context.timezone, "tariffs": context.tariffs}
    given |= {_DAY_START: context.day_start_minute} if context.day_start_minute else {}
    return {key: value for name, part in given.items() for key, value in fingerprint.flattened(name, part)}


def read_with(settings: Flat, feed: str) -> str:
    """The settings that give the rows of a feed their meaning, as JSON."""
    own = [key for key in settings if key.startswith(f"inputs.{feed}.") and key.split(".")[2] not in _ADMISSION]
    priced = ["tariffs"] if feed == "gps" and settings.get("inputs.gps.trips.enabled") else []
    return json.dumps({key: settings[key] for key in (*_SHARED, *own, *priced) if key in settings}, sort_keys=True)


def reconciled(entry: FileRecord, wanted: str, context: Context) -> FileRecord:
    """``entry`` with each day's conversion factors, or the reason why it cannot be used. ``wanted`` is `read_with`."""
    fare = distance = None
    changed = []
    if entry.days and entry.read_with and entry.read_with != wanted:
        old, new = json.loads(entry.read_with), json.loads(wanted)
        changed = [key for key in sorted(old | new) if _changes_rows(key, old, new, entry)]
        if entry.feed != "gps":
            fares, distances = (f"inputs.{entry.feed}.{unit}" for unit in _UNITS)
            fare = new[fares] / old[fares] if new[fares] != old[fares] else None
            ratio = KILOMETRES[new[distances]] / KILOMETRES[old[distances]]
            distance = ratio if new[distances] != old[distances] else None

    def objection(day: date) -> str | None:
        if not (context.first_day or day) <= day <= (context.last_day or day):
            return (
                f"{entry.file} cannot be read again, and its day now lies outside calendar.first_day and "
                "calendar.last_day. Undo that change and use estimation.from and estimation.to, or take the day out "
                "with `flagfall withdraw`."
            )
        if changed:
            return (
                f"{entry.file} was read before {' and '.join(changed[:3])} changed, and cannot be read again. Put "
                "the file back, undo the change, or take the day out with `flagfall withdraw`. If its rows are right "
                "as they were read, run `flagfall repair --keep-as-read`."
            )
        return None

    days = (
        replace(day, fare_factor=fare, distance_factor=distance, unusable=objection(day.date)) for day in entry.days
    )
    return replace(entry, days=tuple(days))


def accepted(entry: FileRecord, settings: Flat) -> FileRecord:
    """``entry`` marked as read with ``settings``, except that it keeps its units."""
    old = json.loads(entry.read_with or "{}")
    units = {key: value for key, value in old.items() if key.endswith(_UNITS)}
    return replace(entry, read_with=read_with({**settings, **units}, entry.feed))


def _changes_rows(key: str, old: Flat, new: Flat, entry: FileRecord) -> bool:
    """Whether the change of ``key`` affects the file's rows. A header or status added for newer files does not."""
    if key == _DAY_START:
        return old.get(key) != new.get(key)
    if ".columns." in key:
        was, now = (side.get(key, [key.rpartition(".")[2]]) for side in (old, new))
        return bool(now[: len(was)] != was)
    if key not in old or key not in new or key.endswith(_UNITS):  # another version of Flagfall has other settings
        return False
    if key.startswith(("tariffs", "inputs.gps.trips.")) and all(day.feed == "gps" for day in entry.days):
        return False  # its trips are read off its pings each time, and none is staged
    was, now = old[key], new[key]
    if key == "tariffs":
        was, now = ([tariff for tariff in side if tariff["from"] <= str(entry.last_day)] for side in (was, now))
    elif isinstance(was, list):
        return any(word not in now for word in was)
    beside_the_point = {
        "inputs.date_order": entry.date_order != "undecidable",
        "inputs.decimal": "auto" in (was, now) and key not in (entry.warnings or ""),
        "inputs.postcode_digits": entry.feed == "gps",
    }
    return was != now and not beside_the_point.get(key)
