"""The discrete-event simulation of one day."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from flagfall.compiling import cached
from flagfall.typing import Flags, Floats, Ints
from flagfall.worlds.catalogue import KMH, OPEN
from flagfall.worlds.roads import CELL_SIDE, CELLS, CELLS_ACROSS, SIDE, Roads

OFFER_MIN, BOARDING_MIN = 0.25, 0.75
FUEL, WHIM = 0.15, 2.0
"""The cost of a km, and the scale of a driver's private logistic shock, in money."""
VACANT, BOOKED, OCCUPIED, OFF = range(4)


class Riders(NamedTuple):
    """The day's hailers and bookers, in order of time."""

    at: Floats
    origin: Ints
    goal: Ints
    books: Flags
    assigned: Flags
    falls_back: Flags
    patience: Floats
    fare: Floats
    traffic: Floats


class DriverBeliefs(NamedTuple):
    """What drivers expect."""

    cruise: Floats  # [hours, CELLS, CELLS] cumulative chances of cruising to each cell
    search: Floats  # [hours, CELLS] minutes to the next job
    wage: Floats  # [hours] a minute
    typical: Floats  # [hours, ZONES, 3] a booking's fare, length and next search


class OfferRules(NamedTuple):
    """Dispatch, as in `World`."""

    radius_km: float
    bother: float
    penalty: float
    hidden: bool
    broadcast: bool
    longest_idle: bool
    asked: int
    time_out_min: float


