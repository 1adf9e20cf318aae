from datetime import date

import numpy as np
import polars as pl
import pytest

from flagfall.errors import UsageError
from flagfall.hours import Design, complete_panel, simulate
from flagfall.hours.describe import describe, subsidy_regressions
from flagfall.hours.panel import COUNTS, orders_per_hour
from flagfall.hours.sample import by_period
from flagfall.hours.settings import Hours
from flagfall.hours.spells import read_duty
from flagfall.hours.study import hours_panel
from flagfall.hours.tables import HOURS_LEDGER, HOURS_PANEL
from flagfall.study.settings import Settings

from support.hours import HEADER, TIMEZONE, at, logs, minutes


def built(query=None, folder=None, **hours):
    return hours_panel(Settings.model_validate({"city": {"timezone": TIMEZONE}, "hours": hours}), folder, query)


def test_all_work_is_kept_or_counted_and_days_off_lie_within_the_active_span():
    spells = [("x", at("05:00"), at("07:09")), ("x", at("17:50", 5), at("19:00", 5))]
    spells += [("idle", at("08:00", day), at("09:00", day)) for day in (1, 2, 3, 4, 5, 9)]
    trips = [("x", "ann", at("05:10"), at("05:20")), ("x", "ann", at("06:10"), at("06:20"))]
    trips += [("x", "ann", at("07:01"), at("07:08")), ("x", "ann", at("12:00", 4), at("12:30", 4))]
    made = built(logs(spells, trips))
    assert made.tables[HOURS_PANEL].select(pl.col("date").dt.day(), *COUNTS).rows() == [
        (2, 1, 0, 0, 1, 0, 0),
        (3, 0, 0, 0, 0, 0, 0),
        (5, 0, 1, 1, 0, 0, 0),
    ]
    assert made.tables[HOURS_LEDGER].rows() == [
        ("before_six", 1.0, 1),
        ("kept", 2.167, 1),
        ("no_driver", 6.0, 0),
        ("no_gps", 0.5, 1),
        ("short_hour", 0.15, 1),
    ]
    assert not any("ann" in note.text.split() for note in made.notes)


def test_without_gps_short_gaps_between_trips_count_and_cabs_stand_in():
    trips = [
        ("x", None, at(start), at(end)) for start, end in (("08:00", "08:10"), ("08:35", "09:20"), ("11:00", "11:15"))
    ]
    assert minutes(read_duty(logs([], trips), TIMEZONE, Hours()), "cab x") == {8: 60, 9: 20, 11: 15}
    said = " ".join(note.text for note in built(logs([], trips)).notes)
    assert "a cab stands in for a driver" in said and "understates hours" in said


def test_a_rate_never_seen_is_the_others_mean_scaled_by_the_drivers_own_record():
    hours = np.array([[10.0, 0, 0], [10, 10, 0], [10, 10, 0], [0, 0, 0]])
    orders = np.array([[30.0, 0, 0], [10, 20, 0], [20, 40, 0], [0, 0, 0]])
    np.testing.assert_allclose(orders_per_hour(hours, orders), [[3, 6, 0], [1, 2, 0], [2, 4, 0], [2, 3, 0]])


def test_expected_income_is_rate_times_mean_fee_plus_subsidy():
    rows = [("a", date(2021, 3, 4), 2, 0, 0, 4, 0, 0, 40.0), ("a", date(2021, 3, 5), 1, 0, 0, 1, 0, 0, 20.0)]
    days = pl.DataFrame([*rows, ("b", date(2021, 3, 4), 5, 0, 0, 5, 0, 0, 140.0)], HEADER.split(","), orient="row")
    offers = {"date": date(2021, 3, 4), "period": "morning", "subsidy": [2.0, 5.0], "driver_id": [None, "b"]}
    panel = complete_panel(days, pl.DataFrame(offers), driver_share=0.5)
    assert panel["day_type", "morning_income"].rows() == [("weekday", 24), ("weekend", 10), ("weekday", 15)]
    assert complete_panel(days, tariff_changes=[date(2021, 3, 5)])["fee"].to_list() == [20, 20, 20]
    dearer = days.with_columns(fares=pl.Series([40.0, 30.0, 140.0]))
    assert complete_panel(dearer, tariff_changes=[date(2021, 3, 5)])["fee"].to_list() == [20, 30, 20]


