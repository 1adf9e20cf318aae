"""The compiled passes of the density form: drivers' values backward through the day, and taxis forward.

Symbols are those of docs/method/model.md, and `reference.py` is the same model in plain NumPy. The zones that supply a
booking's taxi are a list of F links, sorted by the rider's zone.
"""

from typing import NamedTuple

from flagfall.market.dispatch import reach
from flagfall.market.elementary import compiled, decay, inlined, log_one_plus_exp, logistic
from flagfall.market.matching import idle_left, local_half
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
from flagfall.typing import Floats, Ints

RARE = 1e-4
"""Keeps the number of drivers asked, a ratio of two chances, smooth where both vanish."""
_ROUNDS = 2
"""Times that a period's taxis are shared out between riders in one forward pass."""


class Density(NamedTuple):
    """What only this form reads and writes."""

    half_taxis: Floats  # [H, Z] K
    steepness: float  # γ
    fallback: float  # φ
    street_net: Floats  # [H, Z, Z] fare - c_km δ - c_min minutes
    first_link: Ints  # [Z + 1]
    link_from: Ints  # [F]
    link_weight: Floats  # [F] w
    range_taxis: Floats  # [H, Z] c
    eagerness: Floats  # [H, Z]
    drivers_asked: float
    asked_elasticity: float  # ν
    hail_credit: Floats  # [T, Z] the part of a hail's gain that counts in V: 1 for a driver
    offer_credit: Floats  # [T, Z] the same for a booking
    idle: Floats  # [T, Z] n
    supply_around: Floats  # [T, Z] N / r
    asked: Floats  # [T, Z] drivers asked about a booking that reaches one
    taken: Floats  # [T, Z] the share of such bookings that is taken
    unfelt: Floats  # [T, Z] what rules for offers cost the drivers, for each such booking, beyond what V holds
    hailed: Floats  # [H, Z, Z] street trips
    premium: Floats  # [Z, T + 1] V - U
    searching: Floats  # [Z] U, in the period being worked on
    booking_rate: Floats  # [Z] bookings taken a period, for each idle taxi
    booking_worth: Floats  # [Z] what they bring, for each idle taxi
    hailers: Floats  # [Z] street riders by destination, in the zone being worked on


@inlined
def taxis_around(d: Density, t: int, i: int) -> float:
    """N."""
    around = 1e-12
    for f in range(d.first_link[i], d.first_link[i + 1]):
        around += d.link_weight[f] * d.idle[t, d.link_from[f]]
    return around


@inlined
def street_riders(g: Given, d: Density, s: State, t: int, i: int, offers: float) -> float:
    """Those who came to hail, and those whose booking failed. Writes them by destination into `d.hailers`."""
    h, total = g.hour[t], 1e-300
    for j in range(len(d.hailers)):
        failed = g.booking_share[h, i, j] * (g.bookings[t, i] - offers * s.accept[t, i, j])
        d.hailers[j] = g.street_rate[t, i] * g.street_share[h, i, j] + d.fallback * (failed if failed > 0.0 else 0.0)
        total += d.hailers[j]
    return total


@inlined
def ask_in_turn(gain: float, k: float) -> tuple[float, float, float]:
    """The chance that one of k drivers accepts, the drivers asked, and log(1 + exp(gain)). `gain` is in σ_a."""
    option = log_one_plus_exp(gain)
    someone = 1.0 - decay(k * option)  # 1 - (1 - a)^k
    return someone, (someone + k * RARE) / (logistic(gain) + RARE), option


@inlined
def answer_under_rules(
    g: Given, s: State, t: int, i: int, k: float, bar: float, reservation: float
) -> tuple[float, float, float, float]:
    """Turns the free choices in `s.accept` into those under assignment, hidden destinations and a penalty.

    Gives the share taken, the drivers asked, what an offer is truly worth, and the money that the extra bookings bring.
    Drivers judge their time by that money, so busier drivers grow choosier about the offers that they may refuse.
    """
    h, free, typical = g.hour[t], 1.0 - g.assigned, mean_gain(g, s, t, i, bar)
    taken, asked, felt, earned = 0.0, g.assigned, g.assigned * typical, 0.0
    for j in range(len(s.booked)):
        gain, share = (typical if g.hidden else s.booked[j] - bar) + g.refusal_penalty, g.booking_share[h, i, j]
        someone, drivers, option = ask_in_turn(gain / g.sigma_accept, k)
        accept = g.assigned + free * someone
        earned += share * (accept - s.accept[t, i, j]) * (s.booked[j] + g.booking_cost - reservation)
        s.accept[t, i, j] = accept
        taken += share * accept
        asked += share * free * drivers
        felt += share * free * drivers * (option * g.sigma_accept - g.refusal_penalty)
    return taken, asked, felt, earned


