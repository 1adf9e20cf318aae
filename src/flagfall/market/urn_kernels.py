"""The compiled passes of the urn-ball form: drivers' values backward through the day, and taxis forward.

Symbols are those of docs/method/urn-ball.md.
"""

from typing import NamedTuple

from flagfall.market.elementary import compiled, inlined, log_one_plus_exp, logistic
from flagfall.market.matching import hail_chance, matched_share
from flagfall.market.steps import (
    Given,
    State,
    arrive,
    booking_values,
    land,
    mean_gain,
    move_on,
    search_value,
    send,
    send_booked,
    value_after,
)
from flagfall.typing import Flags, Floats


class Urn(NamedTuple):
    """What only this form reads and writes."""

    alpha: Floats  # [Z]
    is_queue: Flags  # [Z]
    street_taxis: Floats  # [T, Z] v'
    hail: Floats  # [T, Z] p
    offer: Floats  # [T, Z] q


@compiled
def job_chances(g: Given, u: Urn, s: State) -> None:
    """p and q, from the supply in `s` and `u`."""
    periods, zones = s.taxis.shape
    for t in range(periods):
        for i in range(zones):
            u.hail[t, i] = hail_chance(
                u.street_taxis[t, i], g.street_rate[t, i], u.alpha[i], u.is_queue[i], g.capacity[i]
            )
            u.offer[t, i] = matched_share(s.taxis[t, i], g.bookings[t, i], g.dispatch_efficiency)


@inlined
def bellman(g: Given, s: State, t: int, i: int, p: float, q: float) -> float:
    """V(t, i), from the values after t. Writes the choices P and a into `s`."""
    h, zones = g.hour[t], len(s.booked)

    # S = Σ_j M_j [ fare_j - c_km δ - c_min μ + V(t+τ, j) ]
    land(s, t, g.street_periods[h, i], 0.0)
    street = g.street_net[h, i]
    for j in range(zones):
        street += g.street_share[h, i, j] * value_after(s, j)

    # D = p S + (1 - p) U
    decline = p * street + (1.0 - p) * search_value(g, s.value, s.move_chance[t], t, i)
    if g.bookings[t, i] <= 0.0:
        return decline

    booking_values(g, s, t, i)
    offer, free = 0.0, 1.0 - g.assigned
    typical = mean_gain(g, s, t, i, decline) if g.hidden or g.assigned > 0.0 else 0.0
    if free > 0.0:
        # a_j = logistic( (W_j - D) / σ_a )
        # V = D + q Σ_j (b_j/B) σ_a log(1 + exp((W_j - D) / σ_a))
        for j in range(zones):
            gain = ((typical if g.hidden else s.booked[j] - decline) + g.refusal_penalty) / g.sigma_accept
            offer += g.booking_share[h, i, j] * (g.sigma_accept * log_one_plus_exp(gain) - g.refusal_penalty)
            s.accept[t, i, j] = g.assigned + free * logistic(gain)
    else:
        for j in range(zones):
            s.accept[t, i, j] = 1.0
    # V = D + q Σ_j (b_j/B) (W_j - D),   a_j = 1
    return decline + q * (g.assigned * typical + free * offer)


@compiled
def backward(g: Given, u: Urn, s: State, first: int, stop: int) -> None:
    """Values and choices of the periods from `first` to before `stop`, from the chances in `u`."""
    for t in range(stop - 1, first - 1, -1):
        for i in range(len(s.booked)):
            s.value[i, t] = bellman(g, s, t, i, u.hail[t, i], u.offer[t, i])


@compiled
def forward(g: Given, u: Urn, s: State) -> None:
    """The flow of taxis: supply and trips, from the choices in `s`. It adds to `due` and `accepted`.

    Matches are worked out afresh from each period's new supply, which settles far sooner than reusing old chances.
    """
    periods, zones = s.taxis.shape
    for t in range(periods):
        h = g.hour[t]
        arrive(g, s, t)
        for i in range(zones):
            unbooked = taxis = s.taxis[t, i]
            s.offers[t, i] = offers = taxis * matched_share(taxis, g.bookings[t, i], g.dispatch_efficiency)
            if offers > 0.0:
                send_booked(g, s, t, i)
                for j in range(zones):
                    unbooked -= offers * s.accept[t, i, j] * g.booking_share[h, i, j]
                unbooked = unbooked if unbooked > 1e-15 else 1e-15

            hails = unbooked * hail_chance(unbooked, g.street_rate[t, i], u.alpha[i], u.is_queue[i], g.capacity[i])
            land(s, t, g.street_periods[h, i], 0.0)
            for j in range(zones):
                send(s, j, hails * g.street_share[h, i, j])
            move_on(g, s, t, i, unbooked - hails)
            u.street_taxis[t, i], s.booked_trips[t, i], s.street_trips[t, i] = unbooked, taxis - unbooked, hails
