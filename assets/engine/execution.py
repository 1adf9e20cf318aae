"""Bringing one asset up to date: compute outside the warehouse, validate, then store in one transaction."""

import ctypes
import platform
import shutil
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
from threadpoolctl import threadpool_limits

from flagfall.assets import batches
from flagfall.assets.engine import graph, upkeep
from flagfall.assets.engine.attempt import Attempt, Computed
from flagfall.assets.engine.checking import BATCH_ROWS, entries
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.stage import Output, Stage
from flagfall.errors import CheckError, FlagfallError
from flagfall.parallel import Mapper, on_threads, serial
from flagfall.progress import Countdown
from flagfall.resources.checkpoints import ResumingMapper
from flagfall.resources.cluster import Cluster
from flagfall.resources.study import Study
from flagfall.store import checksums, writer

BATCH_SECONDS = 30
"""Small days are validated and stored together, but a killed run loses no more than this."""

Progress = Callable[[str], None]


@dataclass
class StageResult:
    """The partitions that were stored, and the messages of those that failed. An unpartitioned asset has None."""

    stored: list[date | None] = field(default_factory=list)
    failed: dict[date | None, str] = field(default_factory=dict)
    left: dict[date | None, str] = field(default_factory=dict)
    """The days that wait for a feed or for an upstream asset, with the reason."""


def bring_up_to_date(
    study: Study, stage: Stage, days: Sequence[date], cluster: Cluster, progress: Progress, *, force: bool = False
) -> StageResult:
    """Run ``stage`` wherever it is due or has failed, among ``days`` if it is daily."""
    with study.exclusive(lambda: progress("waiting for another run")), threadpool_limits(1):
        snapshot, outcome, attempts, asked = Snapshot(study), StageResult(), [], set(days)
        for day in snapshot.partitions(stage):
            if day and day not in asked:
                continue
            standing = snapshot.standing(stage, day)
            if standing.due or standing.state == "failed" or (force and standing.state == "fresh"):
                attempts.append(Attempt(stage.name, day, snapshot.inputs(stage, day), study, force))
            elif standing.state == "missing" and not stage.daily:
                outcome.failed[day] = f"It {standing.reason}, which must be materialised first."
            elif standing.state != "fresh":
                outcome.left[day] = standing.reason
        if stage.daily:
            with closing(_days(snapshot, attempts, cluster, progress)) as computed:
                for batch in _gathered(computed):
                    _store(study, batch, outcome)
                    batch.clear()  # or its rows would stay in memory while the next batch is computed
        elif attempts:
            _store(study, [_whole(attempts[0], cluster, progress)], outcome)
        _release_memory()
        if outcome.stored and stage.name == graph.CATALOGUE:
            upkeep.drop_withdrawn_days(study)
        return outcome


def _whole(attempt: Attempt, cluster: Cluster, progress: Progress) -> Computed:
    tasks = attempt.study.work / attempt.asset / "tasks"
    _clear(tasks, keep=None if attempt.forced else attempt.fingerprint)
    return _compute((attempt,), ResumingMapper(cluster, tasks / attempt.fingerprint, progress), progress)


def _days(snapshot: Snapshot, attempts: Sequence[Attempt], cluster: Cluster, progress: Progress) -> Generator[Computed]:
    """Compute the attempts at a daily asset, in batches of days: on Dask, or else on threads of this process."""
    by_day = {attempt.day: attempt for attempt in attempts if attempt.day}
    tasks = [tuple(by_day[day] for day in days) for days in batches.split(by_day, snapshot.staged_rows)]
    settings, countdown, done = snapshot.study.settings.dask, Countdown(len(attempts)), 0
    if settings.ingest:
        results = cluster.in_rounds(_compute_days, None, tasks)
    else:
        results = on_threads(partial(_compute_days, None), tasks, settings.workers)
    with closing(results):
        for result in results:
            while result:
                done += len(result[0].attempts)
                progress(f"day {countdown(done)}")
                yield result.pop(0)


def _compute_days(_: None, attempts: tuple[Attempt, ...]) -> list[Computed]:
    """Compute some partitions, one at a time unless the asset is ``batched``. A failed batch is bisected."""
    if len(attempts) == 1 or attempts[0].stage.batched:
        computed = _compute(attempts, serial, lambda text: None)
        if len(attempts) == 1 or not computed.error:
            whole = {
                table: pl.concat(
                    [table.empty(), *map(table.conform, [rows] if isinstance(rows, pl.DataFrame) else rows)]
                )
                for table, rows in computed.output.tables.items()
            }
            return [replace(computed, output=replace(computed.output, tables=whole))]
    middle = len(attempts) // 2
    return _compute_days(None, attempts[:middle]) + _compute_days(None, attempts[middle:])


def _compute(attempts: tuple[Attempt, ...], mapper: Mapper, progress: Progress) -> Computed:
    started, first = time.perf_counter(), attempts[0]
    shutil.rmtree(first.scratch, ignore_errors=True)
    first.scratch.mkdir(parents=True)
    step = first.step(mapper, progress)
    if first.stage.batched and len(attempts) > 1:
        step = replace(step, partition=None, batch=tuple(attempt.day for attempt in attempts if attempt.day))
    try:
        output = first.stage.function(step)
    except FlagfallError as error:
        return Computed(attempts, Output(), time.perf_counter() - started, str(error), isinstance(error, CheckError))
    return Computed(attempts, output, time.perf_counter() - started)


def _gathered(days: Iterator[Computed]) -> Iterator[list[Computed]]:
    """Group results into the batches that are validated and committed together."""
    batch: list[Computed] = []
    rows, seconds = 0, 0.0
    for computed in days:
        batch.append(computed)
        rows += sum(frame.height for frame in computed.output.tables.values() if isinstance(frame, pl.DataFrame))
        seconds += computed.seconds
        del computed
        if rows >= BATCH_ROWS or seconds >= BATCH_SECONDS:
            yield batch
            batch, rows, seconds = [], 0, 0.0
    if batch:
        yield batch


def _store(study: Study, batch: Sequence[Computed], outcome: StageResult) -> None:
    attempts = [(attempt, computed) for computed in batch for attempt in computed.attempts]
    checked = entries(batch)
    for (attempt, computed), entry in zip(attempts, checked, strict=True):
        if not entry.failure and (folder := computed.files_of(attempt)):
            checksums.seal(folder)
            shutil.rmtree(attempt.files, ignore_errors=True)
            attempt.files.parent.mkdir(parents=True, exist_ok=True)
            folder.replace(attempt.files)
    writer.commit(study.warehouse, checked)
    for computed in batch:
        shutil.rmtree(computed.attempts[0].work, ignore_errors=True)
    for (attempt, _), entry in zip(attempts, checked, strict=True):
        if entry.failure:
            outcome.failed[attempt.day] = entry.failure
        else:
            outcome.stored.append(attempt.day)
            _clear(attempt.files.parent, keep=None if attempt.stage.marks_rows else attempt.fingerprint)
            if not attempt.day:
                shutil.rmtree(study.work / attempt.asset / "tasks", ignore_errors=True)


def _clear(folder: Path, keep: str | None) -> None:
    for child in folder.glob("*"):
        if child.name != keep:
            shutil.rmtree(child, ignore_errors=True)


def _release_memory() -> None:
    """Allocators keep what an asset's threads have freed, and the next asset's threads would add their own to it."""
    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
