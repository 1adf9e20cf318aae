"""Running the graph without the daemon: phase by phase, as Dagster runs on the study's own instance."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date

from flagfall.assets.engine import graph, upkeep
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.stage import Stage
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study
from flagfall.store import fingerprint
from flagfall.study.settings import Settings


@dataclass(frozen=True)
class Batch:
    """Assets that need a run, all daily or all unpartitioned, and the days on which they do."""

    assets: list[str]
    due: set[date | None]
    days: list[date]
    """All the study's days."""
    identity: str
    """A hash of the work and its inputs, by which the sensor avoids repeating a request."""


def due_batch(
    snapshot: Snapshot,
    stages: Sequence[Stage],
    takes: Callable[[date], bool] = lambda day: True,
    forced: frozenset[str] = frozenset(),
) -> Batch | None:
    """The batch of ``stages`` that need a run on the days that ``takes`` accepts; None if none does."""
    plan = snapshot.plan(stages, forced)
    due = [(asset, day) for (asset, day), standing in plan.items() if standing.due and (day is None or takes(day))]
    if not due:
        return None
    inputs = [snapshot.inputs(graph.stages()[asset], day) | {"files": None} for asset, day in due]
    assets = list(dict.fromkeys(asset for asset, _ in due))
    return Batch(assets, {day for _, day in due}, snapshot.days, fingerprint.of_json([due, inputs]))


def run(
    study: Study,
    stages: Sequence[Stage],
    observer: Observer,
    first: date | None = None,
    last: date | None = None,
    forced: frozenset[str] = frozenset(),
) -> set[str]:
    """Bring ``stages`` up to date. Returns the assets that failed or were stopped by a failure."""
    failed: set[str] = set()
    with study.exclusive(observer.waiting), ExitStack() as cleanup:
        upkeep.follow_manifest(study)
        upkeep.drop_withdrawn_days(study)
        launch, snapshot = None, Snapshot(study)
        for phase in graph.phases():
            left = [stage for stage in phase if stage in stages and stage.name not in failed]
            while batch := due_batch(snapshot, left, lambda day: (first or day) <= day <= (last or day), forced):
                from flagfall.assets.engine.in_process import InProcessRuns  # Dagster takes seconds to import

                launch = launch or cleanup.enter_context(InProcessRuns(study, observer, forced))
                broken = launch(batch)
                failed |= _stopped_by(broken, study.settings)
                # Dagster skips all that follows a failure. Assets that only `use` the failed one run next.
                left = [stage for stage in left if stage.name not in failed and broken & graph.ancestors(stage.name)]
                snapshot = Snapshot(study)
        if launch:
            launch.publish_health(snapshot)
        upkeep.apply_retention(study)
    return failed


def _stopped_by(broken: set[str], settings: Settings) -> set[str]:
    stopped = set(broken)
    for name, stage in graph.stages().items():
        if stopped & graph.needs(stage, settings):
            stopped.add(name)
    return stopped
