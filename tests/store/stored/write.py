"""Store a very small synthetic study in today's format."""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

import polars as pl

import flagfall
from flagfall import synth
from flagfall.store.migrations import FORMAT
from flagfall.synth.sizes import Size

sys.path.insert(0, str(Path(__file__).parents[2]))

from support.commands import in_process
from support.studies import QUICK, configure


def describe(table):
    numbers = [name for name, kind in table.schema.items() if kind in (pl.Float64, pl.Int64)]
    nulls = table.null_count().row(0, named=True)
    return {"rows": table.height, "nulls": nulls, "sums": {name: table[name].sum() for name in numbers}}


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "study"
        synth.write_study(folder, Size(rows=2, columns=2, taxis=40, days=4, ping_seconds=120))
        configure(folder, QUICK)
        in_process("run", folder)
        study = flagfall.open(folder)
        trips = study.counterfactuals.filter(scenario="fleet_up_10", horizon="long_run", outcome="trips")
        tables = {name: describe(study.table(name)) for name in study.tables}
        contents = {"tables": tables, "fleet_up_10_trips": trips["change_pct"].item()}
        (folder / "contents.json").write_text(json.dumps(contents))
        with tarfile.open(Path(__file__).parent / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
            for name in ("flagfall.toml", "warehouse.duckdb", "contents.json"):
                archive.add(folder / name, name, filter=anonymous)
