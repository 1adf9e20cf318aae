"""Ingestion and the daily assets on one, two and four workers of a `dask scheduler` on this machine.

The log is synthetic: four files of two days, with as many trips a day as New York's for-hire records. Processor time is
split between the workers, which a larger cluster shares out, and the run itself, which it cannot.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from distributed import Client

from flagfall.resources.cluster import ONE_THREAD

import trip_logs
from measure import flagfall, require_same_tables

DAYS, TRIPS_A_DAY = 8, 657_500
DASK = [sys.executable, "-m", "dask"]


@contextlib.contextmanager
def cluster(workers, folder):
    """Yields the scheduler's address, and the workers' processes."""
    started, card = [], folder / f"scheduler-{workers}.json"
    local = ["--scheduler-file", card, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*command):
        started.append(psutil.Popen([*DASK, *command], env=os.environ | ONE_THREAD, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", *local)
        while not (card.exists() and card.stat().st_size):
            time.sleep(0.1)
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *local)
        with Client(address := json.loads(card.read_text())["address"]) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, started[1:]
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()


def processor_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def peak_gib(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 2**20


def main():
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        trip_logs.write_month(work / "raw", DAYS * TRIPS_A_DAY, for_hire=True, days=DAYS, days_a_file=2)
        alone = trip_logs.start(work / "alone", "nyc-hvfhv")
        print(f"no cluster {flagfall('run', alone, *trip_logs.PANEL)}", flush=True)
        for count in 1, 2, 4:
            study = trip_logs.start(work / f"on {count}", "nyc-hvfhv")
            with cluster(count, work) as (address, workers):
                idle, own = processor_seconds(workers), sum(os.times()[2:4])
                cost = flagfall("run", study, *trip_logs.PANEL, "--scheduler", address, "--set", "dask.ingest=true")
                shared, own = processor_seconds(workers) - idle, sum(os.times()[2:4]) - own
                print(
                    f"{count} workers  {cost}; the run's own processor time {own:.0f} s, the workers' {shared:.0f} s",
                    end="",
                )
                print(f"; a worker peaks at {max(map(peak_gib, workers)):.2f} GiB", flush=True)
            print(cost.printed, file=sys.stderr)
            require_same_tables(alone, study)


if __name__ == "__main__":
    main()
