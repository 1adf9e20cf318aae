"""Reading fragments back. Every page is checked against its checksum on the way."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from flagfall.ingest.frames import CONTENT, SCHEMAS, STATE
from flagfall.ingest.staging import MissingFragmentError
from flagfall.ingest.values import from_arrow, recurs

_SAME_JOB = ("vehicle_id", "start_at", "end_at", "origin_postcode", "origin_zone_id", "origin_lon", "origin_lat")
_PINGS_AT_ONCE = 1 << 19


def read_jobs(study_folder: Path, days: pl.DataFrame, feed: str) -> pl.DataFrame:
    """The staged jobs that these rows of ``raw_file_days`` name, in the columns of `SCHEMAS` and with their date."""
    days = days.filter(feed=feed).sort("date", "file")
    schema = {**SCHEMAS[feed], "date": pl.Date()}
    if days.is_empty():
        return pl.DataFrame(schema=schema)
    jobs = _read(study_folder, days, None)
    if days["fare_factor"].count() or days["distance_factor"].count():
        for name, column in ("fare", "fare_factor"), ("distance_km", "distance_factor"):
            factor = pl.lit(days[column]).gather("fragment")
            jobs = jobs.with_columns(pl.coalesce((pl.col(name) * factor).round(6), name).alias(name))
    jobs = jobs.with_columns(pl.lit(days[name]).gather("fragment") for name in ("date", "file", "copy"))
    columns = ((pl.col(n) if n in jobs.columns else pl.lit(None)).cast(t).alias(n) for n, t in schema.items())
    return _numbered(jobs.select(columns), feed)


def read_job_numbers(study_folder: Path, days: pl.DataFrame) -> pl.DataFrame:
    """The job_no and copy of those jobs that came with a number."""
    jobs = _read(study_folder, days, ["job_no"])
    return jobs.select("job_no", pl.lit(days["copy"]).gather("fragment")).drop_nulls("job_no")


def read_pings(study_folder: Path, days: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The staged pings that these rows of ``raw_file_days`` name, in pieces. Each piece's vehicle_id is an Enum."""
    for (copy,), files in days.filter(feed="gps").group_by("copy", maintain_order=True):
        held, rows = [], 0
        for day, name in files.select("date", "fragment").rows():
            with _opened(study_folder / name, day, read_dictionary=["vehicle_id"]) as file:
                for batch in file.iter_batches(_PINGS_AT_ONCE, use_threads=False):
                    held.append(batch)
                    if (rows := rows + len(batch)) >= _PINGS_AT_ONCE:
                        yield _pings(held, copy)
                        held, rows = [], 0
        if held:
            yield _pings(held, copy)


def _pings(batches: list[pa.RecordBatch], copy: int) -> pl.DataFrame:
    columns = {name: pa.chunked_array([batch[name] for batch in batches]) for name in CONTENT["gps"]}
    table = pa.table(columns).unify_dictionaries().combine_chunks()
    pings = pl.DataFrame({name: from_arrow(table[name].chunk(0)) for name in CONTENT["gps"]})
    states = pl.Series(STATE.categories, dtype=STATE)
    return pings.with_columns(state=states.gather(pings["state"]), copy=pl.lit(copy, pl.Int32))


@contextmanager
def _opened(path: Path, day: object, **options: object) -> Iterator[pq.ParquetFile]:
    try:
        with pa.OSFile(str(path)) as native:
            yield pq.ParquetFile(native, page_checksum_verification=True, pre_buffer=False, **options)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise MissingFragmentError(
            f"The staged rows of {day} are deleted or damaged, and must be read from the raw files."
        ) from error


def _read(study_folder: Path, days: pl.DataFrame, columns: Sequence[str] | None) -> pl.DataFrame:
    """The fragments' rows, each with the row index of its ``fragment`` in ``days``."""
    tables = []
    for day, name, rows in days.select("date", "fragment", "rows").rows():
        with _opened(study_folder / name, day) as file:
            tables.append(file.read(columns, use_threads=False))
            if len(tables[-1]) != rows:
                raise ValueError("rows are missing")
    places = np.repeat(np.arange(days.height, dtype=np.uint32), days["rows"].to_numpy())
    return pl.DataFrame(pa.concat_tables(tables, promote_options="default")).rechunk().with_columns(fragment=places)


def _numbered(jobs: pl.DataFrame, feed: str) -> pl.DataFrame:
    """Generate missing job numbers from a hash of times and places, so that re-deliveries are deduplicated.

    One taxi cannot do the same job twice. Without a vehicle id, rows that look alike within a file are separate jobs.
    """
    if not jobs["job_no"].has_nulls():
        return jobs
    key = jobs.select(pl.struct(*_SAME_JOB, *(["booked_at", "rider_id"] if feed == "booking" else [])).hash(seed=1))
    keys = key.to_series().alias("key")
    rank = pl.repeat(1, jobs.height, dtype=pl.UInt32, eager=True)
    if len(alike := recurs(keys).arg_true()):
        among = pl.struct(*CONTENT[feed]).hash(seed=1).rank("ordinal").over("file", "key")
        ranks = jobs[alike].with_columns(keys[alike]).select(pl.when(pl.col("vehicle_id").is_null()).then(among))
        rank = rank.scatter(alike, ranks.to_series().fill_null(1))
    return jobs.with_columns(pl.col("job_no").fill_null(pl.format("row-{}-{}", keys, rank)))
