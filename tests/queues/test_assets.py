import shutil
from datetime import timedelta
from itertools import count

import duckdb
import numpy as np
import polars as pl
import pytest

from flagfall import queues
from flagfall.assets.companions import queues as assets
from flagfall.assets.stage import Step
from flagfall.errors import UsageError
from flagfall.queues.report import SECTION
from flagfall.queues.sample import DailyCounts, observed_periods
from flagfall.queues.settings import Queues
from flagfall.queues.study import queues_scenarios
from flagfall.queues.tables import QUEUES_OUTCOMES
from flagfall.queues.values import choose_values
from flagfall.report.blocks import Facts
from flagfall.report.results import Results
from flagfall.report.sections import compose
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse
from flagfall.study.settings import Settings

from support import town
from support.commands import in_process
from support.exhibits import exported, typeset
from support.panel_study import STAGES, PanelStudy

DAYS = [town.DAY, town.DAY + timedelta(1)]
N, M = np.array([500.0, 150]), np.array([250.0, 450])
ALPHA, GAMMA = np.array([[1.2, 0.2], [-0.2, 0.6]]), np.array([[0.5, -0.3], [0.0, 0.3]])
VALUES = {"rider_hour_value": 60, "rider_money_utility": 0.2, "driver_hour_value": 18, "driver_money_utility": 0.5}
RIDER_MINUTE, DRIVER_MINUTE = 0.2, 0.15
TRUTH = queues.solve_logit(N, M, ALPHA, GAMMA)


def logs_of_the_market():
    """Whole people in the numbers of `TRUTH`, in zones A and B. Both sides of a match also wait a common minute."""
    pings, street, bookings, numbers = [], [], [], count()
    for day in DAYS:
        pings.extend(town.ping("v999999", minute, "D", "occupied", day) for minute in range(0, 60, 5))

        def taxi(zone, since, then, day=day):
            name = f"v{next(numbers)}"
            pings.extend(town.ping(name, minute, "AB"[zone], day=day) for minute in np.arange(since, 30, 5))
            pings.append(town.ping(name, 35, "C", then, day))
            return name

        for (x, y), matches in np.ndenumerate(TRUTH.matches):
            asked, freed = 29 - TRUTH.rider_waits[x, y] / RIDER_MINUTE, 29 - TRUTH.taxi_waits[x, y] / DRIVER_MINUTE
            for _ in range(round(matches)):
                name = taxi(y, freed, "occupied")
                rider = {"rider_id": f"r{name}", "origin": "AB"[x], "day": day}
                bookings.append(town.booking(f"first {name}", asked, status="unserved", **rider))
                bookings.append(town.booking(name, 30, 33, 40, vehicle_id=name, **rider))
        for k, zone in enumerate("AB"):
            for _ in range(round(TRUTH.unmatched_riders[k])):
                bookings.append(town.booking(str(next(numbers)), 30, status="unserved", origin=zone, day=day))
            for spell in range(round(TRUTH.unmatched_taxis[k])):
                name = taxi(k, 22, "occupied" if spell % 2 else "off")
                street += [town.hail(name, 30, 40, "D", "C", day, vehicle_id=name)] * (spell % 2)
    return pings, street, bookings


def run(folder, pings, street, bookings):
    own = Queues(**VALUES, draws=3, scenarios={"busy": {"demand": 1.5, "fare": 1.2, "fleet": 0.8}})
    study = PanelStudy.of(folder, pings, street, bookings, queues=own, checks={"min_count": 10**6})
    needed = [stage for stage in STAGES if stage.group == "daily" or stage.name in ("days", "market_zones")]
    return study.run(
        *needed, assets.queues_spells, assets.queues_market, assets.queues_utilities, assets.queues_scenarios
    )


def changed(study, folder, statement):
    """A copy of the study after ``statement``, without its utilities and scenarios."""
    copy = PanelStudy(shutil.copytree(study.folder, folder / "copy"), study.settings)
    with duckdb.connect(copy.folder / "warehouse.duckdb") as connection:
        connection.execute(statement)
        for table in (*assets.queues_utilities.writes, *assets.queues_scenarios.writes):
            connection.execute(f"DELETE FROM {table.name}")
    return copy


def pairs(frame, column):
    return frame[column].to_numpy().reshape(2, 2)


def said(study, stage):
    output = stage.function(Step(study.folder, study.settings, Warehouse(study.folder), study.folder))
    return " ".join(note.text for note in output.notes)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return run(tmp_path_factory.mktemp("market"), *logs_of_the_market())


def test_the_logs_of_a_known_market_give_back_its_waits_and_utilities(market):
    """Rounding to whole people moves the smallest count by up to 1.2%."""
    assert TRUTH.rider_waits.max() > 0.3 and TRUTH.taxi_waits.max() > 0.3
    seen, found = market["queues_pairs"], market["queues_utilities"]
    assert pairs(seen, "trips") == pytest.approx(TRUTH.matches.round())
    assert pairs(seen, "rider_wait_min") == pytest.approx(TRUTH.rider_waits / RIDER_MINUTE, abs=1 / 60)
    assert pairs(seen, "taxi_wait_min") == pytest.approx(TRUTH.taxi_waits / DRIVER_MINUTE, abs=1 / 60)
    assert pairs(found, "alpha") == pytest.approx(ALPHA, abs=0.03)
    assert pairs(found, "gamma") == pytest.approx(GAMMA, abs=0.03)


