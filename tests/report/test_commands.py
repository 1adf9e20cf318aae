"""``flagfall report``, ``flagfall export`` and ``flagfall.open`` on a study folder."""

import subprocess
import sys

import pytest

import flagfall
from flagfall.cli import main
from flagfall.errors import UsageError
from flagfall.study import file

from support.stored_results import IDS, SETTINGS, write_study


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("Ann's town [2017]"))


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["flagfall", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_report_writes_into_the_study(town, command):
    code, said = command("report", town)
    assert code == 0
    assert str(town / "report" / "index.html") in said
    assert "Drivers lose; riders gain." in (town / "report" / "index.html").read_text(encoding="utf-8")


def test_export_writes_csv_into_the_study_or_elsewhere(town, command, tmp_path):
    assert command("export", town)[0] == 0
    assert (town / "export" / "counterfactuals.csv").is_file()
    assert not (town / "export" / "trips.csv").exists()
    code, said = command("export", town, "--out", tmp_path, "--format", "parquet,csv", "--table", "trips")
    assert code == 0
    assert "Left out as private: driver_id" in said
    assert {path.name for path in tmp_path.iterdir()} == {"trips.csv", "trips.parquet", "about-these-tables.txt"}


def test_wrong_calls_exit_with_2(town, command, tmp_path):
    assert command("export", tmp_path)[0] == 2
    assert command("export", town, "--format", "xlsx")[0] == 2
    assert command("report", town, "--out", town / "flagfall.toml")[0] == 2
    code, said = command("export", town, "--out", town / "raw" / "tables")
    assert (code, "raw folder" in said, (town / "raw").exists()) == (2, True, False)


@pytest.mark.parametrize("name", ["report", "export"])
def test_a_study_that_has_not_run_says_so(command, tmp_path, name):
    file.create(tmp_path, "singapore", SETTINGS)
    code, said = command(name, tmp_path)
    assert code == 1
    assert "Run `flagfall run`" in said


def test_a_table_comes_by_call_index_or_attribute(town):
    study = flagfall.open(str(town))
    assert study.table("alphas").equals(study["alphas"])
    assert study.alphas["alpha"].sum() == 3.75
    assert study.table("trips", ["driver_id"]).item() == IDS["driver_id"]
    assert "alphas" in study.tables
    assert "alphas" in dir(study)
    assert "arrays" not in study.tables
    assert study.describe("alphas")["column"].to_list() == study.alphas.columns
    assert study.sql("SELECT alpha FROM alphas WHERE region = $name", {"name": "=1+1"}).item() == 1


def test_an_absent_table_is_explained(town, tmp_path):
    study = flagfall.open(town)
    with pytest.raises(KeyError, match="Did you mean alphas"):
        study["alpha"]
    with pytest.raises(UsageError, match="has not stored shifts yet"):
        study.table("shifts")
    with pytest.raises(UsageError, match="no column 'beta'"):
        study.table("alphas", ["beta"])
    assert not hasattr(study, "nonsense")
    with pytest.raises(UsageError, match="not a study"):
        flagfall.open(tmp_path)


def test_an_open_study_lets_another_process_write(tmp_path):
    study = flagfall.open(write_study(tmp_path))
    before = study.model_fit
    script = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute('UPDATE model_fit SET value = 0').close()"
    subprocess.run([sys.executable, "-c", script, tmp_path / "warehouse.duckdb"], check=True)
    assert (before["value"].min(), study.model_fit["value"].max()) == (0.96, 0)
