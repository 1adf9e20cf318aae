"""Driver costs from many starts at city size (49 zones, 10,000 taxis, 20 days): two Dask workers against one.

    python benchmarks/starts.py [--starts 64] [--workers 2 1]

Times are of the clock, for the starts alone, once the workers are up. Memory is a worker's peak resident size.
"""

import argparse
import os
import re
import sys
import time
from pathlib import Path

import numpy as np

from flagfall import synth
from flagfall.estimate.matching import fit_matching
from flagfall.estimate.supply.costs import estimate_costs
from flagfall.estimate.supply.parameters import NAMES
from flagfall.market.equilibrium import solve
from flagfall.resources.cluster import ONE_THREAD, Cluster
from flagfall.study.sections.estimation import DriverSettings
from flagfall.study.sections.operations import DaskSettings
from flagfall.synth.primitives import DRIVERS


def peak_gib():
    """From Linux's own account. `getrusage` would count the peak of the parent that started the worker."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20


def run(day, market, starts, workers):
    """Through a scheduler's address, since a local `Cluster` of one worker would work in this process."""
    seconds = []
    with Cluster(DaskSettings(workers=workers)) as local:
        client = local.connect()
        client.run(solve, market, DRIVERS)  # loads the compiled kernels
        with Cluster(DaskSettings(scheduler=client.scheduler.address)) as cluster:

            def timed(task, shared, items, *, label):
                started = time.perf_counter()
                results = cluster(task, shared, items, label=label)
                seconds.append(time.perf_counter() - started)
                return results

            fit = estimate_costs(day, market, DriverSettings(), starts=starts, mapper=timed)
        return fit, seconds[0], max(client.run(peak_gib).values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--starts", type=int, default=64)
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 1])
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    sample = synth.count_city(synth.build_city(synth.CITY, 0)).sample()
    day, arrivals = sample.weighted(), fit_matching(sample.street_counts())
    market = day.market(arrivals.rate, arrivals.zone_alpha)

    fits, seconds = {}, {}
    for workers in options.workers:
        fit, seconds[workers], memory = run(day, market, options.starts, workers)
        fits[workers] = np.concatenate([start.path for start in fit.starts])
        reached = f"{sum(map(fit.reached_best, fit.starts))} of {options.starts} starts reached the best"
        print(f"{workers} worker(s): {seconds[workers]:6.1f} s, {memory:.2f} GiB a worker, {reached}", flush=True)
    for name in NAMES:
        print(f"  {name:20} {getattr(fit.drivers, name):7.3f}  (synthetic truth {getattr(DRIVERS, name)})")
    if {1, 2} <= seconds.keys():
        print(f"two workers against one: {seconds[1] / seconds[2]:.2f}x")
    if not all(np.array_equal(paths, fits[workers]) for paths in fits.values()):
        sys.exit("The answers depend on the number of workers.")


if __name__ == "__main__":
    main()