def test_a_scenario_and_the_clearing_fares_are_those_of_the_true_market(market):
    true = queues.solve_logit(1.5 * N, 0.8 * M, ALPHA - 0.2 * 2, GAMMA + 0.5 * 2)
    found = dict(market["queues_outcomes"].filter(scenario="busy").select("outcome", "value").rows())
    assert found["trips"] == pytest.approx(true.matches.sum(), rel=0.01)
    hours = np.array(true.burnt) / [RIDER_MINUTE, DRIVER_MINUTE] / 60
    assert [found["rider_hours"], found["driver_hours"]] == pytest.approx(hours, rel=0.03)
    assert found["burnt_value"] == pytest.approx(hours @ [60, 18], rel=0.03)
    assert found["rider_surplus"] == pytest.approx(1.5 * N @ np.log(1.5 * N / true.unmatched_riders) / 0.2, rel=0.01)
    changes = queues.clearing_fares(N, M, ALPHA, GAMMA, 0.2, 0.5).fare_changes
    assert pairs(market["queues_fares"], "clearing_fare") == pytest.approx(10 + changes, abs=0.03)


def test_intervals_of_a_change_are_taken_within_each_resample(market):
    arrays = Warehouse(market.folder).arrays("queues_market")
    arrays["served"] = arrays["served"] * np.array([1, 1.2])[:, None, None]
    found = queues_scenarios(arrays, market["queues_values"], Queues(draws=6)).tables[QUEUES_OUTCOMES]
    today, more = (found.filter(scenario=name, outcome="trips").row(0, named=True) for name in ("today", "fleet_up_10"))
    assert today["low"] < today["value"] < today["high"] and today["change_low"] == today["change_high"] == 0
    assert 0 < more["change_high"] - more["change_low"] < (more["high"] - more["low"]) / 2


def test_taxis_without_gps_are_counted_and_change_no_total(market, tmp_path):
    pings, street, bookings = logs_of_the_market()
    partial = run(tmp_path, [ping for ping in pings if int(ping["vehicle_id"][1:]) % 5], street, bookings)
    ledger = dict(partial["queues_ledger"].rows())
    assert ledger["served_without_spell"] == pytest.approx(ledger["served"] / 4, rel=0.02)
    assert sum(ledger.values()) == partial["jobs"].filter(channel="booking").height
    for column in ("trips", "street_spells", "driver_hours"):
        assert partial["queues_zones"][column].sum() == pytest.approx(market["queues_zones"][column].sum(), rel=0.03)


def test_without_failed_bookings_the_waits_are_measured_and_nothing_is_inverted(market, tmp_path):
    study = changed(market, tmp_path, "DELETE FROM jobs WHERE status = 'unserved'")
    study.run(assets.queues_market, assets.queues_utilities, assets.queues_scenarios)
    assert study["queues_zones"].filter("pooled")["unserved"].to_list() == [0.25, 0.25]
    assert study["queues_outcomes"].is_empty() and "no failed bookings" in said(study, assets.queues_utilities)
    blocks = SECTION.build(Results.from_warehouse(Warehouse(study.folder), study.settings))
    assert [type(block).__name__ for block in blocks] == ["Paragraph", "Facts", "Map", "TableBlock"]


def test_a_study_without_bookings_says_so(tmp_path):
    pings = [town.ping("v", minute, "A", day=day) for day in DAYS for minute in range(0, 60, 5)]
    study = run(tmp_path, pings, [town.hail(str(day), day=day) for day in DAYS], [])
    assert said(study, assets.queues_market).endswith("this study has no spot bookings.")
    assert study["queues_zones"].is_empty() and study["queues_fares"].is_empty()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE days SET pings = 0", "has no GPS."),
        ("UPDATE days SET pings = 0 WHERE day(date) = 6", "fewer than two"),
        ("DELETE FROM queues_spells WHERE ending = 'booking'", "no served booking here names a vehicle"),
    ],
)
def test_whatever_else_is_missing_is_said(change, message, market, tmp_path):
    assert message in said(changed(market, tmp_path, change), assets.queues_market)


def tables_of(study):
    return {name: study[name] for name in declared() if name.startswith(("zone", "market_zones", "queues_"))}


def test_an_interval_that_reaches_down_to_no_time_is_shown(market):
    frames = tables_of(market)
    frames["queues_outcomes"] = frames["queues_outcomes"].with_columns(low=0.0, high=99.0)
    (facts,) = (b for b in SECTION.build(Results.from_frames(market.settings, frames)) if isinstance(b, Facts))
    assert all(text.endswith("(95% interval 0 to 99)") for _, text in facts.items[:2])


