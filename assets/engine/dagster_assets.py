"""The stages as Dagster assets, with one check for each table that they write."""

import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import dagster as dg
import polars as pl

from flagfall.assets.engine import graph, lineage, partitions
from flagfall.assets.engine.execution import StageResult, bring_up_to_date
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.stage import Stage
from flagfall.errors import FlagfallError, InterruptError, causes, explain_system_error
from flagfall.health import Problem, grouped
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study
from flagfall.store import fingerprint
from flagfall.store.schema import Table
from flagfall.study.settings import Settings

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

RECORDED = "recorded in"
"""The metadata key of a failure that is already in the health report, and so needs no alert of its own."""

Event = dg.AssetCheckResult | dg.MaterializeResult[Any] | dg.AssetMaterialization


def assets(settings: Settings, observer: Observer, forced: frozenset[str] = frozenset()) -> list[dg.AssetsDefinition]:
    """The asset definitions: one for each unpartitioned asset, and one multi-asset for each phase of daily assets.

    Dagster skips whatever follows a failed step. Within one step, the other partitions go on when one fails.
    """
    steps: dict[str, list[Stage]] = {}
    for number, phase in enumerate(graph.phases()):
        for stage in phase:
            steps.setdefault(f"daily_assets_{number // 2 + 1}" if stage.daily else stage.name, []).append(stage)
    return [_step(name, stages, settings, observer, forced) for name, stages in steps.items()]


def suite_key(stage: Stage, table: Table) -> dg.AssetCheckKey:
    return dg.AssetCheckKey(dg.AssetKey(stage.name), f"{table.name}_suite")


def _step(
    name: str, stages: Sequence[Stage], settings: Settings, observer: Observer, forced: frozenset[str]
) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name=name,
        specs=[_spec(stage, settings) for stage in stages],
        check_specs=[
            dg.AssetCheckSpec(
                suite_key(stage, table).name, asset=stage.name, description=lineage.suite_description(table)
            )
            for stage in stages
            for table in stage.writes
        ],
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run() if stages[0].daily else None,
        required_resource_keys={"study", "dask"},
    )
    def run(context: dg.AssetExecutionContext) -> Any:
        failed: list[Problem] = []
        try:
            for stage in stages:
                if dg.AssetKey(stage.name) in context.selected_asset_keys:
                    failed += yield from _materialise(context, stage, observer, stage.name in forced)
                yield from _check_results(context, stage)
        except (Exception, dg.DagsterExecutionInterruptedError) as error:
            # Numba and DuckDB wrap an interrupt in errors of their own.
            interrupted = any(isinstance(cause, dg.DagsterExecutionInterruptedError) for cause in causes(error))
            observer.error = observer.error or (InterruptError() if interrupted else error)
            if known := error if isinstance(error, FlagfallError) else explain_system_error(error):
                raise dg.Failure(str(known), allow_retries=False) from None
            raise
        if failed:
            text = "\n".join(map(str, grouped(failed)))
            raise dg.Failure(text, metadata={RECORDED: "flagfall status"}, allow_retries=False)

    return run


def _spec(stage: Stage, settings: Settings) -> dg.AssetSpec:
    hours = settings.arrivals.overdue_hours if stage.name == graph.CATALOGUE else None
    return dg.AssetSpec(
        stage.name,
        description=lineage.description(stage),
        group_name=stage.group,
        deps=graph.parents(stage),
        code_version=str(stage.code_version),
        kinds={"duckdb"} if stage.writes else {"python"},
        metadata=lineage.declared(stage),
        partitions_def=partitions.DAYS if stage.daily else None,
        freshness_policy=dg.FreshnessPolicy.time_window(timedelta(hours=max(hours, 1 / 60))) if hours else None,
        skippable=True,
    )


