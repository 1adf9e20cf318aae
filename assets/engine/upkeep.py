"""Keeping the warehouse and the staged files in step with the catalogue of raw files."""

import shutil
from datetime import date

from flagfall.assets.engine import graph
from flagfall.assets.stage import Stage
from flagfall.resources.study import Study

from flagfall.store import writer


def after(study: Study, stage: Stage) -> None:
    if stage.name == graph.CATALOGUE:
        drop_withdrawn_days(study)


def drop_withdrawn_days(study: Study) -> None:
    """Remove what is stored for days that no raw file holds any more."""
    warehouse = study.warehouse
    stored = {day for name in ("materialisations", "failures") for day in warehouse.read(name)["date"].drop_nulls()}
    if gone := stored - set(warehouse.read("raw_file_days", columns=["date"])["date"]):
        daily = {stage.name: stage.writes for stage in graph.stages().values() if stage.daily}
        writer.drop_days(warehouse, daily, gone)
        for name in daily:
            for day in gone:
                shutil.rmtree(warehouse.staged(name, day), ignore_errors=True)


def restore_pings(study: Study, stage: Stage, day: date) -> None:
    pass


def apply_retention(study: Study) -> None:
    pass
