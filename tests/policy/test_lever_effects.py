"""What each lever and experiment does to a small market before anybody responds, and what `what_if` says of it."""

from dataclasses import replace
from datetime import time
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from flagfall.errors import UsageError
from flagfall.policy import experiments
from flagfall.policy.baseline import Baseline, earnings, fares
from flagfall.policy.frames import lever_table
from flagfall.policy.levers import apply_levers
from flagfall.policy.prices import commission, fare_parts, flag_down
from flagfall.policy.scenarios import needs_bookings, run_scenario
from flagfall.policy.what_if import checked, horizons_of, scenario_of, what_if
from flagfall.study.sections.scenarios import Regulation, Scenario

from support.markets import DRIVERS, by_density, demand_models, named_baseline
from support.small_markets import one_zone, one_zone_by_density, small_market


def solved(market, drivers=DRIVERS, **local):
    baseline = named_baseline(market, demand_models(market)["logit"], drivers)
    return replace(baseline, local=replace(baseline.local, **local))


@pytest.fixture(scope="module")
def zone():
    """One hour from 06:00, in which a hail costs 10 and a booking 3."""
    return solved(one_zone(4))


@pytest.fixture(scope="module")
def town():
    return solved(small_market())


FIRST_HALF = {"start": "06:00", "end": "06:30"}
FLOOR = {"commission": 0.2, "min_pay_per_trip": 4}


@pytest.mark.parametrize(
    ("levers", "paid", "earned", "tax"),
    [
        ({"fare": 2, "booking_fee": 1}, (20, 7), (20, 7), 0),
        ({"booking_fee": -5}, (10, 0), (10, 0), 0),
        ({"booking_fee": -5, "surcharges": [{"amount": 0.5}]}, (10.5, 0.5), (10.5, 0.5), 0),
        ({"flag_down": 2}, (13, 6), (13, 6), 0),
        ({"flag_down": 2, "metered": 2}, (20, 13), (20, 13), 0),
        ({"fare_changes": [{"factor": 2, **FIRST_HALF}, {"factor": 2}]}, (30, 9), (30, 9), 0),
        ({"surcharges": [{"share": 0.5, "channel": "booking"}, {"amount": -4}]}, (6, 0.5), (6, 0.5), 0),
        ({"surcharges": [{"amount": -4}]}, (6, 0), (6, 0), 0),
        ({"surcharges": [{"amount": -4, "taxed": True}]}, (6, 0), (10, 3), (-4, -3)),
        ({"surcharges": [{"share": 0.1, "taxed": True}, {"amount": 2, "taxed": True}]}, (13, 5.3), (10, 3), (3, 2.3)),
        ({"commission": 0.2}, (10, 3), (10, 2.4), 0),
        ({"min_pay_per_trip": 4}, (10, 3), (10, 4), 0),
        (FLOOR | {"floor_paid_by": "riders"}, (10, 5), (10, 4), 0),
        ({"min_pay_per_trip": 12, "floor_paid_by": "riders"}, (12, 12), (12, 12), 0),
        (FLOOR | {"floor_paid_by": "city"}, (10, 3), (10, 4), (0, -1.6)),
    ],
)
def test_what_a_hail_and_a_booking_cost_and_pay(zone, levers, paid, earned, tax):
    market = apply_levers(zone, Scenario(**levers))
    assert fares(market).ravel() == pytest.approx(paid) and earnings(market).ravel() == pytest.approx(earned)
    assert (market.tax.ravel() if tax else market.tax) == (pytest.approx(tax) if tax else None)
    assert (market.operator_take is None) == np.allclose(np.subtract(paid, earned), tax)


def test_the_flag_down_is_at_most_nine_tenths_of_a_fare(zone):
    dear = replace(zone, local=replace(zone.local, flag_down=12.0))
    assert [part.item() for part in fare_parts(dear)] == pytest.approx([9, 1])


