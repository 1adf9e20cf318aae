"""The solver's slow twin: the equations of docs/model.md in vectorised NumPy, iterated with damping."""

from types import SimpleNamespace

import numpy as np

FLOOR = 0.1


def smooth_minimum(a, b, power):
    low, high = np.minimum(a, b), np.maximum(a, b)
    return low * (1 + (low / high) ** power) ** (-1 / power)


def hail_chance(market, t, taxis):
    capacity = np.inf if market.rank_capacity is None else market.rank_capacity
    at_rank = np.minimum(smooth_minimum(taxis, market.street_rate[t], 8), capacity) / taxis
    return np.where(market.is_queue, at_rank, 1 - np.exp(-market.street_rate[t] / (market.alpha * taxis)))


def split(t, away, periods, zones):
    """Flat places in a [period, zone] array at which jobs end, and the share that ends a period later."""
    when = np.minimum(t + np.maximum(away, 1), periods)
    whole = when.astype(int)
    return whole * zones + np.arange(zones), when - whole


def sweep(market, drivers, taxis, street_taxis):
    """One backward and one forward pass."""
    m, d = market, drivers
    periods, zones = taxis.shape
    street_away = m.trip_min / m.period_minutes if m.street_periods is None else m.street_periods
    booking_away = m.trip_min / m.period_minutes if m.booking_periods is None else m.booking_periods
    move_away = np.ones((zones, zones), int) if m.move_periods is None else m.move_periods
    running = d.cost_per_km * m.trip_km + d.cost_per_min * m.trip_min
    move_cost = d.cost_per_km * m.move_km * (1 - np.eye(zones))
    scale = np.ones_like(taxis) if m.pickup_taxis is None else np.sqrt((m.pickup_taxis + FLOOR) / (taxis + FLOOR))
    pickup_km, pickup_min = (scale * m.pickup_km[m.hour])[..., None], (scale * m.pickup_min[m.hour])[..., None]

    value = np.zeros((periods + 2, zones))
    flat = value.ravel()
    accept, moves, ends = np.ones((periods, zones, zones)), np.zeros((periods, zones, zones)), {}
    for t in reversed(range(periods)):
        h = m.hour[t]
        hail, hail_later = split(t, street_away[h], periods, zones)
        job, job_later = split(t, booking_away[h] + pickup_min[t] / m.period_minutes, periods, zones)
        move = np.minimum(t + move_away, periods) * zones + np.arange(zones)
        ends[t] = hail, hail_later, job, job_later, move

        after = (1 - hail_later) * flat[hail] + hail_later * flat[hail + zones]
        street = (m.street_share[h] * (m.street_fare[h] - running[h] + after)).sum(axis=1)
        worth = (flat[move] - move_cost + np.diag(d.stay_bonus * (value[t + 1] - value[t + 2]))) / d.sigma_move
        weight = m.pull * np.exp(worth - worth.max())
        moves[t] = weight / weight.sum(axis=1, keepdims=True)
        search = d.sigma_move * (worth.max() + np.log(weight.sum(axis=1)))
        p = hail_chance(m, t, street_taxis[t])
        decline = p * street + (1 - p) * search

        after = (1 - job_later) * flat[job] + job_later * flat[job + zones]
        pickup = d.cost_per_km * pickup_km[t] + d.cost_per_min * pickup_min[t]
        gain = m.booking_fare[h] - running[h] - pickup - d.booking_cost + after - decline[:, None]
        if not m.auto_accept:
            odds = np.exp(gain / d.sigma_accept)
            accept[t], gain = odds / (1 + odds), d.sigma_accept * np.log1p(odds)
        q = smooth_minimum(taxis[t], m.bookings[t], d.dispatch_efficiency) / taxis[t]
        value[t] = decline + q * (m.booking_share[h] * gain).sum(axis=1)

    due = np.zeros((periods + 2) * zones)
    taxis, street_taxis, street_trips = (np.zeros((periods, zones)) for _ in range(3))
    for t in range(periods):
        h, arriving = m.hour[t], due[t * zones : (t + 1) * zones]
        leaving = np.minimum(m.exit_rate * m.exits[t] / (m.exit_rate @ arriving + 1e-300), 0.98)
        taxis[t] = arriving * (1 - leaving) + m.entries[t] + 1e-12
        booked = (
            smooth_minimum(taxis[t], m.bookings[t], d.dispatch_efficiency)[:, None] * m.booking_share[h] * accept[t]
        )
        street_taxis[t] = np.maximum(taxis[t] - booked.sum(axis=1), 1e-15)
        street_trips[t] = street_taxis[t] * hail_chance(m, t, street_taxis[t])
        hailed = street_trips[t][:, None] * m.street_share[h]
        searching = (street_taxis[t] - street_trips[t])[:, None] * moves[t]
        hail, hail_later, job, job_later, move = ends[t]
        places = np.stack([hail, hail + zones, job, job + zones, move])
        flows = [
            hailed * (1 - hail_later),
            hailed * hail_later,
            booked * (1 - job_later),
            booked * job_later,
            searching,
        ]
        due += np.bincount(places.ravel(), np.stack(flows).ravel(), len(due))
    return SimpleNamespace(taxis=taxis, street_taxis=street_taxis, street_trips=street_trips, value=value[:periods])


def solve_slowly(market, drivers, damping=0.5, tolerance=1e-8, most=3000):
    """Moves log supply by `damping` of the way on each sweep."""
    on_duty = np.cumsum(market.entries.sum(axis=1) - market.exits)
    guess = np.ones((2, *market.entries.shape)) * on_duty[:, None] / (2 * len(market.pull))
    x = np.log(guess + FLOOR)
    for count in range(1, most + 1):
        found = sweep(market, drivers, *np.maximum(np.exp(x) - FLOOR, 1e-12))
        residual = np.log(np.stack([found.taxis, found.street_taxis]) + FLOOR) - x
        if np.abs(residual).max() < tolerance:
            found.sweeps = count
            return found
        x += damping * residual
    raise RuntimeError(f"damping of {damping} did not converge")
