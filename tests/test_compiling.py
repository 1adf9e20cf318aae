"""Kernels compile once for each install, wherever their cache has to go."""

import os
import re
import subprocess
import sys
from pathlib import Path

import flagfall

SCRIPT = """
import sys
import numpy as np
from flagfall.market.steps import to_logs
logs = np.empty(1)
to_logs(np.full((1, 1), 0.9), logs)
print(abs(logs.item()) < 1e-12, sum(to_logs.stats.cache_hits.values()), "scipy.linalg" in sys.modules)
"""


def in_a_new_process(script=SCRIPT, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return subprocess.check_output([sys.executable, "-c", script], env=inherited | environment, text=True).split()


def test_a_second_process_loads_a_kernel_from_the_users_cache_without_the_compilers_imports(tmp_path):
    """That is the folder which Numba falls back on when the install is read-only."""
    where = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator"}
    assert in_a_new_process(**where)[:2] == ["True", "0"]
    assert in_a_new_process(**where) == ["True", "1", "False"]


def test_a_kernel_still_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "a file").touch()
    where = {"XDG_CACHE_HOME": str(tmp_path / "a file"), "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator"}
    assert in_a_new_process(**where)[:2] == ["True", "0"]


def test_no_module_asks_numba_for_a_cache_that_would_miss_its_helpers():
    core = (path for path in Path(flagfall.__file__).parent.rglob("*.py") if "carpool" not in path.parts)
    assert [path.name for path in core if re.search(r"jit\(cache=True", path.read_text())] == ["compiling.py"]
