"""Whose rows a write replaces, and what it keeps."""

import weakref
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from flagfall.store import writer
from flagfall.store.tables import declared
from flagfall.store.tables.operations import CHECK_RESULTS, FAILURES, MATERIALISATIONS, NOTES
from flagfall.store.warehouse import Warehouse

MONDAY, TUESDAY, WEDNESDAY = (date(2017, 3, day) for day in (6, 7, 8))
AVAILABILITY, RESULTS = declared()["availability"], declared()["counterfactuals"]


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(tmp_path)


def entry(asset, data, day=None, hour=1):
    """One that was made at that hour, which is also its fingerprint and its note."""
    made = {"fingerprint": str(hour), "made_at": datetime(2020, 1, 1, hour, tzinfo=UTC)}
    accounts = {MATERIALISATIONS: [made], NOTES: [{"kind": "info", "text": str(hour)}]}
    return writer.Entry(asset, day, accounts, data)


def taxis(day, count):
    return pl.DataFrame({"date": [day], "period": [1], "zone": ["A"], "taxis": [count]})


def alpha(value):
    return pl.DataFrame({"region": ["West"], "alpha": [value]})


def result(scenario, change):
    return pl.DataFrame({"scenario": [scenario], "horizon": "long_run", "outcome": "trips", "change_pct": change})


def rows(warehouse, table, *columns):
    return sorted(warehouse.query(f"SELECT * FROM {table}").select(columns).rows())


def test_an_asset_replaces_only_its_own_rows_of_a_shared_table_and_its_own_accounts(warehouse):
    writer.commit(warehouse, [entry(asset, {RESULTS: [result(asset, 1.0)]}) for asset in ("a", "b")])
    writer.commit(warehouse, [entry("a", {RESULTS: [result("new", 2.0)]}, hour=2)])
    assert rows(warehouse, "counterfactuals", "asset", "scenario") == [("a", "new"), ("b", "b")]
    assert rows(warehouse, "notes", "asset", "date", "text") == [("a", None, "2"), ("b", None, "1")]
    assert rows(warehouse, "estimate_history", "asset", "estimate") == [("a", 1), ("a", 2), ("b", 1)]


@pytest.mark.parametrize("name", ["alphas", "demand_estimates", "driver_costs"])
def test_a_new_estimate_replaces_the_old_and_history_keeps_both_even_if_the_warehouse_is_lost(warehouse, name):
    for hour in 1, 2:
        frame = alpha(hour / 2) if name == "alphas" else pl.DataFrame({"parameter": ["West"], "estimate": hour / 2})
        writer.commit(warehouse, [entry(name, {declared()[name]: [frame]}, hour=hour)])
    assert warehouse.read(name).height == 1
    warehouse.path.unlink()
    writer.reconcile_history(warehouse)
    assert rows(warehouse, "estimate_history", "fingerprint", "estimate") == [("1", 0.5), ("2", 1)]
    assert rows(warehouse, "run_history", "asset", "fingerprint") == [(name, "1"), (name, "2")]


def test_frames_and_files_are_stored_together_and_a_day_without_rows_is_emptied(warehouse, tmp_path):
    taxis(MONDAY, 2).write_parquet(path := tmp_path / "part [1]*.parquet")
    monday = entry("availability", {AVAILABILITY: [taxis(MONDAY, 1), pl.DataFrame(), path]}, MONDAY)
    writer.commit(warehouse, [monday, entry("availability", {AVAILABILITY: [taxis(TUESDAY, 3)]}, TUESDAY)])
    writer.commit(warehouse, [entry("availability", {AVAILABILITY: []}, TUESDAY)])
    assert rows(warehouse, "availability", "date", "taxis") == [(MONDAY, 1), (MONDAY, 2)]
    assert not (tmp_path / "staged").exists()


