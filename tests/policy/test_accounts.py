"""Every outcome of a made-up day in one zone, worked by hand. No solver runs here.

100 taxis work two periods of 15 minutes, or 50 hours. Of 60 street riders 40 are served, and of 40 bookings 20.
"""

from dataclasses import replace

import numpy as np
import pytest

from flagfall.estimate.demand.model import DemandModel
from flagfall.market.arrays import Equilibrium
from flagfall.market.riders import Tastes
from flagfall.policy import planner
from flagfall.policy.baseline import Baseline, Local, waits
from flagfall.policy.extrapolation import far_from_data
from flagfall.policy.frames import breakdown, comparison, mark_assumed
from flagfall.policy.outcomes import Accounts, account
from flagfall.policy.welfare import hausman, surplus_per_rider

from support.markets import DRIVERS
from support.small_markets import one_zone, one_zone_by_density

EACH, PAIR = np.ones((2, 1)), np.ones((1, 1, 1))
DEMAND = DemandModel.log_linear(np.full((1, 1), -0.5), 12.0, 2.5)
"""At an elasticity of -1/2 a rider's surplus equals the fare, and a minute is worth 0.2."""
DAY = Equilibrium(
    taxis=100 * EACH,
    value=np.array([[5.0], [2.0]]),
    offers=16 * EACH,
    booked_trips=10 * EACH,
    street_trips=20 * EACH,
    exits=0 * EACH,
    pickup_scale=EACH,
    accept=np.full((2, 1, 1), 10 / 16),
    accepted=20 * PAIR,
    moves=np.ones((2, 1, 1)),
)
URN_BALL, DENSITY = (
    Baseline(market, DRIVERS, DAY, DEMAND, market.pickup_km, market.pickup_min)
    for market in (one_zone(2), one_zone_by_density(2))
)
KM = 60 * 5 + 20 * 2.5
PROFIT = 40 * 10 + 20 * 3 - 0.12 * KM


def by_mode(street, booking):
    return np.array([street, booking], float).reshape(1, 1, 1, 2)


def outcomes(baseline, found=DAY, long_run=False, **changes):
    return account(baseline, replace(baseline.market, **changes), found, long_run=long_run).outcomes()


def test_every_outcome_of_the_urn_ball_form():
    assert URN_BALL.accounts.outcomes() == pytest.approx(
        {
            "street_trips": 40,
            "booked_trips": 20,
            "trips": 60,
            "bookings_served_share": 1 / 2,
            "street_served_share": 2 / 3,
            "street_wait_min": 2.5 + 15 / 2,
            "booking_wait_min": 4 + 15,
            "wait_min": (60 * 10 + 40 * 19) / 100,
            "utilisation": 8 / 50,
            "gross_earnings_per_hour": 460 / 50,
            "net_earnings_per_hour": PROFIT / 50,
            "driver_surplus": 500,
            "rider_surplus": 720,
            "hours_on_duty": 50,
            "profit": PROFIT,
            "tax_revenue": 0,
            "welfare": 720 + PROFIT,
            "fare_revenue": 460,
            "platform_revenue": 0,
            "take_home_per_hour": (PROFIT - 0.38 * 460) / 50,
            "licence_income": 0.38 * 460,
        }
    )


def test_the_density_form_counts_failed_bookers_on_the_street_and_waits_for_each_ride():
    found = DENSITY.accounts.outcomes()
    assert found["street_served_share"] == pytest.approx(40 / 70)
    assert [found[f"{name}wait_min"] for name in ("street_", "booking_", "")] == pytest.approx([4.5, 7, 320 / 60])
    assert found["rider_surplus"] == pytest.approx(0.6 * 720)


def test_pickups_are_weighted_by_bookings_made_in_the_urn_ball_form_and_by_bookings_served_in_the_density_form():
    found = replace(DAY, booked_trips=np.array([[15.0], [5]]), pickup_scale=np.array([[1.0], [3]]))
    assert waits(URN_BALL.market, found, 0)[0, 0, 0, 1] == pytest.approx(4 * 2 + 15)
    assert waits(DENSITY.market, found, 0)[0, 0, 0, 1] == pytest.approx(1 + 3 * 1.5 + 3)
    assert outcomes(DENSITY, found, extra_cost_per_km=0.08)["profit"] == pytest.approx(460 - 0.2 * (300 + 30 * 2.5))


