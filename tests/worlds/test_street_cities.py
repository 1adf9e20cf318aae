"""The yardstick itself, and Flagfall's answers from its raw files. Every bound is in points."""

import json
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import flagfall
from flagfall import worlds

from support.commands import in_process

pytestmark = pytest.mark.slow

TRUTHS = Path(__file__).parents[2] / "benchmarks" / "truths"
OFFER_RULES = {
    "hide_destination": {"hide_destination": True},
    "assign_30": {"assigned_share": 0.3},
    "refusal_penalty_1": {"refusal_penalty": 1},
}
FEW_DRAWS = ("--set=estimation.bootstrap_draws=8", "--set=estimation.starts=1", "--set=dask.workers=1")


@pytest.mark.parametrize(
    ("name", "trips", "wait"), [("calm", 9702, 6.603), ("river", 9193, 6.481), ("rings", 9220, 8.123)]
)
def test_a_world_never_changes(name, trips, wait, tmp_path):
    logged = worlds.write_world(tmp_path, replace(worlds.WORLDS[name], warm_up=2), days=1)["logged_days"]
    assert (logged["trips"], logged["street_wait_min"]) == (trips, wait)


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--world", "clam"], "Choose one of calm, busy"), (["--world", "calm", "--size", "city"], "Leave out --size")],
)
def test_a_wrong_call_writes_nothing(options, message, tmp_path):
    assert message in in_process("synth", tmp_path, *options, exit_code=2)
    assert not any(tmp_path.iterdir())


def estimated(name, folder):
    """The study and its rows of `worlds.errors`, once what holds in every world is checked."""
    in_process("synth", folder, "--world", name)
    (folder / "truth.json").unlink()
    in_process("run", folder, "--select", "counterfactuals", *FEW_DRAWS)
    study, truth = flagfall.open(folder), json.loads((TRUTHS / f"{name}-0.json").read_text())
    today = dict(study.counterfactuals.filter(scenario="no_change")["outcome", "baseline"].rows())
    for outcome in "trips", "bookings_served_share":
        assert today[outcome] == pytest.approx(truth["logged_days"][outcome], rel=0.01)
    rows = worlds.errors(truth, study.counterfactuals)
    assert rows["miss"].null_count() == 0
    assert rows.filter(pl.col("truth").abs() > 1, pl.col("truth") * pl.col("change_pct") <= 0).is_empty()
    return study, rows.filter("scored")


@pytest.mark.parametrize(("name", "most"), [("calm", 1.0), ("fallback", 1.5), ("busy", 2.0), ("platform", 2.0)])
def test_the_true_effects_come_back_from_raw_files(name, most, tmp_path):
    study, rows = estimated(name, tmp_path)
    assert rows["miss"].abs().mean() <= most
    assert rows.select(pl.col("truth").is_between("range_low", "range_high").mean()).item() >= 0.85
    assert (rows["range_high"] - rows["range_low"]).mean() / 2 <= 5  # a range that is merely wide would cover too
    found = dict(study.table("dispatch_parameters").filter(~pl.col("assumed"))["parameter", "value"].rows())
    assert not found["automatic"]
    if name in ("calm", "platform"):
        truth = json.loads((TRUTHS / "offers.json").read_text())[name]
        for policy, levers in OFFER_RULES.items():
            answer = study.what_if(ranges=False, **levers)
            rows = answer["horizon", "outcome", "change_pct"].drop_nulls().rows()
            misses = [abs(pct - truth[policy][h][o]) for h, o, pct in rows if o in truth[policy][h]]
            assert len(misses) >= 12 and sum(misses) / len(misses) <= 2, policy
    if (world := worlds.WORLDS[name]).hails:
        assert found["fallback"] == pytest.approx(world.fallback, abs=0.1)
        served = study.table("street_parameters").filter(~pl.col("assumed"), parameter="served_share")["value"].item()
        truth = json.loads((TRUTHS / f"{name}-0.json").read_text())["logged_days"]["street_served_share"]
        assert served == pytest.approx(truth, abs=0.03)


def test_auto_accept_saves_nothing_where_it_applies_already(tmp_path):
    study, rows = estimated("assigned", tmp_path)
    assert rows.filter(scenario="auto_accept")["change_pct"].abs().max() < 1e-3
    with pytest.warns(flagfall.api.ScenarioWarning, match="automatic already"):
        study.what_if(dispatch="auto-accept", horizon="short_run")
