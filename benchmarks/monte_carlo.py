"""Bias and interval coverage of every parameter and outcome, over many small synthetic cities.

    python benchmarks/monte_carlo.py [--cities 40] [--workers 2] [--folder build/monte_carlo]

Each city has its own map, travellers and demand shocks. It is estimated from the simulator's counts, by the functions
that the assets call, with the default draws. Finished cities are kept under a digest of the code, so a run resumes.
Exits with 1 if an auto-accept change is covered under 85% of the time, or its mean half-width is over 3 RMSEs.
"""

import argparse
import hashlib
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import polars as pl
from recovery import RELATIVE_TOLERANCES
from threadpoolctl import threadpool_limits

import flagfall
from flagfall import synth
from flagfall.estimate.demand.markets import transit_array
from flagfall.inference.chain import run_chain
from flagfall.study import file
from flagfall.study.sections.scenarios import STANDARD
from flagfall.synth.city import PRESET
from flagfall.synth.truth import describe

LEAST_COVERAGE, MOST_RMSES, ROUNDING = 0.85, 3.0, 1e-8
PACKAGES = ("study", "market", "estimate", "policy", "inference", "synth")


def estimate_city(seed: int, path: Path) -> None:
    """One city's estimates beside its truth. There is one start, since more only find the same peak."""
    city = synth.build_city(synth.SMALL, seed)
    counts = synth.count_city(city)
    sample = counts.sample()
    with tempfile.TemporaryDirectory() as folder:
        keys = city.study_keys | {"estimation.starts": 1, "estimation.seed": seed}
        settings = file.create(Path(folder), PRESET, keys)
    scenarios = {name: scenario for name, scenario in STANDARD.items() if name != "no_change"}
    with threadpool_limits(1):
        chain = run_chain(sample, settings, transit_array(counts.transit, sample), scenarios=scenarios)
    rows = synth.compare(describe(city, counts.pickup_legs), chain.tables.get, everything=True)
    partial = path.with_suffix(".partial")
    rows.with_columns(seed=seed, failed_draws=chain.counterfactuals.changes.failed).write_parquet(partial)
    partial.replace(path)
    print(f"city {seed} is done", file=sys.stderr, flush=True)


def summarise(rows: pl.DataFrame) -> pl.DataFrame:
    """A city that gives no interval is not covered. What a scenario itself sets, such as hours, is left out."""
    error = pl.col("estimate") - pl.col("truth")
    rows = rows.filter(error.abs().max().over("quantity") > ROUNDING)
    summary = rows.group_by("quantity", maintain_order=True).agg(
        truth=pl.col("truth").mean(),
        bias=error.mean(),
        rmse=(error**2).mean().sqrt(),
        half_width=((pl.col("high") - pl.col("low")) / 2).mean(),
        coverage=pl.col("truth").is_between("low", "high").fill_null(False).mean(),
    )
    sound = (pl.col("coverage") >= LEAST_COVERAGE) & (pl.col("half_width") < MOST_RMSES * pl.col("rmse"))
    return summary.with_columns(judged=pl.col("quantity").str.starts_with("auto_accept"), sound=sound.fill_null(False))


def code_digest() -> str:
    root = Path(flagfall.__file__).parent
    sources = sorted(path for package in PACKAGES for path in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cities", type=int, default=40)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path("build/monte_carlo"))
    arguments = parser.parse_args()
    folder = arguments.folder / code_digest()
    folder.mkdir(parents=True, exist_ok=True)
    paths = {seed: folder / f"city{seed}.parquet" for seed in range(arguments.cities)}
    missing = {seed: path for seed, path in paths.items() if not path.exists()}
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        list(pool.map(estimate_city, missing, missing.values()))

    rows = pl.read_parquet(list(paths.values()))
    summary, failed = summarise(rows), rows.unique("seed")["failed_draws"].sum()
    print(f"{len(paths)} synthetic cities, {failed} failed draws. Changes are in percent, their errors in points.")
    print(f"{'':68} {'truth':>8} {'bias':>8} {'RMSE':>8} {'± 95%':>8} {'covered':>8}")
    for row in summary.fill_null(float("nan")).to_dicts():
        figures = " ".join(f"{row[name]:8.3f}" for name in ("truth", "bias", "rmse", "half_width"))
        verdict = "" if row["sound"] else "  MISS" if row["judged"] else "  poor"
        print(f"{row['quantity']:68} {figures} {row['coverage']:8.0%}{verdict}")
    for name, allowed in RELATIVE_TOLERANCES.items():
        missed = rows.filter((pl.col("estimate") / pl.col("truth") - 1).abs() > allowed, quantity=name)
        print(f"{name} is off by over {allowed:.0%} in {len(missed)} cities.")
    judged = summary.filter("judged")
    print(f"{judged['sound'].sum()} of {len(judged)} auto-accept changes pass.", end=" ")
    print(f"Their mean coverage is {judged['coverage'].mean():.0%}.")
    return 0 if judged["sound"].all() else 1


if __name__ == "__main__":
    sys.exit(main())