def test_descriptive_figures():
    panel = pl.DataFrame(
        [("a", date(2021, 3, 1), "weekday", 2, 0, 0), ("a", date(2021, 3, 5), "weekend", 0, 0, 6)],
        ["driver_id", "date", "day_type", *by_period("hours")],
        orient="row",
    )
    on_duty = np.zeros((2, 18))
    on_duty[0, 1:4], on_duty[1, 12:] = (60, 10, 9), 60
    points = describe(panel, on_duty).filter(pl.col("value") > 0)

    def curve(figure, series="all"):
        return dict(points.filter(figure=figure, series=series)["x", "value"].rows())

    assert curve("working_by_hour") == dict.fromkeys([7, 8, *range(18, 24)], 50)
    assert curve("start_and_end", "start") == {7: 50, 18: 50} and curve("start_and_end", "end") == {9: 50, 24: 50}
    assert curve("hours_by_weekday") == {1: 2, 5: 6} and curve("weekly_hours") == {0: 100}
    assert curve("period_share", "night") == curve("day_type_share", "weekend") == {70: 100}


def test_absorbed_effects_match_a_regression_on_dummies():
    rng = np.random.default_rng(0)
    panel = simulate(Design(drivers=5, weeks=3)).panel.sample(80, seed=1, shuffle=True)
    on_duty = 60 * rng.random((80, 18))
    row, hour = np.indices(on_duty.shape).reshape(2, -1)
    x = np.log1p(panel.select(by_period("subsidy")).to_numpy())[row, hour // 6]
    driver, weekday, day = (c.to_numpy()[row] for c in (panel["driver_id"], panel["date"].dt.weekday(), panel["date"]))
    design = np.column_stack([x, *(each[:, None] == np.unique(each) for each in (driver, weekday, hour))])
    solver = np.linalg.pinv(design)
    residual = on_duty.ravel() - design @ (solver @ on_duty.ravel())
    scores = np.array([(solver[0] * residual)[day == each].sum() for each in np.unique(day)])

    found = subsidy_regressions(panel, on_duty).filter(outcome="minutes").row(0, named=True)
    assert found["coefficient"] == pytest.approx(solver[0] @ on_duty.ravel())
    assert found["std_error"] == pytest.approx(np.sqrt((scores**2).sum() * len(scores) / (len(scores) - 1)))
    assert found["r_squared"] == pytest.approx(1 - residual.var() / on_duty.var())
    assert subsidy_regressions(panel.with_columns(**dict.fromkeys(by_period("subsidy"), 2.0)), on_duty).is_empty()


def test_a_ready_panel_of_worked_days_gains_its_days_off(tmp_path):
    rows = ["007,01/03/2021,2,0,0,2,0,0,20", "007,03/03/2021,0,1,0,0,1,0,10", "b,02/03/2021,0,0,3,0,0,3,30"]
    (tmp_path / "days.csv").write_text("\n".join([HEADER, *rows, ""]))
    (tmp_path / "offers.csv").write_text("Date;Period;Subsidy\n2021-03-02;Evening;1,5\n2021-04-02;night;2,5\n")
    made = built(folder=tmp_path, panel="days.csv", subsidies="offers.csv")
    assert made.tables[HOURS_PANEL]["driver_id", "night_subsidy", "fee"].rows() == [
        ("007", 0, 10),
        ("007", 1.5, 10),
        ("007", 0, 10),
        ("b", 1.5, 10),
    ]
    said = " ".join(note.text for note in made.notes)
    assert "1 days off were added" in said and "1 of 2 subsidies" in said


def test_a_ready_panel_without_fares_needs_a_fee(tmp_path):
    (tmp_path / "days.csv").write_text(HEADER.removesuffix(",fares") + "\na,2021-03-01,2,0,0,2,0,0\n")
    with pytest.raises(UsageError, match=r"hours\.fee"):
        built(folder=tmp_path, panel="days.csv")
    assert built(folder=tmp_path, panel="days.csv", fee=8).tables[HOURS_PANEL]["morning_income"].to_list() == [8]
