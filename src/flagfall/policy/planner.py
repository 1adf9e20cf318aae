"""A social planner, who chooses vacant taxis' moves and the bookings that they accept.

The objective is drivers' fares less costs, plus riders' surplus, tax and commission on each trip, plus the expected
value of drivers' logit shocks. `market.planner` gives its first-order conditions to the ordinary solver.
"""

from dataclasses import replace

import numpy as np
import scipy  # its submodules load on first use

from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.riders import BOOKING
from flagfall.policy.baseline import Baseline, earnings, fares, trips
from flagfall.policy.welfare import surplus_per_rider


def with_planner(baseline: Baseline, market: Market) -> Market:
    """`market` under a planner. Pickup legs are held fixed.

    A stay bonus is a fraction of drivers' own values, which a planner does not have. It is added to log π, at its
    money value in the baseline.
    """
    drivers, value = baseline.drivers, baseline.equilibrium.value
    bonus = drivers.stay_bonus * value[0] / len(value)
    pull = market.pull * np.exp(np.diag(bonus / drivers.sigma_move))
    prize = surplus_per_rider(baseline, market) + fares(market) - earnings(market)
    return replace(market, planner_prize=prize, pull=pull, pickup_taxis=None)


def objective(planned: Market, drivers: DriverParameters, found: Equilibrium) -> dict[str, float]:
    """The parts of the planner's objective, in money a day, at the planner's own allocation or at any other."""
    assert planned.planner_prize is not None, "the market must come from with_planner"
    served, per_km = trips(planned, found), drivers.cost_per_km + planned.extra_cost_per_km
    searching = (found.taxis - found.booked_trips - found.street_trips)[..., None]
    vacant_km = (searching * found.moves * planned.move_km * (1 - np.eye(len(planned.pull)))).sum()
    riding = (per_km * planned.trip_km + drivers.cost_per_min * planned.trip_min)[..., None]
    fetching = per_km * planned.pickup_km + drivers.cost_per_min * planned.pickup_min + drivers.booking_cost
    costs = (served * riding).sum() + (served[..., BOOKING] * fetching[..., None]).sum() + per_km * vacant_km
    straying = (searching * scipy.special.rel_entr(found.moves, planned.hourly_pull[planned.hour])).sum()
    return {
        "fares_less_costs": float((served * earnings(planned)).sum() - costs),
        "rider_surplus": float((served * planned.planner_prize).sum()),
        "driver_tastes": float(_booking_tastes(planned, drivers, found) - drivers.sigma_move * straying),
    }


def _booking_tastes(market: Market, drivers: DriverParameters, found: Equilibrium) -> float:
    """The expected value of drivers' logit shocks on the bookings that they accept, plus the calibrated eagerness.

    Of k drivers, one accepts if the keenest would. So the shock that counts is the largest of k logistic draws, and
    it is integrated over its quantiles above 1 - `accept`. For one driver that is the entropy of accepting.
    """
    offers, accept = found.offers[..., None] * market.booking_share[market.hour], found.accept
    if market.meeting is None:
        return drivers.sigma_accept * float(
            (offers * (scipy.special.entr(accept) + scipy.special.entr(1 - accept))).sum()
        )
    dispatch, (nodes, weights) = market.meeting.dispatch, scipy.special.roots_sh_legendre(24)
    most = drivers.drivers_asked * (found.idle @ dispatch.weight.T + 1e-12)[..., None] ** dispatch.asked_elasticity
    quantiles = (np.log1p(-np.maximum(accept, 1e-12) * node) / most for node in nodes)
    shock = sum(weight * (log - np.log(-np.expm1(log))) for weight, log in zip(weights, quantiles, strict=True))
    eager = (market.by_hour(found.booked_trips) * dispatch.eagerness).sum()
    return float(drivers.sigma_accept * (offers * accept * shock).sum() + eager)
