"""How close is supply inferred from trips to the truth, beside two guesses that need no model?

    python benchmarks/trips_only.py [--seeds 0 1 2] [--san-francisco DIR]

Street-hail synthetic cities are run from their raw files. DIR is a finished study of the San Francisco traces, which
is read and not changed. Exits with 1 if an R² is under 0.9, or an elasticity is off by over 20%.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from flagfall import sql
from flagfall.estimate.assembly import assemble_sample
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.fit import r_squared
from flagfall.estimate.trips.frames import GUESSES, compare_supply, search_moments
from flagfall.estimate.trips.sample import trips_panel, with_fleet
from flagfall.estimate.trips.spells import Spells
from flagfall.estimate.trips.supply import infer_supply
from flagfall.market.arrays import sum_by_hour
from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.calendar import WorkCalendar
from flagfall.synth.street_hail import score_street_hail, write_street_hail_study

LEAST_R2, ELASTICITY_TOLERANCE = 0.9, 0.2
WEEKDAY_FLEET = (270, 331, 373, 379, 367, 378, 373, 380, 351, 314)


def synthetic(folder: Path, seed: int) -> bool:
    truth = write_street_hail_study(folder, "small", seed)
    (folder / "truth.json").unlink()
    options = ["--select", "model_fit,demand_estimates", "--set", "estimation.bootstrap_draws=0"]
    done = subprocess.run([sys.executable, "-m", "flagfall", "run", folder, *options], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"`flagfall run` failed on seed {seed}:\n{done.stdout}{done.stderr}")
    read = Warehouse(folder).read
    r2, groups = score_street_hail(truth, read)
    cells = pl.DataFrame(truth["zone_hours"]).join(read("supply_comparison"), ["hour", "zone"])
    guesses = " and ".join(f"{r_squared(cells['taxis'].to_numpy(), cells[name].to_numpy()):.3f}" for name in GUESSES)
    misses = (groups["elasticity"] / groups["truth"] - 1).abs().to_numpy()
    alphas = np.array(
        [alpha / truth["alphas"][region] - 1 for region, alpha in read("alphas")["region", "alpha"].rows()]
    )
    search = dict(read("driver_costs")["parameter", "estimate"].rows())
    print(
        f"Synthetic, seed {seed}: R² of taxis {r2['taxis']:.3f} (guesses {guesses}), of riders {r2['riders']:.3f}; "
        f"elasticities off by {misses.mean():.1%} on average and {misses.max():.1%} at most; "
        f"alpha off by {alphas.min():+.0%} to {alphas.max():+.0%}; "
        f"sigma_move {search['sigma_move']:.2f} for {truth['driver_costs']['sigma_move']:g}, "
        f"stay_bonus {search['stay_bonus']:.2f} for 0",
        flush=True,
    )
    return min(r2.values()) >= LEAST_R2 and misses.max() <= ELASTICITY_TOLERANCE


def san_francisco(folder: Path, working: bool) -> None:
    """Days of rest have no published fleet, so theirs is counted from GPS, as that of working days was."""
    warehouse, settings = Warehouse(folder), file.load(folder, {"estimation.bootstrap_draws": 0})
    calendar, dates = (
        WorkCalendar(settings.city, settings.calendar),
        warehouse.read("days").filter("usable", working=working)["date"].to_list(),
    )
    panel, flows = (warehouse.read(name, days=dates) for name in ("market_panel", "market_flows"))

    def sample_of(cells: pl.DataFrame) -> Sample:
        return assemble_sample(
            zones=warehouse.read("market_zones"),
            neighbours=warehouse.read("market_neighbours"),
            panel=cells,
            moves=warehouse.read("market_moves", days=dates).clear(),
            flows=flows,
            pickup_legs=warehouse.read("pickup_legs"),
            period_hours=calendar.period_hours,
            period_minutes=calendar.period_minutes,
        )

    gps = sample_of(panel).weighted()
    counted = sum_by_hour(gps.hour, np.cumsum(gps.entries.sum(axis=1) - gps.exits)) / np.bincount(gps.hour)
    sample = with_fleet(sample_of(trips_panel(panel, flows)), WEEKDAY_FLEET if working else counted.round().tolist())
    rows = warehouse.query(sql.load("panel/spells"), {"days": dates}, None)
    variants = [("with vehicle ids", rows, settings), ("without", rows.clear(), settings)]
    if working:
        uncapped = file.load(folder, {"estimation.bootstrap_draws": 0, "drivers.rank_stay_share": 0.99})
        variants.append(("with ids and no limit on the airport's line", rows, uncapped))
    for label, spells, chosen in variants:
        counted_spells = Spells.of(spells, sample)
        found = infer_supply(sample, counted_spells, chosen)
        fit, cells = compare_supply(sample, found.inversion.equilibrium, gps.taxis)
        value = dict(fit.statistics["statistic", "value"].rows())
        street = cells.filter(~pl.col("zone").is_in(sample.zones[sample.is_queue].tolist()))
        ways = ("inferred", *GUESSES)
        all_zones, no_rank = (
            ", ".join(f"{r_squared(part['gps'].to_numpy(), part[way].to_numpy()):.3f}" for way in ways)
            for part in (cells, street)
        )
        print(
            f"San Francisco, {len(dates)} {'working days' if working else 'days of rest'}, {label}: "
            f"R² of the model and the guesses {all_zones}; without the airport {no_rank}; "
            f"{value['vacant_total_ratio']:.2f} times the taxis; "
            f"{found.inversion.vacant[:, sample.is_queue].mean():.0f} at the airport for "
            f"{gps.taxis[:, sample.is_queue].mean():.0f}; "
            f"sigma_move {found.moments.search.sigma_move:.2f}, stay_bonus {found.moments.search.stay_bonus:.2f}"
        )
        for statistic, seen, predicted in search_moments(found, sample, counted_spells).rows():
            if statistic == "rank_wait_min":
                print(f"  The wait at the airport after a drop-off: {seen:.0f} minutes, and {predicted:.0f} modelled.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--san-francisco", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        passed = [synthetic(Path(scratch) / str(seed), seed) for seed in arguments.seeds]
    for working in (True, False) if arguments.san_francisco else ():
        san_francisco(arguments.san_francisco, working)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
