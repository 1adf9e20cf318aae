"""Reconciling Dagster's run history with the study: killed runs, and materialisations that it lacks."""

from contextlib import suppress

import dagster as dg
import psutil
from filelock import Timeout

from flagfall.assets.engine import graph, lineage, partitions
from flagfall.assets.engine.freshness import Snapshot
from flagfall.resources import alerts
from flagfall.resources.study import Study

COMMAND_LINE = {"flagfall/launched_by": "command line"}
UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
KILLED = "The process ended before the run did. Nothing half-written was stored."


def is_command_line(run: dg.DagsterRun) -> bool:
    return COMMAND_LINE.items() <= run.tags.items()


def close_killed_runs(instance: dg.DagsterInstance, study: Study, *, daemon_is_down: bool = False) -> None:
    """Mark dead runs as failed. They would show as running for ever, and hold up the queue.

    A command-line run holds the study's lock for as long as it lives. The failure sensor does not see such runs.
    """
    if not instance.get_runs(dg.RunsFilter(statuses=UNFINISHED), limit=1):
        return
    with suppress(Timeout), study.lock().acquire(blocking=False):
        for run in instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)):
            if is_command_line(run):
                instance.report_run_failed(run, KILLED)
                alerts.send(study.folder, f"A run stopped: {KILLED}")
            elif daemon_is_down or _process_is_gone(instance, run):
                instance.report_run_failed(run, KILLED)


def catch_up(instance: dg.DagsterInstance, study: Study) -> None:
    """Before the daemon starts, register the partitions and report stored assets that the event log lacks."""
    close_killed_runs(instance, study, daemon_is_down=True)
    if study.is_busy():
        return
    snapshot = Snapshot(study)
    partitions.synchronise(instance, snapshot.days)
    known = instance.get_latest_materialization_events([dg.AssetKey(name) for name in graph.stages()])
    for name, stage in graph.stages().items():
        days = [day for day in snapshot.partitions(stage) if (name, day) in snapshot.records]
        if days and not known.get(dg.AssetKey(name)):
            shown = lineage.stored(study, stage) | {"state": "stored before this history began"}
            for day in (day for day in days if (name, day) not in snapshot.failures):
                event = dg.AssetMaterialization(name, partition=str(day) if day else None, metadata=shown)
                instance.report_runless_asset_event(event)


def _process_is_gone(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Whether the run's process has died. The code server reports that itself, unless it died too."""
    starts = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.RUN_START)
    pids = [entry.dagster_event.pid for entry in starts if entry.dagster_event]
    return any(pid and not psutil.pid_exists(pid) for pid in pids)
