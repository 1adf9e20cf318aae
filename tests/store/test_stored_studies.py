"""Studies that earlier releases stored must open whole. See `stored/README.md`."""

import json
import tarfile
from pathlib import Path

import dagster as dg
import pytest

import flagfall
from flagfall.resources.instance import open_instance
from flagfall.resources.study import Study
from flagfall.store.migrations import FORMAT

from support.commands import in_process
from support.histories import deliver, expected, stored_fares, trips
from support.studies import configure

STORED = Path(__file__).parent / "stored"


@pytest.mark.filterwarnings("ignore::flagfall.api.HealthWarning")  # its code has changed since
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_study_opens_whole(version, tmp_path):
    with tarfile.open(STORED / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    written = json.loads((tmp_path / "contents.json").read_text())

    study = flagfall.open(tmp_path)
    assert len(written["tables"]) > 40
    for name, stored in written["tables"].items():
        table = study.table(name)
        assert table.height == stored["rows"], name
        assert {column: table[column].null_count() for column in stored["nulls"]} == stored["nulls"], name
        assert {column: table[column].sum() for column in stored["sums"]} == pytest.approx(stored["sums"]), name

    found = study.what_if(fleet=1.1).filter(horizon="long_run", outcome="trips")["change_pct"].item()
    assert found == pytest.approx(written["fleet_up_10_trips"], abs=1e-3)
    in_process("report", tmp_path)
    assert "The answer" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")


def test_a_study_of_the_first_release_runs_on_with_its_history_and_its_rotated_day(tmp_path):
    with tarfile.open(STORED / "operated-0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with open_instance(Study.load(tmp_path)) as instance:
        runs = {run.run_id for run in instance.get_runs()}
    assert runs and stored_fares(tmp_path) == expected({0: 10, 1: 11, 2: 12})

    deliver(tmp_path, "trips/2.csv", trips({3: 13}))
    configure(tmp_path, {"inputs.street.fare_unit": 2.0})
    in_process("run", tmp_path, "--select", "trips")
    assert stored_fares(tmp_path) == expected({0: 20, 1: 22, 2: 24, 3: 26})
    with open_instance(Study.load(tmp_path)) as instance:
        assert runs < {run.run_id for run in instance.get_runs() if run.is_success}
        assert len(instance.get_materialized_partitions(dg.AssetKey("jobs"))) == 4
