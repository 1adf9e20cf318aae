from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from flagfall.errors import UsageError
from flagfall.study import presets, tariff
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings, Tariff
from flagfall.study.settings import Settings

PACIFIC = WorkCalendar(CitySettings(timezone="America/Los_Angeles"), CalendarSettings(country="US"))


def test_periods_count_from_one_and_stop_at_the_window():
    clocks = [(5, 59, 59), (6, 0, 0), (6, 4, 59), (6, 5, 0), (15, 59, 59), (16, 0, 0)]
    at = [datetime(2008, 5, 20, *clock, tzinfo=ZoneInfo("America/Los_Angeles")).astimezone(UTC) for clock in clocks]
    assert pl.select(PACIFIC.period_of(pl.lit(pl.Series(at)))).to_series().to_list() == [None, 1, 1, 2, 120, None]


def test_the_window_follows_the_wall_clock_on_the_day_it_changes():
    assert PACIFIC.window(date(2008, 3, 9)) == (
        datetime(2008, 3, 9, 13, tzinfo=UTC),
        datetime(2008, 3, 9, 23, tzinfo=UTC),
    )


def test_weekends_and_holidays_are_not_working_days():
    assert [PACIFIC.is_working(date(2008, 5, day)) for day in (23, 24, 26, 27)] == [True, False, False, True]


def test_an_unknown_country_is_a_wrong_study_file():
    with pytest.raises(UsageError, match=r"calendar\.country"):
        WorkCalendar(CitySettings(), CalendarSettings(country="XX")).is_working(date(2020, 1, 6))


def fare(tariffs, at, km, origin="", booked=False):
    trip = {"local_time": pl.lit(at), "distance_km": pl.lit(km), "waiting_min": pl.lit(0), "origin": pl.lit(origin)}
    return pl.select(tariff.fare(tariffs, **trip, booked=pl.lit(booked))).item()


def test_singapore_fares_by_hand():
    tariffs = Settings.model_validate(presets.load("singapore")).tariffs
    noon, peak = datetime(2017, 3, 1, 12), datetime(2017, 3, 1, 8)
    assert fare(tariffs, noon, 0.5) == pytest.approx(3.2)
    assert fare(tariffs, noon, 17.0) == pytest.approx(3.2 + 0.22 * 9 / 0.4 + 0.22 * 7 / 0.35, abs=0.01)
    assert fare(tariffs, peak, 5.0, "CHANGI", booked=True) == pytest.approx(1.25 * 5.4 + 3 + 3.3)


def test_a_trip_is_priced_by_the_tariff_of_its_day():
    tariffs = Settings.model_validate(presets.load("nyc-tlc")).tariffs
    assert [fare(tariffs, datetime(2022, 12, day, 12), 0.0) for day in (18, 19)] == [2.5, 3.0]
    assert tariff.changes(tariffs, date(2022, 12, 1), date(2022, 12, 31)) == [date(2022, 12, 19)]


def test_a_flat_fare_replaces_the_meter_both_ways_and_keeps_surcharges():
    flat = {"zone": "Airport", "between": ["Island"], "amount": 50}
    rule = Tariff(flag_down=3, per_km=2, flat_fares=[flat], surcharges=[{"amount": 1, "origins": ["Airport"]}])
    trips = pl.DataFrame({"o": ["Airport", "Docks", "Airport", "Docks"], "d": ["Docks", "Airport", "Hill", "Hill"]})
    price = tariff.fare(
        [rule],
        local_time=pl.datetime(2020, 1, 6, 9),
        distance_km=pl.lit(10.0),
        waiting_min=pl.lit(0.0),
        origin=pl.col("o"),
        destination=pl.col("d"),
        regions={"Airport": "Coast", "Docks": "Island", "Hill": "Coast"},
    )
    assert trips.select(price).to_series().to_list() == [51, 50, 24, 23]


def test_a_percentage_is_taken_of_the_meter_and_not_of_other_surcharges():
    rule = Tariff(flag_down=4, per_km=1, surcharges=[{"amount": 3}, {"share": 0.25}, {"share": 0.5}])
    assert fare([rule], datetime(2020, 1, 6, 9), 6.0) == pytest.approx(10 + 3 + 2.5 + 5)