def test_a_flag_down_read_from_fares_weighs_pairs_by_their_riders_and_is_never_negative(town):
    market, riders = town.market, town.market.by_hour(town.market.street_rate)[..., None] * town.market.street_share
    market = replace(market, bookings=0 * market.bookings, street_fare=4 + np.sqrt(market.trip_km))
    _, intercept = np.polyfit(market.trip_km.ravel(), market.street_fare.ravel(), 1, w=np.sqrt(riders.ravel()))
    untariffed = replace(town, market=market, local=replace(town.local, flag_down=None))
    assert flag_down(untariffed) == pytest.approx(intercept)
    assert flag_down(replace(untariffed, market=replace(market, street_fare=market.trip_km - 1))) == 0


def test_assigned_bookings_shorten_pickups_by_their_share_of_the_trips():
    market = one_zone_by_density(4)
    meeting = replace(market.meeting, dispatch=replace(market.meeting.dispatch, leg_elasticity=0.1))
    today = solved(replace(market, meeting=meeting), replace(DRIVERS, drivers_asked=2.0))
    today, found = replace(today, nearest_km=np.full((1, 1), 1.5), nearest_min=np.full((1, 1), 2.0)), today.equilibrium
    assigned, free = 0.25 * found.offers.sum(), 0.75 * found.booked_trips.sum()
    for share, nearest in (0.25, assigned / (assigned + free)), (1, 1):
        after = apply_levers(today, Scenario(assigned_share=share))
        assert [after.pickup_km.item(), after.pickup_min.item()] == pytest.approx([2.5 - nearest, 4 - 2 * nearest])
        assert after.meeting.dispatch.leg_elasticity == pytest.approx(0.1 + 0.4 * nearest)
        np.testing.assert_allclose(found.supply_around / after.pickup_taxis, share + (1 - share) * found.asked)
        assert (after.assigned, after.auto_accept) == (share, share == 1)
    same = apply_levers(today, Scenario(dispatch="auto-accept", same_pickups=True))
    assert (same.pickup_km.item(), same.pickup_taxis, same.assigned) == (2.5, None, 1)
    automatic = replace(today, market=replace(today.market, auto_accept=True))
    assert apply_levers(automatic, Scenario(assigned_share=0.5)).pickup_km.item() == 2.5


@pytest.mark.parametrize("factor", [0.4, 1.6])
def test_a_change_of_fleet_comes_and_goes_over_half_an_hour(factor):
    """With periods of 15 minutes it is spread over three."""
    market = one_zone(8, entries=np.array([[100.0], *[[6]] * 7]), exits=np.array([0, *[2.0] * 7]))
    change = Scenario(fleet_changes=[{"factor": factor, "start": "06:00", "end": "07:00"}])
    today, after = (np.cumsum(m.entries[:, 0] - m.exits) for m in (market, apply_levers(solved(market), change)))
    np.testing.assert_allclose(after / today, 1 + (factor - 1) * np.array([1, 1, 1, 2 / 3, 1 / 3, 0, 0, 0]))


def test_a_change_of_fleet_in_some_zones_is_on_their_share_and_starts_where_their_taxis_are(town):
    added = (
        apply_levers(town, Scenario(fleet_changes=[{"factor": 3, "zones": ["a", "c"]}])).entries - town.market.entries
    )
    taxis = town.equilibrium.taxis
    np.testing.assert_allclose(
        added.sum(axis=1), 2 * taxis[:, [0, 2]].sum() / taxis.sum() * town.market.entries.sum(axis=1)
    )
    np.testing.assert_allclose(added[:, 0] / added[:, 2], taxis[:, 0] / taxis[:, 2])


def test_shocks_multiply_and_a_lever_on_some_weekdays_is_prorated_over_the_samples_days(zone):
    shocks = [{"factor": 3, **FIRST_HALF}, {"factor": 5, "weekdays": ["sat"]}]
    weekend = replace(zone, local=replace(zone.local, weekdays=np.array([5, 6, 6, 6])))
    market = apply_levers(weekend, Scenario(shocks=shocks))
    assert (market.bookings.ravel().tolist(), market.crowd.item()) == ([120, 120, 40, 40], 4)
    assert apply_levers(zone, Scenario(shocks=[{"factor": 6, "weekdays": ["fri"]}])).crowd.item() == 2
    in_week = replace(zone, local=replace(zone.local, in_week=True))
    assert apply_levers(in_week, Scenario(shocks=shocks[1:])).crowd.item() == 1
    with pytest.raises(UsageError, match="do not name their zones"):
        apply_levers(replace(zone, local=None), Scenario(shocks=shocks))


