"""Raw files to the panel at city size: time and memory at one and ten times the days, beside a bare DuckDB scan.

Also adds a day, runs with nothing to do, and reduces one day of 100 million pings.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet

from flagfall import synth
from flagfall.store.warehouse import Warehouse

from measure import flagfall

PANEL = ("--select", "market_panel")


def dates(city):
    return sorted(file.stem[-8:] for file in city.glob("raw/street hails/*.csv"))


def link_days(city, study, days):
    """Give ``study`` the city's reference files and the logs of ``days``."""
    others = tuple(set(dates(city)) - set(days))
    for file in (path for path in city.glob("raw/**/*") if path.is_file() and not path.stem.endswith(others)):
        link = study / file.relative_to(city)
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.exists():
            link.symlink_to(file.resolve())
    shutil.copy(city / "flagfall.toml", study)


def bare_scan(study):
    """The pings, and the seconds that DuckDB needs to read every column of them once."""
    files, started = [str(file) for file in study.glob("raw/vehicle location fst/*")], time.perf_counter()
    query = "SELECT count(*), sum(hash(COLUMNS(*))) FROM read_parquet(?)"
    [(pings, *_)] = duckdb.connect().execute(query, [files]).fetchall()
    return pings, time.perf_counter() - started


def to_panel(label, study):
    cost = flagfall("run", study, *PANEL)
    pings, scan = bare_scan(study)
    print(f"{label:<24}{pings / 1e6:7.1f}M pings {cost}   {cost.seconds / scan:5.0f} x a bare scan of {scan:.1f} s")
    print(cost.printed, file=sys.stderr)
    return cost


def by_days(city, work):
    days = dates(city)
    link_days(city, work / "few", days[-len(days) // 10 :])
    few = to_panel(f"{len(days) // 10} days", work / "few")
    link_days(city, work / "all", days)
    whole = to_panel(f"{len(days)} days", work / "all")
    longer, larger = whole.seconds / few.seconds, whole.peak_gib / few.peak_gib
    print(f"ten times the days: {longer:.1f} x the time, {larger:.2f} x the memory")
    print(f"{'nothing to do':<38} {flagfall('run', work / 'all', *PANEL)}")


def one_more_day(city, study):
    def gps_work():
        made = Warehouse(study).read("materialisations").filter(pl.col("asset").is_in(["raw_pings", "availability"]))
        return set(made.select("date", "made_at").rows())

    before = gps_work()
    size = synth.CITY
    longer = synth.build_city(type(size)(**vars(size) | {"days": size.days + 1}), 0)
    synth.study.write_day(longer, longer.dates[0], study / "raw")
    cost = flagfall("run", study, *PANEL)
    redone = {day for day, _ in gps_work() - before}
    print(f"{'one more day':<38} {cost}   days of GPS redone: {len(redone)}")
    if redone != {longer.dates[0]}:
        sys.exit("A new day redid the GPS of other days.")


def one_huge_day(city, work, wanted=100_000_000):
    """The last day, with each ping repeated every two seconds until the taxi's next."""
    day, study = dates(city)[-1], work / "huge"
    link_days(city, study, [day])
    [link] = study.glob("raw/vehicle location fst/*")
    pings = pl.read_parquet(link, glob=False).sort("vehicle_id", "log_dt")
    link.unlink()
    quiet = (pl.col("log_dt").shift(-1).over("vehicle_id") - pl.col("log_dt")).dt.total_seconds()
    pings, written = pings.with_columns(quiet=quiet.fill_null(1)), 0
    with pyarrow.parquet.ParquetWriter(link, pings.drop("quiet").head(1).to_arrow().schema, store_schema=False) as file:
        for offset in range(0, 60, 2):
            if written < wanted:
                repeats = pings.filter(pl.col("quiet") >= offset + (offset > 0)).drop("quiet")
                file.write_table(repeats.with_columns(pl.col("log_dt") + pl.duration(seconds=offset)).to_arrow())
                written += repeats.height
    del pings, repeats
    to_panel("one huge day", study)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", type=Path, help="a study of `flagfall synth --size city`, to save making one")
    parser.add_argument("--keep", type=Path, help="work in this folder and leave the studies there")
    parser.add_argument("--only", choices=["days", "huge"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = options.keep or Path(scratch)
        city = options.city or work / "city"
        if not options.city:
            flagfall("synth", city, "--size", "city")
        if options.only != "huge":
            by_days(city, work)
            one_more_day(city, work / "all")
        if options.only != "days":
            one_huge_day(city, work)


if __name__ == "__main__":
    main()
