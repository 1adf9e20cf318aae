"""`flagfall what-if` on the demo, start-up included, beside the release's command on the release's demo.

    python benchmarks/what_if.py [--study DEMO] [--release-study DEMO] [--rounds 5]

A study that is not given is made by its own version's `flagfall demo`. The commands take turns, after one round that
compiles their bytecode and kernels, and the figures are medians. The release gives no ranges, so `--no-range` is the
like answer. On a terminal, the default command shows that answer first, while it works out the ranges.
"""

import argparse
import os
import pty
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import release

LEVERS = ["--fleet", "1.1", "--fare", "1.05", "--dispatch", "auto-accept"]
IN_THE_TABLE = b"Net earnings"


def on_a_terminal(arguments, environment):
    """Seconds until the table first appears, seconds until the command ends, and its CPU seconds."""
    ours, theirs = pty.openpty()
    started, shown, printed = time.perf_counter(), None, b""
    process = subprocess.Popen([*release.COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:  # noqa: PTH123
        try:
            while text := terminal.read(65536):
                printed += text
                shown = shown or (time.perf_counter() - started if IN_THE_TABLE in printed else None)
        except OSError:  # how Linux says that the other side has closed
            pass
    _, status, usage = os.wait4(process.pid, 0)
    if status or shown is None or b"Warning" in printed:
        sys.exit(f"flagfall {' '.join(map(str, arguments))} failed, or its study is out of date:\n{printed.decode()}")
    return shown, time.perf_counter() - started, usage.ru_utime + usage.ru_stime


def demo(given, folder, environment):
    if given is None:
        subprocess.run([*release.COMMAND, "demo", folder], env=environment, check=True, capture_output=True)
    return given or folder


def as_installed(environment):
    """With bytecode kept, as pip leaves it, on a terminal wide enough for the table."""
    kept = {name: value for name, value in environment.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return kept | {"TERM": "xterm", "COLUMNS": "160", "LINES": "50"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--study", type=Path, help="a finished demo of today's code")
    parser.add_argument("--release-study", type=Path, help=f"a finished demo of {release.COMMIT}")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with release.unpacked() as unpacked, tempfile.TemporaryDirectory() as scratch:
        then, now = as_installed(unpacked), as_installed(os.environ)
        old, new = (
            demo(options.release_study, Path(scratch, "old"), then),
            demo(options.study, Path(scratch, "new"), now),
        )
        commands = {
            "The release, without ranges": (["what-if", old, *LEVERS], then),
            "Today, --no-range": (["what-if", new, *LEVERS, "--no-range"], now),
            "Today, with ranges": (["what-if", new, *LEVERS], now),
        }
        rounds = [[on_a_terminal(*command) for command in commands.values()] for _ in range(options.rounds + 1)][1:]
    medians = [[statistics.median(times) for times in zip(*runs, strict=True)] for runs in zip(*rounds, strict=True)]
    print(f"{'':28}{'first table':>18}{'whole command':>18}{'CPU':>18}")
    for name, seconds in zip(commands, medians, strict=True):
        cells = (f"{own:9.2f} s {first / own:5.2f}x" for own, first in zip(seconds, medians[0], strict=True))
        print(f"{name:28}{''.join(cells)}")


if __name__ == "__main__":
    main()
