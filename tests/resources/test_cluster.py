import threading
import time

import numpy as np
import pytest
from distributed import LocalCluster
from distributed.core import Status

from flagfall import compiling
from flagfall.errors import FlagfallError
from flagfall.resources.checkpoints import ResumingMapper
from flagfall.resources.cluster import Cluster
from flagfall.study.sections.operations import DaskSettings


def square(seen, item):
    if item == seen["stop at"]:
        raise KeyboardInterrupt
    seen["items"].append(item)
    return {"value": np.array(item**2)}


def test_an_interrupted_map_resumes_after_its_finished_tasks(tmp_path):
    cluster, seen = Cluster(DaskSettings(workers=1)), {"items": [], "stop at": 3}
    with pytest.raises(KeyboardInterrupt):
        ResumingMapper(cluster, tmp_path, print)(square, seen, range(5), label="squares")
    next(tmp_path.glob("*-1.npz")).write_bytes(b"cut short")
    seen = {"items": [], "stop at": None}
    results = ResumingMapper(cluster, tmp_path, print)(square, seen, range(5), label="squares")
    assert [result["value"] for result in results] == [0, 1, 4, 9, 16]
    assert seen["items"] == [1, 3, 4]


def test_an_absent_scheduler_is_explained(free_port):
    settings = DaskSettings(scheduler=f"tcp://127.0.0.1:{free_port}", timeout_seconds=0.3)
    with Cluster(settings) as cluster, pytest.raises(FlagfallError, match="No Dask scheduler"):
        cluster(pow, 2, [1, 2], label="powers")


@pytest.fixture
def remote():
    """A scheduler with one worker, in this process, and a `Cluster` that uses it."""
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 60}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as dask,
        Cluster(DaskSettings(scheduler=dask.scheduler_address, timeout_seconds=1.5)) as cluster,
    ):
        yield dask, cluster


def nap(seconds, item):
    time.sleep(seconds)
    return item


def test_a_run_whose_workers_are_all_gone_ends_with_a_message(remote):
    dask, cluster = remote
    cluster.connect()
    dask.sync(dask.workers[0].close)
    with pytest.raises(FlagfallError, match="All Dask workers have been gone"):
        cluster(nap, 0, [1, 2], label="naps")


def test_a_run_whose_workers_are_all_paused_ends_with_a_message(remote):
    dask, cluster = remote
    assert cluster(nap, 2.5, [1], label="naps") == [1]  # a long task is no hang
    worker = dask.workers[0]
    worker.memory_manager.memory_pause_fraction = 1e-9
    while worker.status != Status.paused:
        time.sleep(0.05)
    with pytest.raises(FlagfallError, match="paused for lack of memory"):
        cluster(nap, 0, [1, 2], label="naps")


def test_a_worker_with_other_code_is_refused(remote, monkeypatch):
    def digest(package):
        return str(threading.current_thread() is threading.main_thread())

    monkeypatch.setattr(compiling, "source_digest", digest)
    with pytest.raises(FlagfallError, match="another version of Flagfall"):
        remote[1](nap, 0, [1, 2], label="naps")


def test_the_number_of_workers_follows_the_cpu_quota(monkeypatch):
    """With one core's worth there is one worker, and so no cluster: a task that cannot be pickled runs."""
    monkeypatch.setattr("dask.system._try_extract_cgroup_cpu_quota", lambda: (100_000, 100_000))
    with Cluster(DaskSettings()) as cluster:
        assert cluster(lambda lock, item: item, threading.Lock(), [1, 2], label="items") == [1, 2]


def mark(folder, item):
    (folder / str(item)).touch()
    return item


def test_workers_do_not_run_far_ahead_of_a_slow_reader(remote, tmp_path):
    results = remote[1].in_rounds(mark, tmp_path, range(7))
    first = next(results)
    time.sleep(0.3)
    assert len(list(tmp_path.iterdir())) <= 2
    assert sorted([first, *results]) == list(range(7))
