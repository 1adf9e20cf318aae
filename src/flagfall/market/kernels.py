"""The density form's kernels: backward induction on drivers' values, and forward simulation of the fleet.

Symbols are those of docs/method/model.md, and `reference.py` is the same model in plain NumPy. The zones that supply a
booking's taxi are a list of F links, sorted by the rider's zone.
"""

from typing import NamedTuple

from flagfall.market.dispatch import reach
from flagfall.market.elementary import compiled, decay, inlined, log_one_plus_exp, logistic, power
from flagfall.market.matching import idle_left
from flagfall.market.steps import (
    Given,
    Indices,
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
from flagfall.typing import Floats

RARE = 1e-4
"""Keeps the number of drivers asked, a ratio of two probabilities, smooth where both vanish."""
_ROUNDS = 2
"""Iterations of `share_out` in each period of a forward pass."""


class Density(NamedTuple):
    """The arrays that only the density form uses."""

    local_half: Floats  # [T, Z] `IdleDensity.local_half`, at the idle taxis of the backward pass
    fallback: float  # φ
    street_net: Floats  # [H, Z, Z] fare - c_km δ - c_min minutes
    link_rider: Indices  # [F]
    link_taxi: Indices  # [F]
    link_weight: Floats  # [F] w
    range_taxis: Floats  # [H, Z] c
    eagerness: Floats  # [H, Z]
    drivers_asked: float
    asked_elasticity: float  # ν
    hail_credit: Floats  # [T, Z] the share of a hail's gain that counts in V: 1 for a driver, less for a planner
    offer_credit: Floats  # [T, Z] the same for a booking
    idle: Floats  # [T, Z] n
    supply_around: Floats  # [T, Z] N / r
    asked: Floats  # [T, Z] drivers asked about a booking that has a taxi in range
    taken: Floats  # [T, Z] the share of such bookings that is accepted
    unfelt: Floats  # [T, Z] `Equilibrium.unfelt`, for each such booking
    hailed: Floats  # [H, Z, Z] street trips
    premium: Floats  # [Z, T + 1] V - U

    # Work space for the current period, each [Z].
    around: Floats  # N
    most_asked: Floats  # k
    reservation: Floats  # R
    surplus: Floats  # G
    booking_rate: Floats  # bookings accepted a period, for each idle taxi
    booking_worth: Floats  # their value, for each idle taxi
    hailers: Floats  # street riders by destination, in the current zone


@inlined
def reach_taxis(g: Given, d: Density, s: State, t: int) -> None:
    """N_i = Σ_j w_ij n_j into `d.around`, and o = B r into `s.offers`."""
    h = g.hour[t]
    for i in range(len(d.around)):
        d.around[i] = 1e-12
    for f in range(len(d.link_weight)):
        d.around[d.link_rider[f]] += d.link_weight[f] * d.idle[t, d.link_taxi[f]]
    for i in range(len(d.around)):
        s.offers[t, i] = g.bookings[t, i] * reach(d.range_taxis[h, i], d.around[i], g.dispatch_efficiency)


@inlined
def street_riders(g: Given, d: Density, s: State, t: int, i: int) -> float:
    """Street riders, with those whose booking failed. Writes them by destination into `d.hailers`."""
    h, total = g.hour[t], 1e-300
    street_rate, bookings, offers = g.street_rate[t, i], g.bookings[t, i], s.offers[t, i]
    for j in range(len(d.hailers)):
        failed = g.booking_share[h, i, j] * (bookings - offers * s.accept[t, i, j])
        d.hailers[j] = street_rate * g.street_share[h, i, j] + d.fallback * (failed if failed > 0.0 else 0.0)
        total += d.hailers[j]
    return total


@inlined
def ask_in_turn(chance: float, option: float, k: float) -> tuple[float, float]:
    """The probability that one of k drivers accepts, and the mean number asked, from one driver's logit."""
    someone = 1.0 - decay(k * option)  # 1 - (1 - a)^k
    return someone, (someone + k * RARE) / (chance + RARE)


@inlined
def answer_freely(g: Given, d: Density, s: State, t: int, i: int) -> None:
    """Acceptance of zone i's bookings by drivers who see the destination and may refuse at no cost.

    a_j = logistic( (W_j - R) / σ_a ),   G = Σ_j (b_j/B) asked_j σ_a log(1 + exp((W_j - R) / σ_a))
    """
    h, k, taken, asked, surplus = g.hour[t], d.most_asked[i], 0.0, 0.0, 0.0
    for j in range(len(d.hailers)):
        share, option = g.booking_share[h, i, j], s.option[i, j]
        someone, drivers = ask_in_turn(s.chance[i, j], option, k)
        s.accept[t, i, j] = someone
        taken += share * someone
        asked += share * drivers
        surplus += share * drivers * option
    d.taken[t, i], d.asked[t, i], d.surplus[i] = taken, asked, g.sigma_accept * surplus


@inlined
def answer_under_rules(g: Given, d: Density, s: State, t: int, i: int) -> None:
    """Adjusts `answer_freely` for partial assignment, hidden destinations and a refusal penalty.

    G gains the earnings of the extra bookings, so busier drivers refuse more of the offers that they may refuse. The
    rest of the rules' effect on drivers' surplus goes into `d.unfelt`.
    """
    h, k, free, typical = g.hour[t], d.most_asked[i], 1.0 - g.assigned, s.mean_gain[i]
    taken, asked, felt, earned = 0.0, g.assigned, g.assigned * typical, 0.0
    for j in range(len(d.hailers)):
        share, gain = g.booking_share[h, i, j], s.gain[i, j]
        x = ((typical if g.hidden else gain) + g.refusal_penalty) / g.sigma_accept
        option = log_one_plus_exp(x)
        someone, drivers = ask_in_turn(logistic(x), option, k)
        accept = g.assigned + free * someone
        earned += share * (accept - s.accept[t, i, j]) * (gain + g.booking_cost - d.eagerness[h, i])
        s.accept[t, i, j] = accept
        taken += share * accept
        asked += share * free * drivers
        felt += share * free * drivers * (option * g.sigma_accept - g.refusal_penalty)
    d.surplus[i] += earned
    d.taken[t, i], d.asked[t, i], d.unfelt[t, i] = taken, asked, felt - d.surplus[i]


@inlined
def answer_offers(g: Given, d: Density, s: State, t: int) -> None:
    """Acceptance of the period's bookings, and their rate and value for an idle taxi in each zone."""
    h, zones, choosing = g.hour[t], len(d.around), False
    reach_taxis(g, d, s, t)
    for i in range(zones):
        d.most_asked[i] = d.drivers_asked * power(d.around[i], d.asked_elasticity)
    for i in range(zones):
        d.reservation[i] = d.surplus[i] = d.booking_rate[i] = d.booking_worth[i] = 0.0

    # R = U + (V - U)(t+1), averaged over the zones that supply the taxi
    for f in range(len(d.link_weight)):
        i, j = d.link_rider[f], d.link_taxi[f]
        d.reservation[i] += d.link_weight[f] * d.idle[t, j] / d.around[i] * (s.searching[j] + d.premium[j, t + 1])

    for i in range(zones):
        if g.bookings[t, i] > 0.0:
            booking_gains(g, s, t, i, d.reservation[i] - d.eagerness[h, i])
            # Assigned: G = Σ_j (b_j/B) (W_j - R), and a_j stays 1
            d.surplus[i], choosing = s.mean_gain[i], g.assigned < 1.0
    if choosing:
        accept_or_refuse(g, s, 0.0)
        for i in range(zones):
            if g.bookings[t, i] > 0.0:
                answer_freely(g, d, s, t, i)
                if g.assigned > 0.0 or g.hidden or g.refusal_penalty > 0.0:
                    answer_under_rules(g, d, s, t, i)

    for f in range(len(d.link_weight)):
        i, j = d.link_rider[f], d.link_taxi[f]
        each = d.link_weight[f] * s.offers[t, i] / d.around[i]
        d.booking_rate[j] += each * d.taken[t, i]
        d.booking_worth[j] += each * (d.taken[t, i] * d.reservation[i] + d.offer_credit[t, i] * d.surplus[i])


@inlined
def bellman(g: Given, d: Density, s: State, t: int, i: int) -> float:
    """V(t, i), after `search_values` and `answer_offers`."""
    h = g.hour[t]

    # S = Σ_j M_j [ fare_j - c_km δ - c_min μ + V(t+τ, j) ]
    riders, street = street_riders(g, d, s, t, i), 0.0
    if riders > 1e-300:
        land(s, s.street, g.street_periods, h, i, 0.0)
        for j in range(len(d.hailers)):
            street += d.hailers[j] * (d.street_net[h, i, j] + value_after(s, s.street, t, i, j))
        street /= riders

    # V = U + (m/n) (S - V) + Σ_i w_i (o_i/N_i) [ G_i + taken_i (R_i - V) ]
    hail_rate = d.hail_credit[t, i] * min(riders, g.capacity[i]) / (d.idle[t, i] + d.local_half[t, i])
    return (s.searching[i] + hail_rate * street + d.booking_worth[i]) / (1.0 + hail_rate + d.booking_rate[i])


@compiled
def backward(g: Given, d: Density, s: State, first: int, stop: int) -> None:
    """Backward induction over the periods from `first` to before `stop`, at the idle taxis in `d`."""
    for t in range(stop - 1, first - 1, -1):
        search_values(g, s, t)
        answer_offers(g, d, s, t)
        for i in range(len(d.around)):
            s.value[i, t] = bellman(g, d, s, t, i)
            d.premium[i, t] = s.value[i, t] - s.searching[i]


@inlined
def share_out(g: Given, d: Density, s: State, t: int) -> None:
    """One fixed-point step that splits the period's taxis into booked, hailed and idle. It conserves taxis."""
    zones = len(d.around)
    reach_taxis(g, d, s, t)
    for i in range(zones):
        d.booking_rate[i] = 0.0
        s.booked_trips[t, i] = s.offers[t, i] * d.taken[t, i]
        d.supply_around[t, i] = d.around[i] * g.bookings[t, i] / s.offers[t, i] if s.offers[t, i] > 0.0 else 1.0
    for f in range(len(d.link_weight)):
        i = d.link_rider[f]
        d.booking_rate[d.link_taxi[f]] += d.link_weight[f] * s.booked_trips[t, i] / d.around[i]
    for i in range(zones):
        riders = min(g.street_rate[t, i] + d.fallback * (g.bookings[t, i] - s.booked_trips[t, i]), g.capacity[i])
        d.idle[t, i] = idle = idle_left(s.taxis[t, i], d.booking_rate[i], riders, d.local_half[t, i])
        s.street_trips[t, i] = riders * idle / (idle + d.local_half[t, i])


@compiled
def forward(g: Given, d: Density, s: State) -> None:
    """Supply and trips under the choice probabilities in `s`. Adds to `s.due`, `s.accepted` and `d.hailed`.

    `s.taxis` counts taxis where they start the period, before any crosses a border to a booking.
    """
    periods, zones = s.taxis.shape
    for t in range(periods):
        h = g.hour[t]
        arrive(g, s, t)
        for _ in range(_ROUNDS):
            share_out(g, d, s, t)

        # Offers are matched to the idle taxis that the last step left, so that no taxi is made or lost.
        for i in range(zones):
            s.offers[t, i] = 0.0
        for f in range(len(d.link_weight)):
            s.offers[t, d.link_rider[f]] += d.link_weight[f] * d.idle[t, d.link_taxi[f]]
        for i in range(zones):
            s.offers[t, i] = g.bookings[t, i] * (s.offers[t, i] + 1e-12) / d.supply_around[t, i]
            s.booked_trips[t, i] = s.offers[t, i] * d.taken[t, i]
            if g.bookings[t, i] > 0.0:
                send_booked(g, s, t, i)
            if s.street_trips[t, i] > 0.0:
                served = s.street_trips[t, i] / street_riders(g, d, s, t, i)
                land(s, s.street, g.street_periods, h, i, 0.0)
                for j in range(zones):
                    d.hailed[h, i, j] += served * d.hailers[j]
                for j in range(zones):
                    send(s, s.street, t, i, j, served * d.hailers[j])
        move_on(g, s, t, d.idle[t])
