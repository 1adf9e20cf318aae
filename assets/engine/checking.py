"""Validating an asset's output, and turning it into the rows or the failure record that the writer commits."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from flagfall import __version__
from flagfall.assets.batches import ByDay
from flagfall.assets.engine.attempt import Attempt, Computed
from flagfall.assets.stage import Output
from flagfall.errors import FlagfallError
from flagfall.expectations.validation import Fault, Lookup, Verdict, validate
from flagfall.store import fingerprint
from flagfall.store.schema import Table
from flagfall.store.tables.operations import (
    ARRAYS,
    CHECK_RESULTS,
    DAY_DIGESTS,
    FAILED_ROWS,
    FAILURES,
    MATERIALISATIONS,
    NOTES,
)
from flagfall.store.writer import Entry

BATCH_ROWS = 500_000
"""Rows are validated once this many have gathered: a suite has a fixed cost, and pandas a cost in memory."""


@dataclass
class _Checked:
    """One table of one attempt, as its frames pass through the suite."""

    parts: list[pl.DataFrame | Path] = field(default_factory=list)
    rows: int = 0
    digest: int = 0
    expectations: int = 0
    faults: list[Fault] = field(default_factory=list)
    days: list[dict[str, Any]] = field(default_factory=list)
    """For an incremental table: its rows of ``day_digests``."""
    kept: set[date] = field(default_factory=set)
    """For an incremental table: the unchanged days, whose stored rows are kept."""

    def count(self, rows: int, digest: int) -> None:
        self.rows += rows
        self.digest = (self.digest + digest) % 2**64

    def add(self, part: pl.DataFrame | Path, verdict: Verdict) -> None:
        self.parts.append(part)
        self.expectations = verdict.expectations
        self.faults += verdict.faults


def entries(batch: Sequence[Computed]) -> list[Entry]:
    """Validate the output of attempts at one asset, and return the writer's entry for each."""
    good, first = [computed for computed in batch if not computed.error], batch[0].attempts[0]
    checked: dict[date | None, dict[Table, _Checked]] = {a.day: {} for c in batch for a in c.attempts}
    started, lookup = time.perf_counter(), cache(partial(_lookup, good))
    for table in first.stage.writes if good else ():
        if first.day:
            for day, found in _check_days(table, good, lookup):
                checked[day][table] = found
            continue
        try:
            checked[None][table] = _check_whole(table, first, good[0].output, lookup)
        except FlagfallError as error:  # raised by an iterable of frames, which computes as it is read
            return entries([Computed((first,), Output(), 0, str(error))])
    seconds = (time.perf_counter() - started) / len(checked)
    return [_entry(a, c, checked[a.day], seconds + c.seconds / len(c.attempts)) for c in batch for a in c.attempts]


def _check_days(table: Table, batch: Sequence[Computed], lookup: Lookup) -> Iterator[tuple[date | None, _Checked]]:
    """Validate all days as one frame. If that fails, bisect the days to find the faulty ones."""
    frames = [pl.concat(_frames(table, c.output.tables.get(table, ()))) for c in batch]
    rows = pl.concat(frames)
    rows = rows if rows["date"].is_sorted() else rows.sort("date", maintain_order=True)
    totals, days = fingerprint.of_days(rows), sorted(a.day for c in batch for a in c.attempts if a.day)
    if strays := set(totals) - set(days):
        raise RuntimeError(f"{table.name} has rows of {strays}, which were not asked for")
    starts = [0, *accumulate(totals.get(day, (0, 0))[0] for day in days)]
    for day, start, verdict in zip(days, starts, _verdicts(table, rows, starts, lookup), strict=False):
        found = _Checked()
        found.count(*totals.get(day, (0, 0)))
        found.add(rows.slice(start, found.rows) if found.rows else table.empty(), verdict)
        yield day, found