def test_without_friction_streets_work_as_ranks_and_only_true_ranks_have_a_capacity(town):
    limited = replace(town, market=replace(town.market, rank_capacity=np.full(4, 2.0)))
    assert apply_levers(limited, Scenario(frictionless=True)).capacity.tolist() == [np.inf, np.inf, np.inf, 2]
    today = solved(by_density(small_market()))
    idle = today.equilibrium.idle
    mean_idle, hours = np.array([idle[:6].mean(axis=0), idle[6:].mean(axis=0)]), np.arange(2)
    before, after = (m.meeting.matching for m in (today.market, apply_levers(today, Scenario(frictionless=True))))
    np.testing.assert_allclose(after.served(mean_idle, hours)[:, :3], 0.98)
    np.testing.assert_array_equal(after.half_taxis[:, 3], before.half_taxis[:, 3])


def test_a_kilometre_may_be_made_free_and_the_lease_and_floor_reach_the_market(zone):
    market = apply_levers(zone, Scenario(extra_cost_per_km=-0.12, lease=0.5, min_pay_per_hour=9, floor_paid_by="city"))
    assert (market.extra_cost_per_km, market.lease_factor, market.pay_floor, market.city_pays_floor) == (
        -0.12,
        0.5,
        9,
        True,
    )


def test_a_baseline_without_nearest_legs_keeps_todays(zone):
    plain = Baseline.solve(zone.market, DRIVERS, zone.demand, start=zone.equilibrium)
    assert (plain.nearest_km.item(), plain.nearest_min.item(), plain.equilibrium.sweeps) == (2.5, 4, 1)


def test_each_experiment_pulls_the_levers_of_its_description(zone):
    settings = Regulation(ownership_cost_per_km=0.05, lease_per_hour=2.0)
    best = {"optimal_tariff": (0.1, 0.2), "zero_rent": (0.3, 0.4), "combined": (0.5, 0.6)}
    owned = {"extra_cost_per_km": 0.05, "lease": 0}
    wage = float(zone.accounts.outcome("net_earnings_per_hour")) - 2
    assert experiments.experiments(zone, settings, best) == {
        "metered_up_25": Scenario(metered=1.25),
        "busiest_zone_shock": Scenario(shocks=[{"factor": 5, "zones": ["a"], "start": "06:30", "end": "07:00"}]),
        "optimal_tariff": Scenario(flag_down=0.1, metered=0.2),
        "zero_rent": Scenario(flag_down=0.3, metered=0.4, **owned),
        "frictionless": Scenario(frictionless=True),
        "combined": Scenario(flag_down=0.5, metered=0.6, frictionless=True, **owned),
        "planner": Scenario(planner=True),
        "planner_zero_rent": Scenario(flag_down=0.3, metered=0.4, planner=True, **owned),
        "no_entry_limit": Scenario(entry_wage=wage, **owned),
    }
    assert experiments.lease(zone, Regulation()) == pytest.approx(zone.lease_per_hour)


def test_free_entry_is_left_out_where_the_lease_takes_all_unless_a_wage_is_given(zone):
    chosen = {"experiments": ["no_entry_limit", "zero_rent", "planner"], "lease_per_hour": 999}
    assert list(experiments.experiments(zone, Regulation(**chosen), {})) == ["planner"]
    assert experiments.experiments(zone, Regulation(**chosen, entry_wage=0.5), {})["no_entry_limit"].entry_wage == 0.5


