"""A damaged study is explained, and `flagfall repair` gets it back whole."""

import shutil
import sqlite3
from contextlib import closing

import dagster as dg
import polars as pl
import pytest

from flagfall.assets.engine import history
from flagfall.errors import DamageError
from flagfall.resources.instance import open_instance
from flagfall.resources.study import Study
from flagfall.store import writer
from flagfall.store.warehouse import Warehouse

from support.commands import in_process, unused_port
from support.histories import THREE_DAYS, TO_TRIPS, deliver, expected, refresh, staged_fares, stored_fares, trips
from support.studies import assert_same_tables, made_at

BLOCK, HEADERS = 262_144, 3 * 4096


def zero(path, start, length):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(length))


def zero_a_block_of(warehouse, table):
    text = f"SELECT max(block_id) FROM pragma_storage_info('{table}')"
    zero(warehouse.path, HEADERS + BLOCK * warehouse.query(text).item(), BLOCK)


def cut_short(warehouse, table):
    warehouse.path.write_bytes(warehouse.path.read_bytes()[: HEADERS + BLOCK // 2])


@pytest.mark.parametrize(("damage", "table"), [(zero_a_block_of, "raw_file_days"), (cut_short, None)])
def test_a_damaged_warehouse_is_made_again_with_its_rotated_day(small_study, damage, table):
    (small_study / "raw/2023/trips/0.csv").unlink()
    refresh(small_study)
    damage(Warehouse(small_study), table)
    printed = in_process("run", small_study, exit_code=1)
    assert "is damaged" in printed and "flagfall repair" in printed and "disk" not in printed
    assert "The damaged file is now" in in_process("repair", small_study)
    refresh(small_study, TO_TRIPS)
    assert stored_fares(small_study) == expected(THREE_DAYS)
    assert len(list(small_study.glob("warehouse.duckdb.damaged-*"))) == 1
    assert "Nothing is damaged" in in_process("repair", small_study)


def test_only_what_a_zeroed_block_held_is_made_again(study, tiny_study):
    warehouse, before = Warehouse(study), made_at(study)
    zero_a_block_of(warehouse, "market_flows")
    with pytest.raises(DamageError):
        warehouse.read("market_flows")
    assert "market_flows" in in_process("repair", study)
    assert ("market_panel", None) not in made_at(study)
    assert {key: at for key, at in before.items() if key[0] == "jobs"}.items() <= made_at(study).items()
    refresh(study, [asset for asset, day in before if not day and (asset, day) not in made_at(study)])
    assert_same_tables(study, tiny_study, ["market_flows", "jobs", "counterfactuals", "estimate_history"])


def test_the_history_of_estimates_outlives_the_warehouse(study, tiny_study):
    Warehouse(study).path.unlink()
    writer.reconcile_history(Warehouse(study))
    assert Warehouse(study).read("estimate_history").filter(pl.col("asset") == "alphas").height
    assert_same_tables(study, tiny_study, ["estimate_history", "run_history"])


def test_a_damaged_run_history_is_explained_and_replaced(study):
    with open_instance(Study.load(study)) as instance:
        runs = len(instance.get_runs())
    zero(study / ".dagster/history/runs/index.db", 0, 4096)
    database = study / ".dagster/history/runs.db"
    with closing(sqlite3.connect(database)) as connection:
        [(page,)] = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'idx_run_status'")
    zero(database, 4096 * (page - 1), 4096)
    for command in (["run", "--select", "zones", "--force"], ["ui", "--port", unused_port()]):
        assert "flagfall repair" in in_process(command[0], study, *command[1:], exit_code=1)
    assert in_process("repair", study).count("The run history was damaged") == 2
    with open_instance(Study.load(study)) as instance:
        history.catch_up(instance, Study.load(study))
        assert len(instance.get_runs()) == runs
        assert len(instance.get_materialized_partitions(dg.AssetKey("jobs"))) == 10


def test_a_study_runs_in_a_folder_whose_name_looks_like_a_url(small_study, tmp_path):
    folder = shutil.move(small_study, tmp_path / "why? #1 100%20")
    deliver(folder, "2023/trips/3.csv", trips({3: 13}))
    in_process("run", folder, "--select", "raw_trips")
    assert Warehouse(folder).read("raw_trips").height == 4
    assert staged_fares(folder) == expected(THREE_DAYS | {3: 13})
    assert list(tmp_path.iterdir()) == [folder]