@njit
def _hour_of(t: float, hours: int) -> int:
    return min(max(int((t - OPEN) // 60), 0), hours - 1)


@njit
def _somewhere_in(roads: Roads, cell: int) -> int:
    if len(roads.toward):
        return roads.by_cell[np.random.randint(roads.first_of_cell[cell], roads.first_of_cell[cell + 1])]
    x, y = cell // CELLS_ACROSS * CELL_SIDE, cell % CELLS_ACROSS * CELL_SIDE
    return (x + np.random.randint(CELL_SIDE)) * SIDE + y + np.random.randint(CELL_SIDE)


@njit
def _next_corner(roads: Roads, here: int, target: int) -> int:
    """The next corner toward `target`. On the grid, every shortest path is equally likely."""
    if len(roads.toward):
        return roads.toward[target, here]
    dx, dy = roads.x[target] - roads.x[here], roads.y[target] - roads.y[here]
    return here + int(np.sign(dx) * SIDE if np.random.random() * (abs(dx) + abs(dy)) < abs(dx) else np.sign(dy))


@cached()
def drive_day(
    seed: int, roads: Roads, shifts: Floats, riders: Riders, beliefs: DriverBeliefs, rules: OfferRules, trace: bool
) -> tuple[Any, ...]:
    """Simulate a day. Returns each rider's outcome, drivers' search times, when they stopped, and way-points if
    `trace`.
    """
    at, origin, goal, books, assigned, falls_back, patience, fare, traffic = riders
    cruise, search, wage, typical = beliefs
    x, y, km_between, cell_of = roads.x, roads.y, roads.km, roads.cell
    np.random.seed(seed)
    n, m, corners, hours = len(shifts), len(at), len(x), len(wage)
    node, target = np.random.randint(0, corners, n), np.full(n, -1)  # `node` is the corner a taxi reaches next
    came_from, left, due, state = node.copy(), shifts[:, 0].copy(), shifts[:, 0].copy(), np.full(n, OFF)
    free_since = shifts[:, 0].copy()
    taxi, start, end, fell_back = np.full(m, -1), np.full(m, np.nan), np.full(m, np.nan), np.full(m, np.nan)
    asked, tries, until = np.full((m, rules.asked), -1), np.zeros(m, np.int64), np.zeros(m)
    first, last, behind = np.full(corners, -1), np.full(corners, -1), np.full(m, -1)  # a corner's queue
    seen, stopped = np.zeros((2, hours, CELLS)), shifts[:, 1].copy()  # vacant minutes and jobs found
    marks = [(-1.0, 0.0, 0.0, 0.0, 0.0)]
    events = [(due[k], k) for k in range(n)]  # a number from n upward is a booking to be offered
    heapq.heapify(events)

    def mark(k: int, t: float, east: float, north: float, status: int) -> None:
        if trace:
            marks.append((float(k), t, east, north, float(status)))

    def travel(k: int, t: float, a: int, b: int, status: int, slow: float) -> float:
        pace = slow * 60 / KMH[_hour_of(t, hours)]
        mark(k, t, x[a], y[a], status)
        corner = a if len(roads.toward) else b // SIDE * SIDE + a % SIDE  # on the grid it turns once
        while trace and corner != b:
            mark(k, t + km_between[a, corner] * pace, x[corner], y[corner], status)
            corner = roads.toward[b, corner] if len(roads.toward) else b
        mark(k, t + km_between[a, b] * pace, x[b], y[b], status)
        return t + km_between[a, b] * pace

    def carry(k: int, r: int, t: float) -> None:
        taxi[r], start[r] = k, t
        end[r] = travel(k, t, origin[r], goal[r], OCCUPIED, traffic[r]) + 0.5
        node[k], target[k], state[k], due[k], free_since[k] = goal[r], -1, OCCUPIED, end[r], end[r]
        heapq.heappush(events, (due[k], k))

    def stand(r: int, t: float) -> None:
        if first[origin[r]] < 0:
            first[origin[r]] = r
        else:
            behind[last[origin[r]]] = r
        last[origin[r]], until[r] = r, t + patience[r]

    def accepts(k: int, r: int, h: int, pickup_km: float) -> bool:
        """Whether the fare covers the driver's bother, fuel and time at the usual wage, the next search included."""
        pay, ride_km, next_search = fare[r], km_between[origin[r], goal[r]], search[h, cell_of[goal[r]]]
        if rules.hidden:
            pay, ride_km, next_search = typical[_hour_of(at[r], hours), roads.zone[origin[r]]]
        minutes = (pickup_km + ride_km) * 60 / KMH[h] + BOARDING_MIN + next_search - search[h, cell_of[node[k]]]
        gain = pay - rules.bother - FUEL * pickup_km - wage[h] * minutes
        return gain + np.random.logistic(0.0, WHIM) > -rules.penalty

    coming = 0
    while len(events):
        if coming < m and at[coming] <= events[0][0]:
            if books[coming]:
                heapq.heappush(events, (at[coming] + OFFER_MIN, n + coming))
            else:
                stand(coming, at[coming])
            coming += 1
            continue
        t, k = heapq.heappop(events)
        h = _hour_of(t, hours)

        if k >= n:  # offer a booking to the best placed taxi in range that has not refused it
            r, k, best, pickup_km = k - n, -1, np.inf, 0.0
            to_all, heard = rules.broadcast and not assigned[r], False
            for j in range(n):
                if state[j] == VACANT:
                    km = km_between[origin[r], node[j]] + (due[j] - t) * KMH[h] / 60
                    if km >= rules.radius_km + 1e-9:
                        continue
                    heard, place = True, free_since[j] if rules.longest_idle and not assigned[r] else km
                    if to_all:  # of the drivers who want it, the quickest to press wins
                        place = np.random.random() if accepts(j, r, h, km) else np.inf
                    if place < best and not (asked[r] == j).any():
                        k, best, pickup_km = j, place, km
            if k >= 0:
                if assigned[r] or to_all or accepts(k, r, h, pickup_km):
                    seen[1, h, cell_of[node[k]]] += 1
                    a, b, part = came_from[k], node[k], (t - left[k]) / (due[k] - left[k])
                    mark(k, t, x[a] + part * (x[b] - x[a]), y[a] + part * (y[b] - y[a]), BOOKED)
                    carry(k, r, travel(k, due[k], b, origin[r], BOOKED, 1.0) + BOARDING_MIN)
                    continue
                asked[r, tries[r]] = k
                tries[r] += 1
            if tries[r] < rules.asked and not (to_all and heard) and t + OFFER_MIN <= at[r] + rules.time_out_min:
                heapq.heappush(events, (t + OFFER_MIN, n + r))
            elif falls_back[r]:
                fell_back[r] = t
                stand(r, t)
            continue

        if t != due[k]:  # it took a booking on the way to this corner
            continue
        here = node[k]
        if t >= shifts[k, 1]:
            state[k], stopped[k] = OFF, t
            mark(k, t, x[here], y[here], OFF)
            continue
        while first[here] >= 0 and until[first[here]] < t:
            first[here] = behind[first[here]]
        if first[here] >= 0:  # a hailer is waiting
            r = first[here]
            first[here] = behind[r]
            seen[1, h, cell_of[here]] += 1
            carry(k, r, t)
            continue
        while target[k] < 0 or target[k] == here:  # cruise towards a cell where searches are short
            cell = min(np.searchsorted(cruise[h, cell_of[here]], np.random.random()), cell_of[roads.by_cell[-1]])
            target[k] = _somewhere_in(roads, int(cell))
        ahead = _next_corner(roads, here, target[k])
        mark(k, t, x[here], y[here], VACANT)
        state[k], came_from[k], node[k], left[k] = VACANT, here, ahead, t
        due[k] = t + km_between[here, ahead] * 60 / KMH[h]
        seen[0, h, cell_of[here]] += due[k] - t
        heapq.heappush(events, (due[k], k))
    return taxi, start, end, fell_back, seen, stopped, np.array(marks)[1:]
