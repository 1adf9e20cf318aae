"""The arrays and steps that both forms' kernels share: continuation values, vacant moves, acceptance and exits.

Symbols are those of docs/method/model.md. Vacant moves are a list of E edges, sorted by origin. Each exp or log has a
loop of its own over all zones or edges of a period, so that it vectorises.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flagfall.market.elementary import compiled, decay, exp, inlined, log, log_one_plus
from flagfall.typing import Floats, Ints

MOST_EXITS = 0.98
"""No zone loses more than this share of its arriving taxis, even when the fleet is too small for the market's exits."""
FLOOR = 0.1
"""Supply is iterated as log(taxis + FLOOR), which is defined in an empty zone."""

Indices = NDArray[np.uint32]
"""Unsigned, which spares Numba its test for a negative index."""


class Given(NamedTuple):
    """The kernels' inputs: a market and its drivers' parameters."""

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
    pickup_periods: Floats  # [H, Z] the part that scales with the pickup leg
    pickup_cost: Floats  # [H, Z] likewise
    edge_from: Indices  # [E]
    edge_to: Indices  # [E]
    edge_place: Indices  # [E] as `Landing.place`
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


class Landing(NamedTuple):
    """When street or booked jobs end, for each origin and destination. `land` keeps a row while it still holds."""

    place: Indices  # [Z, Z] the destination and the whole periods away, as an offset in the flat `State.value`
    later: Floats  # [Z, Z] the share that ends one period after that
    hour: Ints  # [Z] the hour and the pickup time for which each row was computed
    pickup: Floats  # [Z]


class State(NamedTuple):
    """The kernels' outputs. `value` and `due` are padded, so that a job may end at any period up to 2T."""

    taxis: Floats  # [T, Z] v
    pickup_scale: Floats  # [T, Z]
    value: Floats  # [Z, 2T + 2] V. Past the window it is 0, or the next morning's
    accept: Floats  # [T, Z, Z] the probability that a booking which reaches drivers is accepted
    move_chance: Floats  # [T, E] P
    due: Floats  # [Z, 2T + 2] taxis that arrive from moves and jobs
    offers: Floats  # [T, Z] o
    street_trips: Floats  # [T, Z] m
    booked_trips: Floats  # [T, Z]
    exits: Floats  # [T, Z]
    accepted: Floats  # [H, Z, Z] Σ_t offers × accept

    # Work space for the current period.
    street: Landing
    booking: Landing
    searching: Floats  # [Z] U
    total: Floats  # [Z] the denominator of P, or booked trips by destination
    mean_gain: Floats  # [Z] see `booking_gains`
    gain: Floats  # [Z, Z]
    chance: Floats  # [Z, Z] see `accept_or_refuse`
    option: Floats  # [Z, Z]


@compiled
def to_logs(taxis: Floats, logs: Floats) -> None:
    """Writes log(taxis + FLOOR) into the flat `logs`."""
    for k in range(taxis.size):
        logs[k] = log(taxis.flat[k] + FLOOR)


@compiled
def from_logs(logs: Floats, taxis: Floats) -> None:
    """The inverse of `to_logs`, kept positive."""
    for k in range(taxis.size):
        found = exp(logs[k]) - FLOOR
        taxis.flat[k] = 1e-12 if found < 1e-12 else found


