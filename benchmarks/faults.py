"""Kill runs at random moments, run again, and compare every table with that of a run left alone."""

import argparse
import contextlib
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from flagfall import cli

from support.studies import assert_same_tables, made_at, write_tiny


def run(folder):
    os.setsid()
    with (folder / "log.txt").open("a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    cli.main(["run", str(folder)])


def start(processes, folder):
    process = processes.Process(target=run, args=(folder,))
    process.start()
    return process


def finish(processes, folder):
    started, process = time.perf_counter(), start(processes, folder)
    process.join()
    if process.exitcode:
        sys.exit(f"The run of {folder} failed:\n{(folder / 'log.txt').read_text()}")
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    # With the slow imports done beforehand, a kill lands in the work and not in the start-up.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["dagster", "great_expectations", "matplotlib.figure", "numba", "scipy.stats"])
    moments = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        write_tiny(source, days=5)
        for name in ("warm", "clean"):
            clean = shutil.copytree(source, Path(scratch) / name)
            seconds = finish(processes, clean)
        print(f"A clean run takes {seconds:.1f} s and stores {len(made_at(clean))} assets and days.")
        killed = 0
        while killed < options.kills:
            study, moment = shutil.copytree(source, Path(scratch) / "killed"), moments.uniform(0.2, seconds)
            victim = start(processes, study)
            victim.join(moment)
            if victim.is_alive():
                victim.kill()
                with contextlib.suppress(ProcessLookupError):  # it had no group of its own yet
                    os.killpg(victim.pid, signal.SIGKILL)
                victim.join()
                killed, kept = killed + 1, made_at(study)
                finish(processes, study)
                assert_same_tables(study, clean)
                assert kept.items() <= made_at(study).items(), "the rerun redid work that was stored"
                print(
                    f"kill {killed:2} at {moment:4.1f} s, {len(kept):2} stored: the rerun equals the clean run",
                    flush=True,
                )
            shutil.rmtree(study)


if __name__ == "__main__":
    main()
