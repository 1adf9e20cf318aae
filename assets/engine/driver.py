"""One run of the graph without a daemon: phase by phase, as Dagster runs on the study's own instance."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date

from flagfall.assets.engine import graph, upkeep
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.stage import Stage
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study
from flagfall.store import fingerprint


@dataclass(frozen=True)
class Batch:
    """The assets of one phase that are due, and the days on which they are."""

    assets: list[str]
    due: set[date | None]
    days: list[date]
    """All the study's days."""
    identity: str
    """The same only while this work is due for the same reasons."""


def batches(
    study: Study,
    stages: Sequence[Stage],
    first: date | None = None,
    last: date | None = None,
    forced: frozenset[str] = frozenset(),
    failed: set[str] | None = None,
    *,
    whole_days_only: bool = False,
) -> Iterator[Batch]:
    """What is due, planned anew after each batch. The caller adds to ``failed`` the assets that stop their readers."""
    failed = set() if failed is None else failed
    snapshot = Snapshot(study)
    for phase in graph.phases():
        for stage in phase:
            if failed.intersection(stage.reads):
                failed.add(stage.name)
        plan = snapshot.plan([stage for stage in phase if stage in stages and stage.name not in failed], forced)
        due = [
            (asset, day)
            for (asset, day), standing in plan.items()
            if standing.due
            and (day is None or (first or day) <= day <= (last or day))
            and not (day and whole_days_only and snapshot.absent_feeds(day))
        ]
        if due:
            inputs = [snapshot.inputs(graph.stages()[asset], day) | {"files": None} for asset, day in due]
            assets = list(dict.fromkeys(asset for asset, _ in due))
            yield Batch(assets, {day for _, day in due}, snapshot.days, fingerprint.of_json([due, inputs]))
            snapshot = Snapshot(study)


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
        upkeep.drop_withdrawn_days(study)
        launch = None
        for batch in batches(study, stages, first, last, forced, failed):
            from flagfall.assets.engine.launcher import Launcher  # Dagster takes seconds to import

            launch = launch or cleanup.enter_context(Launcher(study, observer, forced))
            failed.update(launch(batch))
        upkeep.apply_retention(study)
    return failed
