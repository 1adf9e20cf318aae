"""What the compiled passes of both forms share: their arrays, the ends of jobs, vacant moves, and exits.

Symbols are those of docs/method/model.md. Vacant moves are a list of E edges, sorted by origin.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flagfall.market.elementary import decay, inlined
from flagfall.typing import Floats, Ints

MOST_EXITS = 0.98
"""No zone loses more than this share of its arriving taxis, even when the fleet is too small for the exits asked."""


class Given(NamedTuple):
    """A market and its drivers' parameters, as the passes read them."""

    hour: Ints  # [T]
    entries: Floats  # [T, Z]
    exits: Floats  # [T]
    exit_rate: Floats  # [Z]
    street_rate: Floats  # [T, Z]
    capacity: Floats  # [Z]
    bookings: Floats  # [T, Z]
    street_share: Floats  # [H, Z, Z]
    street_periods: Floats  # [H, Z, Z]
    street_net: Floats  # [H, Z] the mean of fare - c_km δ - c_min minutes
    booking_share: Floats  # [H, Z, Z]
    booking_periods: Floats  # [H, Z, Z]
    booking_net: Floats  # [H, Z, Z] fare - c_km δ - c_min minutes - κ
    pickup_periods: Floats  # [H, Z] the part that scales with the leg
    pickup_cost: Floats  # [H, Z] likewise
    first_edge: Ints  # [Z + 1]
    edge_to: Ints  # [E]
    edge_periods: Ints  # [E]
    edge_cost: Floats  # [E]
    log_pull: Floats  # [H, E]
    sigma_accept: float
    sigma_move: float
    dispatch_efficiency: float
    stay_bonus: float
    assigned: float  # the share of bookings that drivers must take
    hidden: bool  # an offer does not show its destination
    refusal_penalty: float
    booking_cost: float  # κ


class State(NamedTuple):
    """What the passes write. Periods past the window are padding: values there are 0, or the next morning's."""

    taxis: Floats  # [T, Z] v
    pickup_scale: Floats  # [T, Z]
    value: Floats  # [Z, T + 2] V
    accept: Floats  # [T, Z, Z] the chance that a booking which reaches drivers is taken
    move_chance: Floats  # [T, E] P
    due: Floats  # [Z, T + 2] taxis that arrive from moves and jobs
    offers: Floats  # [T, Z] o
    street_trips: Floats  # [T, Z] m
    booked_trips: Floats  # [T, Z]
    exits: Floats  # [T, Z]
    accepted: Floats  # [H, Z, Z] Σ_t offers × accept
    place: NDArray[np.uint32]  # [Z] see `land`
    later: Floats  # [Z]
    booked: Floats  # [Z] W_j, in the zone and period being worked on


@inlined
def land(s: State, t: int, away: Floats, pickup: float) -> None:
    """Where jobs begun in t end, for each destination j: `s.place` in a flat [Z, T + 2] array, and the share
    `s.later` that ends one period after that. It has a loop to itself, which the compiler can then vectorise.
    """
    end = float(s.value.shape[1] - 2)
    for j in range(len(away)):
        when = t + (away[j] + pickup if away[j] + pickup > 1.0 else 1.0)
        when = when if when < end else end
        s.later[j] = when - np.floor(when)
        s.place[j] = np.int32(np.floor(when) + np.int32(j) * (end + 2))


@inlined
def value_after(s: State, j: int) -> float:
    """V(t + τ, j) for the job that `land` placed, linear between whole periods."""
    now, then = s.value.flat[s.place[j]], s.value.flat[s.place[j] + np.uint32(1)]
    return now + s.later[j] * (then - now)


@inlined
def send(s: State, j: int, taxis: float) -> None:
    """The transpose of `value_after`: taxis fall due in j at t + τ, split between whole periods."""
    k, later = s.place[j], taxis * s.later[j]
    s.due.flat[k] += taxis - later
    s.due.flat[k + np.uint32(1)] += later


@inlined
def search_value(g: Given, value: Floats, chance: Floats, t: int, i: int) -> float:
    """U = σ_m log Σ_j π_ij exp( [V(t+1, j) - c_km δ 1(j≠i)] / σ_m ). Writes the softmax, P, into `chance`."""
    edges = range(np.uint64(g.first_edge[i]), np.uint64(g.first_edge[i + 1]))
    best, total = -np.inf, 0.0
    for e in edges:
        j = np.uint64(g.edge_to[e])
        worth = value[j, np.uint64(min(t + g.edge_periods[e], value.shape[1] - 2))] - g.edge_cost[e]
        if g.stay_bonus != 0.0 and g.edge_to[e] == i:
            worth += g.stay_bonus * (value[i, t + 1] - value[i, t + 2])
        chance[e] = worth / g.sigma_move + g.log_pull[g.hour[t], e]
        best = chance[e] if chance[e] > best else best
    for e in edges:
        chance[e] = decay(best - chance[e])
        total += chance[e]
    for e in edges:
        chance[e] /= total
    return g.sigma_move * (best + math.log(total))


@inlined
def booking_values(g: Given, s: State, t: int, i: int) -> None:
    """W_j = fare_j - c_km (δ+δp) - c_min (μ+μp) - κ + V(t+τ+τp, j), into `s.booked`."""
    h = g.hour[t]
    land(s, t, g.booking_periods[h, i], g.pickup_periods[h, i] * s.pickup_scale[t, i])
    pickup_cost = g.pickup_cost[h, i] * s.pickup_scale[t, i]
    for j in range(len(s.booked)):
        s.booked[j] = g.booking_net[h, i, j] - pickup_cost + value_after(s, j)


@inlined
def mean_gain(g: Given, s: State, t: int, i: int, bar: float) -> float:
    """Σ_j (b_j/B) (W_j - bar): what a booking brings a driver who must take it, or who cannot see where it goes."""
    h, gain = g.hour[t], 0.0
    for j in range(len(s.booked)):
        gain += g.booking_share[h, i, j] * (s.booked[j] - bar)
    return gain


@inlined
def arrive(g: Given, s: State, t: int) -> None:
    """The taxis in each zone: those due, less the period's exits, and its entries."""
    at_risk = 1e-300
    for i in range(len(g.exit_rate)):
        at_risk += g.exit_rate[i] * s.due[i, t]
    for i in range(len(g.exit_rate)):
        leaving = g.exit_rate[i] * g.exits[t] / at_risk
        s.exits[t, i] = s.due[i, t] * (leaving if leaving < MOST_EXITS else MOST_EXITS)
        s.taxis[t, i] = s.due[i, t] - s.exits[t, i] + g.entries[t, i] + 1e-12


@inlined
def send_booked(g: Given, s: State, t: int, i: int) -> None:
    """The accepted part of zone i's offers sets off."""
    h, offers = g.hour[t], s.offers[t, i]
    land(s, t, g.booking_periods[h, i], g.pickup_periods[h, i] * s.pickup_scale[t, i])
    for j in range(len(s.booked)):
        s.accepted[h, i, j] += offers * s.accept[t, i, j]
    for j in range(len(s.booked)):
        send(s, j, offers * s.accept[t, i, j] * g.booking_share[h, i, j])


@inlined
def move_on(g: Given, s: State, t: int, i: int, taxis: float) -> None:
    """Taxis that found no job search on."""
    for e in range(np.uint64(g.first_edge[i]), np.uint64(g.first_edge[i + 1])):
        arrives = np.uint64(min(t + g.edge_periods[e], s.due.shape[1] - 2))
        s.due[np.uint64(g.edge_to[e]), arrives] += taxis * s.move_chance[t, e]
