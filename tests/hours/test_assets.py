"""The group `hours` as a user runs it."""

import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from flagfall.hours import Design, simulate
from flagfall.hours.files import read_subsidies
from flagfall.hours.sample import by_period
from flagfall.hours.synthetic import OPERATOR, true_costs, write_operator
from flagfall.preflight.survey import survey
from flagfall.store.warehouse import Warehouse
from flagfall.study import file

from support.commands import in_process
from support.exhibits import exported, typeset
from support.studies import configure

pytestmark = pytest.mark.slow

FEW_LEVELS = {"hours.subsidy_steps": 3, "hours.subsidy_step": 2.0, "hours.draws": 48}


def report_text(folder):
    in_process("report", folder)
    return (folder / "report" / "index.html").read_text(encoding="utf-8")


def test_raw_files_give_back_every_hour_and_subsidy_that_was_simulated(tmp_path):
    simulation = write_operator(tmp_path, replace(OPERATOR, drivers=30, weeks=1))
    in_process("run", tmp_path, "--select", "hours_panel")
    warehouse = Warehouse(tmp_path)

    columns = ["driver_id", "date", *by_period("hours"), *by_period("subsidy")]
    worked = pl.col("date").filter(pl.sum_horizontal(by_period("hours")) > 0)
    active = simulation.panel.filter(pl.col("date").is_between(worked.min(), worked.max()).over("driver_id"))
    panel = warehouse.read("hours_panel")
    assert panel["driver_id"].n_unique() >= 25
    assert panel.select(columns).equals(active.join(panel, on="driver_id", how="semi").select(columns))
    ledger = warehouse.read("hours_ledger")
    assert {"before_six", "short_hour", "kept"} <= set(ledger["rule"])
    assert ledger["orders"].sum() == len(warehouse.read("jobs"))


def test_the_command_writes_the_operator_and_never_over_a_study(tmp_path):
    assert "--select hours" in in_process("synth", tmp_path, "--model", "hours")
    settings = file.load(tmp_path)
    assert settings.city.synthetic and survey(settings.inputs, settings.zones, tmp_path).ready
    assert len(read_subsidies(settings.hours.subsidies, tmp_path, settings.inputs)) == 3 * 7 * OPERATOR.weeks
    assert "exists already" in in_process("synth", tmp_path, "--model", "hours", exit_code=2)


def test_a_ready_panel_needs_no_logs_and_its_plans_are_exported_only_on_request(tmp_path):
    design = replace(OPERATOR, drivers=20, weeks=10, cost_spread=1.5, top_subsidy=12)
    simulation, rng = simulate(design), np.random.default_rng(0)
    hours, rates = (simulation.panel.select(by_period(name)).to_numpy() for name in ("hours", "orders_per_hour"))
    orders = pl.DataFrame(rng.poisson(hours * rates), schema=by_period("orders"), orient="row")
    simulation.panel.hstack(orders).write_parquet(tmp_path / "days.parquet")
    file.create(tmp_path, "singapore", {"hours.panel.files": "days.parquet", "hours.fee": design.fee, **FEW_LEVELS})
    printed = in_process("run", tmp_path, "--select", "hours")
    warehouse = Warehouse(tmp_path)

    alpha = warehouse.read("hours_estimates").filter(parameter="alpha").row(0, named=True)
    assert abs(alpha["estimate"] - design.preferences.alpha) < 3.5 * alpha["std_error"] < design.preferences.alpha
    costs = warehouse.read("hours_costs").join(true_costs(simulation), on=["driver_id", "day_type", "period"])
    assert np.corrcoef(costs["cost"], costs["true_cost"])[0, 1] > 0.9

    plans = warehouse.read("hours_plans")
    uniform, targeted = (plans.filter(policy=policy) for policy in ("uniform", "targeted"))
    assert len(plans) == 48 and set(targeted["status"]) == {"met"}
    assert (targeted["outlay"] <= uniform["outlay"] + 1e-9).all()
    assert warehouse.read("hours_plan_by_driver")["outlay"].sum() == pytest.approx(targeted["outlay"].sum())

    page = report_text(tmp_path)
    in_process("export", tmp_path)
    written = "".join(path.read_text(encoding="utf-8") for path in (tmp_path / "export").rglob("*.csv"))
    assert "chosen driver by driver" in page and "targeted" in written and "D0000" not in page + printed + written
    in_process("export", tmp_path, "--table", "hours_plan_by_driver", "--include-private")
    assert "D000019" in next((tmp_path / "export").rglob("hours_plan_by_driver.csv")).read_text()

    frames = {name: warehouse.read(name) for name in warehouse.tables() if name.startswith("hours_")}
    figures = exported(file.load(tmp_path), frames, tmp_path / "paper")
    assert "Cost of an hour (utility)" in figures["hours_costs_spread"] and "Hours a day" in figures["hours_when"]
    text = typeset(tmp_path / "paper")
    assert all(shown in text for shown in ("When demand rises all day", "Whom the targeted plans pay", "Fatigue, c4"))


def test_a_city_without_subsidies_is_described_and_asked_for_a_coefficient(study):
    warehouse = Warehouse(study)
    assert not warehouse.has("hours_panel")
    assert "income coefficient is not identified" in in_process("run", study, "--select", "hours")
    assert warehouse.read("hours_estimates").rows() == [("alpha", None, None, False, False)]
    assert warehouse.read("hours_plans").is_empty() and warehouse.read("hours_counterfactuals").is_empty()
    assert warehouse.read("hours_patterns")["figure"].n_unique() == 6
    assert "The income coefficient is not identified." in report_text(study)


def test_the_elasticity_is_carried_into_the_market_and_a_supplied_coefficient_is_marked(study):
    panel = simulate(Design(drivers=6, weeks=4, top_subsidy=0)).panel
    orders = dict(zip(by_period("orders"), by_period("hours"), strict=True))
    panel.with_columns(**orders, fares=10.0 * pl.sum_horizontal(by_period("hours"))).write_csv(study / "days.csv")
    configure(study, {"hours.intervals": "wald"})
    configure(study, {"hours.panel.files": ["days.csv"], "hours.income_coefficient": 0.1, **FEW_LEVELS})
    in_process("run", study, "--select", "hours_counterfactuals")

    warehouse = Warehouse(study)
    found = warehouse.read("hours_counterfactuals").filter(scenario="fare_up_10", horizon="short_run")
    hours, pay = (
        found.filter(outcome=name).row(0, named=True) for name in ("hours_on_duty", "gross_earnings_per_hour")
    )
    assert hours["value"] / hours["baseline"] == pytest.approx(
        (pay["value"] / pay["baseline"]) ** pay["elasticity"], 1e-5
    )
    assert 0 < pay["change_pct"] < pay["fixed_hours_change_pct"] and found["assumed"].all()
    assert "Assumed, not estimated." in report_text(study)


def test_san_francisco_is_described_with_cabs_for_drivers(san_francisco, tmp_path):
    study = shutil.copytree(san_francisco, tmp_path / "sf")
    assert "income coefficient is not identified" in in_process("run", study, "--select", "hours")
    panel = Warehouse(study).read("hours_panel")
    assert 500 < panel["driver_id"].n_unique() <= 536
    outages = {date(2008, 5, 20), date(2008, 5, 21), date(2008, 6, 9)}
    assert not outages & set(panel["date"]) and panel["date"].n_unique() >= 18
    assert "A cab stands in for a driver." in report_text(study)
