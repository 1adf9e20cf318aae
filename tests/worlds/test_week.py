"""Nights, the whole week and the year, from the raw files of a small city that runs round the clock."""

import shutil
from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest

import flagfall
from flagfall import worlds
from flagfall.estimate.kinds import kinds_of
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings

from support.commands import in_process
from support.studies import configure

pytestmark = pytest.mark.slow

SMALL = replace(worlds.WORLDS["night"], taxis=260, travellers=2400, warm_up=4)
FRIDAY_NIGHT = {"factor": 1.2, "start": "22:00", "end": "02:00", "weekdays": ["fri"]}
SETTINGS = {
    **{
        "estimation.bootstrap_draws": 3,
        "demand.method": "fixed",
        "estimation.starts": 1,
        "dask.workers": 1,
        "merging.max_zones": 6,
    },
    **{"calendar.cover": "week", "calendar.period_minutes": 10, "groups.file": "bands.csv"},
    "week.kinds": {"working": ["mon", "tue", "wed", "thu"], "friday": ["fri"], "weekend": ["sat", "sun"]},
    "scenarios.friday_night.fare_changes": [FRIDAY_NIGHT],
}


@pytest.fixture(scope="module")
def town(built_once):
    def build(folder):
        worlds.write_world(folder, SMALL, days=9)
        (folder / "bands.csv").write_text("Zone;Group\n" + "".join(f"z{k:02d};{'AB'[k % 2]}\n" for k in range(15)))
        configure(folder, SETTINGS)
        in_process("run", folder)

    return built_once("round the clock", build)


def trips_of(folder):
    jobs = pl.concat([pl.read_parquet(path) for path in (folder / "raw").glob("[tb]*/*.parquet")], how="diagonal")
    return jobs.drop_nulls("vehicle_id").select("fare", at=pl.coalesce("booked_at", "start_at"))


def baseline(table, outcome):
    return table.filter(scenario="no_change", horizon="long_run", outcome=outcome)["baseline"].item()


def test_a_night_belongs_to_the_day_on_which_it_began(town):
    study, evening = flagfall.open(town), pl.col("at") - timedelta(hours=3)
    nights = trips_of(town).filter(evening.dt.hour() >= 17).group_by(date=evening.dt.date()).len().sort("date")
    logged = study.trips.drop_nulls("period").group_by("date").len().sort("date")
    assert logged["date"].equals(nights["date"]) and logged["len"].to_list() == pytest.approx(nights["len"], abs=3)
    working = nights.filter(pl.col("date").dt.weekday() <= 5)["len"].mean()
    assert baseline(study.counterfactuals, "trips") == pytest.approx(working, rel=0.01)
    assert set(study.counterfactuals_by_hour["hour"]) == {20, 21, 22, 23, 0, 1, 2}


def test_the_year_has_the_trips_and_fares_of_the_log_scaled_up(town):
    study, trips = flagfall.open(town), trips_of(town)
    year, kinds = study.counterfactuals_annual, study.day_kinds.sort("place")
    assert year.columns == study.counterfactuals.columns
    assert baseline(year, "trips") == pytest.approx(trips.height / 9 * 365, rel=0.03)
    assert baseline(year, "fare_revenue") == pytest.approx(trips["fare"].sum() / 9 * 365, rel=0.03)
    assert kinds["days_a_year"].sum() == 365 and kinds["pooled_with"].to_list() == [None, "working", None]
    more = year.filter(scenario="fleet_up_10", horizon="long_run", outcome="trips").row(0, named=True)
    assert 0 < more["range_low"] < more["low"] < more["change_pct"] < more["high"] < more["range_high"]
    page = (town / "report" / "index.html").read_text(encoding="utf-8")
    assert "The logs show only March" in page and "pooled with working" in page and "of a week&#39;s fares" in page


def test_a_friday_night_tariff_falls_on_those_hours_alone(town):
    hourly = flagfall.open(town).counterfactuals_by_kind_hour
    revenue = hourly.filter(scenario="friday_night", horizon="short_run", outcome="fare_revenue")
    assert sorted(revenue.filter(pl.col("change_pct") > 10)["kind", "hour"].rows()) == [
        ("friday", hour) for hour in (0, 1, 22, 23)
    ]
    assert revenue.filter(pl.col("kind") != "friday")["change_pct"].abs().max() < 0.01


def test_a_what_if_for_the_year_is_the_stored_scenario(town):
    study = flagfall.open(town)
    asked = study.what_if(fare_changes=[FRIDAY_NIGHT], annual=True)
    stored = study.counterfactuals_annual.filter(scenario="friday_night").join(asked, ["horizon", "outcome"])
    assert stored.height == asked.height and (stored["change_pct"] - stored["change_pct_right"]).abs().max() < 0.01
    assert stored["range_low"].equals(stored["range_low_right"])
    assert "a year" in in_process("what-if", town, "--fleet", "1.2", "--annual", "--horizon", "short_run")


def test_groups_come_from_a_file_and_add_up(town):
    gains = flagfall.open(town).gains.filter(scenario="fare_up_10", horizon="long_run", party="riders")
    bands, zones = gains.filter(grouping="group"), gains.filter(grouping="zone")
    assert set(bands["name"]) == {"A", "B", "(no group)"} and bands["gain"].sum() == pytest.approx(zones["gain"].sum())
    assert (bands["range_high"] < 0).all()


def test_without_gps_the_year_is_scaled_to_the_city_and_marked(town, tmp_path, declared_reads_only):
    folder = shutil.copytree(town, tmp_path / "town")
    keys = {"supply.source": "trips", "supply.fleet": 110, "estimation.bootstrap_draws": 0, "week.city_factor": 4}
    configure(folder, keys | {"drivers.fixed": ["appeal", "sigma_move", "stay_bonus", "size_exponent", "reach_min"]})
    printed = in_process("run", folder, "--select", "counterfactuals_annual")
    year = flagfall.open(folder).counterfactuals_annual
    assert baseline(year, "trips") == pytest.approx(4 * trips_of(town).height / 9 * 365, rel=0.03)
    assert year["assumed"].all() and "Outside the work window the fleet is not known" in printed


def test_a_weekend_that_the_log_never_saw_is_left_out_and_a_lone_day_is_pooled():
    settings = Settings(calendar={"holidays": [date(2024, 3, 4)]})

    def kinds(count):
        days = pl.DataFrame({"date": [date(2024, 3, 5) + timedelta(k) for k in range(count)]})
        days = days.with_columns(observed_share=1.0, street_trips=100.0 * pl.col("date").dt.weekday(), bookings=0)
        return {
            kind.name: kind for kind in kinds_of(days, WorkCalendar(settings.city, settings.calendar), settings.week)
        }

    midweek, to_saturday = kinds(3), kinds(5)
    assert (midweek["friday"].pooled_with, midweek["saturday"].modelled) == ("working", ())
    assert (to_saturday["saturday"].pooled_with, to_saturday["saturday"].level) == ("working", 600 / 375)
    assert sum(kind.days_a_year for kind in midweek.values()) == 365 and midweek["sunday"].days_a_year == 53
    with pytest.raises(ValueError, match="which sat, sun is not"):
        Settings(week={"kinds": {"all": ["mon", "tue", "wed", "thu", "fri"]}})
