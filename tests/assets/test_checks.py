"""Data that fails a check never replaces good data."""

import json
import shutil

import dagster as dg
import polars as pl
import pytest

from flagfall.assets.engine import graph, partitions
from flagfall.errors import EstimationError
from flagfall.expectations.validation import validate
from flagfall.resources.instance import open_instance
from flagfall.resources.study import Study
from flagfall.store.warehouse import Warehouse

from support.commands import in_process
from support.studies import RECORD_ALERTS, alerts_of, assert_same_tables, configure, days_of, log_file, made_at, redone

TABLES = {table.name: table for stage in graph.stages().values() for table in stage.writes}


def shift_clock(study, day):
    """GPS logged in the wrong time zone: every row is sound, but the trips no longer fit."""
    file = log_file(study, "gps", day)
    pings = pl.read_parquet(file, glob=False)
    pings.with_columns(pl.col("log_dt") + pl.duration(hours=2)).write_parquet(file)


def failed_partitions(study, asset):
    with open_instance(Study.load(study)) as instance:
        states = instance.get_status_by_partition(dg.AssetKey(asset), list(map(str, days_of(study))), partitions.DAYS)
    return {day for day, state in states.items() if state.name == "FAILED"}


@pytest.mark.slow
def test_a_bad_correction_leaves_the_good_day_and_raises_one_alert(study, tiny_study):
    day = days_of(study)[3]
    configure(study, {"alerts.command": RECORD_ALERTS})
    shift_clock(study, day)
    for _ in range(2):
        assert f"on {day}" in in_process("run", study, "--select", "market_panel", exit_code=1)
    assert_same_tables(study, tiny_study, ["availability", "trips", "counterfactuals"])
    assert f"on {day}" in in_process("status", study, exit_code=1)
    assert failed_partitions(study, "jobs") == {str(day)}
    assert (study / "alerts.txt").read_text().count(f"on {day}") == 1
    rows = Warehouse(study).read("failed_rows")
    assert {json.loads(row)["date"] for row in rows["row"]} == {str(day)}

    shutil.copy(log_file(tiny_study, "gps", day), log_file(study, "gps", day))
    in_process("run", study, "--select", "market_panel")
    assert_same_tables(study, tiny_study, ["market_panel", "failures", "failed_rows", "check_results"])
    assert not failed_partitions(study, "jobs")


@pytest.mark.slow
def test_estimation_skips_failed_days_up_to_a_share(study):
    day = days_of(study)[3]
    in_process("withdraw", study, "--from", day)
    in_process("run", study, "--select", "raw_files")
    shift_clock(study, day)
    for feed in ("street", "booking"):
        with log_file(study, feed, day).open("a") as file:
            file.write("\n")
    old = Warehouse(study).read("counterfactuals")

    printed = in_process("run", study, "--set", "estimation.max_failed_share=0.05", exit_code=1)
    assert "max_failed_share" in printed
    assert "Counterfactuals" not in printed and "Report:" not in printed
    assert Warehouse(study).read("counterfactuals").equals(old)

    in_process("run", study, exit_code=1)
    assert Warehouse(study).read("estimation_sample").filter("used")["date"].to_list() == [
        other for other in days_of(study) if other != day
    ]
    assert not Warehouse(study).read("counterfactuals").equals(old)
    assert str(day) in (study / "report" / "index.html").read_text(encoding="utf-8")


def test_a_failed_asset_stops_those_that_read_it_and_not_those_that_use_it(study, monkeypatch):
    def fail(step):
        raise EstimationError("Not today.")

    before = made_at(study)
    monkeypatch.setitem(vars(graph.stages()["shift_simulation"]), "function", fail)
    in_process("run", study, "--select", "report", "--select", "shift_simulation", "--force", exit_code=1)
    assert redone(study, before) == {("report", None)}
    assert "Steps whose last attempt failed" in (study / "report" / "index.html").read_text(encoding="utf-8")

    before = made_at(study)
    monkeypatch.setitem(vars(graph.stages()["equilibrium"]), "function", fail)
    printed = in_process("run", study, "--select", "equilibrium,counterfactuals", "--force", exit_code=1)
    assert not redone(study, before)
    assert "Counterfactuals" not in printed


def test_an_asset_waits_for_one_that_it_asks_for(study):
    before = made_at(study)
    configure(study, {"demand.model": "log-linear", "demand.zone_file": "absent.csv"})
    assert "absent.csv" in in_process("run", study, "--select", "demand_estimates", exit_code=1)
    assert ("demand_estimates", None) not in redone(study, before)


def test_an_overdue_feed_fails_the_status_and_raises_an_alert(study):
    configure(study, {"alerts.command": RECORD_ALERTS, "arrivals.overdue_hours": 1e-6})
    assert "The gps feed is overdue" in in_process("status", study, exit_code=1)
    in_process("run", study)
    assert "The gps feed is overdue" in (study / "alerts.txt").read_text()
    assert "The gps feed is overdue" in (study / "report" / "index.html").read_text(encoding="utf-8")


def test_a_run_without_the_daemon_alerts_once_on_a_broken_study_file_and_not_on_a_wrong_call(small_study):
    configure(small_study, {"alerts.command": RECORD_ALERTS})
    in_process("run", small_study, "--select", "trips")
    in_process("run", small_study, "--set", "estimation.starts=many", exit_code=2)
    assert not alerts_of(small_study)
    (small_study / "flagfall.toml").write_text("[alerts")
    for _ in range(2):
        in_process("run", small_study, exit_code=2)
    assert alerts_of(small_study).count("The file is TOML") == 1


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_each_suite_passes_its_table_and_fails_it_when_damaged(tiny_study, name):
    table, warehouse = TABLES[name], Warehouse(tiny_study)

    def faults(frame):
        def lookup(reference):
            other, column = reference.split(".")
            return warehouse.read(other, columns=[column])[column]

        return {fault.name for fault in validate(table, frame, lookup).faults}

    rows = warehouse.read(name).head(max(20, table.min_rows))
    assert not rows.height or not faults(rows)
    required = next(column.name for column in table.columns if not column.nullable)
    damaged = pl.concat([rows, rows.clear(2)])
    assert f"{required} is present" in faults(damaged.head(rows.height + 1))
