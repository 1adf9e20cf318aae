"""The urn-ball form's kernels: backward induction on drivers' values, and forward simulation of the fleet.

Symbols are those of docs/method/urn-ball.md.
"""

from typing import NamedTuple

from flagfall.market.elementary import compiled, inlined
from flagfall.market.matching import hail_chance, matched_share
from flagfall.market.steps import (
    Given,
    State,
    accept_or_refuse,
    arrive,
    booking_gains,
    land,
    move_on,
    search_values,
    send,
    send_booked,
    value_after,
)
from flagfall.typing import Flags, Floats


class Urn(NamedTuple):
    """The arrays that only the urn-ball form uses."""

    alpha: Floats  # [Z]
    is_queue: Flags  # [Z]
    street_taxis: Floats  # [T, Z] v'
    hail: Floats  # [T, Z] p
    offer: Floats  # [T, Z] q
    idle: Floats  # [Z] taxis without a job, in the current period


@inlined
def hail_chances(g: Given, u: Urn, t: int) -> None:
    """p, from v'."""
    for i in range(len(u.alpha)):
        u.hail[t, i] = hail_chance(u.street_taxis[t, i], g.street_rate[t, i], u.alpha[i], u.is_queue[i], g.capacity[i])


@inlined
def offer_chances(g: Given, u: Urn, s: State, t: int) -> None:
    """q, from v."""
    for i in range(len(u.alpha)):
        u.offer[t, i] = matched_share(s.taxis[t, i], g.bookings[t, i], g.dispatch_efficiency)


@compiled
def job_chances(g: Given, u: Urn, s: State) -> None:
    """The matching probabilities p and q in every period, from the supply in `s` and `u`."""
    for t in range(len(g.hour)):
        hail_chances(g, u, t)
        offer_chances(g, u, s, t)


@inlined
def bellman(g: Given, u: Urn, s: State, t: int) -> None:
    """V(t, ·), from the values after t. Writes the choice probabilities P and a into `s`."""
    h, zones, free, choosing = g.hour[t], len(u.alpha), 1.0 - g.assigned, False
    search_values(g, s, t)
    for i in range(zones):
        # S = Σ_j M_j [ fare_j - c_km δ - c_min μ + V(t+τ, j) ]
        land(s, s.street, g.street_periods, h, i, 0.0)
        street = g.street_net[h, i]
        for j in range(zones):
            street += g.street_share[h, i, j] * value_after(s, s.street, t, i, j)

        # D = p S + (1 - p) U
        s.value[i, t] = u.hail[t, i] * street + (1.0 - u.hail[t, i]) * s.searching[i]

    for i in range(zones):
        if g.bookings[t, i] > 0.0:
            booking_gains(g, s, t, i, s.value[i, t])
            choosing = free > 0.0
            for j in range(zones if g.hidden else 0):
                s.gain[i, j] = s.mean_gain[i]
    if choosing:
        accept_or_refuse(g, s, g.refusal_penalty)

    # Free to refuse:   V = D + q Σ_j (b_j/B) σ_a log(1 + exp((W_j - D) / σ_a)),   a_j = logistic((W_j - D) / σ_a)
    # Assigned:         V = D + q Σ_j (b_j/B) (W_j - D),                           a_j = 1
    for i in range(zones):
        if g.bookings[t, i] > 0.0:
            option = 0.0
            for j in range(zones):
                option += g.booking_share[h, i, j] * (g.sigma_accept * s.option[i, j] - g.refusal_penalty)
                s.accept[t, i, j] = g.assigned + free * s.chance[i, j]
            s.value[i, t] += u.offer[t, i] * (g.assigned * s.mean_gain[i] + free * option)


@compiled
def backward(g: Given, u: Urn, s: State, first: int, stop: int) -> None:
    """Backward induction over the periods from `first` to before `stop`, at the matching probabilities in `u`."""
    for t in range(stop - 1, first - 1, -1):
        bellman(g, u, s, t)


@compiled
def forward(g: Given, u: Urn, s: State) -> None:
    """Supply and trips under the choice probabilities in `s`. Adds to `s.due` and `s.accepted`.

    Matching probabilities are recomputed from each period's new supply, which takes far fewer sweeps than reusing
    those of the backward pass.
    """
    periods, zones = s.taxis.shape
    for t in range(periods):
        h = g.hour[t]
        arrive(g, s, t)
        offer_chances(g, u, s, t)
        for i in range(zones):
            s.offers[t, i] = s.taxis[t, i] * u.offer[t, i]
            unbooked = s.taxis[t, i] - (send_booked(g, s, t, i) if s.offers[t, i] > 0.0 else 0.0)
            u.street_taxis[t, i] = 1e-15 if unbooked < 1e-15 else unbooked
            s.booked_trips[t, i] = s.taxis[t, i] - u.street_taxis[t, i]
        hail_chances(g, u, t)
        for i in range(zones):
            s.street_trips[t, i] = hails = u.street_taxis[t, i] * u.hail[t, i]
            u.idle[i] = u.street_taxis[t, i] - hails
            land(s, s.street, g.street_periods, h, i, 0.0)
            for j in range(zones):
                send(s, s.street, t, i, j, hails * g.street_share[h, i, j])
        move_on(g, s, t, u.idle)
