"""Keeping the warehouse and the staged files in step with the catalog of raw files."""

import json
import shutil

from flagfall.assets.engine import graph
from flagfall.assets.engine.freshness import Snapshot
from flagfall.resources.study import Study
from flagfall.store import writer
from flagfall.store.tables.reference import MANIFEST


def follow_manifest(study: Study) -> None:
    """Mark the catalog stale if it differs from the manifest, as after a warehouse is restored from a backup."""
    try:
        saved = {day["fragment"] for file in json.loads((study.folder / MANIFEST).read_bytes()) for day in file["days"]}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        saved = None
    stored = set(study.warehouse.read("raw_file_days", columns=["fragment"])["fragment"])
    if saved != stored and study.warehouse.has(graph.CATALOGUE):
        writer.amend(study.warehouse, graph.CATALOGUE, {})


def drop_withdrawn_days(study: Study) -> None:
    """Remove what is stored for days that no raw file holds any more."""
    warehouse = study.warehouse
    stored = {day for name in ("materialisations", "failures") for day in warehouse.read(name)["date"].drop_nulls()}
    gone = stored - set(warehouse.read("raw_file_days", columns=["date"])["date"])
    if gone and warehouse.has(graph.CATALOGUE):  # after a repair the catalog may be empty only for now
        daily = {stage.name: stage.writes for stage in graph.stages().values() if stage.daily}
        writer.drop_days(warehouse, daily, gone)
        for name in daily:
            for day in gone:
                shutil.rmtree(warehouse.staged(name, day), ignore_errors=True)


def apply_retention(study: Study) -> None:
    """Delete the staged pings of all but the newest days. A day with work still due keeps them."""
    keep = study.settings.arrivals.keep_pings_days
    if keep is None:
        return
    snapshot = Snapshot(study)
    daily = [stage for stage in graph.up_to_panel(study.settings) if stage.daily]
    unfinished = {day for (_, day), standing in snapshot.plan(daily).items() if standing.state != "fresh"}
    old = set(snapshot.days[: max(0, len(snapshot.days) - keep)]) - unfinished
    for day, fragment in study.warehouse.read("raw_file_days").filter(feed="gps").select("date", "fragment").rows():
        if day in old:
            (study.folder / fragment).unlink(missing_ok=True)
    for day in old:
        shutil.rmtree(study.warehouse.staged("raw_pings", day), ignore_errors=True)