@inlined
def land(s: State, jobs: Landing, away: Floats, h: int, i: int, pickup: float) -> None:
    """Brings row i of `jobs` up to date, for jobs that take `away[h, i] + pickup` periods, and at least one."""
    if jobs.hour[i] != h or jobs.pickup[i] != pickup:
        jobs.hour[i], jobs.pickup[i] = h, pickup
        width, longest = float(s.value.shape[1]), float(s.value.shape[1] // 2 - 1)
        for j in range(len(jobs.hour)):
            periods = away[h, i, j] + pickup if away[h, i, j] + pickup > 1.0 else 1.0
            periods = periods if periods < longest else longest
            jobs.later[i, j] = periods - np.floor(periods)
            jobs.place[i, j] = np.int32(np.floor(periods) + np.int32(j) * width)


@inlined
def value_after(s: State, jobs: Landing, t: int, i: int, j: int) -> float:
    """The continuation value V(t + τ, j) of a job from i, interpolated between whole periods."""
    k = t + jobs.place[i, j]
    return s.value.flat[k] + jobs.later[i, j] * (s.value.flat[k + 1] - s.value.flat[k])


@inlined
def send(s: State, jobs: Landing, t: int, i: int, j: int, taxis: float) -> None:
    """The transpose of `value_after`: taxis fall due in j at t + τ, split between whole periods."""
    k, later = t + jobs.place[i, j], taxis * jobs.later[i, j]
    s.due.flat[k] += taxis - later
    s.due.flat[k + 1] += later


@inlined
def search_values(g: Given, s: State, t: int) -> None:
    """U_i = σ_m log Σ_j π_ij exp( [V(t+1, j) - c_km δ 1(j≠i)] / σ_m ) into `s.searching`, and the logit P."""
    chance, best, h = s.move_chance[t], s.searching, g.hour[t]
    for i in range(len(best)):
        best[i], s.total[i] = -np.inf, 0.0
    for e in range(len(chance)):
        i, worth = g.edge_from[e], s.value.flat[t + g.edge_place[e]] - g.edge_cost[e]
        if g.stay_bonus != 0.0 and g.edge_to[e] == i:
            worth += g.stay_bonus * (s.value[i, t + 1] - s.value[i, t + 2])
        chance[e] = index = worth / g.sigma_move + g.log_pull[h, e]
        best[i] = index if index > best[i] else best[i]
    for e in range(len(chance)):
        chance[e] -= best[g.edge_from[e]]
    for e in range(len(chance)):
        chance[e] = decay(-chance[e])
    for e in range(len(chance)):
        s.total[g.edge_from[e]] += chance[e]
    for e in range(len(chance)):
        chance[e] /= s.total[g.edge_from[e]]
    for i in range(len(best)):
        s.searching[i] = g.sigma_move * (best[i] + log(s.total[i]))


@inlined
def booking_gains(g: Given, s: State, t: int, i: int, reservation: float) -> None:
    """W_j - `reservation` into `s.gain[i]`, and its mean over destinations into `s.mean_gain[i]`, where

    W_j = fare_j - c_km (δ+δp) - c_min (μ+μp) - κ + V(t+τ+τp, j).
    """
    h, mean = g.hour[t], 0.0
    land(s, s.booking, g.booking_periods, h, i, g.pickup_periods[h, i] * s.pickup_scale[t, i])
    forgone = reservation + g.pickup_cost[h, i] * s.pickup_scale[t, i]
    for j in range(len(s.total)):
        s.gain[i, j] = g.booking_net[h, i, j] - forgone + value_after(s, s.booking, t, i, j)
    for j in range(len(s.total)):
        mean += g.booking_share[h, i, j] * s.gain[i, j]
    s.mean_gain[i] = mean


@inlined
def accept_or_refuse(g: Given, s: State, penalty: float) -> None:
    """One driver's binary logit for every zone pair, at x = (gain + penalty) / σ_a.

    `s.chance` gets the probability of accepting, logistic(x), and `s.option` the log-sum, log(1 + exp(x)).
    """
    gain, chance, option = s.gain.flat, s.chance.flat, s.option.flat
    for k in range(s.gain.size):
        option[k] = x = (gain[k] + penalty) / g.sigma_accept
        chance[k] = decay(abs(x))
    for k in range(s.gain.size):
        x, y = option[k], chance[k]
        option[k] = (x if x > 0 else 0.0) + log_one_plus(y)
        chance[k] = (1.0 if x > 0 else y) / (1.0 + y)


@inlined
def arrive(g: Given, s: State, t: int) -> None:
    """Each zone's available taxis: those due, less the period's exits, plus its entries."""
    at_risk = 1e-300
    for i in range(len(g.exit_rate)):
        at_risk += g.exit_rate[i] * s.due[i, t]
    for i in range(len(g.exit_rate)):
        leaving = g.exit_rate[i] * g.exits[t] / at_risk
        s.exits[t, i] = s.due[i, t] * (leaving if leaving < MOST_EXITS else MOST_EXITS)
        s.taxis[t, i] = s.due[i, t] - s.exits[t, i] + g.entries[t, i] + 1e-12


@inlined
def send_booked(g: Given, s: State, t: int, i: int) -> float:
    """Sends the taxis that accept zone i's offers to their destinations, and returns their number."""
    h, offers, sent = g.hour[t], s.offers[t, i], 0.0
    land(s, s.booking, g.booking_periods, h, i, g.pickup_periods[h, i] * s.pickup_scale[t, i])
    for j in range(len(s.total)):
        s.accepted[h, i, j] += offers * s.accept[t, i, j]
        s.total[j] = offers * s.accept[t, i, j] * g.booking_share[h, i, j]
        sent += s.total[j]
    for j in range(len(s.total)):
        send(s, s.booking, t, i, j, s.total[j])
    return sent


@inlined
def move_on(g: Given, s: State, t: int, idle: Floats) -> None:
    """Sends the [Z] taxis that found no job along their vacant moves."""
    for e in range(len(g.edge_to)):
        s.due.flat[t + g.edge_place[e]] += idle[g.edge_from[e]] * s.move_chance[t, e]
