"""Running batches in this process, so that they show in the UI like any other run."""

from contextlib import ExitStack
from typing import Any, Self

import dagster as dg

from flagfall.assets.engine import dagster_assets, health, health_checks, partitions
from flagfall.assets.engine.driver import Batch
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.engine.history import COMMAND_LINE, close_killed_runs
from flagfall.errors import InterruptError
from flagfall.resources.cluster import Cluster
from flagfall.resources.instance import open_instance
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study


class InProcessRuns:
    """Launches Dagster runs in this process. The caller must hold the study's lock."""

    def __init__(self, study: Study, observer: Observer, forced: frozenset[str]) -> None:
        self._study, self._observer, self._cluster = study, observer, Cluster(study.settings.dask)
        self._assets = dagster_assets.assets(study.settings, observer, forced)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._cleanup.enter_context(self._cluster)
        self._instance = self._cleanup.enter_context(open_instance(self._study))
        close_killed_runs(self._instance, self._study)
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def __call__(self, batch: Batch) -> set[str]:
        """Materialise ``batch``. Returns the failed unpartitioned assets: a failed day does not stop the other days."""
        if None in batch.due:
            return self._materialise(batch, {})
        partitions.synchronise(self._instance, batch.days)
        for tags in partitions.ranges(batch.days, batch.due):
            self._materialise(batch, tags)
        return set()

    def publish_health(self, snapshot: Snapshot) -> None:
        health_checks.publish(self._instance, health_checks.verdicts(snapshot, health.assess(snapshot)))

    def _materialise(self, batch: Batch, tags: dict[str, str]) -> set[str]:
        result = dg.materialize(
            self._assets,
            selection=dg.AssetSelection.assets(*batch.assets),
            instance=self._instance,
            resources={"study": self._study, "dask": self._cluster},
            tags={**tags, **COMMAND_LINE},
            run_config=console_shows("CRITICAL"),
            raise_on_error=False,
        )
        if self._observer.error:
            raise self._observer.error
        failed = {event.step_key for event in result.get_step_failure_events() if event.step_key}
        if not result.success and not failed:
            raise InterruptError
        return failed


def console_shows(level: str) -> dict[str, Any]:
    """The run config that hides events below ``level`` from the terminal. The UI's log has them all."""
    return {"loggers": {"console": {"config": {"log_level": level}}}}
