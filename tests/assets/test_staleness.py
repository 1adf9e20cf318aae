"""A change redoes what depends on it, and nothing else."""

import json
import shutil
import subprocess
import sys

import polars as pl
import pytest

import flagfall
from flagfall import __version__, compiling
from flagfall.api import HealthWarning
from flagfall.store.warehouse import Warehouse

from support.commands import in_process
from support.studies import configure, made_at, redone


def test_a_copied_study_has_nothing_to_do_and_imports_no_scheduler(study):
    script = (
        "import sys, atexit; from flagfall.cli import main;"
        "atexit.register(lambda: print({'dagster', 'dask', 'great_expectations', 'numba'} & set(sys.modules))); main()"
    )
    printed = subprocess.run([sys.executable, "-c", script, "run", study], capture_output=True, text=True).stdout
    assert "Everything is up to date" in printed
    assert printed.endswith("set()\n")


@pytest.mark.slow
def test_a_new_scenario_redoes_no_estimate(study):
    before = made_at(study)
    configure(study, {"scenarios.cheaper.fare": 0.9})
    status = in_process("status", study)
    assert "the setting scenarios.cheaper was added" in status and "scenarios.cheaper." not in status
    assert "cheaper" in in_process("run", study)
    assert {"counterfactuals", "report"} <= {asset for asset, _ in redone(study, before)}
    assert {asset for asset, _ in redone(study, before)} <= {"counterfactuals", "gains", "sensitivity", "report"}


def test_results_record_what_made_them_and_earlier_ones_are_kept(study):
    first = Warehouse(study).read("alphas")
    in_process("run", study, "--select", "alphas", "--set", "estimation.last_days=6", "--set", "estimation.seed=7")
    warehouse = Warehouse(study)
    records = {row["asset"]: row for row in warehouse.read("materialisations").to_dicts()}
    assert (records["alphas"]["seed"], records["alphas"]["version"]) == (7, __version__)
    assert (
        json.loads(records["alphas"]["inputs"])["upstream"]["estimation_sample"]
        == records["estimation_sample"]["digest"]
    )
    assert json.loads(records["estimation_sample"]["inputs"])["settings"]["estimation.last_days"] == 6
    history = warehouse.read("estimate_history").filter(pl.col("asset") == "alphas")["estimate"].to_list()
    assert history == [*first["alpha"], *warehouse.read("alphas")["alpha"]]
    assert "the setting estimation.last_days changed" in in_process("status", study)  # --set lasted one run


def test_an_edit_to_a_kernel_makes_its_results_stale_and_no_day(tiny_study, tmp_path, monkeypatch):
    source = shutil.copytree(compiling._ROOT, tmp_path / "source", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(compiling, "_ROOT", source)

    def status():
        compiling.source_digest.cache_clear()
        try:
            return in_process("status", tiny_study)
        finally:
            compiling.source_digest.cache_clear()

    assert "its code changed" not in status()
    kernels = source / "market" / "kernels.py"
    kernels.write_text(kernels.read_text(encoding="utf-8").replace("RARE = 1e-4", "RARE = 1e-3"), encoding="utf-8")
    stale = " ".join(line for line in status().splitlines() if "its code changed" in line)
    assert "equilibrium" in stale and "counterfactuals" in stale and "market_panel" not in stale


def test_every_view_says_alike_that_an_override_has_left_the_results_out_of_date(study):
    opened = flagfall.open(study)
    assert opened.health.ok
    in_process("run", study, "--select", "demand_estimates", "--set", "demand.fare_elasticity=-0.3")
    change = f"the setting demand.fare_elasticity changed from -0.3 to {opened.settings.demand.fare_elasticity}"
    assert {"demand_estimates", "counterfactuals", "report"} <= set(opened.health.out_of_date)
    assert "market_panel" not in opened.health.out_of_date
    for ask in (lambda: opened.what_if(fare=1.1, ranges=False), lambda: opened.counterfactuals):
        with pytest.warns(HealthWarning, match=change):
            ask()
    for command in (["status"], ["what-if", "--fare", 1.1, "--no-range"], ["report"]):
        assert change in in_process(command[0], study, *command[1:])
    assert change in (study / "report" / "index.html").read_text(encoding="utf-8")


def test_a_deleted_report_is_written_again(study):
    before = made_at(study)
    (study / "report" / "index.html").unlink()
    in_process("run", study)
    assert redone(study, before) == {("report", None)}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--select", "alfas"], "Did you mean alphas?"),
        (["--set", "estimation.starts"], "write KEY=VALUE"),
        (["--set", "estimation.starts=many"], "--set: estimation.starts = 'many'"),
        (["--set", "arrivals.estimate_cron=0 3 * *"], "arrivals.estimate_cron = '0 3 * *': write five cron fields"),
        (["--set", "arrivals.estimate_cron=0 3 30 2 *"], "write five cron fields"),
        (["--from", "2017-04-05", "--to", "2017-04-01"], "is before"),
    ],
)
def test_a_wrong_call_exits_with_2(tiny_study, arguments, expected):
    assert expected in in_process("run", tiny_study, *arguments, exit_code=2)


def test_a_folder_that_is_no_study_is_left_alone(tmp_path):
    assert "flagfall init" in in_process("run", tmp_path, exit_code=2)
    assert not any(tmp_path.iterdir())
