"""Python does what the command line does."""

import shutil
from pathlib import Path

import nbclient
import nbformat
import polars as pl
import pytest

import flagfall
from flagfall.errors import UsageError

from support.commands import in_process
from support.studies import configure


def test_the_worked_notebook_runs(tiny_study, tmp_path):
    shutil.copytree(tiny_study, tmp_path / "demo")
    notebook = nbformat.read(Path(__file__).parents[1] / "examples" / "policy.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    shown = [
        output["data"].get("text/html", "")
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if "data" in output
    ]
    assert any("<svg" in html for html in shown) and any("<table" in html for html in shown)
    assert (tmp_path / "demo" / "report" / "memo.pdf").exists() and (tmp_path / "demo" / "export").is_dir()


def test_init_writes_the_settings_given_and_run_raises_what_the_command_says(tiny_study, tmp_path):
    name = 'Côte "d\'Or" = 1'
    study = flagfall.init(
        tmp_path / "new", tiny_study / "raw", settings={"city.name": name, "calendar.weekdays": ["sat"]}
    )
    assert (study.settings.city.name, study.settings.calendar.weekdays) == (name, ("sat",))
    assert study.settings.calendar.cover == "week"
    with pytest.raises(UsageError, match="startz"):
        flagfall.run(study.folder, settings={"estimation.startz": 2})


def test_zones_and_hours_add_up_to_the_whole(tiny_study):
    study, trips = flagfall.open(tiny_study), (pl.col("outcome") == "trips") & (pl.col("horizon") == "long_run")
    whole = study.what_if(fare=1.2, ranges=False).filter(trips)["value"].item()
    for place in "zone", "hour", "zone_hour":
        assert study.what_if(fare=1.2, by=place).filter(trips)["value"].sum() == pytest.approx(whole)


@pytest.mark.slow
def test_another_assumption_gives_what_a_run_under_it_would_and_stores_nothing(study):
    configure(study, {"demand.method": "fixed", "estimation.bootstrap_draws": 0})
    in_process("run", study, "--select", "counterfactuals")
    opened = flagfall.open(study)
    before, asked = opened.counterfactuals, opened.what_if("fare_up_10", assume={"fare_elasticity": -1.0})
    assert opened.counterfactuals.equals(before)
    configure(study, {"demand.fare_elasticity": -1.0})
    in_process("run", study, "--select", "counterfactuals")
    trips = {"outcome": "trips", "horizon": "long_run"}
    old, new = (
        rows.filter(scenario="fare_up_10", **trips)["change_pct"].item() for rows in (before, opened.counterfactuals)
    )
    assert asked.filter(**trips)["change_pct"].item() == pytest.approx(new, abs=0.05) and new < old - 1


@pytest.mark.parametrize(
    ("scope", "cause"), [({"start": "01:00", "end": "02:00"}, "No period starts"), ({"zones": ["Atlantis"]}, "no zone")]
)
def test_a_scenario_is_checked_before_anything_is_estimated(study, scope, cause):
    configure(study, {"scenarios.toll.surcharges": [{"amount": 1, **scope}], "estimation.starts": 3})
    printed = in_process("run", study, exit_code=2)
    assert "Scenario toll" in printed and cause in printed and "driver_costs" not in printed
