"""The jobs, the sensor that takes in new files, and the schedule that re-estimates."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import dagster as dg

from flagfall.assets.engine import arrivals, driver, graph, health, partitions, upkeep
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.engine.launcher import COMMAND_LINE, console_shows
from flagfall.assets.stage import Stage
from flagfall.errors import FlagfallError
from flagfall.resources import alerts
from flagfall.resources.study import Study
from flagfall.resources.workspace import HELD_FILES_TAG
from flagfall.store import fingerprint
from flagfall.study.settings import Settings

RETRY_SECONDS = 900
"""Work that the sensor asked for, and that is still due with nothing changed, is asked for again after this."""

Job = Any  # Dagster does not export the class of an unresolved asset job

ACTIVE = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED", "CANCELING")]


def _job(name: str, description: str, stages: Sequence[Stage]) -> Job:
    selection = dg.AssetSelection.assets(*(stage.name for stage in stages))
    return dg.define_asset_job(name, selection, description=description, config=console_shows("WARNING"))


def jobs() -> tuple[Job, Job]:
    stages = graph.stages().values()
    return (
        _job("reduce_days", "The daily assets, for a range of days.", [s for s in stages if s.daily]),
        _job("refresh_study", "The assets that span all days.", [s for s in stages if not s.daily]),
    )


def arrivals_sensor(load: Callable[[], Study], settings: Settings, targets: Sequence[Job]) -> dg.SensorDefinition:
    @dg.sensor(
        name="arrivals",
        description="Takes new and corrected raw files as far as the panel, and raises alerts.",
        jobs=targets,
        minimum_interval_seconds=settings.arrivals.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING if settings.arrivals.watch else dg.DefaultSensorStatus.STOPPED,
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        study = load()
        if _is_working(context.instance, study):
            return dg.SensorResult(skip_reason="A run is working on the study.")
        try:
            alerts.send_new(study, [str(problem) for problem in health.problems(study)])
            return _next_step(context, replace(study, held_files=arrivals.unsettled(study)))
        except FlagfallError as error:
            alerts.send_new(study, [str(error)])
            return dg.SensorResult(skip_reason=str(error))

    return sensor


def _next_step(context: dg.SensorEvaluationContext, study: Study) -> dg.SensorResult:
    """Ask for the first batch that is due and was not just tried. Each tick takes the study one phase further."""
    asked = {key: at for key, at in json.loads(context.cursor or "{}").items() if time.time() - at < RETRY_SECONDS}
    snapshot, wanted = Snapshot(study), graph.up_to_panel(study.settings)
    for phase in graph.phases():
        stages = [stage for stage in phase if stage in wanted]
        batch = driver.due_batch(snapshot, stages, lambda day: not snapshot.absent_feeds(day))
        if batch and (key := fingerprint.of_json([batch.identity, arrivals.settled_signature(study)])) not in asked:
            partitions.synchronise(context.instance, batch.days)
            return dg.SensorResult(_requests(batch, study), cursor=json.dumps(asked | {key: time.time()}))
    with study.exclusive():
        upkeep.apply_retention(study)
    waiting = f" {len(study.held_files)} files have not settled yet." if study.held_files else ""
    return dg.SensorResult(skip_reason=f"Nothing new is ready.{waiting}")


def estimation_schedule(load: Callable[[], Study], settings: Settings, job: Job) -> dg.ScheduleDefinition:
    @dg.schedule(
        name="re_estimate",
        description="Redoes the estimates, scenarios, enabled further studies and report, if they are stale.",
        job=job,
        cron_schedule=settings.arrivals.estimate_cron,
        execution_timezone=settings.city.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING
        if settings.arrivals.watch
        else dg.DefaultScheduleStatus.STOPPED,
    )
    def schedule() -> list[dg.RunRequest] | dg.SkipReason:
        study = load()
        wanted, after_the_days = graph.select((), study.settings), graph.phases()[-1]
        stages = [stage for stage in wanted if stage in after_the_days or (stage.on_request and not stage.daily)]
        batch = driver.due_batch(Snapshot(study), stages)
        return _requests(batch, study) if batch else dg.SkipReason("The estimates are up to date with the panel.")

    return schedule


def _requests(batch: driver.Batch, study: Study) -> list[dg.RunRequest]:
    assets = [dg.AssetKey(name) for name in batch.assets]
    if None in batch.due:
        held = {HELD_FILES_TAG: json.dumps(sorted(study.held_files))} if study.held_files else {}
        return [dg.RunRequest(job_name="refresh_study", asset_selection=assets, tags=held)]
    stretches = partitions.ranges(batch.days, batch.due)
    return [dg.RunRequest(job_name="reduce_days", asset_selection=assets, tags=tags) for tags in stretches]


def _is_working(instance: dg.DagsterInstance, study: Study) -> bool:
    """A command-line run holds the lock for as long as it lives, so a killed one does not count."""
    runs = instance.get_runs(dg.RunsFilter(statuses=ACTIVE))
    return study.is_busy() or any(not COMMAND_LINE.items() <= run.tags.items() for run in runs)
