"""Killed runs, full disks, rival runs and lost workers."""

import os
import resource
import shutil
import signal
import subprocess
import sys

import dagster as dg
import pytest
from distributed import Client

from flagfall.resources.instance import open_instance
from flagfall.resources.study import Study
from flagfall.store.warehouse import Warehouse

from support.commands import COMMAND, eventually, flagfall, in_process, running
from support.studies import assert_same_tables, configure, made_at, redone

pytestmark = pytest.mark.slow

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def test_a_killed_run_is_finished_by_the_next(tiny_study, tmp_path):
    shutil.copytree(tiny_study / "raw", tmp_path / "raw")
    shutil.copy(tiny_study / "flagfall.toml", tmp_path)
    with running(*COMMAND, "run", tmp_path, **QUIET) as run:
        eventually(lambda: any(tmp_path.glob(".work/availability/*")))
        os.killpg(run.pid, signal.SIGKILL)
    before = made_at(tmp_path)
    assert ("raw_files", None) in before
    assert ("counterfactuals", None) not in before
    in_process("run", tmp_path)
    assert not redone(tmp_path, before) & set(before)
    assert_same_tables(tmp_path, tiny_study)
    with open_instance(Study.load(tmp_path)) as instance:
        assert [run.status for run in instance.get_runs() if not run.is_success] == [dg.DagsterRunStatus.FAILURE]


def test_ctrl_c_prints_one_line(small_study):
    """A terminal signals the whole group. The run is held inside a step until then."""
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    hold = (
        "import signal, time; from flagfall.assets.engine import execution; from flagfall.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "execution._compute = lambda *_: (time.sleep(0.5), print(flush=True), time.sleep(240)); main()"
    )
    with running(sys.executable, "-c", hold, "run", small_study, "--select", "zones", "--force", **output) as run:
        run.stdout.readline()
        os.killpg(run.pid, signal.SIGINT)
        [line] = run.stdout.read().splitlines()
    assert "interrupted" in line


def test_an_interrupt_inside_compiled_code_is_explained(study, monkeypatch):
    def as_numba_reports_it(*arguments, **options):
        raise SystemError("returned a result with an exception set") from dg.DagsterExecutionInterruptedError()

    monkeypatch.setattr("flagfall.assets.engine.dagster_assets.bring_up_to_date", as_numba_reports_it)
    assert "run again to finish" in in_process("run", study, "--select", "alphas", "--force", exit_code=1)


def test_a_full_disk_is_explained_and_loses_nothing(study, tiny_study):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    change = ("--select", "market_panel", "--set", "calendar.window_end=15:00")
    assert "disk is full" in flagfall("run", study, *change, exit_code=1, preexec_fn=no_room)
    assert_same_tables(study, tiny_study, ["trips", "market_panel", "counterfactuals"])
    in_process("run", study, *change)
    assert Warehouse(study).read("market_panel")["period"].max() == 108


def test_a_second_run_waits_and_finds_the_work_done(study):
    configure(study, {"estimation.last_days": 6})
    with running(*COMMAND, "run", study, "--select", "alphas", **QUIET) as first:
        eventually(Study.load(study).is_busy)
        printed = in_process("run", study, "--select", "alphas")
        assert first.wait() == 0
    assert "Waiting for it to finish" in printed
    assert "Everything is up to date" in printed


def test_a_notebook_holding_the_warehouse_is_named(study, tiny_study):
    configure(study, {"estimation.last_days": 6, "warehouse.wait_seconds": 0.2})
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); print(flush=True); sys.stdin.read()"
    with running(sys.executable, "-c", hold, Warehouse(study).path, stdin=-1, stdout=-1) as notebook:
        notebook.stdout.readline()
        assert f"(PID {notebook.pid}) holds the lock" in in_process("run", study, "--select", "alphas", exit_code=1)
    assert_same_tables(study, tiny_study, ["estimation_sample", "alphas"])
    in_process("run", study, "--select", "alphas")
    assert Warehouse(study).read("estimation_sample")["used"].sum() == 6


def test_a_cluster_that_loses_a_worker_gives_the_serial_answer(study, tmp_path, free_port):
    work = ("--select", "driver_costs", "--set", "estimation.starts=8", "--set", "estimation.bootstrap_draws=6")
    serial = shutil.copytree(study, tmp_path / "serial")
    in_process("run", serial, *work)

    address, dask = f"tcp://127.0.0.1:{free_port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
    with (
        running(*dask, "scheduler", "--port", free_port, *local, **QUIET),
        running(*worker, "--name", "doomed", **QUIET) as doomed,
        running(*worker, "--name", "survivor", **QUIET),
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        client.wait_for_workers(2)
        [victim] = [at for at, info in client.scheduler_info()["workers"].items() if info["name"] == "doomed"]
        again = ("--select", "raw_files,availability", "--force", "--set", "dask.ingest=true")
        with running(*COMMAND, "run", study, *work, "--scheduler", address, **QUIET) as run:
            eventually(
                lambda: any("start" in str(key) for key in client.processing()[victim]) or run.poll() is not None
            )
            assert run.poll() is None
            doomed.kill()
            assert run.wait() == 0
        in_process("run", study, *again, "--set", "inputs.max_unreadable_share=0.011", "--scheduler", address)
        tasks = " ".join(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes)))
        assert "update" in tasks and "compute_days" in tasks
    assert_same_tables(study, serial, ["driver_costs", "driver_cost_starts", "alphas", "availability", "raw_file_days"])
