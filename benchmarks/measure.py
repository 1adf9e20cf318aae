"""Time and memory of a command, with all its child processes."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gib: float
    printed: str

    def __str__(self):
        return f"{self.seconds:7.1f} s {self.peak_gib:6.2f} GiB"


def flagfall(*arguments, env=None):
    """Run the command to its end. Memory is the largest sum of resident sizes seen, sampled ten times a second."""
    with tempfile.TemporaryFile("w+") as output:
        started, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "flagfall", *map(str, arguments)]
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
