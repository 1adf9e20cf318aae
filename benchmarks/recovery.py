"""Does `flagfall run` recover the truth of small synthetic cities from their raw files alone?

    python benchmarks/recovery.py [--seeds 0 1 2] [--folder DIR]

Exits with 1 if the ledger is not exactly the planted dirt, or if an estimate misses its tolerance.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from flagfall import synth
from flagfall.store.warehouse import Warehouse

ALPHA_TOLERANCE = 0.10
RELATIVE_TOLERANCES = {
    **dict.fromkeys(("fare", "wait"), 0.30),
    **dict.fromkeys(("cost_per_km", "cost_per_min", "sigma_accept", "sigma_move"), 0.35),
}
POINT_TOLERANCES = {
    f"auto_accept_same_pickups, {horizon}: {outcome} (%)": points
    for horizon in ("short_run", "long_run")
    for outcome, points in (("booked_trips", 3.0), ("net_earnings_per_hour", 1.0))
}
NO_CHANGE_TOLERANCE = 1e-6


def run_study(folder: Path, seed: int) -> dict:
    """Write the city unless it is there, and run it with the truth out of the folder."""
    aside = folder.with_suffix(".truth")
    if not aside.exists():
        synth.write_study(folder, synth.SMALL, seed)
        aside.mkdir()
        (folder / "truth.json").rename(aside / "truth.json")
    assets = ("--select", "counterfactuals", "--select", "cleaning_ledger")
    command = [sys.executable, "-m", "flagfall", "run", str(folder), *assets, "--set", "estimation.bootstrap_draws=0"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"`flagfall run` failed on seed {seed}:\n{done.stdout}{done.stderr}")
    return synth.read_truth(aside)


def judge(truth: dict, warehouse: Warehouse) -> list[str]:
    """Print each estimate beside its truth, and return the misses."""
    found = {row["quantity"]: row for row in synth.compare(truth, warehouse.read, everything=True).to_dicts()}
    relative = {f"alpha, {region}": ALPHA_TOLERANCE for region in truth["alphas"]} | RELATIVE_TOLERANCES
    assumed = {
        name
        for table in ("demand_estimates", "driver_costs")
        for name in warehouse.read(table).filter("fixed")["parameter"]
    }
    misses = [f"{name} is absent" for name in (*relative, *POINT_TOLERANCES) if name not in found]
    misses += [f"{name} was assumed, not estimated" for name in relative if name in assumed]
    for name, row in found.items():
        if row["table"] == "counterfactuals" and name not in POINT_TOLERANCES:
            continue
        true, estimate = row["truth"], row["estimate"]
        allowed = POINT_TOLERANCES.get(name) or relative.get(name, 0) * abs(true)
        missed = bool(allowed) and not abs(estimate - true) <= allowed
        verdict = f"{'MISS' if missed else 'ok':4} (within {allowed:.3g})" if allowed else ""
        print(f"  {name:68} {true:8.3f} {estimate:8.3f}  {verdict}")
        if missed:
            misses.append(f"{name} is {estimate:.3f} for a true {true:.3f}")

    ledger = synth.ledger_differences(truth, warehouse.read("cleaning_ledger"))
    planted = sum(rows for rules in truth["cleaning_ledger"].values() for rule, rows in rules.items() if rule != "kept")
    print(f"  ledger: {planted:,} rows planted, {len(ledger)} rules differ")
    misses += [f"ledger: {row}" for row in ledger.to_dicts()]

    drift = (
        warehouse.read("counterfactuals").filter(scenario="no_change").select(pl.col("change_pct").abs().max()).item()
    )
    print(f"  no_change: the largest change is {drift:.1e}%")
    return misses if drift <= NO_CHANGE_TOLERANCE else [*misses, f"no_change moves an outcome by {drift:.1e}%"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--folder", type=Path, help="keep the studies here, and redo only what is stale in them")
    arguments = parser.parse_args()
    misses = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in arguments.seeds:
            folder = (arguments.folder or Path(scratch)) / f"seed{seed}"
            truth = run_study(folder, seed)
            print(f"{f'Synthetic city, seed {seed}':70} {'truth':>8} {'estimate':>8}")
            misses += [f"seed {seed}: {miss}" for miss in judge(truth, Warehouse(folder))]
    print("\n".join(["Missed:", *misses]) if misses else "Every estimate is within its tolerance.")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
