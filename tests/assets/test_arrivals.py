"""Files that come late, twice, corrected or never again."""

import os
import shutil
import threading
import time

import polars as pl
import pytest

from flagfall.assets.engine import arrivals, graph
from flagfall.resources.study import Study
from flagfall.store.warehouse import Warehouse

from support.commands import in_process
from support.studies import assert_same_tables, configure, days_of, log_file, made_at, redone

pytestmark = pytest.mark.slow

FEEDS = ("street", "booking", "gps")
PANEL = ("--select", "market_panel")


def gps_days(work):
    return {day for asset, day in work if asset in ("raw_pings", "availability")}


def test_late_shuffled_and_corrected_days_give_the_clean_tables(tiny_study, tmp_path, declared_reads_only):
    late, days = tmp_path / "late", days_of(tiny_study)
    shutil.copytree(tiny_study / "raw", late / "raw", ignore=shutil.ignore_patterns("*_2017????.*"))
    shutil.copy(tiny_study / "flagfall.toml", late)

    def deliver(numbers, feeds=FEEDS):
        for day in (days[number] for number in numbers):
            for feed in feeds:
                shutil.copy(log_file(tiny_study, feed, day), log_file(late, feed, day))

    deliver([9, 2, 5, 6, 0, 7])
    deliver([3], ["street", "gps"])
    wrong = log_file(late, "street", days[5])
    wrong.write_text("".join(wrong.read_text().splitlines(keepends=True)[:-20]))
    in_process("run", late, *PANEL, "--select", "pickups")
    assert days[3] not in Warehouse(late).read("availability")["date"]
    assert "no booking file holds this day" in in_process("status", late, exit_code=1)

    before = made_at(late)
    deliver([8, 1, 4])
    deliver([3], ["booking"])
    deliver([5], ["street"])
    in_process("run", late)
    work = redone(late, before)
    assert {day for asset, day in work if asset == "raw_pings"} == {days[1], days[4], days[8]}
    assert {day for _, day in work if day} == {days[number] for number in (1, 3, 4, 5, 8)}
    assert_same_tables(late, tiny_study)


def test_a_touched_or_redelivered_file_redoes_no_day(study, tiny_study):
    before, file = made_at(study), log_file(study, "street", days_of(study)[2])
    os.utime(log_file(study, "gps", days_of(study)[0]))
    shutil.copy(file, file.with_stem(f"{file.stem} (1)"))
    in_process("run", study, *PANEL)
    assert not {day for _, day in redone(study, before) if day}
    assert_same_tables(study, tiny_study, ["trips", "market_panel"])


def test_a_vanished_file_keeps_its_day_until_withdrawn(study, tiny_study):
    day = days_of(study)[4]
    for feed in FEEDS:
        log_file(study, feed, day).unlink()
    in_process("run", study, *PANEL)
    assert_same_tables(study, tiny_study, ["trips", "availability", "market_panel"])
    assert "3 raw files have vanished" in in_process("status", study)

    in_process("withdraw", study, "--from", day)
    in_process("run", study, *PANEL)
    for table in ("availability", "market_panel", "materialisations"):
        assert day not in Warehouse(study).read(table)["date"]
    assert not Warehouse(study).staged("raw_pings", day).exists()


def test_pings_past_retention_are_deleted_and_read_again_when_needed(study, tiny_study):
    days = days_of(study)
    configure(study, {"arrivals.keep_pings_days": 2})
    assert "up to date" in in_process("run", study)
    fragments = Warehouse(study).read("raw_file_days").filter(feed="gps")
    assert [day for day, path in fragments.select("date", "fragment").rows() if (study / path).exists()] == days[-2:]
    assert [day for day in days if Warehouse(study).files("raw_pings", day).exists()] == days[-2:]

    before = made_at(study)
    in_process("run", study, "--select", "availability", "--force", "--to", days[0])
    assert gps_days(redone(study, before)) == {days[0]}
    assert_same_tables(study, tiny_study, ["availability"])


def test_days_whose_pings_are_lost_outlast_newer_code_and_the_estimates_go_on(study, monkeypatch):
    days = days_of(study)
    configure(study, {"arrivals.keep_pings_days": 2})
    in_process("run", study)
    for day in days[:-2]:
        log_file(study, "gps", day).unlink()
    monkeypatch.setitem(vars(graph.stages()["pickups"]), "version", 99)
    before = made_at(study)
    in_process("run", study, "--select", "street_curve,pickups", "--set", "matching.cell_km=0.5")
    assert {day for asset, day in redone(study, before) if asset == "pickups"} == set(days[-2:])
    assert ("street_curve", None) in redone(study, before)
    assert Warehouse(study).read("failures").is_empty() and Warehouse(study).read("street_gaps").height


def test_a_file_is_held_back_while_it_grows(study):
    file, done = log_file(study, "street", days_of(study)[0]), threading.Event()

    def append():
        while not done.is_set():
            with file.open("a") as stream:
                stream.write("\n")
            time.sleep(0.05)

    writer = threading.Thread(target=append)
    writer.start()
    try:
        assert arrivals.growing(Study.load(study)) == {str(file)}
    finally:
        done.set()
        writer.join()
    assert arrivals.growing(Study.load(study)) == set()
    assert str(file) in arrivals.unsettled(Study.load(study, {"arrivals.settle_seconds": 3600}))
    assert not arrivals.unsettled(Study.load(study, {"arrivals.settle_seconds": 0}))


def test_an_unreadable_file_is_named_and_loses_nothing(study, tiny_study):
    file = log_file(study, "gps", days_of(study)[1])
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2])
    assert file.name in in_process("run", study, *PANEL, exit_code=1)
    assert file.name in in_process("status", study, exit_code=1)
    assert_same_tables(study, tiny_study, ["availability", "market_panel", "counterfactuals"])
    file.write_bytes(whole)
    in_process("run", study, *PANEL)
    assert Warehouse(study).read("raw_files").filter(pl.col("state") != "ok").is_empty()
