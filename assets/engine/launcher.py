"""Running batches in this process, so that they show in the UI like any other run."""

from contextlib import ExitStack
from typing import Any, Self

import dagster as dg

from flagfall.assets.engine import graph, partitions
from flagfall.assets.engine.dagster_assets import asset_of
from flagfall.assets.engine.driver import Batch
from flagfall.errors import InterruptError
from flagfall.resources.cluster import Cluster
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study
from flagfall.resources.workspace import Workspace, open_instance

COMMAND_LINE = {"flagfall/launched_by": "command line"}
UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]


class Launcher:
    """Use it while holding the study's lock."""

    def __init__(self, study: Study, observer: Observer, forced: frozenset[str]) -> None:
        self._workspace = Workspace(study, Cluster(study.settings.dask), observer, forced)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._cleanup.enter_context(self._workspace.cluster)
        self._instance = self._cleanup.enter_context(open_instance(self._workspace.study))
        close_killed_runs(self._instance, COMMAND_LINE)
        self._assets = [asset_of(stage) for stage in graph.stages().values()]
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def __call__(self, batch: Batch) -> set[str]:
        """Materialise ``batch``. Returns the assets that failed, but no daily one: other days may be sound."""
        if None in batch.due:
            return self._materialise(batch, {})
        partitions.synchronise(self._instance, batch.days)
        for tags in partitions.ranges(batch.days, batch.due):
            self._materialise(batch, tags)
        return set()

    def _materialise(self, batch: Batch, tags: dict[str, str]) -> set[str]:
        result = dg.materialize(
            self._assets,
            selection=dg.AssetSelection.assets(*batch.assets),
            instance=self._instance,
            resources={"workspace": self._workspace},
            tags={**tags, **COMMAND_LINE},
            run_config=console_shows("CRITICAL"),
            raise_on_error=False,
        )
        if self._workspace.observer.error:
            raise self._workspace.observer.error
        failed = {event.step_key for event in result.get_step_failure_events() if event.step_key}
        if not result.success and not failed:
            raise InterruptError
        return failed


def console_shows(level: str) -> dict[str, Any]:
    """The run configuration that keeps lesser events off the terminal. The UI's log has them all."""
    return {"loggers": {"console": {"config": {"log_level": level}}}}


def close_killed_runs(instance: dg.DagsterInstance, tags: dict[str, str] | None = None) -> None:
    """Mark as failed the runs that the caller knows to be dead, which would otherwise show as running for ever."""
    for run in instance.get_runs(dg.RunsFilter(statuses=UNFINISHED, tags=tags)):
        instance.report_run_failed(run, "The process ended before the run did. Nothing half-written was stored.")
