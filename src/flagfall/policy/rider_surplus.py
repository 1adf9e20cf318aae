"""Riders' consumer surplus, [H, Z, Z] in money. `served` and the changes from the baseline are [H, Z, Z, 2]."""

from flagfall.market.arrays import Market, ratio
from flagfall.policy.baseline import Baseline, both_modes, trips, would_be_riders
from flagfall.typing import Floats


def of_rides(
    baseline: Baseline, market: Market, served: Floats, fare_change: Floats, wait_change: Floats, long_run: bool
) -> Floats:
    """The density form. Only a ride has value, and only a ride is paid for.

    The time lost in failed attempts is part of the wait per ride obtained. So a ride that is gained or lost
    counts through that wait, and not a second time by its value. With s a mode's share served, 0 marking the baseline,
    and S the surplus if every would-be rider were served:

        short run   s0 S(0, 0) - rides × Δfare - rides0 × value of time × Δwait
        long run    s0 S(Δfare × s / s0, Δwait)

    The two agree to first order. Where the modes differ in s0, each change is weighted by its mode's.
    """
    crowd = 1.0 if market.crowd is None else market.crowd[..., None]
    before, came = trips(baseline.market, baseline.equilibrium), baseline.would_be_riders
    share = ratio(both_modes(before), both_modes(came))
    riders, share_before = would_be_riders(market), ratio(before, came)
    if long_run:
        paying, waiting = (ratio(part, share[..., None], 1.0) for part in (ratio(served, riders), share_before))
        return crowd * share * baseline.response.surplus(fare_change * paying, wait_change * waiting)
    tastes = baseline.demand.tastes
    cost = served * fare_change + riders * share_before * wait_change * tastes.wait / tastes.fare
    return crowd * share * baseline.rider_surplus - both_modes(cost)


def of_attempts(
    baseline: Baseline, market: Market, served: Floats, fare_change: Floats, wait_change: Floats, long_run: bool
) -> Floats:
    """The urn-ball form. Every would-be rider is assumed to ride eventually, and to pay."""
    crowd = 1.0 if market.crowd is None else market.crowd[..., None]
    if long_run:
        return crowd * baseline.response.surplus(fare_change, wait_change)
    tastes = baseline.demand.tastes
    utility_change = tastes.fare * fare_change + tastes.wait * wait_change
    return crowd * baseline.rider_surplus + both_modes(would_be_riders(market) * utility_change) / -tastes.fare