def test_where_nobody_comes_nobody_has_to_wait_for_a_failure():
    nothing = {name: 0 * getattr(DAY, name) for name in ("booked_trips", "street_trips", "accepted")}
    market = replace(URN_BALL.market, street_rate=0 * EACH, bookings=0 * EACH)
    assert waits(market, replace(DAY, **nothing), 2.5).ravel().tolist() == [2.5, 4]


@pytest.mark.parametrize("city_pays", [False, True])
def test_taxes_subsidies_commission_penalties_and_a_floor_each_reach_the_right_purse(city_pays):
    """24 drivers are asked in vain, and a floor of 10 an hour costs 40. The subsidy is part of what fares bring in."""
    found = replace(DAY, asked=np.full((2, 1), 22 / 16), unfelt=-3 * EACH, exits=np.array([[0], [10.0]]))
    rules = {"refusal_penalty": 0.5, "pay_floor": 10.0, "city_pays_floor": city_pays, "lease_factor": 0.5}
    leased = replace(DENSITY, local=Local(np.array(["a"]), 360, lease_per_hour=4.0))
    after = outcomes(leased, found, tax=by_mode(0.5, -0.25), operator_take=by_mode(0, 2), **rules)
    assert after["tax_revenue"] == pytest.approx(20 - 5 - 40 * city_pays)
    assert after["platform_revenue"] == pytest.approx(40 + 12 - 40 * (not city_pays))
    assert after["fare_revenue"] == pytest.approx(460 + 40 - 5)
    assert (after["gross_earnings_per_hour"], after["profit"]) == pytest.approx((10, PROFIT + 40 - 12))
    assert after["take_home_per_hour"] == pytest.approx(after["profit"] / 50 - 2)
    assert after["driver_surplus"] == pytest.approx(500 - 10 * 2 - 6 + 40)
    assert after["welfare"] - after["rider_surplus"] == pytest.approx(PROFIT + 15 + 40)
    assert outcomes(leased, pay_floor=9.0)["profit"] == pytest.approx(PROFIT)


SLOWER = replace(DAY, pickup_scale=2 * EACH)
"""A booked rider waits 4 minutes longer in the urn-ball form, and 3 in the density form."""
DEARER = {"street_fare": 12 * PAIR}
CROWD = {"crowd": np.full((1, 1), 3.0)}


@pytest.mark.parametrize(
    ("baseline", "long_run", "crowd", "expected"),
    [
        (URN_BALL, False, {}, 720 - 60 * 2 - 40 * 4 * 0.2),
        (URN_BALL, False, CROWD, 3 * 720 - 60 * 2 - 40 * 4 * 0.2),
        (URN_BALL, True, {}, 600 * 0.9**2 + 120 - 40 * 4 * 0.2),
        (URN_BALL, True, CROWD, 3 * (600 * 0.9**2 + 120 - 40 * 4 * 0.2)),
        (DENSITY, False, {}, 0.6 * 720 - 40 * 2 - 20 * 3 * 0.2),
        (DENSITY, False, CROWD, 3 * 0.6 * 720 - 40 * 2 - 20 * 3 * 0.2),
        (DENSITY, True, {}, 0.6 * (600 * (1 - 0.1 * 10 / 9) ** 2 + 120) - 20 * 3 * 0.2),
        (DENSITY, True, CROWD, 3 * (0.6 * (600 * (1 - 0.1 * 10 / 9) ** 2 + 120) - 20 * 3 * 0.2)),
    ],
)
def test_riders_surplus_after_a_dearer_hail_and_a_slower_pickup(baseline, long_run, crowd, expected):
    assert outcomes(baseline, SLOWER, long_run, **DEARER, **crowd)["rider_surplus"] == pytest.approx(expected)


