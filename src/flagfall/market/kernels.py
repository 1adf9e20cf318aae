"""The compiled passes: drivers' values backward through the day, and taxis forward through it.

Symbols are those of docs/model.md. Vacant moves are a list of E edges, sorted by origin. Numba notices an edit only
in the file of a cached function, which is why the passes keep their helpers here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flagfall.market.arrays import QUEUE_EFFICIENCY
from flagfall.market.elementary import compiled, decay, inlined, log_one_plus, log_one_plus_exp, logistic
from flagfall.typing import Flags, Floats, Ints

_MOST_EXITS = 0.98
"""No zone loses more than this share of its arriving taxis, even when the fleet is too small for the exits asked."""
_CAPACITY_SHARPNESS = 16.0


class Given(NamedTuple):
    """A market and its drivers' parameters, as the passes read them."""

    hour: Ints  # [T]
    entries: Floats  # [T, Z]
    exits: Floats  # [T]
    exit_rate: Floats  # [Z]
    street_rate: Floats  # [T, Z]
    alpha: Floats  # [Z]
    is_queue: Flags  # [Z]
    rank_capacity: Floats  # [Z]
    bookings: Floats  # [T, Z]
    street_share: Floats  # [H, Z, Z]
    street_periods: Floats  # [H, Z, Z]
    street_net: Floats  # [H, Z] the mean of fare - c_km δ - c_min minutes
    booking_share: Floats  # [H, Z, Z]
    booking_periods: Floats  # [H, Z, Z]
    booking_net: Floats  # [H, Z, Z] fare - c_km δ - c_min minutes - κ
    pickup_periods: Floats  # [H, Z]
    pickup_cost: Floats  # [H, Z]
    first_edge: Ints  # [Z + 1]
    edge_to: Ints  # [E]
    edge_periods: Ints  # [E]
    edge_cost: Floats  # [E]
    log_pull: Floats  # [E]
    sigma_accept: float
    sigma_move: float
    dispatch_efficiency: float
    stay_bonus: float
    auto_accept: bool
    planner: bool


class State(NamedTuple):
    """What the passes write. Periods past the window are padding: values there are 0."""

    taxis: Floats  # [T, Z] v
    street_taxis: Floats  # [T, Z] v'
    pickup_scale: Floats  # [T, Z]
    value: Floats  # [Z, T + 2] V
    accept: Floats  # [T, Z, Z] a
    move_chance: Floats  # [T, E] P
    due: Floats  # [Z, T + 2] taxis that arrive from moves and jobs
    offers: Floats  # [T, Z] o
    street_trips: Floats  # [T, Z] m
    exits: Floats  # [T, Z]
    accepted: Floats  # [H, Z, Z] Σ_t o a
    place: NDArray[np.uint32]  # [Z] see `land`
    later: Floats  # [Z]
    booked: Floats  # [Z] W_j, in the zone and period being worked on


@inlined
def matched_share(taxis: float, riders: float, efficiency: float) -> float:
    """(v^-ρ + B^-ρ)^(-1/ρ) / v: the share of taxis that a smooth minimum pairs with a rider."""
    if riders <= 0.0:
        return 0.0
    gap = math.log(taxis / riders)
    return math.exp(-(gap if gap > 0.0 else 0.0) - log_one_plus(decay(efficiency * abs(gap))) / efficiency)


@inlined
def hail_chance(taxis: float, riders: float, alpha: float, is_queue: bool, capacity: float) -> float:
    """p, the chance that a taxi without a booking finds a street rider."""
    if is_queue:
        chance = matched_share(taxis, riders, QUEUE_EFFICIENCY)
        return chance if chance * taxis < capacity else capacity / taxis
    return 1.0 - math.exp(-riders / (alpha * taxis))


@inlined
def marginal_hails(taxis: float, riders: float, alpha: float, is_queue: bool, capacity: float) -> float:
    """dm/dv', the street hails that one more taxi adds. The drop to zero at a rank's capacity is rounded off."""
    if is_queue:
        chance = matched_share(taxis, riders, QUEUE_EFFICIENCY)
        return chance ** (1.0 + QUEUE_EFFICIENCY) / (1.0 + (chance * taxis / capacity) ** _CAPACITY_SHARPNESS)
    x = riders / (alpha * taxis)
    return 1.0 - (1.0 + x) * math.exp(-x)