def test_the_section_is_exported_for_a_paper(market, tmp_path):
    figures = exported(market.settings, tables_of(market), tmp_path)
    assert "Minutes a trip" in figures["queues_map"]
    text = typeset(tmp_path)
    for shown in (
        "Time lost in queues, by zone",
        "busy (booked fares +20%",
        "Fares by zone pair",
        "The values of time and money",
    ):
        assert shown in text


def test_outages_shorten_a_band_and_thin_pairs_are_pooled():
    calendar = type(town.CALENDAR)(town.CITY, type(town.CALENDAR.settings)(window_start="06:30", window_end="08:00"))
    outage = pl.DataFrame({"date": DAYS[:1], "first_period": [1], "last_period": [5]})
    periods, lengths = observed_periods(calendar, 1, DAYS, outage)
    assert lengths == {"06:30-07:30": 12, "07:30-08:00": 6}
    rows = {"date": DAYS[1], "band": list(lengths), "fares": [90.0, 10.0]}
    bookings = pl.DataFrame(rows | {"zone": "A", "rule": "served", "bookings": [9, 1]})
    spells = rows | {"taxi_zone": "A", "rider_zone": "A", "ending": "booking", "spells": [9, 1]}
    spells = pl.DataFrame(spells | {"taxi_min": [18.0, 12.0], "rider_min": 0.0, "job_min": 5.0})
    days = pl.DataFrame({"date": DAYS, "coverage": 1.0})
    day = DailyCounts.from_frames(days, periods, lengths, ["A"], bookings, spells, 5).mean_day()
    assert day.trips.ravel().tolist() == [9 / 1.5, 1 / 2] and day.taxi_wait_min.ravel().tolist() == [2, 3]


def test_values_come_from_the_study_file_then_the_estimates_then_the_assumptions(market):
    observed = DailyCounts(**Warehouse(market.folder).arrays("queues_market"))
    demand = pl.DataFrame({"parameter": ["fare", "wait"], "estimate": [-0.2, -0.1], "fixed": [False, True]})
    costs = pl.DataFrame({"parameter": ["sigma_accept"], "estimate": [4.0], "fixed": [False]})

    def chosen(demand, costs, /, **sections):
        return choose_values(Settings(**sections), observed, demand, costs).select("value", "assumed").rows()

    own = {"driver_hour_value": 7}
    assert chosen(demand, costs, queues=own) == [(30, True), (0.2, False), (7, True), (0.25, False)]
    scaled = [(pytest.approx(20 * 10 / 12), True), (0.05, True), (7, True), (pytest.approx(0.5 * 12 / 10), True)]
    assert chosen(demand.clear(), costs.clear(), queues=own) == scaled  # fares are 10, and the defaults suit 12
    given = {"demand": {"value_of_time_per_hour": 20}, "drivers": {"sigma_accept": 2}}
    assert chosen(demand.clear(), costs.clear(), **given)[::3] == [(20, True), (0.5, True)]
    elastic = choose_values(Settings(), observed, demand, costs, log_linear=True)
    assert elastic.select("value", "assumed").rows()[:2] == [scaled[0], (0.02, False)]
    with pytest.raises(UsageError, match=r"Set queues\.rider_hour_value"):
        chosen(demand.clear(), costs, demand={"value_of_time_per_hour": 0})


def test_the_group_runs_on_a_study_and_enters_its_report(study):
    warehouse = Warehouse(study)
    assert warehouse.read("queues_zones").is_empty()
    in_process("run", study, "--select", "queues", "--set", "queues.draws=3", "--set", "queues.scenarios.dear.fare=2")
    assert all(warehouse.read(name).height for name in declared() if name.startswith("queues_"))
    zones, solved = warehouse.read("queues_zones"), warehouse.read("queues_outcomes_by_zone").filter(scenario="today")
    for column in ("trips", "taxi_trips", "rider_hours", "driver_hours"):
        assert solved[column].to_numpy() == pytest.approx(zones[column].to_numpy(), abs=1e-8)
    flows = warehouse.read("market_flows", days=warehouse.read("estimation_sample").filter("used")["date"].to_list())
    assert zones["trips"].sum() == pytest.approx(flows["bookings_served"].sum() / flows["date"].n_unique(), rel=0.01)
    fare = warehouse.read("demand_estimates").filter(parameter="fare")["estimate"].item()
    assert warehouse.read("queues_values").filter(parameter="rider_money_utility")["value"].item() == -fare

    (chapter,) = (chapter for chapter in compose(Results.open(study)) if chapter.name == "queues")
    blocks = {getattr(block, "name", ""): block for block in chapter.blocks}
    who_waits = blocks["queues_map"].layers[0].frame.filter(pl.col("hour").is_null())
    assert set(who_waits["zone"]) == set(warehouse.read("market_zones")["zone"])
    assert "dear (booked fares +100%)" in blocks["queues_changes"].frame["Scenario"]
