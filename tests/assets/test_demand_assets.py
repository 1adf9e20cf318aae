import subprocess
import sys
from pathlib import Path

import pytest

import flagfall

from support.commands import in_process

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "pyblp_demand.py"


def test_the_example_gets_our_estimates_from_pyblp(demo_study):
    done = subprocess.run([sys.executable, EXAMPLE, demo_study], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs = {line.split()[0]: float(line.split()[2]) for line in done.stdout.splitlines()[1:]}
    ours = dict(flagfall.open(demo_study).table("demand_estimates").select("parameter", "estimate").iter_rows())
    assert theirs == pytest.approx(ours, rel=1e-3, abs=1e-6)


def test_assumed_values_are_marked_and_explained(study):
    keys = ("--set", "demand.method=fixed", "--set", "matching.alpha=1.4")
    in_process("run", study, "--select", "demand_diagnostics", *keys)
    tables = flagfall.open(study)
    alphas, estimates = tables.table("alphas"), tables.table("demand_estimates")
    assert alphas["fixed"].all() and set(alphas["alpha"]) == {1.4}
    assert estimates["fixed"].all() and estimates["std_error"].is_null().all()
    assert tables.table("demand_profile").is_empty()
    assert "fare_elasticity" in tables.table("demand_alternatives")["assumption"]
    assert tables.table("street_waits")["taxi_search_min"].is_not_null().any()
    assert tables.table("notes").filter(kind="fixed")["text"].str.contains("demand is assumed").any()
