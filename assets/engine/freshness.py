"""Staleness and its reasons, decided from fingerprints in the warehouse: Dagster cannot see the study file."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import polars as pl

from flagfall.assets.engine import arrivals, graph
from flagfall.assets.stage import Stage
from flagfall.errors import FlagfallError
from flagfall.resources.study import Study
from flagfall.store import fingerprint

Key = tuple[str, date | None]
Inputs = dict[str, Any]

_AMENDMENTS = ("fare_factor", "distance_factor", "unusable")


@dataclass(frozen=True)
class Standing:
    """The status of an asset or of one of its partitions."""

    state: Literal["fresh", "stale", "missing", "failed", "waiting"]
    reason: str = ""
    due: bool = False
    """Whether a run would compute it."""


class Record(NamedTuple):
    """The hashes of a stored materialisation's inputs and of its contents."""

    fingerprint: str
    digest: str


class Snapshot:
    """The materialisation and failure records at one moment, to compare with the current settings and files."""

    def __init__(self, study: Study) -> None:
        self.study = study
        made = study.warehouse.read("materialisations", columns=["asset", "date", *Record._fields])
        self.records: dict[Key, Record] = {row[:2]: Record(*row[2:]) for row in made.rows()}
        self.failures = {(row["asset"], row["date"]): row for row in study.warehouse.read("failures").to_dicts()}
        self.feeds: dict[date, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        staged = study.warehouse.read("raw_file_days")
        rivals = (
            pl.len().over("date", "feed") > 1
        )  # overwritten rows rank lower, which matters only if the day has several files
        copy = pl.when(rivals).then("copy").otherwise(pl.col("copy").clip(0)).fill_null(0)
        for day, feed, *file in staged.select("date", "feed", "digest", copy, *_AMENDMENTS).iter_rows():
            self.feeds[day][feed].append([*file[:2], str(file[2:])] if any(file[2:]) else file[:2])
        self.days = sorted(self.feeds)
        self.staged_rows: dict[date, int] = dict(staged.group_by("date").agg(pl.col("rows").sum()).rows())
        self._settings: dict[str, dict[str, Any]] = {}
        self._stored_inputs: dict[str | None, dict[Key, str]] = {}
        self._spanning: dict[str, str] = {}
        self._dated: dict[str, dict[date, list[int]]] = {}
        self._standings: dict[Key, Standing] = {}

    def partitions(self, stage: Stage) -> Sequence[date | None]:
        return self.days if stage.daily else [None]

    def absent_feeds(self, day: date) -> list[str]:
        """The feeds that other days have and this one lacks."""
        from_pings = {"street"} if self.study.settings.inputs.gps.trips.enabled else set()
        return sorted(self._all_feeds - from_pings - {feed for feed, files in self.feeds[day].items() if files})

    def inputs(self, stage: Stage, day: date | None) -> Inputs:
        """The inputs that are fingerprinted: code version, settings, upstream content hashes and watched files."""
        if stage.name not in self._settings:
            self._settings[stage.name] = dict(self._read_settings(stage))
        upstream = {name: self._digest(stage, name, day) for name in self._parents[stage.name]}
        inputs = {
            "code": stage.code_version,
            "settings": self._settings[stage.name],
            "upstream": {name: digest for name, digest in upstream.items() if digest},
        }
        if stage.watch:
            try:
                seen = stage.watch(self.study.folder, self.study.settings)
            except FlagfallError as error:  # the asset will fail with it
                seen = str(error)
            held = sorted(self.study.held_files)  # so that it runs again once they have settled
            inputs["files"] = fingerprint.of_json([seen, held])
        if "failures" in stage.uses:
            earlier = graph.ancestors(stage.name)
            failures = sorted(str((key, row["message"])) for key, row in self.failures.items() if key[0] in earlier)
            inputs["failures"] = fingerprint.of_json(failures)
        if "health" in stage.uses and (shown := [*arrivals.overdue(self.study), *self._stale_before(stage)]):
            inputs["health"] = fingerprint.of_json(shown)
        return inputs

    def stored_inputs(self, asset: str, day: date | None) -> Inputs:
        """The `inputs` of a stored materialisation. Those of daily assets are many, so they are read when needed."""
        group = asset if day else None
        if group not in self._stored_inputs:
            text = "SELECT asset, date, inputs FROM materialisations WHERE if(date IS NULL, $of IS NULL, asset = $of)"
            self._stored_inputs[group] = {
                row[:2]: row[2] for row in self.study.warehouse.query(text, {"of": group}).rows()
            }
        found = self._stored_inputs[group].get((asset, day))  # another run may have removed it since the snapshot
        return json.loads(found) if found else {"code": None, "settings": {}, "upstream": {}}

    def standing(self, stage: Stage, day: date | None) -> Standing:
        """The status of an asset or partition, if nothing upstream were to change."""
        if (stage.name, day) not in self._standings:
            self._standings[stage.name, day] = self._judge(stage, day)
        return self._standings[stage.name, day]

    def _stale_before(self, stage: Stage) -> list[str]:
        earlier, stages = graph.ancestors(stage.name), graph.stages()
        stored = ((name, day) for name, day in self.records if name in earlier and (day is None or day in self.feeds))
        return sorted({name for name, day in stored if self.standing(stages[name], day).state == "stale"})

    def _judge(self, stage: Stage, day: date | None) -> Standing:
        record, failure = self.records.get((stage.name, day)), self.failures.get((stage.name, day))
        if day and stage.waits and (absent := self.absent_feeds(day)):
            return Standing("waiting", f"no {' or '.join(absent)} file holds this day")
        if lacking := [name for name in stage.reads if not self._is_there(name, day)]:
            return Standing("missing", f"needs {', '.join(lacking)}")
        if day and (broken := [name for name in stage.reads if (name, day) in self.failures]):
            return Standing("stale", f"held back because {broken[0]} failed")
        inputs = self.inputs(stage, day)
        now = fingerprint.of_json(inputs)
        if failure and failure["fingerprint"] == now:
            return Standing("failed", failure["message"], due=not failure["final"])
        if record is None:
            return Standing("missing", "has not run", due=True)
        if record.fingerprint != now:
            stored = self.stored_inputs(stage.name, day)
            if not self._cannot_be_redone(day, stored, inputs):
                return Standing("stale", _difference(stored, inputs), due=True)
        if failure:
            return Standing("stale", "its inputs are back to what they were before it failed", due=True)
        if gone := [path for path in stage.makes if not (self.study.folder / path).exists()]:
            return Standing("missing", f"{gone[0]} is gone", due=True)
        return Standing("fresh")

    def plan(self, stages: Sequence[Stage], forced: frozenset[str] = frozenset()) -> dict[Key, Standing]:
        """The status of ``stages``, assuming that each asset that runs will make its downstream assets stale."""
        plan: dict[Key, Standing] = {}
        due: dict[str, set[date | None]] = defaultdict(set)
        for stage in stages:
            for day in self.partitions(stage):
                standing = self.standing(stage, day)
                moving = [n for n in graph.parents(stage) if due[n] and (day is None or due[n] & {day, None})]
                if stage.name in forced and standing.state != "waiting":
                    standing = Standing("stale", "forced", due=True)
                elif moving and not standing.due and standing.state != "waiting":
                    state = "stale" if standing.state == "fresh" else standing.state
                    standing = Standing(state, standing.reason or f"if {moving[0]} changes", due=True)
                plan[stage.name, day] = standing
                if standing.due:
                    due[stage.name].add(day)
        return plan

    @cached_property
    def _parents(self) -> dict[str, list[str]]:
        return {name: graph.parents(stage) for name, stage in graph.stages().items()}

    @cached_property
    def _all_feeds(self) -> set[str]:
        return {feed for feeds in self.feeds.values() for feed, files in feeds.items() if files}

    @cached_property
    def _days_without_pings(self) -> set[date]:
        """The days whose staged pings were deleted, and whose raw file is gone or unreadable."""
        from flagfall.ingest.staging import missing_fragments

        read = self.study.warehouse.read
        gps = read("raw_file_days").join(read("raw_files").filter(state="ok"), "file", "anti").filter(feed="gps")
        return set(missing_fragments(self.study.folder, gps)["date"])

    def _cannot_be_redone(self, day: date | None, old: Inputs, new: Inputs) -> bool:
        """Whether only the code changed for a day whose pings are lost. That day keeps its tables rather than fail."""
        if old["code"] != new["code"]:  # which may have settings and parents that the older code lacked
            new = new | {part: {key: new[part].get(key) for key in old[part]} for part in ("settings", "upstream")}
        same = fingerprint.of_json(old | {"code": new["code"]}) == fingerprint.of_json(new)
        return day is not None and same and day in self._days_without_pings

    def _is_there(self, name: str, day: date | None) -> bool:
        if not graph.stages()[name].daily:
            return (name, None) in self.records
        return day is None or (name, day) in self.records

    def _digest(self, reader: Stage, name: str, day: date | None) -> str | None:
        if day and name == graph.CATALOGUE:
            files = {feed: sorted(self.feeds[day].get(feed, [])) for feed in reader.feeds}
            return fingerprint.of_json(files) if files else None
        source = graph.stages()[name]
        if not source.daily:
            if day and source.writes and all("date" in table.schema for table in source.writes):
                return fingerprint.of_json(self._rows_by_day(source).get(day))  # a step sees only its day's rows
            day = None
        elif day is None:
            if name not in self._spanning:
                days = [(str(d), self.records[name, d].digest) for d in self.days if (name, d) in self.records]
                self._spanning[name] = fingerprint.of_json(days)
            return self._spanning[name]
        return self.records[name, day].digest if (name, day) in self.records else None

    def _rows_by_day(self, stage: Stage) -> dict[date, list[int]]:
        if stage.name not in self._dated:
            found = self._dated[stage.name] = defaultdict(list)
            for table in stage.writes:
                for (day,), rows in self.study.warehouse.read(table.name).group_by("date"):
                    found[day].append(fingerprint.of_rows(rows))
        return self._dated[stage.name]

    def _read_settings(self, stage: Stage) -> Iterator[tuple[str, Any]]:
        for key in stage.settings:
            value = reduce(getattr, key.split("."), self.study.settings)
            yield from fingerprint.flattened(key.removesuffix("_"), value)


def _difference(old: Inputs, new: Inputs) -> str:
    def changed(part: str) -> list[str]:
        return sorted(key for key in old[part] | new[part] if old[part].get(key) != new[part].get(key))

    settings = (_setting_change(key, old["settings"], new["settings"]) for key in changed("settings"))
    reasons = [f"the setting {change}" for change in dict.fromkeys(settings)][:3]
    reasons += [f"{name} changed" for name in changed("upstream")[:3]]
    words = {"files": "its input files changed", "code": "its code changed", "failures": "the failures changed"}
    reasons += [text for part, text in words.items() if old.get(part) != new.get(part)]
    if not reasons and old.get("health") != new.get("health"):
        return "the study's health changed"
    return "; ".join(reasons) or "it was amended"


def _setting_change(key: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Describe a changed setting. A TOML table added or removed whole, such as a scenario, is named once."""
    _section, *tables = accumulate(key.split("."), "{}.{}".format)
    for table in tables:
        for keys, verb in (old, "was added"), (new, "was removed"):
            if not any(f"{other}.".startswith(f"{table}.") for other in keys):
                return f"{table} {verb}"
    was, now = ("unset" if side.get(key) is None else json.dumps(side[key]) for side in (old, new))
    return f"{key} changed" + (f" from {was} to {now}" if max(len(was), len(now)) <= 24 else "")
