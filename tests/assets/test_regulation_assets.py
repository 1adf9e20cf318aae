import shutil

import polars as pl
import pytest

import flagfall
from flagfall.report.blocks import Figure, FindingCards, Map, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import compose
from flagfall.study.sections.scenarios import EXPERIMENTS

from support.commands import in_process
from support.studies import configure, made_at, redone

pytestmark = pytest.mark.slow

SMALL_GRID = {"regulation.flag_down_factors": [0, 0.5, 2], "regulation.metered_factors": [0.5, 1.5, 2]}


@pytest.fixture(scope="module")
def regulated(tiny_study, built_once):
    def build(folder):
        shutil.copytree(tiny_study, folder)
        configure(folder, SMALL_GRID)
        in_process("run", folder, "--select", "regulation,report")

    return built_once("regulated", build)


def test_the_experiments_join_the_counterfactuals_and_mean_what_they_say(regulated, tiny_study):
    study = flagfall.open(regulated)
    added = study.counterfactuals.filter(pl.col("scenario").is_in(EXPERIMENTS))
    assert set(added["scenario"]) == set(EXPERIMENTS)
    assert study.counterfactuals.join(added, ["scenario"], how="anti").equals(flagfall.open(tiny_study).counterfactuals)
    assert added.filter(outcome="trips")["low"].is_not_null().all()

    long = added.filter(horizon="long_run")
    change = {(name, key): value for name, key, value in long["scenario", "outcome", "change_pct"].rows()}
    assert abs(change["optimal_tariff", "profit"]) < 0.5
    assert (
        change["combined", "rider_surplus"]
        > change["zero_rent", "rider_surplus"]
        > change["optimal_tariff", "rider_surplus"]
        > -1e-6
    )
    assert change["frictionless", "trips"] > 0 < change["no_entry_limit", "hours_on_duty"]
    assert long.filter(scenario="zero_rent")["assumed"].all()
    gains = study.planner_objective.group_by("scenario").agg(gain=pl.sum("planner") - pl.sum("market"))
    assert len(gains) == 2 and (gains["gain"] > 0).all()

    again = study.what_if("optimal_tariff", horizon="long_run").filter(outcome="rider_surplus")
    assert again["change_pct"].item() == pytest.approx(change["optimal_tariff", "rider_surplus"], abs=1e-4)
    profit = study.counterfactuals.filter(horizon="long_run", outcome="profit").sort("scenario")["value"]
    cells = study.welfare_by_zone_hour.group_by("scenario").agg(pl.sum("profit")).sort("scenario")
    assert cells["profit"].to_list() == pytest.approx(profit.to_list(), rel=1e-5)


def test_the_report_gives_them_a_section_of_their_own(regulated):
    chapters = {chapter.name: chapter.blocks for chapter in compose(Results.open(regulated))}
    exhibits = {block.name for block in chapters["regulation"] if isinstance(block, TableBlock | Figure | Map)}
    assert {
        "experiments",
        "tariff_surface",
        "map_experiments",
        "welfare",
        "shock_rings",
        "planner_objective",
    } <= exhibits
    (findings,) = (block for block in chapters["answer"] if isinstance(block, FindingCards))
    assert len(findings.items) == 4
    assert "38% of fares" in (regulated / "report" / "index.html").read_text(encoding="utf-8")


def test_a_lease_beyond_earnings_leaves_its_experiments_out_and_the_grid_alone(regulated, tmp_path):
    folder = shutil.copytree(regulated, tmp_path / "study")
    chosen = {"regulation.experiments": ["zero_rent", "frictionless"], "regulation.intervals": False}
    configure(folder, {"regulation.lease_per_hour": 500, **chosen})
    before = made_at(folder)
    assert "Left out: zero_rent. A lease of 500.00 an hour leaves drivers nothing" in in_process(
        "run", folder, "--select", "regulation"
    )
    assert ("tariff_grid", None) not in redone(folder, before)
    added = flagfall.open(folder).counterfactuals.filter(pl.col("scenario").is_in(EXPERIMENTS))
    assert set(added["scenario"]) == {"frictionless"} and added["low"].is_null().all()
    assert "regulation" in [chapter.name for chapter in compose(Results.open(folder))]