def test_hours_on_duty_are_shared_between_zones_by_the_minutes_begun_in_each():
    """Zone a begins 480 minutes of rides, 160 of pickups and 2,100 of searching. Zone b only searches, for 3,000."""
    arrays = {
        name: np.tile(values, [2 if size == 1 and axis else 1 for axis, size in enumerate(values.shape)])
        for name, values in (URN_BALL.market.to_arrays("m.") | SLOWER.to_arrays("e.")).items()
    }
    own, to_a = np.eye(2)[None], np.array([1.0, 0])
    market = replace(
        type(URN_BALL.market).from_arrays(arrays, "m."),
        street_share=own,
        booking_share=own,
        pull=np.full((2, 2), 0.5),
        move_km=np.array([[7.0, 1], [3, 7]]),
    )
    found = Equilibrium.from_arrays(arrays, "e.")
    jobs = {"street_trips": found.street_trips * to_a, "booked_trips": found.booked_trips * to_a}
    found = replace(found, **jobs, accepted=found.accepted * to_a[:, None], moves=np.tile([0.75, 0.25], (2, 2, 1)))
    baseline = replace(URN_BALL, market=market, equilibrium=found)
    accounts = baseline.accounts
    np.testing.assert_allclose(accounts.outcome("hours_on_duty", (0,)), 100 * np.array([2740, 3000]) / 5740)
    km = [300 + 40 * 2.5 + 140 * 0.25 * 1, 200 * 0.75 * 3]
    np.testing.assert_allclose(accounts.outcome("profit", (0,)), [460, 0] - 0.12 * np.array(km))
    assert accounts.totals["stranded_riders"].tolist() == [[0, 100]]
    rows = breakdown(accounts, {("same", "long_run"): accounts}, zones=["a", "b"])
    assert rows.filter(outcome="trips")["zone", "baseline", "change_pct"].rows() == [("a", 60, 0), ("b", 0, 0)]
    shown = set(rows["outcome"])
    assert not shown & {"driver_surplus", "hours_on_duty", "take_home_per_hour", "tax_revenue", "platform_revenue"}


@pytest.mark.parametrize(("fare", "repriced"), [(12.5, 0), (12.6, 60), (7.5, 0), (7.4, 60)])
def test_riders_count_as_repriced_beyond_a_quarter_of_their_fare(fare, repriced):
    market = replace(URN_BALL.market, street_fare=fare * PAIR, street_rate=5 * EACH)
    assert account(URN_BALL, market, DAY, long_run=False).totals["repriced_riders"].item() == repriced


def test_a_planners_values_are_not_drivers_surplus_and_the_row_says_so_by_a_null():
    planned = account(
        URN_BALL, replace(URN_BALL.market, planner_prize=by_mode(0, 0), tax=by_mode(1, 0)), DAY, long_run=False
    )
    rows = comparison(URN_BALL.accounts, {("plan", "short_run"): planned})
    found = {outcome: rest for outcome, *rest in rows["outcome", "baseline", "value", "change_pct"].rows()}
    assert found["driver_surplus"] == [500, None, None] and found["tax_revenue"] == [0, 40, None]
    assert "platform_revenue" not in found


@pytest.mark.parametrize(("baseline", "shares"), [(URN_BALL, (2 / 3, 1 / 2)), (DENSITY, (4 / 7, 1 / 2 + 1 / 7))])
def test_hausmans_bounds(baseline, shares):
    """In the density form half of the failed bookers hail, and four in seven of those ride."""
    market = replace(baseline.market, extra_cost_per_km=0.08, tax=by_mode(0, 0))
    found = hausman(baseline, market, DAY, account(baseline, market, DAY, long_run=True))
    missed, triangles, profit = 1 - np.array(shares), np.array([600, 120]), 460 - 0.2 * KM
    assert {name: column.item() for name, column in found.items()} == pytest.approx(
        {
            "riders": 100,
            "trips": 60,
            "surplus_random": triangles @ shares,
            "surplus_sorted": triangles @ (1 - missed**2),
            "surplus_frictionless": 720,
            "profit": profit,
            "profit_frictionless": profit + missed @ [60 * (10 - 0.2 * 5), 40 * (3 - 0.2 * 7.5)],
            "tax_revenue": 0,
        }
    )


def test_beyond_the_fare_at_which_the_tangent_meets_the_axis_riders_have_no_surplus():
    market = replace(URN_BALL.market, street_fare=40 * PAIR, booking_fare=6 * PAIR)
    assert surplus_per_rider(URN_BALL, market).ravel() == pytest.approx([0, 3 / 4 * np.sqrt(2)])


def test_a_planners_prize_is_riders_surplus_with_tax_and_commission_and_its_objective_counts_every_cost():
    market = replace(
        URN_BALL.market, street_fare=9 * PAIR, tax=by_mode(1, 0), extra_cost_per_km=0.08, pickup_taxis=EACH
    )
    planned = planner.with_planner(replace(URN_BALL, drivers=replace(DRIVERS, stay_bonus=0.6)), market)
    assert planned.planner_prize.ravel() == pytest.approx([11, 3]) and planned.pickup_taxis is None
    bonus = 0.6 * 5 / 2
    entropy = -(10 * np.log(10 / 16) + 6 * np.log(6 / 16))
    assert planner.objective(planned, DRIVERS, DAY) == pytest.approx(
        {
            "fares_less_costs": 420 - 0.2 * KM - 0.05 * (480 + 80) - 0.5 * 20,
            "rider_surplus": 40 * 11 + 20 * 3,
            "driver_tastes": 2 * 2 * entropy + 140 * bonus,
        }
    )