@pytest.mark.parametrize(
    ("opens", "start", "end"),
    [
        (660, time(12), time(12, 30)),
        (670, time(12, 40), time(13, 10)),
        (610, time(12), time(12, 30)),
        (600, time(11, 30), time(12)),
        (655, time(12, 25), time(12, 55)),
        (1340, time(23, 50), time(0, 20)),
    ],
)
def test_the_shock_falls_on_the_busiest_street_zone_at_noon_if_an_hour_lies_on_each_side(town, opens, start, end):
    market = small_market(periods=18)
    market = replace(market, street_rate=np.tile([1.0, 2, 3, 99], (18, 1)), bookings=np.tile([1.0, 4, 2, 0], (18, 1)))
    baseline = replace(town, market=market, local=replace(town.local, start_minute=opens))
    (scenario,) = experiments.experiments(baseline, Regulation(experiments=["busiest_zone_shock"]), {}).values()
    assert scenario == Scenario(shocks=[{"factor": 5, "zones": ["b"], "start": start, "end": end}])


def test_taxis_around_a_shock_are_summed_by_ring_and_averaged_over_its_periods(town):
    today = replace(town, equilibrium=replace(town.equilibrium, taxis=np.tile([1.0, 2, 3, 0], (8, 1))))
    taxis = today.equilibrium.taxis + np.arange(8)[:, None]
    shocks = [{"factor": 2, "zones": [zone], "start": "06:10", "end": "06:30"} for zone in "ab"]
    borders = pl.DataFrame({"zone": ["b", "c"], "neighbour": ["c", "b"]})
    rings, zones = experiments.shock_tables(today, Scenario(shocks=shocks), taxis, borders)
    columns = ("ring", "baseline", "value", "change_pct")
    assert zones.select("zone", *columns).rows() == [
        ("a", 0, 1, 2.5, 150),
        ("b", 0, 2, 3.5, 75),
        ("c", 1, 3, 4.5, 50),
        ("d", 3, 0, 1.5, None),
    ]
    assert rings.filter(minute=390).select(columns).rows() == [(0, 3, 9, 200), (1, 3, 6, 100), (3, 0, 3, None)]
    assert set(rings.filter("shocked")["minute"]) == {370, 380}


def test_an_experiment_gives_both_horizons_or_the_reason_why_it_cannot(zone):
    assert list(experiments.solve_experiment(zone, ("x", Scenario()))) == [("x", "short_run"), ("x", "long_run")]
    assert experiments.solve_experiment(zone, ("x", Scenario(entry_wage=1e6))).startswith(
        "Scenario x, short run: No fleet"
    )


def test_a_planner_is_set_against_drivers_who_meet_the_same_riders_with_the_same_fleet(town):
    levers = {"fleet": 1.5, "fare": 1.2}
    look = experiments.welfare_detail(town, Scenario(planner=True, **levers))
    drivers = run_scenario(town, Scenario(same_pickups=True, **levers), "long_run")
    market, planner = (sum(pair[side] for pair in look.objective.values()) for side in (0, 1))
    assert planner > market
    bounds = experiments.welfare_detail(town, Scenario(same_pickups=True, **levers))
    assert look.objective["rider_surplus"][0] == pytest.approx(bounds.welfare["surplus_random"].sum(), rel=1e-5)
    assert bounds.objective == {} and bounds.welfare["trips"].sum() == pytest.approx(drivers.accounts.outcome("trips"))
    short = run_scenario(town, Scenario(same_pickups=True, **levers), "short_run")
    np.testing.assert_allclose(bounds.taxis, short.equilibrium.taxis)