def _materialise(
    context: dg.AssetExecutionContext, stage: Stage, observer: Observer, force: bool
) -> Generator[Event, None, list[Problem]]:
    study: Study = context.resources.study
    started, logged = time.perf_counter(), time.monotonic()
    days = [date.fromisoformat(key) for key in context.partition_keys] if stage.daily else []

    def progress(text: str) -> None:
        nonlocal logged
        observer.progress(stage.name, text)
        if time.monotonic() - logged > 5:
            logged = time.monotonic()
            context.log.info(f"{stage.name}: {text}")

    progress("")
    outcome = bring_up_to_date(study, stage, days, context.resources.dask, progress, force=force)
    if stage.name == graph.CATALOGUE:
        partitions.synchronise(context.instance, Snapshot(study).days)
    observer.finished(stage.name, len(outcome.stored), len(outcome.failed), time.perf_counter() - started)
    for day, reason in outcome.left.items():
        context.log.warning(f"{stage.name} leaves {day or 'its tables'} for later: {reason}.")
    yield from _materialisations(context, stage, days or [None], outcome)
    return [Problem("step", stage.name, message, str(day or "")) for day, message in outcome.failed.items()]


def _materialisations(
    context: dg.AssetExecutionContext, stage: Stage, asked: Sequence[date | None], outcome: StageResult
) -> Iterator[Event]:
    """Yield materialisations. A failed or waiting partition gets none, so that a backfill retries it."""
    study: Study = context.resources.study
    text = "SELECT date, rows, digest FROM materialisations WHERE asset = $asset"
    stored = {day: (rows, digest) for day, rows, digest in study.warehouse.query(text, {"asset": stage.name}).rows()}
    sound = [day for day in asked if day in stored and day not in outcome.failed and day not in outcome.left]
    if not sound:
        return
    shared, of_day = lineage.stored(study, stage), lineage.of_days(study, stage, {day: stored[day][0] for day in sound})
    computed = set(outcome.stored)
    for day in sound:
        of_day[day]["state"] = "computed" if day in computed else "already up to date"
    if not stage.daily:
        version = dg.DataVersion(stored[None][1])
        yield dg.MaterializeResult(asset_key=stage.name, metadata=shared | of_day[None], data_version=version)
        return
    of_day[sound[-1]] = shared | of_day[sound[-1]]  # the UI shows an asset's latest event
    if len(sound) == len(asked):  # only a result lets later steps run, and it stands for the whole range
        partitions.describe(context, stage.name, of_day)
        whole = fingerprint.of_json([stored[day][1] for day in sound])
        yield dg.MaterializeResult(asset_key=stage.name, data_version=dg.DataVersion(whole))
        # Dagster reports a range in no fixed order, so its last day is reported again.
        singly = {sound[-1]: whole} if len(sound) > 1 else {}
    else:
        singly = {day: fingerprint.of_json([stored[day][1]]) for day in sound}
    for day, digest in singly.items():
        tags = {"dagster/data_version": digest}
        yield dg.AssetMaterialization(stage.name, partition=str(day), metadata=of_day[day], tags=tags)


def _check_results(context: dg.AssetExecutionContext, stage: Stage) -> Iterator[dg.AssetCheckResult]:
    """Yield the latest results of the suites. They ran before the commit, so rows that failed were never stored."""
    tables = [table for table in stage.writes if suite_key(stage, table) in context.selected_asset_check_keys]
    if not tables:
        return
    results = context.resources.study.warehouse.read("check_results").filter(asset=stage.name)
    for table in tables:
        own = results.filter(table_name=table.name)
        faults = own.filter(~pl.col("passed")).select(
            pl.concat_str("date", "detail", separator=": ", ignore_nulls=True)
        )
        yield dg.AssetCheckResult(
            asset_key=stage.name,
            check_name=suite_key(stage, table).name,
            passed=bool(own.height) and faults.is_empty(),
            severity=dg.AssetCheckSeverity.ERROR if own.height else dg.AssetCheckSeverity.WARN,
            description="\n".join(faults.to_series()) if own.height else "There were no rows to check.",
            metadata={"expectations": max(own["expectations"], default=0), "rows checked": int(own["rows"].sum())},
        )
