"""Markets that are solved in milliseconds even without Numba, and one whose every figure can be worked by hand."""

from dataclasses import replace

import numpy as np

from flagfall.market.arrays import Market, Meeting
from flagfall.market.dispatch import NearbyOffers
from flagfall.market.matching import IdleDensity
from flagfall.market.waits import RideWaits

from support.markets import grid_market


def small_market(taxis=60.0, periods=8, **changes):
    """Four zones over two hours, with jobs of one to three periods, one forbidden move and a rank in the last zone."""
    market = grid_market(side=2, periods=periods, taxis=taxis, period_minutes=10)
    pull = market.pull * (1 - np.eye(4, k=3))
    return replace(
        market,
        **{"trip_min": 1.7 * market.trip_min, "pull": pull / pull.sum(axis=1, keepdims=True), "exits": 4 * market.exits}
        | changes,
    )


def one_zone(periods=1, **changes):
    """100 taxis, 30 street riders and 20 bookings a period. Every job is over by the next period.

    For `DRIVERS` a hail nets 10 - 0.12 × 5 - 0.05 × 8 = 9, and a booking 3 - 1 - 0.12 × 2.5 - 0.05 × 4 - 0.5 = 1.
    """
    pair, zone, each_period = np.ones((1, 1, 1)), np.ones((1, 1)), np.ones((periods, 1))
    market = Market(
        period_minutes=15.0,
        hour=np.zeros(periods, int),
        entries=100 * np.eye(periods, 1),
        exits=np.zeros(periods),
        exit_rate=np.ones(1),
        street_rate=30 * each_period,
        alpha=np.array([1.5]),
        is_queue=np.array([False]),
        bookings=20 * each_period,
        street_share=pair,
        booking_share=pair,
        street_fare=10 * pair,
        booking_fare=3 * pair,
        trip_km=5 * pair,
        trip_min=8 * pair,
        pickup_km=2.5 * zone,
        pickup_min=4 * zone,
        pull=zone,
        move_km=2 * zone,
    )
    return replace(market, **changes)


def one_zone_by_density(periods=1, fallback=0.5, **changes):
    """`one_zone` in the density form, where 20 idle taxis serve half of the hails and 50 are the usual supply."""
    zone = np.ones((1, 1))
    dispatch = NearbyOffers(zone / 50, 2 * zone, 0 * zone, 1.0, 0.5, False)
    meeting = Meeting(IdleDensity(20 * zone, 1.0, fallback, False), dispatch, RideWaits(6.0, 1.0, 3.0, False))
    return one_zone(periods, meeting=meeting, **changes)
