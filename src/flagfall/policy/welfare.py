"""Hausman's lower bound on riders' surplus under three ways of matching, and drivers' profit (Buchholz's Table 6).

The bound is the triangle under the tangent to demand at the *baseline's* fare. A tangent drawn anew at each fare would
make surplus rise with the fare wherever demand is inelastic.
"""

import numpy as np

from flagfall.market.arrays import Equilibrium, Market, ratio
from flagfall.market.riders import BOOKING
from flagfall.policy.baseline import Baseline, by_mode, earnings, fares, street_attempts, trips, would_be_riders
from flagfall.policy.outcomes import Accounts
from flagfall.typing import Floats


def surplus_per_rider(baseline: Baseline, market: Market) -> Floats:
    """[H, Z, Z, 2] The surplus triangle, ``λ₀ f₀ / 2|ε| × max(0, 1 - |ε| Δf / f₀)²``, per rider at the new fare."""
    today = fares(baseline.market)
    change, sensitivity = fares(market) - today, ratio(-baseline.response.elasticity, today)
    triangle = ratio(np.maximum(1 - sensitivity * change, 0) ** 2, 2 * sensitivity)
    return ratio(triangle, baseline.response.ratio(change, 0.0))


def _share_who_ride(market: Market, found: Equilibrium) -> Floats:
    """[H, Z, Z, 2] The share who get a ride, by the mode first chosen. A hail after a failed booking counts."""
    share = np.minimum(ratio(trips(market, found), would_be_riders(market)), 1)
    if market.meeting is None:
        return share
    hailed = ratio(market.by_hour(found.street_trips), street_attempts(market, found))[..., None]
    booked = share[..., BOOKING]
    return by_mode(hailed, booked + market.meeting.matching.fallback * (1 - booked) * hailed)


def hausman(baseline: Baseline, market: Market, found: Equilibrium, accounts: Accounts) -> dict[str, Floats]:
    """The columns of ``welfare``, each [H, Z], for a long-run equilibrium.

    Waits and shocks shift the demand curve, and the triangle with it. Random matching keeps the share served, s, of
    the triangle; serving the keenest riders first keeps 1 - (1 - s)²; serving everyone keeps all.
    """
    riders, share = would_be_riders(market), _share_who_ride(market, found)
    whole = riders * surplus_per_rider(baseline, market)
    km = np.repeat(market.trip_km[..., None], 2, axis=-1)
    km[..., BOOKING] += market.pickup_km[..., None]
    cost = (baseline.drivers.cost_per_km + market.extra_cost_per_km) * km
    missed = (1 - share) * riders * (earnings(market) - cost)
    totals = accounts.totals
    return {
        "riders": totals["riders"],
        "trips": totals["trips"],
        "surplus_random": (whole * share).sum(axis=(2, 3)),
        "surplus_sorted": (whole * (1 - (1 - share) ** 2)).sum(axis=(2, 3)),
        "surplus_frictionless": whole.sum(axis=(2, 3)),
        "profit": totals["net_earnings"],
        "profit_frictionless": totals["net_earnings"] + missed.sum(axis=(2, 3)),
        "tax_revenue": totals["tax_revenue"],
    }
