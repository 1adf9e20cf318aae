"""Deduplication of job numbers, within a day and across days."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import combinations, groupby
from operator import itemgetter

import numpy as np
import polars as pl

from flagfall.ingest.discover import delivery
from flagfall.ingest.frames import CONTENT, INSTANT
from flagfall.ingest.values import recurring, recurs

PASS_ROWS = 20_000_000
"""The most job numbers that are compared at once. A longer log is searched in several passes."""
RESTART_SHARE, RESTART_ROWS = 0.2, 3
"""Numbering is taken to restart if some day shares at least this share and this count with other days."""
REPEATS = pl.Schema({"date": pl.Date, "job_no": pl.String, "rule": pl.String})
_JOB = ["date", "job_no"]


def across_days(days: Mapping[date, pl.LazyFrame], rows: int, *, may_restart: bool) -> pl.DataFrame | None:
    """The date, job_no and ledger rule of the jobs to drop from one feed; None if its numbering restarts.

    A number's latest delivery supersedes the others. If that delivery has it on several days, they conflict.
    """
    number = pl.col("job_no").hash()
    passes = math.ceil(rows / PASS_ROWS)
    shared, totals = dict.fromkeys(days, 0), dict.fromkeys(days, 0)
    suspects = []
    for part in range(passes if len(days) > 1 else 0):
        of_part = number.filter(number % passes == part).unique()
        hashes = {day: jobs.select(of_part).collect().to_series().to_numpy() for day, jobs in days.items()}
        suspects.append(recurring(np.concatenate(list(hashes.values()))))
        for day, own in hashes.items():
            shared[day] += int(pl.Series(own).is_in(suspects[-1].implode()).sum())
            totals[day] += len(own)
    if may_restart and any(shared[day] >= max(RESTART_ROWS, RESTART_SHARE * totals[day]) for day in days):
        return None
    if not any(shared.values()):
        return pl.DataFrame(schema=REPEATS)
    suspect = number.is_in(pl.concat(suspects).implode())
    latest = pl.concat(
        jobs.filter(suspect).group_by("job_no").agg(pl.col("copy").max()).with_columns(date=pl.lit(day)).collect()
        for day, jobs in days.items()
        if shared[day]
    )
    return latest.select("date", "job_no", rule=_rivalry("job_no")).drop_nulls("rule").sort("date", "job_no")


def within_days(jobs: pl.DataFrame, feed: str, elsewhere: pl.DataFrame) -> pl.DataFrame:
    """Add ``rule`` to ``jobs``: duplicate, superseded or conflicting on rows to drop, and null on the rest.

    ``elsewhere`` holds what `across_days` found for these days.
    """
    times = [name for name, dtype in CONTENT[feed].items() if dtype == INSTANT]
    # A copy that a spreadsheet has re-saved lacks the seconds, and is the same job all the same.
    content = [pl.col(name).dt.truncate("1m") if name in times else pl.col(name) for name in CONTENT[feed]]
    resaved = pl.all_horizontal(pl.col(times).dt.second().fill_null(0) == 0)
    jobs = jobs.with_columns(elsewhere=pl.lit(None, pl.String), replaced=False, rule=pl.lit(None, pl.String))
    if elsewhere.height:
        found = elsewhere.select(*_JOB, elsewhere="rule")
        jobs = jobs.drop("elsewhere").join(found, _JOB, "left", maintain_order="left")
    if jobs["copy"].n_unique() > 1:
        days = jobs.select(*_JOB, "file", "copy").filter(pl.col("copy").n_unique().over("date") > 1).group_by("date")
        void = [(pl.col("date") == day) & pl.col("file").is_in(_replaced_files(rows)) for (day,), rows in days]
        replaced = pl.any_horizontal(False, *void)
        jobs = jobs.with_columns(replaced=replaced, rule=pl.when(replaced).then(pl.lit("superseded")))
    doubtful = recurs(jobs.select(_JOB).hash_rows()) | jobs["elsewhere"].is_not_null()
    if doubtful.any():
        rivals = jobs.with_row_index("row").filter(doubtful).sort(-pl.col("copy"), "replaced", resaved, "file", "line")
        first = rivals.filter(pl.struct("date", *content).is_first_distinct())
        outdated = pl.col("replaced") | (_rivalry(*_JOB) == "superseded")
        rule = pl.when(outdated).then(pl.lit("superseded")).otherwise(pl.coalesce("elsewhere", _rivalry(*_JOB)))
        rules = jobs["rule"].scatter(rivals["row"], "duplicate").scatter(first["row"], first.select(rule).to_series())
        jobs = jobs.with_columns(rules)
    return jobs.drop("elsewhere", "replaced")


def _replaced_files(jobs: pl.DataFrame) -> list[str]:
    """The files that a re-delivery replaces whole, because it repeats over half of the day's job numbers.

    Rows that it left out are dropped. With less in common, ``export (1).csv`` is taken for a different export.
    """
    numbers = {file: rows["job_no"].unique() for (file,), rows in jobs.select("file", "job_no").group_by("file")}
    deliveries = sorted((*delivery(file), file) for file in numbers)
    return [
        earlier
        for _, siblings in groupby(deliveries, key=itemgetter(0))
        for (_, old, earlier), (_, new, later) in combinations(siblings, 2)
        if old < new and 2 * numbers[earlier].is_in(numbers[later].implode()).sum() > len(numbers[earlier])
    ]


def _rivalry(*job: str) -> pl.Expr:
    """The rule for differing rows of one job: earlier deliveries are superseded, and several latest ones conflict."""
    latest = pl.col("copy") == pl.col("copy").max().over(job)
    return pl.when(~latest).then(pl.lit("superseded")).when(latest.sum().over(job) > 1).then(pl.lit("conflicting"))
