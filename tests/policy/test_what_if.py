import io
import json

import polars as pl
import pytest

import flagfall
from flagfall.api import ScenarioWarning
from flagfall.cli.what_if import _previewing
from flagfall.errors import UsageError
from flagfall.notes import UNSOLVED_DRAWS
from flagfall.store.warehouse import Warehouse
from flagfall.study import file

from support.commands import in_process
from support.studies import configure


def printed(folder, *options):
    rows = in_process("what-if", folder, *options, "--format", "csv").partition("Warning: ")[0]  # from standard error
    return pl.read_csv(io.StringIO(rows))


def assert_same(left, right):
    left, right = (frame.sort("horizon", "outcome") for frame in (left, right))
    assert left.select("horizon", "outcome", "assumed").equals(right.select("horizon", "outcome", "assumed"))
    assert left["value"].to_list() == pytest.approx(right["value"].to_list())


def test_it_gives_what_a_run_stored(tiny_study):
    study = flagfall.open(tiny_study)
    assert_same(study.what_if(fleet=1.1), study.counterfactuals.filter(scenario="fleet_up_10"))
    assert_same(
        study.what_if("fare_up_10", fare=1, dispatch="auto-accept"),
        study.counterfactuals.filter(scenario="auto_accept"),
    )


@pytest.mark.slow
def test_a_range_from_stored_draws_is_the_one_that_a_run_gives(study):
    opened, ends = flagfall.open(study), ["range_low", "range_high"]
    assert opened.what_if(fleet=1.07, ranges=False)["range_low"].is_null().all()
    asked = opened.what_if(fleet=1.07).sort("horizon", "outcome")
    assert (
        (asked["range_low"] <= asked["change_pct"] + 1e-9) & (asked["change_pct"] <= asked["range_high"] + 1e-9)
    ).all()
    configure(study, {"scenarios.more.fleet": 1.07})
    in_process("run", study, "--select", "counterfactuals")
    stored = opened.counterfactuals.filter(scenario="more").sort("horizon", "outcome")
    assert asked[ends].to_numpy() == pytest.approx(stored[ends].to_numpy(), abs=0.05)
    assert opened.what_if(fleet=1.07).sort("horizon", "outcome")[ends].equals(stored[ends])

    in_process("run", study, "--select", "driver_costs", "--set", 'drivers.fixed=["sigma_move"]')
    with pytest.warns(ScenarioWarning, match="no range, because the estimates have changed"):
        assert opened.what_if(fleet=1.08)["range_low"].is_null().all()


def test_the_command_and_the_method_agree_on_every_lever(tiny_study):
    study = flagfall.open(tiny_study)
    zone = study.market_zones["zone"][0]
    found = study.what_if(
        fleet=1.1, fare=1.05, booking_fee=-1, dispatch="auto-accept", hours_elasticity=0.3, flag_down=0.9, metered=1.05,
        extra_cost_per_km=0.01, frictionless=True, planner=True, same_pickups=True,
        surcharges=[{"amount": 0.5, "zones": [zone], "start": "07:00", "end": "09:00", "taxed": True}],
        shocks=[{"factor": 1.2, "end": "8:00"}],
    )  # fmt: skip
    options = "--fleet 1.1 --fare 1.05 --booking-fee -1 --dispatch auto-accept --hours-elasticity 0.3 --flag-down 0.9"
    options += (
        " --metered 1.05 --extra-cost-per-km 0.01 --frictionless --planner --same-pickups --shock factor=1.2,end=8:00"
    )
    tax = f"amount=0.5, zone={zone}, start=07:00, end=09:00, taxed=true"
    assert_same(printed(tiny_study, *options.split(), "--surcharge", tax), found)
    assert "tax_revenue" in found["outcome"]


def test_hours_follow_earnings_at_the_elasticity_given(tiny_study):
    text = in_process(
        "what-if", tiny_study, "--fare", 1.1, "--hours-elasticity", 0.5, "--horizon", "long_run", "--format", "json"
    )
    factor = {row["outcome"]: row["value"] / row["baseline"] for row in json.loads(text)}
    assert factor["hours_on_duty"] == pytest.approx(factor["gross_earnings_per_hour"] ** 0.5, rel=1e-5)
    assert factor["hours_on_duty"] != pytest.approx(1, abs=1e-3)


def test_it_warns_far_from_the_data_and_of_stale_estimates_and_stores_nothing(study):
    before = (study / "warehouse.duckdb").read_bytes()
    text = in_process("what-if", study, "--fleet", 1.1)
    assert "10% more taxis (synthetic city)" in text and "Warning" not in text
    with pytest.warns(ScenarioWarning, match="far outside the data"):
        flagfall.open(study).what_if(fleet=2)
    configure(study, {"matching.alpha": 2.0})
    text = in_process("what-if", study, "--fare", 2)
    assert "far outside the data" in text and "out of date: alphas" in text
    assert (study / "warehouse.duckdb").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--fleet 0", "greater than 0"),
        ("--fare nan", "finite"),
        ("--dispatch auto", "'driver-accept' or 'auto-accept'"),
        ("--surcharge 2", "KEY=VALUE"),
        ("--surcharge amont=2", "Did you mean amount?"),
        ("--surcharge taxed=true", "an amount or a share"),
        ("--shock factor=2,zone=Atlantis", "no zone 'Atlantis'"),
        ("--scenario mine", "This study has: auto_accept"),
        ("--horizon soon", "short_run or long_run"),
    ],
)
def test_a_wrong_lever_is_explained(tiny_study, options, words):
    assert words in in_process("what-if", tiny_study, *options.split(), exit_code=2)


def test_a_misspelt_lever_and_a_study_that_has_not_run(tiny_study, tmp_path):
    with pytest.raises(UsageError, match="Did you mean fleet"):
        flagfall.open(tiny_study).what_if(flet=1.1)
    file.create(tmp_path, "singapore")
    assert "Run `flagfall run`" in in_process("what-if", tmp_path, "--fleet", 1.1, exit_code=1)


def test_a_stored_answer_repeats_the_note_on_unsolved_draws_whatever_its_wording(study):
    rows = [("Two draws are missing.", UNSOLVED_DRAWS), ("Something else could not be solved.", None)]
    with Warehouse(study).connect(write=True) as connection:
        connection.execute("ALTER TABLE notes ADD COLUMN IF NOT EXISTS code VARCHAR")
        insert = "INSERT INTO notes (asset, kind, text, code) VALUES ('counterfactuals', 'warning', ?, ?)"
        connection.executemany(insert, rows)
    text = in_process("what-if", study, "--scenario", "fleet_up_10")
    assert "Two draws are missing." in text and "Something else" not in text


def test_a_terminal_shows_the_answer_and_the_progress_while_the_draws_are_solved(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    shown = []

    def task(factor, item):
        shown.append(capsys.readouterr().out)
        return factor * item

    assert _previewing(lambda: print("\nThe answer"))(task, 2, [3, 4], label="draws") == [6, 8]
    assert "draw 1 of 2" in shown[0] and "The answer" in shown[0]
