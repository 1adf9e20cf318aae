from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import shapely

from flagfall import synth
from flagfall.market.equilibrium import solve
from flagfall.policy.baseline import waits, would_be_riders
from flagfall.store.tables import panel
from flagfall.synth import roads, tracks
from flagfall.synth.day import simulate_day
from flagfall.synth.geography import draw_geography
from flagfall.synth.primitives import DRIVERS, STREET_BASE_WAIT_MIN, draw_primitives


@pytest.fixture(scope="module")
def city():
    return synth.build_city(replace(synth.TINY, taxis=600, days=3), seed=3)


@pytest.fixture(scope="module")
def day(city):
    return simulate_day(city, city.dates[0])


@pytest.fixture(scope="module")
def track(city, day):
    return tracks.lay_track(city, day, tracks.plan_breaks(city, day, np.random.default_rng(0)))


@pytest.mark.parametrize("size", synth.SIZES.values(), ids=synth.SIZES)
def test_zones_tile_the_city_and_hold_their_sites(size):
    geography = draw_geography(size, np.random.default_rng(1))
    assert len(set(geography.names)) == size.zones and geography.is_airport.sum() == 1
    assert sum(polygon.area for polygon in geography.polygons) == pytest.approx(4 * geography.half_extent_km.prod())
    for polygon, sites in zip(geography.polygons, geography.sites, strict=True):
        assert shapely.contains_xy(polygon, *sites.T).all()
    assert geography.borders.sum(axis=1).min() >= 2


def test_riders_and_drivers_are_both_in_equilibrium(city):
    rng = np.random.default_rng([city.seed, 0])
    geography = draw_geography(city.size, rng)
    travellers = draw_primitives(geography, roads.draw_tariff(geography, rng), city.size.taxis, rng).travellers
    found = solve(city.market, DRIVERS)
    assert found.taxis == pytest.approx(city.equilibrium.taxis, rel=1e-6)
    would_be = travellers.would_be(waits(city.market, found, STREET_BASE_WAIT_MIN))
    assert would_be_riders(city.market) == pytest.approx(would_be, rel=1e-6)
    assert city.outside + would_be.sum(axis=-1) == pytest.approx(travellers.size)


def test_counts_fit_the_warehouse_and_average_to_the_market(city):
    counts, market = synth.count_city(city), city.market
    for table in panel.MARKET_ZONES, panel.MARKET_PANEL, panel.MARKET_MOVES, panel.MARKET_FLOWS, panel.PICKUP_LEGS:
        assert not table.conform(getattr(counts, table.name)).select(table.key).is_duplicated().any()
    sample = counts.sample()
    assert sample.taxis.sum() / 3 == pytest.approx(city.equilibrium.taxis.sum(), rel=0.02)
    total = sample.pair_totals()
    hails, booked = total["street_trips"], total["bookings_served"]
    booking_min = market.trip_min + market.pickup_min[..., None]
    assert total["street_fare_sum"].sum() == pytest.approx((hails * market.street_fare).sum(), rel=0.005)
    assert total["booking_fare_sum"].sum() == pytest.approx((booked * market.booking_fare).sum(), rel=0.005)
    assert total["distance_km_sum"].sum() == pytest.approx(((hails + booked) * market.trip_km).sum(), rel=0.01)
    assert total["duration_min_sum"].sum() == pytest.approx(((hails + booked) * market.trip_min).sum(), rel=0.01)
    assert 5 * total["booking_periods_sum"].sum() == pytest.approx((booked * booking_min).sum(), rel=0.01)


def test_taxis_never_jump_or_leave_the_city(city, track):
    pings = tracks.send_pings(track, 60)
    same = np.diff(pings.taxi) == 0
    seconds, km = np.diff(pings.second)[same], np.hypot(*np.diff(pings.km, axis=0).T)[same]
    assert seconds.min() >= 1 and (3600 * km / seconds).max() < 150
    assert np.all(np.abs(pings.km) < city.geography.half_extent_km)
    on_a_job = np.isin(pings.status[:-1][same], (tracks.ONCALL, tracks.POB))
    assert seconds[on_a_job].max() == 60


def test_nearest_taxis_match_a_search_of_every_taxi(city, day, track):
    few = replace(day, jobs=day.jobs.filter("booked").gather_every(400))
    taxis, found = np.split(np.arange(len(track.taxi)), np.flatnonzero(np.diff(track.taxi)) + 1), []
    for job in few.jobs.sort("period", maintain_order=True).to_dicts():
        rider, now, distances = city.geography.sites[job["origin"], job["pickup_site"]], job["booked_at"], []
        for own in taxis:
            past = own[track.second[own] <= now]
            if len(past) and track.status[past[-1]] == tracks.FREE:
                place = [np.interp(now, track.second[own], track.km[own, axis]) for axis in (0, 1)]
                distances.append(np.hypot(*(place - rider)))
        assert min(distances) <= job["pickup_line_km"] + 1e-9
        found.append(min(distances))
    assert len(found) > 5
    assert tracks.nearest_taxis(city, few, track)["line_km"].to_list() == pytest.approx(found, abs=1e-4)


def test_a_longer_study_holds_the_days_of_a_shorter_one(city, day):
    longer = synth.build_city(replace(city.size, days=60), city.seed)
    assert len(longer.dates) == 60 and longer.dates[-3:] == city.dates
    assert simulate_day(longer, day.date).jobs.equals(day.jobs)
    assert not simulate_day(city, city.dates[1]).jobs.equals(day.jobs)
    assert day.unserved.select(pl.col("cancelled").mean()).item() > 0.05
