from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from flagfall.carpool import Options, tables
from flagfall.carpool.replay import calibrate, draw_offers
from flagfall.carpool.routes import KM_PER_DEGREE
from flagfall.carpool.settings import Carpool, ReplaySettings
from flagfall.carpool.spells import ReplayDay
from flagfall.carpool.study import carpool_replay
from flagfall.errors import EstimationError

OPENS = datetime(2020, 3, 2, 6, tzinfo=UTC)
WINDOW = OPENS, OPENS + timedelta(hours=1)


def pings(rows):
    """Rows of (vehicle, seconds, km east, state), on the equator."""
    rows = [(name, OPENS + timedelta(seconds=at), km / KM_PER_DEGREE, 0.0, state) for name, at, km, state in rows]
    return pl.DataFrame(rows, schema=["vehicle_id", "at", "lon", "lat", "state"], orient="row")


def bookings(seconds, km, served=True, fare=10.0):
    asked = [OPENS + timedelta(seconds=float(at)) for at in seconds]
    return pl.DataFrame(
        {"asked_at": asked, "lon": np.divide(km, KM_PER_DEGREE), "lat": 0.0, "fare": fare, "served": served}
    )


def busy_day(served_share):
    rng = np.random.default_rng(0)
    starts, places = rng.uniform(-300, 3600, 1500), rng.uniform(0, 20, 1500)
    rows = [
        (f"{k:04}", starts[k] + later, places[k], state)
        for k in range(1500)
        for later, state in ((0, "vacant"), (400, "occupied"))
    ]
    asked = bookings(
        np.sort(rng.uniform(0, 3600, 400)),
        rng.uniform(0, 20, 400),
        np.arange(400) < 400 * served_share,
        rng.uniform(5, 20, 400),
    )
    return ReplayDay.from_frames(asked, [pings(rows)], WINDOW, 600)


def test_spells_end_at_a_job_or_a_silence_and_taxis_are_where_they_last_were():
    first = [
        ("a", 0, 9, "vacant"),
        ("a", 60, 2, "vacant"),
        ("a", 200, 1, "booked"),
        ("a", 900, 5, "vacant"),
        ("a", 2000, 6, "vacant"),
    ]
    second = [("b", 10, 3, "vacant"), ("b", 150, 3, "occupied"), ("c", 20, 4, "vacant"), ("d", 30, 4, "booked")]
    day = ReplayDay.from_frames(bookings([100], [0.0]), [pings(first), pings(second)], WINDOW, 600)
    assert day.spells.tolist() == [[0, 200], [900, 900], [2000, 2000], [10, 150], [20, 20]]
    assert day.ended_by_booking.tolist() == [True, False, False, False, False]
    offers = draw_offers(day, ReplaySettings(rider_horizon_min=0.01, noise_sd=0), 0)
    assert offers.market.driver.tolist() == [0, 3]
    assert offers.pickup_km == pytest.approx([2, 3])
    assert offers.market.utility == pytest.approx(10 - 1.8 * offers.pickup_km)
    assert offers.market.drivers[0, 1] > 200 and offers.market.drivers[3, 1] == 150
    with pytest.raises(EstimationError, match="free taxis"):
        ReplayDay.from_frames(bookings([100], [0.0]), [pings(second[1:2])], WINDOW, 600)


def test_offers_go_to_the_nearest_taxis_free_now_and_later():
    day = busy_day(0.8)
    offers = draw_offers(day, ReplaySettings(candidates=4, radius_km=1.0), 0)
    market = offers.market
    for j in range(0, 400, 20):
        (asked, gone), (start, end) = market.passengers[j], market.drivers.T
        km = np.abs(day.ping_places[:, 0] - day.places[j, 0])
        pools = [
            np.flatnonzero((km <= 1) & (end >= asked) & free)
            for free in (start <= asked, (start > asked) & (start <= gone))
        ]
        assert set(market.driver[market.passenger == j]) == {i for pool in pools for i in sorted(pool, key=km.item)[:4]}


@pytest.mark.parametrize("today", ["decentralised", "greedy"])
def test_calibration_serves_the_observed_share(today):
    choosy, willing = (calibrate(busy_day(share), ReplaySettings(today=today), Options()) for share in (0.6, 0.9))
    assert [choosy.served_share, willing.served_share] == pytest.approx([0.6, 0.9], abs=0.01)
    assert choosy.met and choosy.intercept < willing.intercept


def test_calibration_thins_the_offers_until_taxis_come_from_as_far_as_they_did():
    day, assumed = busy_day(0.8), ReplaySettings(today="greedy", draws=1)
    truth = calibrate(day, ReplaySettings(today="greedy", offer_share=0.25), Options(), pickup_km=0.1)
    near = calibrate(day, assumed, Options(), pickup_km=0.1)
    assert (truth.offer_share, near.offer_share) == (0.25, 1) and near.pickup_km < 0.6 * truth.pickup_km

    settings = Carpool(replay=assumed, thresholds=(1,), batch_windows_s=(5,))
    filled = pl.DataFrame({"fare_filled": [False], "at_centre": [False]})
    found = carpool_replay(day, date(2020, 3, 2), filled, 1.0, truth.pickup_km, settings).tables
    share = found[tables.CARPOOL_PARAMETERS].filter(parameter="offer_share", source="calibrated")["value"].item()
    outcomes = dict(found[tables.CARPOOL_OUTCOMES].filter(rule="greedy")["outcome", "value"].rows())
    assert share == pytest.approx(0.25, abs=0.04)
    assert outcomes["detour_km"] == pytest.approx(truth.pickup_km, rel=0.05)
    assert outcomes["passenger_match_rate"] == pytest.approx(0.8, abs=0.01)


def test_a_share_out_of_reach_is_a_warning():
    settings = Carpool(replay=ReplaySettings(radius_km=0.01, draws=1), thresholds=(1,), batch_windows_s=(5,))
    filled = pl.DataFrame({"fare_filled": [True, True], "at_centre": [True, False]})
    found = carpool_replay(busy_day(1.0), date(2020, 3, 2), filled, 0.8, None, settings)
    said = " ".join(note.text for note in found.notes)
    assert "2 replayed bookings had no trip" in said and "1 replayed bookings have no" in said and "made 80%" in said
    assert found.tables[tables.CARPOOL_REPLAY]["calibrated"].to_list() == [False]
    assert [note.kind for note in found.notes if "could not be calibrated" in note.text] == ["warning"]
