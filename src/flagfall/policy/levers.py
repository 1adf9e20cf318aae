"""What each lever of a scenario does to the market, before drivers and riders respond."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from flagfall.errors import UsageError
from flagfall.market.arrays import Market, ratio
from flagfall.market.dispatch import NEAREST_ELASTICITY
from flagfall.policy.baseline import Baseline
from flagfall.policy.places import covered
from flagfall.policy.planner import with_planner
from flagfall.policy.prices import priced
from flagfall.study.sections.scenarios import FleetChange, Scenario

_HANDOVER_MIN = 30


def apply_levers(baseline: Baseline, scenario: Scenario) -> Market:
    """The baseline's market under the scenario, before riders respond. No fare falls below zero."""
    market = baseline.market
    if baseline.drivers.cost_per_km + scenario.extra_cost_per_km < 0:
        raise UsageError(
            f"extra_cost_per_km = {scenario.extra_cost_per_km:g} would pay drivers to drive: a kilometre costs them "
            f"{baseline.drivers.cost_per_km:.3g} today. Choose a smaller cut."
        )
    market = replace(
        priced(baseline, scenario),
        extra_cost_per_km=scenario.extra_cost_per_km,
        pickup_taxis=None if scenario.same_pickups else baseline.equilibrium.pickup_taxis,
        hide_destination=scenario.hide_destination,
        refusal_penalty=scenario.refusal_penalty,
        pay_floor=scenario.min_pay_per_hour,
        city_pays_floor=scenario.floor_paid_by == "city",
        lease_factor=scenario.lease,
        entries=market.entries * scenario.fleet,
        exits=market.exits * scenario.fleet,
    )
    for change in scenario.fleet_changes:
        market = _with_fleet(baseline, market, change)
    if (assigned := 1.0 if scenario.dispatch == "auto-accept" else scenario.assigned_share) and not market.auto_accept:
        market = market if scenario.same_pickups else _send_nearest(baseline, market, assigned)
        market = replace(market, auto_accept=assigned == 1, assigned_share=assigned)
    if scenario.shocks:
        factor = np.prod([1 + (shock.factor - 1) * covered(baseline, shock) for shock in scenario.shocks], axis=0)
        riders = market.street_rate + market.bookings
        crowd = ratio(market.by_hour(riders * factor), market.by_hour(riders), 1.0)
        market = replace(
            market, street_rate=market.street_rate * factor, bookings=market.bookings * factor, crowd=crowd
        )
    if scenario.frictionless:
        market = _without_friction(baseline, market)
    return with_planner(baseline, market) if scenario.planner else market


def _send_nearest(baseline: Baseline, market: Market, assigned: float) -> Market:
    """Assigns that share of bookings to the nearest taxi. Pickup legs average its and today's, weighted by trips."""
    today = baseline.equilibrium
    nearest = assigned / (assigned + (1 - assigned) * float(ratio(today.booked_trips.sum(), today.offers.sum())))

    def mixed(usual: Any, sent: Any, share: float = nearest) -> Any:
        return (1 - share) * usual + share * sent

    km, minutes = mixed(market.pickup_km, baseline.nearest_km), mixed(market.pickup_min, baseline.nearest_min)
    market = replace(market, pickup_km=km, pickup_min=minutes)
    if market.meeting is None:
        return market
    dispatch = market.meeting.dispatch
    dispatch = replace(dispatch, leg_elasticity=mixed(dispatch.leg_elasticity, NEAREST_ELASTICITY))
    usual = today.supply_around / mixed(today.asked, 1.0, assigned)
    return replace(market, meeting=replace(market.meeting, dispatch=dispatch), pickup_taxis=usual)


def _with_fleet(baseline: Baseline, market: Market, change: FleetChange) -> Market:
    """Only a vacant taxi can stop work, so the change is phased in and out over `_HANDOVER_MIN`."""
    inside, taxis = covered(baseline, change), baseline.equilibrium.taxis + 1e-9
    share = (inside * taxis.sum(axis=0)).sum(axis=1) / taxis.sum()
    width = 2 * round(_HANDOVER_MIN / market.period_minutes / 2) + 1
    factor = 1 + (change.factor - 1) * scipy.ndimage.uniform_filter1d(share, width, mode="nearest")
    on_duty = np.cumsum(market.entries.sum(axis=1) - market.exits)
    jump = np.append(0, np.diff(factor) * on_duty[:-1])
    kept = market.entries * np.minimum(factor, 1)[:, None]
    added = np.maximum(factor - 1, 0) * market.entries.sum(axis=1) + np.maximum(jump, 0)
    where = taxis * inside.any(axis=0) + 1e-12
    entries = kept + added[:, None] * where / where.sum(axis=1, keepdims=True)
    return replace(market, entries=entries, exits=factor * market.exits + np.maximum(-jump, 0))


def _without_friction(baseline: Baseline, market: Market) -> Market:
    """Removes search frictions: every street matches as a taxi rank does."""
    if market.meeting is None:
        return replace(market, is_queue=np.ones_like(market.is_queue), rank_capacity=market.capacity)
    idle = market.by_hour(baseline.equilibrium.idle) / np.bincount(market.hour)[:, None]
    matching = market.meeting.matching.as_at_a_rank(idle, market.is_queue)
    return replace(market, meeting=replace(market.meeting, matching=matching))
