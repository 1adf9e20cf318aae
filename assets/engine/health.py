"""The study's health report: its failures, overdue feeds and stale assets. Every display uses this one."""

from collections.abc import Iterator

from flagfall.assets.engine import arrivals, graph
from flagfall.assets.engine.freshness import Snapshot
from flagfall.assets.stage import Stage
from flagfall.health import Health, Problem
from flagfall.ingest.discover import resolve
from flagfall.resources.study import Study


def assess(snapshot: Snapshot) -> Health:
    return Health(problems(snapshot.study), _out_of_date(snapshot), dict(_replaced_inputs(snapshot)))


def problems(study: Study) -> list[Problem]:
    warehouse = study.warehouse
    files = warehouse.read("raw_files", columns=["state", "error"]).filter(state="failed")
    failures = warehouse.read("failures")
    odd_days = warehouse.read("days").filter("failed").join(failures, on="date", how="anti")
    return [
        *(Problem("file", graph.CATALOGUE, message) for message in files["error"]),
        *(Problem("step", row["asset"], row["message"], str(row["date"] or "")) for row in failures.to_dicts()),
        *(Problem("day", "days", f"{row['reason']}", str(row["date"])) for row in odd_days.to_dicts()),
        *(Problem("feed", graph.CATALOGUE, message) for message in arrivals.overdue(study)),
    ]


def stages_in_use(snapshot: Snapshot) -> list[Stage]:
    """The stages of a default run, and the on-request stages that have run before."""
    settings = snapshot.study.settings
    tried = {asset for asset, _ in [*snapshot.records, *snapshot.failures]} & set(graph.stages())
    return graph.select([*(stage.name for stage in graph.select((), settings)), *tried], settings)


def _out_of_date(snapshot: Snapshot) -> dict[str, dict[str, str]]:
    """Each stale asset, with the changes upstream that make it so.

    Staleness propagates downstream, except from an on-request asset to one that only `uses` it.
    """
    study = snapshot.study
    routine = {stage.name for stage in graph.select((), study.settings)}
    handed_on = not resolve(study.settings.inputs.raw, study.folder).exists()  # without its raw files
    found: dict[str, dict[str, str]] = {}
    for stage in stages_in_use(snapshot):
        parents = [name for name in graph.parents(stage) if name in routine | graph.needs(stage, study.settings)]
        changes = {origin: change for name in parents for origin, change in found.get(name, {}).items()}
        own = None if handed_on and stage.watch else _change(snapshot, stage)
        found[stage.name] = changes | ({stage.name: own} if own else {})
    stored = {asset for asset, _ in snapshot.records}
    return {asset: changes for asset, changes in found.items() if changes and asset in stored}


def _change(snapshot: Snapshot, stage: Stage) -> str | None:
    """The reason why the asset is stale, if it is. A failed day is none, since estimation goes on without it."""
    for day in snapshot.partitions(stage):
        standing = snapshot.standing(stage, day)
        if standing.due and standing.state != "failed":
            return f"{day} {standing.reason}" if day and standing.state == "missing" else standing.reason
        if standing.state == "failed" and day is None:
            return "its last attempt failed"
    return None


def _replaced_inputs(snapshot: Snapshot) -> Iterator[tuple[str, frozenset[str]]]:
    records = {asset: record for (asset, day), record in snapshot.records.items() if day is None}
    for asset in records:
        read = snapshot.stored_inputs(asset, None).get("upstream", {})
        if replaced := frozenset(name for name in read if name in records and records[name].digest != read[name]):
            yield asset, replaced
