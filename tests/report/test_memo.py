"""The memo against the tables that it is drawn from."""

import re
import shutil
import subprocess
from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest

import flagfall
from flagfall.report import words
from flagfall.report.memo import Case, typeset
from flagfall.report.results import Results

from support.commands import in_process
from support.studies import configure

pytestmark = pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on the PATH")


def pages(pdf):
    text = subprocess.run(["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True, check=True).stdout.decode()
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]


def test_a_year_is_the_stored_day_times_the_working_days(study):
    in_process("memo", study, "--scenario", "fare_up_10")
    first, second = pages((study / "report" / "memo.pdf").read_bytes())
    results = Results.open(study)
    days = sum(results.calendar.is_working(results.sample_days()[-1] - timedelta(k)) for k in range(365))
    rows = flagfall.open(study).counterfactuals.filter(scenario="fare_up_10", horizon="long_run")
    row = rows.filter(outcome="rider_surplus").row(0, named=True)
    amounts = (days * row["baseline"] * row[column] / 100 for column in ("change_pct", "range_low", "range_high"))
    assert words.with_range(*amounts) in first and f"{days} working days" in first and "A synthetic city" in first
    worst = results.table("gains").filter(~pl.col("thin"), scenario="fare_up_10", horizon="long_run", party="riders")
    assert f"Riders lose most in {worst.sort('gain')['name'][0]}" in second
    assert words.day(results.sample_days()[0]) in second


def test_awkward_names_stay_text_and_long_ones_add_no_page(tiny_study):
    results = Results.open(tiny_study)
    case = Case.stored(results, "fare_up_10")
    names = ["<b>Bay</b>", "#x$_", '#panic("x")']
    pdf = typeset(results, [replace(case, title=name + " long" * 150, warnings=["Careful. " * 80]) for name in names])
    first, second = pages(pdf)
    assert all(name in first and name in second for name in names) and re.search(
        "The data .* outside the model", second
    )


def test_an_unknown_scenario_and_a_fourth_are_refused(tiny_study, tmp_path):
    out = "--out", tmp_path / "memo.pdf"
    assert "fare_up_10" in in_process("memo", tiny_study, "--scenario", "nope", *out, exit_code=2)
    four = [f"--scenario={name}" for name in ("fare_up_10", "fleet_up_10", "auto_accept", "auto_accept_same_pickups")]
    assert "room for 3" in in_process("memo", tiny_study, *four, *out, exit_code=2) and not out[1].exists()


@pytest.mark.slow
def test_a_scenario_far_outside_the_data_is_called_so_in_the_run_and_the_memo(study):
    configure(study, {"scenarios.flood.fleet": 1.6})
    printed = in_process("run", study).splitlines()
    assert 1 <= sum(line.startswith("Warning: ") for line in printed) <= 3 and printed[-1].startswith("Report: ")
    assert "flood goes far outside the data" in pages(flagfall.open(study).memo().read_bytes())[0]