@inlined
def job_chances(g: Given, s: State, t: int, i: int) -> tuple[float, float]:
    """p and q. A planner values a taxi by the trips that it adds, not those that it makes: by dm/dv' and do/dv."""
    meeting = s.street_taxis[t, i], g.street_rate[t, i], g.alpha[i], g.is_queue[i], g.rank_capacity[i]
    q = matched_share(s.taxis[t, i], g.bookings[t, i], g.dispatch_efficiency)
    if g.planner:
        return marginal_hails(*meeting), q ** (1.0 + g.dispatch_efficiency)
    return hail_chance(*meeting), q


@inlined
def exit_chance(g: Given, i: int, pressure: float) -> float:
    return min(g.exit_rate[i] * pressure, _MOST_EXITS)


@inlined
def exits_behind(g: Given, s: State, t: int, i: int, pressure: float) -> float:
    """The exits that left zone i with the supply in `s`."""
    chance = exit_chance(g, i, pressure)
    return max(s.taxis[t, i] - g.entries[t, i], 1e-12) * chance / (1.0 - chance)


@inlined
def allow_for_exits(g: Given, s: State, t: int) -> None:
    """From the worth of one more available taxi to that of one more arriving, which may stop work.

    A period's exits are fixed, so a taxi that stops spares another, and is worth what those who stop are on average.
    """
    zones, at_risk = len(g.exit_rate), 1e-300
    for i in range(zones):
        at_risk += g.exit_rate[i] * max(s.taxis[t, i] - g.entries[t, i], 1e-12)
    if g.exits[t] <= 0.0 or at_risk <= 1e-300:
        return
    # The forward pass's exits over Σ exit_rate × arrivals, recovered from those who stayed, by halving.
    low, high = 0.0, g.exits[t] / at_risk
    for _ in range(50):
        pressure, exits = (low + high) / 2, 0.0
        for i in range(zones):
            exits += exits_behind(g, s, t, i, pressure) * max(g.exit_rate[i] * pressure / _MOST_EXITS, 1.0)
        low, high = (pressure, high) if exits < g.exits[t] else (low, pressure)
    spared = 0.0
    for i in range(zones):
        if exit_chance(g, i, low) < _MOST_EXITS:
            spared += exits_behind(g, s, t, i, low) * s.value[i, t] / g.exits[t]
    for i in range(zones):
        s.value[i, t] += g.exit_rate[i] * low * spared - exit_chance(g, i, low) * s.value[i, t]


@inlined
def land(s: State, t: int, away: Floats, pickup: float) -> None:
    """Where jobs begun in t end, for each destination j: `s.place` in a flat [Z, T + 2] array, and the share
    `s.later` that ends one period after that. It has a loop to itself, which the compiler can then vectorise.
    """
    end = float(s.taxis.shape[0])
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
        worth = value[j, np.uint64(min(t + g.edge_periods[e], len(g.hour)))] - g.edge_cost[e]
        if g.stay_bonus != 0.0 and g.edge_to[e] == i:
            worth += g.stay_bonus * (value[i, t + 1] - value[i, t + 2])
        chance[e] = worth / g.sigma_move + g.log_pull[e]
        best = chance[e] if chance[e] > best else best
    for e in edges:
        chance[e] = decay(best - chance[e])
        total += chance[e]
    for e in edges:
        chance[e] /= total
    return g.sigma_move * (best + math.log(total))