@pytest.mark.parametrize(
    ("changes", "levers", "words"),
    [
        ({}, {"refusal_penalty": 0.1, "booking_fee": 0.1, "fleet": 1.1}, None),
        ({}, {"fleet": 2}, "This scenario goes far outside the data"),
        (
            {},
            {"fare_changes": [{"factor": 1.1, "start": "06:30", "end": "09:00"}]},
            "This scenario has a lever from 06:30",
        ),
        ({"bookings": np.zeros((4, 1))}, {"fleet": 1.1}, None),
        ({"bookings": np.zeros((4, 1)), "auto_accept": True}, {"hide_destination": True}, "There are no bookings"),
        ({"auto_accept": True}, {"booking_fee": 0.1}, None),
        ({"auto_accept": True}, {"dispatch": "auto-accept"}, "automatic already"),
        ({"auto_accept": True}, {"assigned_share": 0.5}, "automatic already"),
        ({"auto_accept": True}, {"hide_destination": True}, "automatic already"),
        ({"auto_accept": True}, {"refusal_penalty": 1}, "automatic already"),
    ],
)
def test_what_if_warns_of_a_lever_that_is_idle_or_goes_far(changes, levers, words):
    warnings = what_if(solved(one_zone(4, **changes)), Scenario(**levers), ("short_run",)).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_what_if_answers_at_the_horizons_asked_for_and_judges_the_last(zone):
    answer = what_if(zone, scenario := Scenario(fare=2))
    assert answer.scenario == scenario and set(answer.table["scenario"]) == {"what_if"}
    trips = answer.table.filter(outcome="trips")["horizon", "baseline", "value"].rows()
    assert trips == [
        (key[1], answer.today.outcome("trips"), its.outcome("trips")) for key, its in answer.results.items()
    ]
    assert "demand doubles or halves" in what_if(zone, Scenario(fare=8)).warnings[0]
    assert "demand" not in what_if(zone, Scenario(fare=8), horizons_of("short-run")).warnings[0]
    assert horizons_of(None) == ("short_run", "long_run")
    with pytest.raises(UsageError, match="no horizon 'soon'"):
        horizons_of("soon")


def test_only_a_surcharge_on_bookings_alone_needs_bookings():
    needs = [needs_bookings(Scenario(surcharges=[{"amount": 1, "channel": c}])) for c in ("any", "street", "booking")]
    assert needs == [False, False, True]


def test_levers_are_laid_over_a_named_scenario_and_the_study_file_overrules_the_stored_one():
    stored = lever_table({"old": Scenario(shocks=[{"factor": 2}], fare=3), "mine": Scenario(fleet=9)})
    warehouse = SimpleNamespace(read={"scenarios": stored}.get)
    settings = SimpleNamespace(scenarios={"mine": Scenario(fleet=2)})
    found = [scenario_of(warehouse, settings, {"fare": 1.5}, like) for like in (None, "old", "mine", "fleet_up_10")]
    assert found == [
        Scenario(fare=1.5, **its) for its in ({}, {"shocks": [{"factor": 2}]}, {"fleet": 2}, {"fleet": 1.1})
    ]
    assert stored["shocks"].is_null().to_list() == [False, True]
    with pytest.raises(UsageError, match=r"no scenario 'new'\. This study has: old, mine, no_change"):
        scenario_of(warehouse, settings, {}, "new")


def test_every_wrong_lever_is_explained_on_a_line_of_its_own():
    surcharges = [{"amount": 1, "zone": "a"}, {"amount": 1, "x": 1}, {}]
    with pytest.raises(UsageError) as raised:
        checked({"fare": -1, "surcharges": surcharges, "flet": 2})
    assert str(raised.value).splitlines() == [
        "fare = -1: Input should be greater than 0.",
        "surcharges.zone is not a lever. Did you mean zones?",
        "surcharges.x is not a lever. There are: zones, start, end, weekdays, amount, share, channel, taxed.",
        "surcharges: give it an amount or a share.",
        "flet is not a lever. Did you mean fleet?",
    ]


@pytest.mark.parametrize("levers", [{}, {"fleet": 1.1}, {"hours_elasticity": 0.5}])
def test_what_if_says_that_free_entry_overrides_the_fleet(zone, levers):
    scenario = Scenario(entry_wage=float(zone.accounts.outcome("net_earnings_per_hour")), **levers)
    warnings = what_if(zone, scenario, ("short_run",)).warnings
    assert ["Free entry settles" in warning for warning in warnings] == [True] * len(levers)


def test_a_part_of_the_week_is_not_warned_of_levers_on_its_other_days(zone):
    scenario = Scenario(fare_changes=[{"factor": 1.1, "weekdays": ["fri", "sat"]}])
    assert what_if(zone, scenario, ("short_run",)).warnings
    assert not what_if(zone, scenario, ("short_run",), part_of_week=True).warnings


def test_a_market_whose_bookings_are_free_has_no_commission(zone):
    assert commission(replace(zone.market, booking_fare=np.zeros((1, 1, 1)))) == 0