@inlined
def answer_offers(g: Given, d: Density, s: State, t: int, i: int) -> None:
    """What drivers make of zone i's bookings, added to `booking_rate` and `booking_worth` of the zones they are in."""
    h, around = g.hour[t], taxis_around(d, t, i)
    k = d.drivers_asked * around**d.asked_elasticity

    # R = U + (V - U)(t+1)
    reservation = 0.0
    for f in range(d.first_link[i], d.first_link[i + 1]):
        j = d.link_from[f]
        reservation += d.link_weight[f] * d.idle[t, j] / around * (d.searching[j] + d.premium[j, t + 1])

    booking_values(g, s, t, i)
    bar, taken, asked, surplus = reservation - d.eagerness[h, i], 0.0, 0.0, 0.0
    if g.assigned == 1.0:
        # G = Σ_j (b_j/B) (W_j - R),   a_j = 1
        taken, asked, surplus = 1.0, 1.0, mean_gain(g, s, t, i, bar)
        for j in range(len(s.booked)):
            s.accept[t, i, j] = 1.0
    else:
        # a_j = logistic( (W_j - R) / σ_a )
        # G = Σ_j (b_j/B) asked_j σ_a log(1 + exp((W_j - R) / σ_a))
        for j in range(len(s.booked)):
            share = g.booking_share[h, i, j]
            s.accept[t, i, j], drivers, option = ask_in_turn((s.booked[j] - bar) / g.sigma_accept, k)
            taken += share * s.accept[t, i, j]
            asked += share * drivers
            surplus += share * drivers * option * g.sigma_accept
        if g.assigned > 0.0 or g.hidden or g.refusal_penalty > 0.0:
            taken, asked, felt, earned = answer_under_rules(g, s, t, i, k, bar, reservation)
            surplus += earned
            d.unfelt[t, i] = felt - surplus

    s.offers[t, i] = offers = g.bookings[t, i] * reach(d.range_taxis[h, i], around, g.dispatch_efficiency)
    d.taken[t, i], d.asked[t, i] = taken, asked
    for f in range(d.first_link[i], d.first_link[i + 1]):
        each = d.link_weight[f] * offers / around
        d.booking_rate[d.link_from[f]] += each * taken
        d.booking_worth[d.link_from[f]] += each * (taken * reservation + d.offer_credit[t, i] * surplus)


@inlined
def bellman(g: Given, d: Density, s: State, t: int, i: int) -> float:
    """V(t, i), once the period's offers are answered."""
    h, idle = g.hour[t], d.idle[t, i]

    # S = Σ_j M_j [ fare_j - c_km δ - c_min μ + V(t+τ, j) ]
    riders, street = street_riders(g, d, s, t, i, s.offers[t, i]), 0.0
    land(s, t, g.street_periods[h, i], 0.0)
    for j in range(len(d.hailers)):
        street += d.hailers[j] / riders * (d.street_net[h, i, j] + value_after(s, j))

    # V = U + (m/n) (S - V) + Σ_i w_i (o_i/N_i) [ G_i + taken_i (R_i - V) ]
    half = local_half(d.half_taxis[h, i], d.steepness, idle)
    hail_rate = d.hail_credit[t, i] * min(riders, g.capacity[i]) / (idle + half)
    return (d.searching[i] + hail_rate * street + d.booking_worth[i]) / (1.0 + hail_rate + d.booking_rate[i])


@compiled
def backward(g: Given, d: Density, s: State, first: int, stop: int) -> None:
    """Values and choices of the periods from `first` to before `stop`, from the idle taxis in `d`."""
    zones = len(s.booked)
    for t in range(stop - 1, first - 1, -1):
        for i in range(zones):
            d.searching[i] = search_value(g, s.value, s.move_chance[t], t, i)
            d.booking_rate[i] = d.booking_worth[i] = s.offers[t, i] = 0.0
        for i in range(zones):
            if g.bookings[t, i] > 0.0:
                answer_offers(g, d, s, t, i)
        for i in range(zones):
            s.value[i, t] = bellman(g, d, s, t, i)
            d.premium[i, t] = s.value[i, t] - d.searching[i]


@inlined
def share_out(g: Given, d: Density, s: State, t: int) -> None:
    """One step toward the idle taxis that the period's riders leave. No taxi is made or lost on the way."""
    h, zones = g.hour[t], len(s.booked)
    for i in range(zones):
        d.booking_rate[i] = 0.0
    for i in range(zones):
        s.offers[t, i] = s.booked_trips[t, i] = 0.0
        if g.bookings[t, i] > 0.0:
            around = taxis_around(d, t, i)
            d.supply_around[t, i] = around / reach(d.range_taxis[h, i], around, g.dispatch_efficiency)
            s.booked_trips[t, i] = g.bookings[t, i] * around / d.supply_around[t, i] * d.taken[t, i]
            each = g.bookings[t, i] / d.supply_around[t, i] * d.taken[t, i]
            for f in range(d.first_link[i], d.first_link[i + 1]):
                d.booking_rate[d.link_from[f]] += d.link_weight[f] * each
    for i in range(zones):
        riders = min(g.street_rate[t, i] + d.fallback * (g.bookings[t, i] - s.booked_trips[t, i]), g.capacity[i])
        half = local_half(d.half_taxis[h, i], d.steepness, d.idle[t, i])
        d.idle[t, i] = idle = idle_left(s.taxis[t, i], d.booking_rate[i], riders, half)
        s.street_trips[t, i] = riders * idle / (idle + half)


@compiled
def forward(g: Given, d: Density, s: State) -> None:
    """The flow of taxis: supply and trips, from the choices in `s`. It adds to `due`, `accepted` and `hailed`.

    `s.taxis` is left where the taxis are when the period's riders come, before any crosses a border to a booking.
    """
    periods, zones = s.taxis.shape
    for t in range(periods):
        h = g.hour[t]
        arrive(g, s, t)
        for _ in range(_ROUNDS):
            share_out(g, d, s, t)
        for i in range(zones):
            if g.bookings[t, i] > 0.0:
                s.offers[t, i] = g.bookings[t, i] * taxis_around(d, t, i) / d.supply_around[t, i]
                s.booked_trips[t, i] = s.offers[t, i] * d.taken[t, i]
                send_booked(g, s, t, i)
            served = s.street_trips[t, i] / street_riders(g, d, s, t, i, s.offers[t, i])
            land(s, t, g.street_periods[h, i], 0.0)
            for j in range(zones):
                d.hailed[h, i, j] += served * d.hailers[j]
            for j in range(zones):
                send(s, j, served * d.hailers[j])
            move_on(g, s, t, i, d.idle[t, i])
