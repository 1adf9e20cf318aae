"""Long logs of trips, from raw files to the panel: a year, one more day, ten years, and a month of 20 million trips."""

import argparse
import sys
import tempfile
from datetime import date
from pathlib import Path

import release
import trip_logs
from measure import flagfall, require_same_tables
from trip_logs import PANEL

DAY_BY_DAY = "from flagfall.assets import batches; batches.DAYS = 1"


def beside_the_query(label, study, cost):
    seconds, apart = trip_logs.hand_written(study)
    print(f"{label:<34}{cost}   {cost.seconds / seconds:4.0f} x a query of {seconds:.2f} s, {apart:.3%} of trips apart")
    if apart > 0.001:
        sys.exit("The query does not make the panel's counts.")


def link(files, raw):
    raw.mkdir(parents=True)
    for file in files:
        (raw / file.name).symlink_to(file.resolve())


def year(work):
    link(trip_logs.green_files(2022), work / "raw")
    ours = flagfall("run", study := trip_logs.start(work / "today"), *PANEL)
    beside_the_query("2022's green trips", study, ours)
    slow = flagfall("run", twin := trip_logs.start(work / "day-by-day"), *PANEL, before=DAY_BY_DAY)
    require_same_tables(study, twin)
    print(f"{'  in batches of one day':<34}{slow}   same tables")
    with release.unpacked() as env:
        theirs = flagfall("run", trip_logs.start(work / "release", env=env), *PANEL, env=env)
    print(f"{'  the release':<34}{theirs}   {theirs.seconds / ours.seconds:.1f} times as long")


def one_more_day(study):
    trip_logs.write_day(study.parent / "raw", date(2022, 12, 31))
    return flagfall("run", study, *PANEL)


def history(work):
    """Each history ends on 30 December 2022, and then gains a day."""
    whole, added = {}, {}
    for name, years in ("a month", 1), ("a year", 1), ("ten years", 10):
        trip_logs.write_years(raw := work / name / "raw", years)
        for file in sorted(raw.iterdir())[:-1] if name == "a month" else ():
            file.unlink()
        whole[name] = flagfall("run", study := trip_logs.start(work / name / "study"), *PANEL)
        beside_the_query(name, study, whole[name])
        added[name] = one_more_day(study)
        print(f"{'  one more day':<34}{added[name]}   {added[name].seconds / added['a month'].seconds:.2f} x a month's")
        print(f"{'  nothing to do':<34}{flagfall('run', study, *PANEL)}")
    ten, one = whole["ten years"], whole["a year"]
    print(f"ten years: {ten.seconds / one.seconds:.1f} x a year's time, {ten.peak_gib / one.peak_gib:.2f} x its memory")
    flagfall("run", afresh := trip_logs.start(work / "a year" / "afresh"), *PANEL)
    require_same_tables(work / "a year" / "study", afresh)


def month(work):
    trip_logs.write_month(work / "raw", 20_000_000, for_hire=True)
    cost = flagfall("run", study := trip_logs.start(work / "study", "nyc-hvfhv"), *PANEL)
    beside_the_query("20 million trips in one file", study, cost)
    print(cost.printed, file=sys.stderr)


def main():
    parts = {part.__name__: part for part in (year, history, month)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--keep", type=Path, help="work in this folder and leave the studies there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in [options.only] if options.only else parts:
            parts[name]((options.keep or Path(scratch)) / name)


if __name__ == "__main__":
    main()
