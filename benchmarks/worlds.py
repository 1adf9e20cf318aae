"""Each street-level world's error, by outcome: `flagfall run` on its raw files, against the true effects.

    python benchmarks/worlds.py [WORLD ...] [--seeds 0 1 2] [--form urn-ball] [--draws 30] [--offers] [--folder DIR]

A seed is added to the world's own. True effects take minutes to measure, so they are kept in `truths/`, which gains
a file for each new seed.
Exits with 1 if a true change of over 1% gets the wrong sign, or if a baseline is over 1% from the log.
"""

import argparse
import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from shutil import copyfile, rmtree

import polars as pl

from flagfall import worlds
from flagfall.api import HealthWarning, Study
from flagfall.store.warehouse import Warehouse
from flagfall.worlds.catalogue import SCORED
from flagfall.worlds.scoring import OUTCOMES

from measure import flagfall

TRUTHS = Path(__file__).parent / "truths"
REPLICATES, REPLICATES_OF_CALM = 4, 6
CLEAR_CHANGE_PCT, CLOSE_PCT = 1.0, 1.0
TODAY = ("trips", "bookings_served_share")
HEADINGS = ("hails", "booked", "trips", "served", "st. wait", "b. wait", "utilis.", "earnings", "surplus")
OFFER_RULES = {
    "hide_destination": {"hide_destination": True},
    "assign_30": {"assigned_share": 0.3},
    "refusal_penalty_1": {"refusal_penalty": 1},
}


def write(name, seed, folder):
    """The study, unless it is there, and its truth, which stays out of the study's reach."""
    kept, world = TRUTHS / f"{folder.name}.json", replace(worlds.named(name, seed), policies=SCORED)
    if kept.exists() and (folder / "flagfall.toml").exists():
        return
    rmtree(folder, ignore_errors=True)
    replicates = 0 if kept.exists() else REPLICATES_OF_CALM if name == "calm" else REPLICATES
    logged = worlds.write_world(folder, world, replicates=replicates)["logged_days"]
    if replicates:
        copyfile(folder / "truth.json", kept)
    elif logged != json.loads(kept.read_text())["logged_days"]:
        print(f"{folder.name} did not live the very days behind {kept}. Delete that file to measure it again.")
    (folder / "truth.json").unlink()


def score(folder, form, draws):
    """The rows of `worlds.errors`, and how far the baseline is from the log, in percent."""
    settings = {"model.form": form, "estimation.bootstrap_draws": draws, "dask.workers": 1}
    flagfall("run", folder, "--select", "counterfactuals", *(f"--set={key}={value}" for key, value in settings.items()))
    truth, table = json.loads((TRUTHS / f"{folder.name}.json").read_text()), Warehouse(folder).read("counterfactuals")
    today = dict(table.filter(scenario="no_change")["outcome", "baseline"].rows())
    return worlds.errors(truth, table), max(100 * abs(today[name] / truth["logged_days"][name] - 1) for name in TODAY)


def show(label, rows, gap):
    """Prints a world's line, and gives its faults."""
    miss, scored = pl.col("miss").abs(), rows.filter("scored")
    by_outcome = dict(rows.group_by("outcome").agg(miss.mean()).rows())
    cells = [f"{by_outcome[name]:8.2f}" if name in by_outcome else " " * 8 for name in (*OUTCOMES, "rider_surplus")]
    covered = scored.select(pl.col("truth").is_between("low", "high").sum()).item()
    covers = f"{covered:4} of {scored.height}" if scored["low"].count() else ""
    print(f"{label:12} {scored['miss'].abs().mean():5.2f}", *cells, f"{gap:8.2f}%{covers}", flush=True)
    same_sign = (pl.col("truth") * pl.col("change_pct") > 0).fill_null(False)
    wrong = rows.filter(pl.col("truth").abs() > CLEAR_CHANGE_PCT, ~same_sign)
    faults = [
        f"{label}: {scenario}, {horizon}, {outcome} is {ours and round(ours, 1)}% for a true {truth:.1f}%"
        for scenario, horizon, outcome, ours, truth in wrong[
            "scenario", "horizon", "outcome", "change_pct", "truth"
        ].rows()
    ]
    return faults + [f"{label}: the baseline is {gap:.1f}% from the log"] * (gap > CLOSE_PCT)


def street_wait(folder):
    """Today's estimated street wait beside the true one, in words. A world without hails has neither."""
    true = json.loads((TRUTHS / f"{folder.name}.json").read_text())["logged_days"].get("street_wait_min")
    ours = Warehouse(folder).read("counterfactuals").filter(outcome="street_wait_min")["baseline"]
    return true and f"{folder.name}: today's street wait is {ours[0] / true - 1:+.0%} from the true {true:.1f} minutes"


def offer_errors(folder, truth):
    """The mean absolute miss under each rule for offers. `truth` is a world's entry in `truths/offers.json`."""
    errors = {}
    for policy, levers in OFFER_RULES.items():
        with warnings.catch_warnings(action="ignore", category=HealthWarning):  # the run's settings were not saved
            rows = Study(folder).what_if(ranges=False, **levers)["horizon", "outcome", "change_pct"].drop_nulls().rows()
        misses = [abs(pct - truth[policy][h][name]) for h, name, pct in rows if name in truth[policy][h]]
        errors[policy] = round(sum(misses) / len(misses), 2)
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="WORLD", default=list(worlds.WORLDS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--form", choices=("density", "urn-ball"), default="density")
    parser.add_argument("--draws", type=int, default=0, help="with draws, it counts the intervals that cover the truth")
    parser.add_argument("--offers", action="store_true", help="also score the rules for offers, in calm and platform")
    parser.add_argument("--folder", type=Path, default=Path("build/worlds"))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(worlds.WORLDS):
        parser.error(f"there is no world {', '.join(unknown)}; there are {', '.join(worlds.WORLDS)}")
    cities = [(n, seed, arguments.folder / f"{n}-{seed}") for n, seed in product(arguments.names, arguments.seeds)]
    with get_context("spawn").Pool(2) as pool:
        pool.starmap(write, cities, chunksize=1)

    print(f"Synthetic worlds, {arguments.form} form. Mean absolute miss in points; surplus is not part of the error.")
    print(f"{'':12} error", *(f"{heading:>8}" for heading in HEADINGS), " baseline", " covered" * bool(arguments.draws))
    with ThreadPoolExecutor(2) as runs:
        scores = runs.map(lambda city: score(city[2], arguments.form, arguments.draws), cities)
        faults = [fault for city, found in zip(cities, scores, strict=True) for fault in show(city[2].name, *found)]
    print(*filter(None, (street_wait(folder) for _, _, folder in cities)), sep="\n")
    offers = json.loads((TRUTHS / "offers.json").read_text()) if arguments.offers else {}
    for name, seed, folder in cities:
        if name in offers and seed == 0:
            print(f"{folder.name}: errors under rules for offers {offer_errors(folder, offers[name])}")
    print("\n".join(faults) or "No true change of over 1% has the wrong sign, and every baseline is within 1%.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
