"""The grid of 100 tariffs and `flagfall what-if` at city size (49 zones × 120 periods, 10,000 taxis).

    python benchmarks/regulation.py [--workers 2] [--study DIR]

The baseline is the synthetic city's true one, or that of a finished study. Times are of the clock: the grid's includes
starting its workers, and what-if's starting Python. The peer solves one tariff by a loop of waits around the solver.
"""

import argparse
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from flagfall import synth
from flagfall.estimate.demand.model import DemandModel
from flagfall.market.equilibrium import solve
from flagfall.policy import tariffs
from flagfall.policy.baseline import Baseline, Local, fares, waits
from flagfall.policy.levers import apply_levers
from flagfall.policy.long_run import scale_arrivals
from flagfall.policy.outcomes import account
from flagfall.policy.scenarios import run_scenario
from flagfall.resources.cluster import ONE_THREAD, Cluster
from flagfall.store import fingerprint, writer
from flagfall.store.tables.operations import ARRAYS
from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.sections.operations import DaskSettings
from flagfall.study.sections.scenarios import Regulation, Scenario
from flagfall.synth.city import CALENDAR, PRESET
from flagfall.synth.primitives import DRIVERS, TASTES

from measure import flagfall

WHAT_IFS = (
    "--fleet 1.1 --fare 1.05 --booking-fee -1 --dispatch auto-accept",
    "--fare 1.1 --hours-elasticity 0.5",
    "--entry-wage 14",
    "--planner --frictionless",
)


def store_city(folder):
    """A study that holds nothing but the baseline."""
    city = synth.build_city(synth.CITY, 0)
    local = Local(np.array(city.geography.names), CALENDAR.start_minute, city.tariff.flag_down)
    nearest = city.market.pickup_km / 2, city.market.pickup_min / 2
    baseline = Baseline.solve(city.market, DRIVERS, DemandModel(TASTES, city.outside, 4.0), nearest, city.equilibrium)
    file.create(folder, PRESET, city.study_keys)
    arrays = {ARRAYS: [{"npz": fingerprint.pack(replace(baseline, local=local).to_arrays())}]}
    writer.commit(Warehouse(folder), [writer.Entry("counterfactuals", None, arrays)])


def nested_profit(baseline, scenario):
    market, wait_min, found = apply_levers(baseline, scenario), baseline.waits, baseline.equilibrium
    while True:
        factor = baseline.response.ratio(fares(market) - fares(baseline.market), wait_min - baseline.waits)
        settled = scale_arrivals(market, factor)
        found = solve(settled, baseline.drivers, found, 1e-5)
        change = waits(settled, found, baseline.demand.street_base_wait_min) - wait_min
        if np.abs(change / (1 + wait_min)).max() < 1e-4:
            return account(baseline, settled, found, long_run=True).outcome("profit")
        wait_min = wait_min + 0.5 * change


def clocked(function, *arguments):
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def measure(folder, workers):
    baseline, settings = Baseline.from_arrays(Warehouse(folder).arrays("counterfactuals")), Regulation()
    today = baseline.accounts.outcome("profit")
    run_scenario(baseline, Scenario(), "long_run")  # compiles the kernels, as the study's first run has
    with Cluster(DaskSettings(workers=workers)) as cluster:
        grid, seconds = clocked(
            tariffs.tariff_grid, baseline, settings.flag_down_factors, settings.metered_factors, cluster
        )
        failed = grid["failure"].count()
        print(f"{len(grid)} tariffs on {workers} worker(s): {seconds:.1f} s, {failed} failed")
        curve, seconds = clocked(tariffs.iso_profit, baseline, grid, cluster)
    best = tariffs.mark_best(curve.slice(1), settings.objective).row(0, named=True)  # today's, the first, cannot miss
    print(f"{len(curve)} tariffs on the iso-profit curve: {seconds:.1f} s")
    again = run_scenario(baseline, Scenario(flag_down=best["flag_down"], metered=best["metered"]), "long_run")
    miss = 100 * (again.accounts.outcome("profit") / today - 1)
    print(f"the best other than today's, solved again: profit {miss:+.3f}%")

    ours, fast = clocked(tariffs.grid_cell, baseline, (0.5, 1.8))
    peer, slow = clocked(nested_profit, baseline, Scenario(flag_down=0.5, metered=1.8))
    gap = abs(ours["profit"] / peer - 1)
    print(f"one tariff: {fast:.2f} s, and {slow:.2f} s by a loop within a loop; profits differ by {gap:.0e}")
    for levers in WHAT_IFS:
        cost = flagfall("what-if", folder, *levers.split(), "--no-range")
        print(f"{cost}  what-if {levers}", flush=True)
    if failed or not abs(miss) < 0.5 or not gap < 1e-3:
        sys.exit("The answers are wrong.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--study", type=Path, help="a finished study, which is only read")
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        if not options.study:
            store_city(Path(scratch))
        measure(options.study or Path(scratch), options.workers)


if __name__ == "__main__":
    main()
