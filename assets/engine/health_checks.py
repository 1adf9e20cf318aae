"""The health report as asset checks. Dagster by itself sees neither the study file nor the raw files."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import dagster as dg

from flagfall.assets.engine import graph, health, lineage
from flagfall.assets.engine.freshness import Snapshot
from flagfall.health import Health, grouped

UP_TO_DATE, STUDY_READABLE = "up_to_date", "study_readable"
_ABOUT = {
    UP_TO_DATE: "The stored result was made from today's raw files, settings and code, and so was all before it.",
    STUDY_READABLE: "The study file, the warehouse and your own assets all load.",
    "files_readable": "Every raw log file could be read.",
    "feeds_on_time": "No feed is overdue by `arrivals.overdue_hours`.",
    "days_usable": "No day is skipped for an odd volume or a missing feed.",
    "days_succeeded": "The latest attempt at every day succeeded.",
}
_KINDS = {"files_readable": "file", "feeds_on_time": "feed", "days_usable": "day", "days_succeeded": "step"}
_ERRORS = (STUDY_READABLE, "files_readable", "days_succeeded")
_MOST_LISTED = 20

Verdicts = dict[dg.AssetCheckKey, str]
"""Each check's failure message; empty if it passes."""


def keys(assets: Iterable[str]) -> list[dg.AssetCheckKey]:
    own = {graph.CATALOGUE: (STUDY_READABLE, "files_readable", "feeds_on_time"), "days": ("days_usable",)}
    return [
        dg.AssetCheckKey(dg.AssetKey(asset), name)
        for asset in assets
        for name in (UP_TO_DATE, *own.get(asset, ()), *["days_succeeded"] * graph.stages()[asset].daily)
    ]


def unreadable(fault: str) -> Verdicts:
    return {dg.AssetCheckKey(dg.AssetKey(graph.CATALOGUE), STUDY_READABLE): fault}


def verdicts(snapshot: Snapshot, account: Health, load_faults: str = "") -> Verdicts:
    """The results for the assets that have run or failed. ``load_faults`` are errors in a user's definitions."""
    stored = {asset for asset, _ in snapshot.records}
    tried = stored | {asset for asset, _ in snapshot.failures}
    found = {}
    for key in keys(name for name in graph.stages() if name in tried):
        asset = key.asset_key.to_user_string()
        if key.name == UP_TO_DATE:
            why = account.why(asset)
            found[key] = (why and f"Out of date ({why}).") if asset in stored else "Nothing is stored yet."
        else:
            own = [p for p in account.problems if (p.kind, p.asset) == (_KINDS.get(key.name), asset)]
            found[key] = "\n".join(map(str, grouped(own)[:_MOST_LISTED]))
    return found | unreadable(load_faults)


def definition(load_faults: str) -> dg.AssetChecksDefinition:
    """Define the checks. They run after their assets or alone, and the sensor ``health`` keeps them current."""

    @dg.multi_asset_check(
        specs=[dg.AssetCheckSpec(k.name, asset=k.asset_key, description=_ABOUT[k.name]) for k in keys(graph.stages())],
        can_subset=True,
        required_resource_keys={"study"},
    )
    def health_checks(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
        snapshot = Snapshot(context.resources.study)
        found = verdicts(snapshot, health.assess(snapshot), load_faults)
        for key in context.selected_asset_check_keys:
            yield dg.AssetCheckResult(**_result(key, found.get(key, "Nothing is stored yet.")))

    return health_checks


def publish(instance: dg.DagsterInstance, found: Mapping[dg.AssetCheckKey, str]) -> None:
    """Report the verdicts that have changed, or that are older than their asset's latest materialisation."""
    last = instance.event_log_storage.get_latest_asset_check_execution_by_key(list(found))
    made = instance.get_latest_materialization_events({key.asset_key for key in found})
    for key, fault in found.items():
        result, event = _result(key, fault), made.get(key.asset_key)
        entry = last[key].event if key in last else None
        shown = entry.dagster_event.event_specific_data if entry and entry.dagster_event else None
        same = isinstance(shown, dg.AssetCheckEvaluation) and shown.description == result["description"]
        if not same or (event and entry and event.timestamp > entry.timestamp):
            instance.report_runless_asset_event(dg.AssetCheckEvaluation(**result))


def _result(key: dg.AssetCheckKey, fault: str) -> dict[str, Any]:
    return {
        "asset_key": key.asset_key,
        "check_name": key.name,
        "passed": not fault,
        "severity": dg.AssetCheckSeverity.ERROR if key.name in _ERRORS else dg.AssetCheckSeverity.WARN,
        "description": "\n\n".join(map(lineage.plain, fault.splitlines())) or "Nothing is wrong.",
    }
