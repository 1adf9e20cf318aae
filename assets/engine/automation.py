"""The jobs, the sensor that takes in new files, and the schedule that re-estimates."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg

from flagfall.assets.engine import arrivals, driver, graph, health_checks, partitions, upkeep
from flagfall.assets.engine.dagster_assets import suite_key
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.engine.history import is_command_line
from flagfall.assets.engine.in_process import console_shows
from flagfall.assets.stage import Stage
from flagfall.errors import FlagfallError
from flagfall.resources.configurable import HELD_FILES_TAG
from flagfall.resources.study import Study
from flagfall.store import fingerprint
from flagfall.study.settings import Settings

RETRY_SECONDS = 900
"""The sensor requests the same work again after this long, if it is still due and nothing has changed."""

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


def arrivals_sensor(folder: Path, settings: Settings, targets: Sequence[Job]) -> dg.SensorDefinition:
    @dg.sensor(
        name="arrivals",
        description="Takes new and corrected raw files as far as the panel.",
        jobs=targets,
        minimum_interval_seconds=settings.arrivals.poll_seconds,
        default_status=_default_status(settings),
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        try:
            study = Study.load(folder)
            if is_working(context.instance, study):
                return dg.SensorResult(skip_reason="A run is working on the study.")
            return _next_step(context, replace(study, held_files=arrivals.unsettled(study)))
        except FlagfallError as error:
            return dg.SensorResult(skip_reason=str(error))

    return sensor


def _next_step(context: dg.SensorEvaluationContext, study: Study) -> dg.SensorResult:
    """Request the first batch that is due and was not just tried. Each tick advances the study by one phase."""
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


def conditions_sensors(own: dg.Definitions, settings: Settings) -> list[dg.SensorDefinition]:
    """The sensor that evaluates the automation conditions of a user's assets, if any has one."""
    specs = (spec for item in own.assets or () if isinstance(item, dg.AssetsDefinition) for spec in item.specs)
    if not (keys := [spec.key for spec in specs if spec.automation_condition]):
        return []
    sensor = dg.AutomationConditionSensorDefinition(
        "own_assets",
        target=dg.AssetSelection.assets(*keys),
        description="Evaluates the automation conditions of your own assets.",
        minimum_interval_seconds=settings.arrivals.poll_seconds,
        default_status=_default_status(settings),
    )
    return [sensor]


def _default_status(settings: Settings) -> dg.DefaultSensorStatus:
    return dg.DefaultSensorStatus.RUNNING if settings.arrivals.watch else dg.DefaultSensorStatus.STOPPED


def estimation_schedule(folder: Path, settings: Settings, job: Job) -> dg.ScheduleDefinition:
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
        try:
            study = Study.load(folder)
            snapshot = Snapshot(study)
        except FlagfallError as error:
            return dg.SkipReason(str(error))
        wanted, after_the_days = graph.select((), study.settings), graph.phases()[-1]
        stages = [stage for stage in wanted if stage in after_the_days or (stage.on_request and not stage.daily)]
        if batch := driver.due_batch(snapshot, stages):
            return _requests(batch, study)
        if driver.due_batch(snapshot, wanted):
            return dg.SkipReason("The panel is not up to date. The sensor arrivals, or `flagfall run`, makes it so.")
        return dg.SkipReason("The estimates and the report are up to date.")

    return schedule


def _requests(batch: driver.Batch, study: Study) -> list[dg.RunRequest]:
    """The run requests for ``batch``. They list their checks, because the UI takes no selection to mean none."""
    stages = [graph.stages()[name] for name in batch.assets]
    checks = [suite_key(stage, table) for stage in stages for table in stage.writes] + health_checks.keys(batch.assets)
    assets = [dg.AssetKey(name) for name in batch.assets]
    request = partial(
        dg.RunRequest, asset_selection=assets, asset_check_keys=checks, run_config=console_shows("WARNING")
    )
    if None in batch.due:
        held = {HELD_FILES_TAG: json.dumps(sorted(study.held_files))} if study.held_files else {}
        return [request(job_name="refresh_study", tags=held)]
    stretches = partitions.ranges(batch.days, batch.due)
    return [request(job_name="reduce_days", tags=tags) for tags in stretches]


def is_working(instance: dg.DagsterInstance, study: Study) -> bool:
    """Whether a run is active. A live command-line run holds the lock, so a killed one does not count."""
    runs = instance.get_runs(dg.RunsFilter(statuses=ACTIVE))
    return study.is_busy() or any(not is_command_line(run) for run in runs)