@pytest.mark.parametrize(("asked", "elasticity"), [(1.0, 0.0), (1 / 1.4**0.5, 0.5), (3.0, 0.0)])
def test_drivers_tastes_are_the_shocks_of_the_keenest_of_those_asked_and_their_eagerness(asked, elasticity):
    meeting, drivers = DENSITY.market.meeting, replace(DRIVERS, drivers_asked=asked)
    dispatch = replace(meeting.dispatch, eagerness=np.full((1, 1), -0.5), asked_elasticity=elasticity)
    market = replace(DENSITY.market, meeting=replace(meeting, dispatch=dispatch), planner_prize=by_mode(0, 0))
    shocks = np.random.default_rng(0).logistic(size=(round(asked), 160_000)).max(axis=0)
    expected = 20 * (2 * np.sort(shocks)[60_000:].mean() - 0.5)
    assert planner.objective(market, drivers, DAY)["driver_tastes"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("part", ["matching", "dispatch", "waits", "demand", None])
def test_riders_surplus_is_assumed_if_any_number_behind_it_is(part):
    meeting, demand = DENSITY.market.meeting, replace(DEMAND, fixed=part == "demand")
    if part in ("matching", "dispatch", "waits"):
        flag = "time_out_assumed" if part == "waits" else "assumed"
        meeting = replace(meeting, **{part: replace(getattr(meeting, part), **{flag: True})})
    baseline = replace(DENSITY, market=replace(DENSITY.market, meeting=meeting), demand=demand)
    today = baseline.accounts
    rows = mark_assumed(comparison(today, {("same", "short_run"): today}), baseline)
    assert baseline.surplus_is_assumed == rows.filter(outcome="rider_surplus")["assumed"].item() == bool(part)
    assert replace(URN_BALL, demand=demand).surplus_is_assumed == (part == "demand")
    assert mark_assumed(rows, URN_BALL).filter(outcome="licence_income")["assumed"].item()


def test_a_stored_baseline_keeps_what_levers_refer_to():
    local = Local(np.array(["a"]), 360, 3.0, np.array([[True]]), np.array([5]), True, 4.0)
    stored = Baseline.from_arrays(replace(DENSITY, local=local, nearest_km=np.ones((1, 1))).to_arrays())
    assert stored.local == local and (stored.nearest_km, stored.nearest_min) == (1, 4)
    assert not stored.lease_is_assumed and Baseline.from_arrays(DENSITY.to_arrays()).local is None


def totals(hours=100, riders=(5, 95), repriced=0, stranded=0):
    parts = {"hours_on_duty": [hours], "riders": riders, "repriced_riders": [repriced], "stranded_riders": [stranded]}
    return Accounts({name: np.array([values], float) for name, values in parts.items()})


@pytest.mark.parametrize(
    ("today", "near", "far", "reason"),
    [
        ({}, {"hours": 75}, {"hours": 74}, "hours on duty are 0.74 times today's"),
        ({}, {"repriced": 5, "riders": (4, 60)}, {"repriced": 6}, "fares change by more than 25% for 6% of riders"),
        ({}, {"riders": (10, 95)}, {"riders": (11, 99)}, "with 10% of riders"),
        ({"riders": (6, 94)}, {"riders": (3, 94)}, {"riders": (2, 94)}, "with 6% of riders"),
        ({}, {"riders": (1, 95)}, {"riders": (5, 40)}, "with 95% of riders"),
        ({"stranded": 20}, {"stranded": 25}, {"stranded": 21, "riders": (4, 66)}, "30% of riders wait"),
    ],
)
def test_a_scenario_is_far_from_the_data_only_beyond_each_limit(today, near, far, reason):
    assert far_from_data(totals(**today), totals(**near)) == ""
    warning = far_from_data(totals(**today), totals(**far), "Plan B")
    assert warning.startswith("Plan B goes far") and reason in warning


def test_at_todays_fare_a_logit_riders_triangle_is_the_fare_over_twice_the_elasticity():
    """A fifth of the travellers want a taxi, so at a fare of 10 the elasticity is 0.15 × 10 × 4/5."""
    market = replace(URN_BALL.market, booking_fare=10 * PAIR)
    logit = replace(URN_BALL, market=market, demand=DemandModel(Tastes(-0.15, -0.1), np.zeros((1, 1, 1)), 4.0))
    assert surplus_per_rider(logit, market).ravel() == pytest.approx([10 / 2.4] * 2)
