"""The long run: the joint equilibrium of drivers and riders, whose demand responds to fares and waits."""

from dataclasses import replace

import numpy as np

from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import Equilibrium, Market, ratio
from flagfall.market.equilibrium import TOLERANCE
from flagfall.market.passes import passes_of
from flagfall.market.riders import BOOKING, STREET
from flagfall.policy.baseline import Baseline, by_mode, fares, waits_by_mode
from flagfall.typing import Floats


def solve_long_run(
    baseline: Baseline, market: Market, start: Equilibrium | None = None, tolerance: float = TOLERANCE
) -> tuple[Market, Equilibrium]:
    """`market` with the demand that its fares and equilibrium waits give, and that equilibrium.

    Arrivals are multiplied by new over old predicted shares, so a scenario that changes nothing gives the baseline.
    Waits and supply share one Anderson vector, which takes a fraction of the sweeps of a nested fixed point.
    """
    passes, start = passes_of(market, baseline.drivers), start or baseline.equilibrium
    fare_change = fares(market) - baseline.fares
    supply, settled, street_base_min = passes.first_guess(start), market, baseline.demand.street_base_wait_min
    wait_min = baseline.waits if start.wait_min is None else start.wait_min

    def step(x: Floats) -> Floats:
        nonlocal settled, wait_min
        wait_min = _unpack(x[len(supply) :], market.street_share.shape)
        settled = scale_arrivals(market, baseline.response.ratio(fare_change, wait_min - baseline.waits))
        passes.set_arrivals(settled.street_rate, settled.street_share, settled.bookings, settled.booking_share)
        return _pack(passes.sweep(x[: len(supply)]), *waits_by_mode(settled, passes.state, street_base_min))

    _, sweeps = fixed_point(step, _pack(supply, wait_min[:, :, 0, STREET], wait_min[..., BOOKING]), tolerance)
    return settled, replace(passes.equilibrium(sweeps), wait_min=wait_min)


def scale_arrivals(market: Market, factor: Floats) -> Market:
    """`market` with its would-be riders multiplied by `factor`, [H, Z, Z, 2]."""
    street, booking = market.street_share * factor[..., STREET], market.booking_share * factor[..., BOOKING]
    street_total, booking_total = np.einsum("hij->hi", street), np.einsum("hij->hi", booking)
    return replace(
        market,
        street_rate=market.street_rate * street_total[market.hour],
        street_share=ratio(street, street_total[..., None], market.street_share),
        bookings=market.bookings * booking_total[market.hour],
        booking_share=ratio(booking, booking_total[..., None], market.booking_share),
    )


def _pack(supply: Floats, street_wait: Floats, booking_wait: Floats) -> Floats:
    """The vector that is iterated: supply, then log(1 + wait)."""
    return np.concatenate([supply, np.log1p(street_wait), np.log1p(booking_wait)], axis=None)


def _unpack(packed: Floats, shape: tuple[int, ...]) -> Floats:
    hours, zones, _ = shape
    wait_min = np.expm1(packed)
    return by_mode(wait_min[: hours * zones].reshape(hours, zones, 1), wait_min[hours * zones :].reshape(shape))
