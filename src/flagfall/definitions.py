"""The Dagster code location. ``FLAGFALL_STUDY`` names the study; without it, the current folder is taken."""

import os
from functools import partial
from pathlib import Path

import dagster as dg

from flagfall.assets.engine import automation, graph
from flagfall.assets.engine.dagster_assets import asset_of
from flagfall.resources import workspace
from flagfall.resources.study import Study
from flagfall.study.file import FILE_NAME
from flagfall.study.settings import Settings


def build_definitions(folder: Path) -> dg.Definitions:
    """The graph of the study in ``folder``. Without a study it can still be looked at, but not run."""
    load = partial(Study.load, folder)
    settings = load().settings if (folder / FILE_NAME).exists() else Settings()
    days, whole = automation.jobs()
    return dg.Definitions(
        assets=[asset_of(stage) for stage in graph.stages().values()],
        jobs=[days, whole],
        sensors=[automation.arrivals_sensor(load, settings, [days, whole])],
        schedules=[automation.estimation_schedule(load, settings, whole)],
        resources={"workspace": workspace.from_folder(load)},
        executor=dg.in_process_executor,
    )


defs = build_definitions(Path(os.environ.get("FLAGFALL_STUDY", ".")))
