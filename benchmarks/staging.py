"""Time and memory of staging Parquet pings, beside a bare DuckDB scan of the same files.

    python benchmarks/staging.py [--pings 100000000] [--files 20]

The files are made in a temporary folder, and staged by a fresh process so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from flagfall.ingest.catalog import Catalog
from flagfall.ingest.feeds import Context
from flagfall.ingest.refresh import refresh
from flagfall.study import presets
from flagfall.study.settings import Settings

DAYS, TAXIS, CHUNK = 20, 10_000, 1_000_000
FIRST_SECOND = 1488297600  # midnight on 1 March 2017 in Singapore


def write_pings(folder: Path, pings: int, files: int) -> None:
    rng = np.random.default_rng(0)
    taxis = pa.DictionaryArray.from_arrays(np.arange(CHUNK) % TAXIS, [f"SH{taxi:05}" for taxi in range(TAXIS)])
    states = pa.DictionaryArray.from_arrays(rng.integers(0, 4, CHUNK), ["FREE", "POB", "ONCALL", "BREAK"])
    lon, lat = rng.uniform(103.6, 104, CHUNK).round(5), rng.uniform(1.25, 1.45, CHUNK).round(5)
    folder.mkdir(parents=True)
    for number, starts in enumerate(np.array_split(np.arange(0, pings, CHUNK), files)):
        writer = None
        for start in starts:
            seconds = FIRST_SECOND + np.arange(start, start + CHUNK) * (DAYS * 86400) // pings
            at = pa.array(seconds * 1_000_000, pa.timestamp("us", "Asia/Singapore"))
            columns = {"vehicle_id": taxis, "log_dt": at, "veh_long": lon, "veh_lat": lat, "veh_status": states}
            table = pa.table(columns).slice(0, pings - start)
            writer = writer or pq.ParquetWriter(folder / f"{number}.parquet", table.schema, store_schema=False)
            writer.write_table(table)
        if writer:
            writer.close()


def stage(study: Path) -> tuple[float, float, float, list[int]]:
    """Seconds, processor seconds, peak GiB and the rows of each day."""
    settings = Settings(**presets.load("singapore"))
    started, used = time.perf_counter(), time.process_time()
    days = refresh(study, Catalog.of(), Context(settings.inputs, settings.city.timezone)).days
    rows = days.group_by("date").agg(pl.col("rows").sum()).sort("date")["rows"].to_list()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    return time.perf_counter() - started, time.process_time() - used, peak, rows


def main() -> int:
    import duckdb

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pings", type=int, default=100_000_000)
    parser.add_argument("--files", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as study:
        folder = Path(study, "raw", "vehicle location fst")
        write_pings(folder, arguments.pings, arguments.files)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, processor, peak, rows = pool.submit(stage, Path(study)).result()
        started = time.perf_counter()
        query = """SELECT count(*), max(vehicle_id), max(veh_status), sum(veh_long + veh_lat) FROM read_parquet(?)
                   GROUP BY (epoch_ms(log_dt) // 1000 - ?) // 86400 ORDER BY min(log_dt)"""
        expected = [day[0] for day in duckdb.execute(query, [f"{folder}/*", FIRST_SECOND]).fetchall()]
        scan = time.perf_counter() - started
    print(f"{sum(rows):,} pings in {arguments.files} files staged in {seconds:.1f} s ({processor:.1f} processor s)")
    print(f"peak memory {peak:.2f} GiB; DuckDB scans them in {scan:.1f} s, a ratio of {seconds / scan:.1f}")
    return 0 if rows == expected else 1


if __name__ == "__main__":
    sys.exit(main())