@inlined
def bellman(g: Given, s: State, t: int, i: int) -> float:
    """V(t, i), from the values after t. Writes the choices P and a into `s`."""
    h, zones = g.hour[t], len(g.alpha)
    p, q = job_chances(g, s, t, i)

    # S = Σ_j M_j [ fare_j - c_km δ - c_min n + V(t+τ, j) ]
    land(s, t, g.street_periods[h, i], 0.0)
    street = g.street_net[h, i]
    for j in range(zones):
        street += g.street_share[h, i, j] * value_after(s, j)

    # D = p S + (1 - p) U
    decline = p * street + (1.0 - p) * search_value(g, s.value, s.move_chance[t], t, i)
    if g.bookings[t, i] <= 0.0:
        return decline

    # W_j = fare_j - c_km (δ+δp) - c_min (n+np) - κ + V(t+τ+τp, j)
    land(s, t, g.booking_periods[h, i], g.pickup_periods[h, i] * s.pickup_scale[t, i])
    pickup_cost = g.pickup_cost[h, i] * s.pickup_scale[t, i]
    for j in range(zones):
        s.booked[j] = g.booking_net[h, i, j] - pickup_cost + value_after(s, j)

    offer = 0.0
    if g.auto_accept:
        # V = D + q Σ_j (b_j/B) (W_j - D),   a_j = 1
        for j in range(zones):
            s.accept[t, i, j] = 1.0
            offer += g.booking_share[h, i, j] * (s.booked[j] - decline)
    else:
        # a_j = logistic( (W_j - D) / σ_a )
        # V = D + q Σ_j (b_j/B) σ_a log(1 + exp((W_j - D) / σ_a))
        for j in range(zones):
            gain = (s.booked[j] - decline) / g.sigma_accept
            offer += g.booking_share[h, i, j] * g.sigma_accept * log_one_plus_exp(gain)
            s.accept[t, i, j] = logistic(gain)
    return decline + q * offer


@compiled
def backward(g: Given, s: State) -> None:
    """Values and choices, from the supply in `s`."""
    periods, zones = s.taxis.shape
    for t in range(periods - 1, -1, -1):
        for i in range(zones):
            s.value[i, t] = bellman(g, s, t, i)
        if g.planner:
            allow_for_exits(g, s, t)


@compiled
def forward(g: Given, s: State) -> None:
    """The flow of taxis: supply and trips, from the choices in `s`. It adds to `due` and `accepted`.

    Matches are worked out afresh from each period's new supply, which settles far sooner than reusing old chances.
    """
    periods, zones = s.taxis.shape
    due = s.due
    for t in range(periods):
        h = g.hour[t]
        at_risk = 1e-300
        for i in range(zones):
            at_risk += g.exit_rate[i] * due[i, t]
        for i in range(zones):
            leaving = g.exit_rate[i] * g.exits[t] / at_risk
            s.exits[t, i] = due[i, t] * (leaving if leaving < _MOST_EXITS else _MOST_EXITS)
            taxis = due[i, t] - s.exits[t, i] + g.entries[t, i] + 1e-12

            offers = taxis * matched_share(taxis, g.bookings[t, i], g.dispatch_efficiency)
            unbooked = taxis
            if offers > 0.0:
                land(s, t, g.booking_periods[h, i], g.pickup_periods[h, i] * s.pickup_scale[t, i])
                for j in range(zones):
                    s.accepted[h, i, j] += offers * s.accept[t, i, j]
                    unbooked -= offers * s.accept[t, i, j] * g.booking_share[h, i, j]
                for j in range(zones):
                    send(s, j, offers * s.accept[t, i, j] * g.booking_share[h, i, j])
                unbooked = unbooked if unbooked > 1e-15 else 1e-15

            hails = unbooked * hail_chance(unbooked, g.street_rate[t, i], g.alpha[i], g.is_queue[i], g.rank_capacity[i])
            land(s, t, g.street_periods[h, i], 0.0)
            for j in range(zones):
                send(s, j, hails * g.street_share[h, i, j])

            for e in range(np.uint64(g.first_edge[i]), np.uint64(g.first_edge[i + 1])):
                arrives = np.uint64(min(t + g.edge_periods[e], periods))
                due[np.uint64(g.edge_to[e]), arrives] += (unbooked - hails) * s.move_chance[t, e]

            s.taxis[t, i], s.street_taxis[t, i], s.offers[t, i], s.street_trips[t, i] = taxis, unbooked, offers, hails