def _verdicts(table: Table, rows: pl.DataFrame, starts: Sequence[int], lookup: Lookup) -> list[Verdict]:
    """The verdict on each day's rows, which run from one of ``starts`` to the next."""
    days = len(starts) - 1
    verdict = validate(table, rows[starts[0] : starts[-1]], lookup, with_rows=days == 1)
    if days == 1 or not (verdict.faults or table.min_rows):
        return [verdict] * days
    return [v for half in (starts[: days // 2 + 1], starts[days // 2 :]) for v in _verdicts(table, rows, half, lookup)]


def _check_whole(table: Table, attempt: Attempt, output: Output, lookup: Lookup) -> _Checked:
    """Validate a table of an unpartitioned asset. An iterable of frames is spooled to disk until the commit."""
    result, given = _Checked(), output.tables.get(table, table.empty())
    keys, totals = {}, {}
    if isinstance(given, ByDay):
        keys = _day_fingerprints(table, attempt, given, lookup)
        totals = _unchanged_days(table, attempt, keys)
        result.kept, given = set(totals), given.frames(set(keys) - set(totals))
        table = replace(table, min_rows=max(0, table.min_rows - sum(rows for rows, _ in totals.values())))
    for number, frame in enumerate(_frames(table, given)):
        verdict, spool = validate(table, frame, lookup), attempt.work / f"{table.name}-{number}.parquet"
        if not isinstance(given, pl.DataFrame):
            frame.write_parquet(spool, compression="lz4", statistics=False)
        result.add(frame if isinstance(given, pl.DataFrame) else spool, verdict)
        if keys:
            totals |= fingerprint.of_days(frame)
        else:
            result.count(frame.height, fingerprint.of_rows(frame))
    if strays := set(totals) - set(keys):
        raise RuntimeError(f"{table.name} has rows of {strays}, which were not asked for")
    for day, key in keys.items():
        rows, digest = totals.get(day, (0, 0))
        result.count(rows, digest)
        result.days.append(
            {"table_name": table.name, "day": day, "fingerprint": key, "digest": str(digest), "rows": rows}
        )
    return result


def _day_fingerprints(table: Table, attempt: Attempt, given: ByDay, lookup: Lookup) -> dict[date, str]:
    """Each day's fingerprint. It covers the referenced values, since a kept day is not validated again."""
    referred = [lookup(column.refers).sort().to_list() for column in table.columns if column.refers]
    common = fingerprint.of_json([attempt.inputs["code"], attempt.inputs["settings"], table.schema.names(), referred])
    return {day: fingerprint.of_json([common, key]) for day, key in given.keys.items()}


def _unchanged_days(table: Table, attempt: Attempt, keys: dict[date, str]) -> dict[date, tuple[int, int]]:
    """The row count and content hash of each day whose fingerprint is unchanged and whose rows are all stored."""
    if attempt.forced:
        return {}
    found = attempt.study.warehouse.query(
        "SELECT day, fingerprint, rows, digest FROM day_digests "
        f'LEFT JOIN (SELECT date AS day, count(*) AS stored FROM "{table.name}" GROUP BY ALL) USING (day) '
        "WHERE asset = $asset AND table_name = $table AND rows = coalesce(stored, 0)",
        {"asset": attempt.asset, "table": table.name},
    )
    return {day: (rows, int(digest)) for day, key, rows, digest in found.rows() if keys.get(day) == key}


def _frames(table: Table, given: pl.DataFrame | Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The table's rows in at least one frame, small ones joined up to `BATCH_ROWS`."""
    held, first = table.empty(), True
    for frame in [given] if isinstance(given, pl.DataFrame) else given:
        held = pl.concat([held, table.conform(frame)], rechunk=False)
        if held.height >= BATCH_ROWS:
            yield held
            held, first = table.empty(), False
    if held.height or first:
        yield held


def _lookup(batch: Sequence[Computed], reference: str) -> pl.Series:
    name, column = reference.split(".")
    own = [(table, rows) for c in batch for table, rows in c.output.tables.items() if table.name == name]
    if own and all(isinstance(rows, pl.DataFrame) for _, rows in own):
        return pl.concat([table.conform(pl.DataFrame(rows))[column] for table, rows in own]).unique()
    return batch[0].attempts[0].study.warehouse.read(name, columns=[column])[column].unique()


def _entry(attempt: Attempt, computed: Computed, tables: dict[Table, _Checked], seconds: float) -> Entry:
    output = computed.output
    results = [
        {
            "table_name": table.name,
            "expectations": found.expectations,
            "rows": found.rows,
            "passed": not found.faults,
            "detail": " ".join(map(str, found.faults)) or None,
        }
        for table, found in tables.items()
    ]
    faults = [(table, fault) for table, found in tables.items() for fault in found.faults]
    if computed.error or faults:
        message = computed.error or (
            " ".join(f"{row['table_name']}: {row['detail']}" for row in results if row["detail"])
            + " Nothing was replaced; the table failed_rows has the rows."
        )
        final = attempt.day is not None and (computed.final or bool(faults))
        rows = [
            {"table_name": table.name, "expectation": fault.name, "row": json.dumps(row, default=str)}
            for table, fault in faults
            for row in fault.rows.iter_rows(named=True)
        ]
        failure = {"fingerprint": attempt.fingerprint, "message": message, "final": final}
        return Entry(attempt.asset, attempt.day, {FAILURES: [failure], CHECK_RESULTS: results, FAILED_ROWS: rows})
    of_the_day = output.day_notes.get(attempt.day, ()) if attempt.day else ()
    notes = [note._asdict() for note in dict.fromkeys([*output.notes, *of_the_day])]
    has_files = computed.files_of(attempt) is not None
    contents = [[found.digest for found in tables.values()], fingerprint.of_arrays(output.arrays), notes]
    record = {
        "fingerprint": attempt.fingerprint,
        "digest": fingerprint.of_json([*contents, (has_files or attempt.stage.marks_rows) and attempt.fingerprint]),
        "inputs": json.dumps(attempt.inputs, sort_keys=True),
        "seed": attempt.study.settings.estimation.seed,
        "version": __version__,
        "rows": next((found.rows for found in tables.values()), 0),
        "has_files": has_files,
        "seconds": seconds,
        "made_at": datetime.now(UTC),
    }
    arrays = [{"npz": fingerprint.pack(output.arrays)}] if output.arrays else []
    days = [row for found in tables.values() for row in found.days]
    return Entry(
        attempt.asset,
        attempt.day,
        {MATERIALISATIONS: [record], NOTES: notes, ARRAYS: arrays, DAY_DIGESTS: days, CHECK_RESULTS: results},
        {table: found.parts for table, found in tables.items()},
        {table: found.kept for table, found in tables.items()},
    )
