"""A social planner's backward pass, which values a taxi by its marginal product and not by its own trips.

With marginal matching probabilities in place of a driver's average ones, the Bellman step gives the planner's
first-order conditions.
"""

import numpy as np

from flagfall.market import kernels, urn_kernels
from flagfall.market.elementary import compiled, inlined
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.market.steps import MOST_EXITS, Given, State

_CAPACITY_SHARPNESS = 16.0


def plan_density(g: Given, d: kernels.Density, s: State, stop: int) -> None:
    """`d.hail_credit` and `d.offer_credit` must hold the elasticities of hails and offers to idle taxis."""
    for t in reversed(range(stop)):
        kernels.backward(g, d, s, t, t + 1)
        allow_for_exits(g, s, t)


def plan_urn_ball(g: Given, u: urn_kernels.Urn, s: State, stop: int) -> None:
    """Replaces p and q by dm/dv' and do/dv. The drop to zero at a rank's capacity is smoothed."""
    gap = np.log(u.street_taxis) - np.log(g.street_rate + 1e-300)
    at_rank = np.exp(-np.logaddexp(0, QUEUE_EFFICIENCY * gap) / QUEUE_EFFICIENCY)
    room = 1 + (at_rank * u.street_taxis / g.capacity) ** _CAPACITY_SHARPNESS
    x = g.street_rate / (u.alpha * u.street_taxis)
    u.hail[:] = np.where(u.is_queue, at_rank ** (1 + QUEUE_EFFICIENCY) / room, 1 - (1 + x) * np.exp(-x))
    u.offer[:] **= 1 + g.dispatch_efficiency
    for t in reversed(range(stop)):
        urn_kernels.backward(g, u, s, t, t + 1)
        allow_for_exits(g, s, t)


@inlined
def exit_chance(g: Given, i: int, pressure: float) -> float:
    return min(g.exit_rate[i] * pressure, MOST_EXITS)


@inlined
def exits_behind(g: Given, s: State, t: int, i: int, pressure: float) -> float:
    """Zone i's exits, recovered from the taxis that stayed."""
    chance = exit_chance(g, i, pressure)
    return max(s.taxis[t, i] - g.entries[t, i], 1e-12) * chance / (1.0 - chance)


@compiled
def allow_for_exits(g: Given, s: State, t: int) -> None:
    """Turns the shadow value of an available taxi into that of an arriving one, which may stop work.

    A period's total exits are fixed, so a taxi that stops keeps another on duty, of the mean value of those that stop.
    """
    zones, at_risk = len(g.exit_rate), 1e-300
    for i in range(zones):
        at_risk += g.exit_rate[i] * max(s.taxis[t, i] - g.entries[t, i], 1e-12)
    if g.exits[t] <= 0.0 or at_risk <= 1e-300:
        return
    # Bisection for the forward pass's `pressure`, exits / Σ exit_rate × arrivals.
    low, high = 0.0, g.exits[t] / at_risk
    for _ in range(50):
        pressure, exits = (low + high) / 2, 0.0
        for i in range(zones):
            exits += exits_behind(g, s, t, i, pressure) * max(g.exit_rate[i] * pressure / MOST_EXITS, 1.0)
        low, high = (pressure, high) if exits < g.exits[t] else (low, pressure)
    spared = 0.0
    for i in range(zones):
        if exit_chance(g, i, low) < MOST_EXITS:
            spared += exits_behind(g, s, t, i, low) * s.value[i, t] / g.exits[t]
    for i in range(zones):
        s.value[i, t] += g.exit_rate[i] * low * spared - exit_chance(g, i, low) * s.value[i, t]