def test_a_failed_attempt_replaces_the_last_checks_and_not_the_record_of_the_stored_data(warehouse):
    good = entry("alphas", {})
    checked = writer.Entry("alphas", None, {**good.accounts, CHECK_RESULTS: [{"passed": True}]})
    failed = writer.Entry("alphas", None, {FAILURES: [{"message": "Why."}], CHECK_RESULTS: [{"passed": False}]})
    assert (good.failure, failed.failure) == (None, "Why.")
    for attempt in checked, failed, failed:
        writer.commit(warehouse, [attempt])
    assert rows(warehouse, "check_results", "passed") == [(False,)]
    assert rows(warehouse, "failures", "message") == [("Why.",)]
    assert rows(warehouse, "materialisations", "fingerprint") == [("1",)]


def test_dropped_days_leave_their_tables_and_accounts_and_other_days_stay(warehouse):
    days = (MONDAY, TUESDAY, WEDNESDAY)
    writer.commit(warehouse, [entry("availability", {AVAILABILITY: [taxis(day, 1)]}, day) for day in days])
    writer.drop_days(warehouse, {"availability": [AVAILABILITY], "jobs": [declared()["jobs"]]}, {WEDNESDAY, MONDAY})
    for table in "availability", "notes", "materialisations":
        assert rows(warehouse, table, "date") == [(TUESDAY,)]


def test_an_amended_table_is_overwritten_and_only_its_asset_goes_stale(warehouse):
    fleet = [taxis(MONDAY, 1), taxis(TUESDAY, 2)]
    writer.amend(warehouse, "fleet", {AVAILABILITY: AVAILABILITY.empty()})
    writer.commit(warehouse, [entry("fleet", {AVAILABILITY: fleet}), entry("other", {})])
    amended = pl.concat([AVAILABILITY.empty(), taxis(MONDAY, 7)], how="diagonal").with_columns(remark=pl.lit("extra"))
    writer.amend(warehouse, "fleet", {AVAILABILITY: amended})
    assert rows(warehouse, "availability", "date", "taxis") == [(MONDAY, 7)]
    assert rows(warehouse, "materialisations", "asset", "fingerprint") == [("fleet", "amended"), ("other", "1")]


def test_an_asset_that_spans_all_days_replaces_all_but_the_days_that_it_keeps(warehouse):
    writer.commit(warehouse, [entry("panel", {AVAILABILITY: [taxis(day, 1) for day in (MONDAY, TUESDAY, WEDNESDAY)]})])
    changed = entry("panel", {AVAILABILITY: [taxis(MONDAY, 2)]})
    writer.commit(warehouse, [replace(changed, kept_days={AVAILABILITY: [TUESDAY]})])
    assert rows(warehouse, "availability", "date", "taxis") == [(MONDAY, 2), (TUESDAY, 1)]


def test_a_day_that_fails_in_a_batch_keeps_its_rows_while_the_others_are_replaced(warehouse):
    def day(its, hour):
        return entry("fleet", {AVAILABILITY: [taxis(its, hour)]}, its, hour)

    writer.commit(warehouse, [entry("fleet", {}), day(MONDAY, 1), day(TUESDAY, 1), day(WEDNESDAY, 1)])
    failed = writer.Entry("fleet", TUESDAY, {FAILURES: [{"message": "Why."}]})
    untidy = replace(day(WEDNESDAY, 2), data={AVAILABILITY: [taxis(WEDNESDAY, 2.0).drop("zone")]})
    writer.commit(warehouse, [day(MONDAY, 2), failed, untidy])
    assert rows(warehouse, "availability", "date", "taxis") == [(MONDAY, 2), (TUESDAY, 1), (WEDNESDAY, 2)]
    assert warehouse.read("notes")["date", "text"].rows() == [
        (None, "1"),
        (MONDAY, "2"),
        (TUESDAY, "1"),
        (WEDNESDAY, "2"),
    ]


def test_inserted_rows_are_not_held_until_the_commit(warehouse):
    writer.commit(warehouse, [entry("availability", {AVAILABILITY: [taxis(MONDAY, 1)]}, MONDAY)])
    counts = np.arange(1000)
    held = weakref.ref(counts)
    with warehouse.connect(write=True) as connection:
        writer._insert(connection, AVAILABILITY, pl.DataFrame({"taxis": counts}))
        del counts
        pl.Series([0])  # Polars lets go of Python objects at its next call
        assert held() is None
    assert warehouse.read("availability").height == 1001
