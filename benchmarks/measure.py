"""Time and memory of a command, with all its child processes."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import duckdb
import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gib: float
    printed: str

    def __str__(self):
        return f"{self.seconds:7.1f} s {self.peak_gib:6.2f} GiB"


def flagfall(*arguments, env=None, before=""):
    """Run the command to its end. Memory is the largest sum of resident sizes seen, sampled ten times a second.

    ``before`` is Python to run first, in the same process.
    """
    with tempfile.TemporaryFile("w+") as output:
        started, peak = time.perf_counter(), 0
        command = [sys.executable, "-c", f"{before}\nfrom flagfall.cli import main; main()", *map(str, arguments)]
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, env=env)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        output.seek(0)
        printed = output.read()
    if process.returncode:
        sys.exit(f"flagfall {' '.join(map(str, arguments))} failed:\n{printed}")
    return Cost(seconds, peak / 2**30, printed)


def require_same_tables(one, other, names=("market_panel", "market_moves", "market_flows", "jobs", "cleaning_ledger")):
    """Stop unless both studies hold the same rows, in the columns that both have."""
    with duckdb.connect() as connection:
        for alias, study in (("one", one), ("other", other)):
            connection.execute(f"ATTACH '{study / 'warehouse.duckdb'}' AS {alias} (READ_ONLY)")
        for name in names:
            tables = [connection.sql(f"FROM {alias}.{name}") for alias in ("one", "other")]
            shared = ", ".join(f'"{column}"' for column in tables[0].columns if column in tables[1].columns)
            if len({table.aggregate(f"count(*), sum(hash({shared}))").fetchall()[0] for table in tables}) > 1:
                sys.exit(f"The table {name} differs between {one.name} and {other.name}.")
