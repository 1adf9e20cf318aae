import numpy as np
import pytest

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
