"""Learns the allowance for the model's own error on the street-level worlds, and scores it on each world left out.

    python benchmarks/ranges.py [--form urn-ball] [--folder build/worlds]

The allowance of a kind of outcome is the least at which ranges cover `AIM` of its true changes. Exits with 1 if the
one in `flagfall.inference.ranges` is not the one learnt on all worlds but `HELD_OUT`.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
from worlds import score, write

from flagfall.inference.ranges import ALLOWANCE, kind_of, scale
from flagfall.policy.outcomes import OUTCOMES
from flagfall.store.warehouse import Warehouse
from flagfall.worlds import WORLDS

AIM, SHARES = 0.95, np.arange(0, 3, 0.01).round(2).tolist()
KEYS = ["scenario", "horizon"]
HELD_OUT = "night"
"""This world has no part in the allowance in use, which would be narrower with it."""


def before_allowance(name, folder, form):
    """A world's true changes, with how far each range reaches `below` and `above` before the allowance is added."""
    write(name, 0, study := folder / f"{name}-0")
    rows, table, scales = score(study, form, 30)[0], Warehouse(study).read("counterfactuals"), []
    for key, part in table.group_by(KEYS):
        change = dict(part["outcome", "change_pct"].rows())
        sizes = scale(np.array([[change.get(outcome) for outcome in OUTCOMES]], float))[0]
        scales += [(*key, outcome, kind_of(outcome), size) for outcome, size in zip(OUTCOMES, sizes, strict=True)]
    rows = rows.join(pl.DataFrame(scales, [*KEYS, "outcome", "kind", "scale"], orient="row"), [*KEYS, "outcome"])
    ends = {"below": "range_low", "above": "range_high"}
    squares = {side: (pl.col(end) - pl.col("change_pct")) ** 2 for side, end in ends.items()}
    reach = {side: (square - added(ALLOWANCE[form]) ** 2).clip(0).sqrt() for side, square in squares.items()}
    return rows.with_columns(world=pl.lit(name), **reach)


def added(allowance):
    return pl.col("kind").replace_strict(allowance, return_dtype=pl.Float64) * pl.col("scale")


def judged(rows, allowance):
    below, above = ((pl.col(side) ** 2 + added(allowance) ** 2).sqrt() for side in ("below", "above"))
    return rows.with_columns(covered=pl.col("miss").is_between(-above - 1e-6, below + 1e-6), half=(below + above) / 2)


def learn(rows):
    """A scenario that changes nothing teaches nothing, so its rows are left out."""
    found = {}
    for (kind,), part in rows.filter(pl.col("scale") > 0.01).group_by("kind"):
        found[kind] = next((s for s in SHARES if judged(part, {kind: s})["covered"].mean() >= AIM), SHARES[-1])
    return found


def show(label, rows):
    scored, surplus = rows.filter("scored"), rows.filter(outcome="rider_surplus")
    interval = scored.select(pl.col("truth").is_between("low", "high").mean()).item()
    figures = (f"{part['covered'].mean():8.0%} {part['half'].mean():10.2f}" for part in (scored, surplus))
    print(f"{label:10} {interval:9.0%}", *figures)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--form", choices=list(ALLOWANCE), default="density")
    parser.add_argument("--folder", type=Path, default=Path("build/worlds"))
    arguments = parser.parse_args()
    with ThreadPoolExecutor(2) as runs:
        rows = pl.concat(runs.map(lambda name: before_allowance(name, arguments.folder, arguments.form), WORLDS))
    rows.write_parquet(arguments.folder / f"{arguments.form}.parquet")
    left_out = [judged(rows.filter(world=name), learn(rows.filter(pl.col("world") != name))) for name in WORLDS]
    print(f"Synthetic worlds, {arguments.form} form. Each is scored with the allowance learnt on the others.")
    print("           intervals   ranges half-width  surplus half-width")
    for label, part in *zip(WORLDS, left_out, strict=True), ("all", pl.concat(left_out)):
        show(label, part)
    show("in use", judged(rows.filter(world=HELD_OUT), ALLOWANCE[arguments.form]))
    learnt = learn(rows.filter(pl.col("world") != HELD_OUT))
    print(f"The last row is {HELD_OUT}. Learnt without it: {learnt}. In use: {ALLOWANCE[arguments.form]}.")
    return any(abs(share - ALLOWANCE[arguments.form][kind]) > 0.015 for kind, share in learnt.items())


if __name__ == "__main__":
    sys.exit(main())
