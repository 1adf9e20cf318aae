"""Reading a platform's two logs from files, in any of the formats and spellings that the other inputs allow."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import polars as pl

from flagfall.carpool.sample import Logs
from flagfall.carpool.settings import ROUTE, RequestLog, SearchLog
from flagfall.errors import InputError, UsageError
from flagfall.ingest.discover import resolve
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.positions import Positions
from flagfall.ingest.reading import Reading
from flagfall.study.sections.inputs import Feed, Inputs

_ROUTE = dict.fromkeys(ROUTE, Field("degrees", essential=True))
_REQUESTS = {
    "passenger_id": Field("id", absence="a passenger who asks again counts twice"),
    "created_at": Field("time", essential=True),
    "answered_at": Field("time"),
    "cancelled_at": Field("time"),
    "driver_id": Field("id"),
    **_ROUTE,
    "fare": Field("amount", essential=True),
    "alternative_fare": Field("amount", absence="passengers' valuations are not identified"),
    "took_alternative": Field("word", absence="passengers' valuations are not identified"),
}
_DRIVERS = {
    "driver_id": Field("id", essential=True),
    "arrived_at": Field("time", essential=True),
    "left_at": Field("time", absence="the bounds on passengers' horizons are wider"),
    **_ROUTE,
}
_YES_OR_NO = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)


def read_logs(
    requests: RequestLog | str | PathLike[str],
    drivers: SearchLog | str | PathLike[str],
    *,
    folder: Path = Path(),
    inputs: Inputs | None = None,
    timezone: str = "UTC",
) -> tuple[Logs, list[str]]:
    """The clean logs, and warnings about the files. Each log is a file, or its section of a study file.

    Paths are relative to ``folder``. Rows dropped while reading are in the logs' ledger with the rest.
    """
    asked = requests if isinstance(requests, RequestLog) else RequestLog(files=(str(requests),))
    searched = drivers if isinstance(drivers, SearchLog) else SearchLog(files=(str(drivers),))
    needs = tuple(((name,),) for name in ("answered_at", "cancelled_at", "driver_id"))
    layouts = {
        "requests": Layout("carpool.requests", asked, _REQUESTS, needs),
        "drivers": Layout("carpool.drivers", searched, _DRIVERS),
    }
    frames, warnings, dropped = [], [], []
    for (name, layout), source in zip(layouts.items(), (asked, searched), strict=True):
        frame, counts, remarks = _read(layout, source, folder, inputs or Inputs(), timezone)
        frames.append(frame)
        warnings += [f"Carpool log of {name}: {remark}" for remark in remarks]
        dropped += [(name, rule, rows) for rule, rows in counts.items()]
    logs = Logs.from_frames(*frames)
    ledger = pl.concat([pl.DataFrame(dropped, schema=logs.ledger.schema, orient="row"), logs.ledger])
    return replace(logs, ledger=ledger.group_by("source", "rule", maintain_order=True).sum()), warnings


def _read(
    layout: Layout, source: Feed, folder: Path, inputs: Inputs, timezone: str
) -> tuple[pl.DataFrame, Mapping[str, int], list[str]]:
    frames: list[pl.DataFrame] = []
    dropped: Counter[str] = Counter()
    warnings: list[str] = []
    for name in source.files:
        if not (path := resolve(name, folder)).is_file():
            raise UsageError(f"{layout.section}.files: there is no file at {path}.")
        reading = Reading(path, name, layout, inputs, source.timezone or timezone)

        def gather(batches: Iterator[pl.DataFrame], reading: Reading = reading) -> list[pl.DataFrame]:
            positions, kept = Positions(None), []
            for batch in batches:
                bad = positions.bad(batch[ROUTE[0]], batch[ROUTE[1]]) | positions.bad(batch[ROUTE[2]], batch[ROUTE[3]])
                kept.append(_flags(reading.tally.drop(batch, "bad_position", bad), reading).drop("line"))
            positions.judge(reading.file, layout.section)
            return kept

        frames += reading.run(gather)
        dropped.update(reading.tally.dropped)
        warnings += [warning for warning in reading.warnings if warning not in warnings]
    if not frames:
        raise InputError(", ".join(source.files), "there are no rows", f"Check {layout.section}.files.")
    local = pl.selectors.datetime().dt.convert_time_zone(timezone)
    return pl.concat(frames, how="diagonal").with_columns(local), dropped, warnings


def _flags(batch: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if "took_alternative" not in batch.columns:
        return batch
    words = batch["took_alternative"].cast(pl.String).str.to_lowercase()
    flags = words.replace_strict(_YES_OR_NO, default=None, return_dtype=pl.Boolean)
    if (unknown := flags.is_null() & words.is_not_null()).any():
        place = f"line {batch['line'][unknown.arg_true()[0]]}"
        raise InputError(
            reading.file, "took_alternative is neither yes nor no", "Write yes, no, true, false, 1 or 0.", place
        )
    return batch.with_columns(took_alternative=flags)
