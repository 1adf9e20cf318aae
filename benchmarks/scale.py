"""Wide logs, from raw files to the panel: time and memory at one and ten times the days, beside the release and DuckDB.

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
import shapely

from flagfall import synth
from flagfall.store.warehouse import Warehouse
from flagfall.study.calendar import WorkCalendar
from flagfall.study.file import load

import release
from measure import flagfall, require_same_tables

PANEL = ("--select", "market_panel")
IN_ONE_PIECE = "from flagfall.panel import pings; pings.BUCKET_ROWS = 10**9"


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


def hand_written(study):
    """The seconds of one query that counts taxis by day, period and zone, at the first vacant ping of each period.

    Only the synthetic city allows it: its zones are a grid, so arithmetic finds them. The query drops no jump and reads
    no trip, so its counts only come near the panel's. The second value is the ratio of their totals.
    """
    warehouse, files = Warehouse(study), [str(file) for file in study.glob("raw/vehicle location fst/*")]
    settings, size = load(study), synth.CITY
    calendar = WorkCalendar(settings.city, settings.calendar)
    west, south, east, north = shapely.total_bounds(shapely.from_wkb(warehouse.read("zones")["geometry"].to_list()))
    vacant = ", ".join(f"'{word}'" for word in settings.inputs.gps.statuses.vacant)
    query = f"""
        SELECT date, period, zone, count(*) AS taxis
        FROM (
            SELECT
                minute // 1440 AS date,
                (minute % 1440 - {calendar.start_minute}) // {calendar.period_minutes} AS period,
                vehicle_id,
                arg_min(floor((veh_long - {west}) / {(east - west) / size.columns})
                    + {size.columns} * floor((veh_lat - {south}) / {(north - south) / size.rows}), log_dt) AS zone
            FROM (SELECT *, epoch_ms(log_dt) // 60000 + 8 * 60 AS minute FROM read_parquet($files))
            WHERE veh_status IN ({vacant})
            GROUP BY ALL
        )
        WHERE period BETWEEN 0 AND {calendar.periods - 1}
        GROUP BY ALL
    """
    started = time.perf_counter()
    counts = duckdb.connect().sql(query, params={"files": files}).pl()
    return time.perf_counter() - started, counts["taxis"].sum() / warehouse.read("market_panel")["taxis"].sum()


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
    link_days(city, work / "plain", days[-len(days) // 10 :])
    flagfall("run", work / "plain", *PANEL, "--set", "dask.workers=1", before=IN_ONE_PIECE)
    require_same_tables(work / "few", work / "plain")
    link_days(city, work / "all", days)
    whole = to_panel(f"{len(days)} days", work / "all")
    longer, larger = whole.seconds / few.seconds, whole.peak_gib / few.peak_gib
    print(f"ten times the days: {longer:.1f} x the time, {larger:.2f} x the memory")
    seconds, share = hand_written(work / "all")
    print(f"a query that counts {share:.1%} of the panel's taxis: {seconds:.1f} s")
    print(f"{'nothing to do':<38} {flagfall('run', work / 'all', *PANEL)}")
    period = "--set", f"calendar.last_day={load(city).calendar.last_day}"
    with release.unpacked() as env:
        link_days(city, work / "release", days)
        flagfall(
            "init", work / "settings", "--preset", "singapore", "--raw", work / "release" / "raw", *period, env=env
        )
        shutil.copy(work / "settings" / "flagfall.toml", work / "release")
        theirs = flagfall("run", work / "release", *PANEL, env=env)
    print(f"{'the release':<38} {theirs}   {theirs.seconds / whole.seconds:.1f} times as long")
    theirs, ours = (Warehouse(work / name).read("market_panel") for name in ("release", "all"))
    print(f"rows of the panel that differ from the release's: {ours.join(theirs, ours.columns, 'anti').height:,}")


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
