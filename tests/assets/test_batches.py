"""Days are computed, validated and stored in batches, and must come out as if each had been taken alone."""

import gc
import weakref
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall import parallel
from flagfall.assets import batches
from flagfall.assets.engine import execution, graph
from flagfall.resources.study import Study
from flagfall.store.warehouse import Warehouse

from support.studies import assert_same_tables

DAILY = ("raw_trips", "raw_bookings", "raw_pings", "jobs", "availability", "pickups")
INCREMENTAL = ("trips", "bookings", "market_panel")


def redo(folder, names, force=True):
    study = Study.load(folder)
    days = study.warehouse.read("raw_file_days")["date"].unique().to_list()
    stages = [graph.stages()[name] for name in names]
    outcomes = [execution.bring_up_to_date(study, stage, days, None, print, force=force) for stage in stages]
    return outcomes, [table.name for stage in stages for table in stage.writes]


def digests(folder):
    return Warehouse(folder).read("materialisations", columns=["asset", "date", "rows", "digest"])


@given(st.dictionaries(st.dates(date(2020, 1, 1), date(2021, 1, 1)), st.integers(0, 2 * batches.ROWS)))
def test_batches_hold_each_day_once_and_only_a_single_day_exceeds_the_limit(sizes):
    found = list(batches.split(sizes, sizes))
    assert [day for batch in found for day in batch] == sorted(sizes)
    assert all(len(batch) == 1 or sum(sizes[day] for day in batch) <= batches.ROWS for batch in found)


def test_thin_days_share_a_batch():
    days = [date(2020, 1, 1) + timedelta(n) for n in range(2 * batches.DAYS + 1)]
    assert [len(batch) for batch in batches.split(days, {})] == [batches.DAYS, batches.DAYS, 1]


@pytest.mark.parametrize("days_at_once", [1, 100])
@pytest.mark.slow
def test_the_size_of_a_batch_changes_no_table_and_no_digest(study, tiny_study, monkeypatch, days_at_once):
    monkeypatch.setattr(batches, "ROWS", 10**9)
    monkeypatch.setattr(batches, "DAYS", days_at_once)
    _, tables = redo(study, (*DAILY, "shifts", *INCREMENTAL))
    assert_same_tables(study, tiny_study, [*tables, "check_results", "notes"])
    assert digests(study).equals(digests(tiny_study))


@pytest.mark.slow
def test_stored_batches_are_let_go(study, monkeypatch):
    compute, made, held = execution._compute_days, [], []

    def watched(*arguments):
        gc.collect()
        held.append(sum(computed() is not None for computed in made))
        result = compute(*arguments)
        made.extend(map(weakref.ref, result))
        return result

    monkeypatch.setattr(parallel, "MOST_THREADS", 1)
    monkeypatch.setattr(batches, "DAYS", 1)
    monkeypatch.setattr(execution, "BATCH_ROWS", 1)
    monkeypatch.setattr(execution, "_compute_days", watched)
    redo(study, ["jobs"])
    assert len(held) >= 10
    assert max(held) == 0


@pytest.mark.parametrize("fault", ["raises", "fails a check"])
@pytest.mark.slow
def test_only_the_faulty_days_of_a_batch_fail(study, tiny_study, monkeypatch, fault):
    from flagfall.errors import CheckError
    from flagfall.panel import jobs

    days = Warehouse(study).read("jobs")["date"].unique().sort().to_list()
    bad, clean_days = {days[1], days[6]}, jobs.clean_days

    def broken(*arguments):
        cleaned = clean_days(*arguments)
        if fault == "raises" and bad & set(cleaned.jobs["date"]):
            raise CheckError("no good")
        hour = pl.when(pl.col("date").is_in(list(bad))).then(24).otherwise("hour")
        return jobs.Cleaned(cleaned.jobs.with_columns(hour=hour), cleaned.ledger, cleaned.conflicts)

    monkeypatch.setattr(batches, "ROWS", 10**9)
    monkeypatch.setattr(jobs, "clean_days", broken)
    (outcome,), tables = redo(study, ["jobs"])
    assert set(outcome.failed) == bad == set(Warehouse(study).read("failures")["date"])
    assert set(outcome.stored) >= set(days) - bad
    assert set(Warehouse(study).read("failed_rows")["date"]) == (bad if fault == "fails a check" else set())
    assert_same_tables(study, tiny_study, tables)


@pytest.fixture
def computed_days(monkeypatch):
    """The days of incremental tables that are computed from here on."""
    frames, asked = batches.ByDay.frames, set()
    monkeypatch.setattr(batches.ByDay, "frames", lambda table, days: asked.update(days) or frames(table, days))
    return asked


def change(folder, *statements):
    with Warehouse(folder).connect(write=True) as connection:
        for statement in statements:
            connection.execute(statement)


def test_a_changed_day_is_the_only_one_computed_and_gives_the_tables_of_a_full_run(study, tmp_path, computed_days):
    day = Warehouse(study).read("days").filter("usable")["date"][3]
    change(
        study,
        f"UPDATE jobs SET fare = fare + 1 WHERE date = '{day}' AND channel = 'street'",
        f"UPDATE materialisations SET digest = 'changed' WHERE asset = 'jobs' AND date = '{day}'",
    )
    before = digests(study)
    _, tables = redo(study, INCREMENTAL, force=False)
    assert day in computed_days <= {day, day + timedelta(1)}  # a booking for after midnight is the next day's trip
    warehouse, stepwise = Warehouse(study), digests(study)
    rows = {name: warehouse.read(name) for name in tables}
    assert not stepwise.equals(before)
    redo(study, INCREMENTAL)
    assert len(computed_days) >= 10
    assert digests(study).equals(stepwise)
    assert [name for name in tables if not warehouse.read(name).equals(rows[name])] == []


def test_a_day_that_has_lost_rows_is_computed_again(study, tiny_study, computed_days):
    day = Warehouse(study).read("market_flows")["date"][0]
    change(
        study,
        f"DELETE FROM market_flows WHERE date = '{day}' AND period = 1",
        "INSERT INTO market_flows SELECT * REPLACE (DATE '2001-01-01' AS date) FROM market_flows LIMIT 1",
        "UPDATE materialisations SET fingerprint = 'amended' WHERE asset = 'market_panel'",
    )
    _, tables = redo(study, ["market_panel"], force=False)
    assert computed_days == {day}
    assert_same_tables(study, tiny_study, tables)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE zone_merges SET market_zone = (SELECT min(zone) FROM market_zones)",
        "INSERT INTO outages (date, feed, first_period, last_period) SELECT min(date), 'gps', 3, 5 FROM market_panel",
        "UPDATE days SET coverage = coverage / 2",
        "UPDATE days SET usable = false WHERE date = (SELECT min(date) FROM market_panel)",
        "DELETE FROM shifts WHERE date = (SELECT min(date) FROM shifts)",
    ],
)
@pytest.mark.slow
def test_what_lies_beside_a_days_jobs_reaches_its_rows(study, statement):
    before = digests(study)
    change(study, statement, f"UPDATE materialisations SET fingerprint = 'amended' WHERE asset IN {INCREMENTAL}")
    assert not any(outcome.failed for outcome in redo(study, INCREMENTAL, force=False)[0])
    stepwise = digests(study)
    redo(study, INCREMENTAL)
    assert digests(study).equals(stepwise)
    assert not stepwise.equals(before)
