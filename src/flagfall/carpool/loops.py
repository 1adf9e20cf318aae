"""Numba event loops. Agents are numbered drivers first. Each loop returns every agent's pair (or −1) and match time."""

import heapq

import numpy as np

from flagfall.carpool.values import accepts_with, solve_driver
from flagfall.compiling import cached
from flagfall.typing import Flags, Floats, Ints


@cached()
def dispatch(
    agents: Ints,
    times: Floats,
    leaving: Flags,
    windows: Floats,
    start: Ints,
    partner: Ints,
    pair: Ints,
    utility: Floats,
    value: Floats,
    discount: Floats,
    driver_count: int,
    threshold: float,
    by_deadline: bool,
) -> tuple[Ints, Floats]:
    """A platform that matches an arriving agent if u > threshold, and a leaving one with anybody acceptable.

    It picks the largest discounted joint surplus, or, ``by_deadline``, the partner who would leave first.
    ``value`` is the passenger's, by pair; ``discount`` is (δ, ϑ).
    """
    waiting = np.zeros(len(windows), np.bool_)
    matched, matched_at = np.full(len(windows), -1), np.zeros(len(windows))
    for event in range(len(agents)):
        agent, now = agents[event], times[event]
        if matched[agent] >= 0:
            continue
        waiting[agent] = True
        floor = 0.0 if leaving[event] else threshold
        best, best_score = -1, -np.inf
        for link in range(start[agent], start[agent + 1]):
            other = partner[link]
            if not waiting[other] or windows[other, 1] < now or utility[pair[link]] <= floor:
                continue
            if by_deadline:
                score = -windows[other, 1]
            else:
                driver, passenger = (agent, other) if agent < driver_count else (other, agent)
                score = utility[pair[link]] * np.exp(-discount[0] * (now - windows[driver, 0]))
                score += value[pair[link]] * np.exp(-discount[1] * (now - windows[passenger, 0]))
            if score > best_score:
                best, best_score = link, score
        if best >= 0:
            for member in (agent, partner[best]):
                waiting[member], matched[member], matched_at[member] = False, pair[best], now
    return matched, matched_at


@cached()
def search(
    agents: Ints,
    times: Floats,
    leaving: Flags,
    windows: Floats,
    start: Ints,
    partner: Ints,
    pair: Ints,
    utility: Floats,
    levels: Floats,
    rates: Floats,
    vanish_rate: float,
    discount: float,
    check_rate: float,
    seed: int,
) -> tuple[Ints, Floats]:
    """Drivers who choose for themselves, each answering their best request once it beats the value of waiting.

    Whenever a driver's list changes, they plan when to answer if it changes no more. They act at their next look at
    the list, which comes at ``check_rate``, on arrival and at the deadline. Ties are broken at random.
    """
    np.random.seed(seed)
    driver_count = len(rates)
    waiting = np.zeros(len(windows), np.bool_)
    matched, matched_at = np.full(len(windows), -1), np.zeros(len(windows))
    choice, due, steps = np.full(driver_count, -1), np.zeros(driver_count), np.zeros(driver_count)
    unsolved = np.empty((0, 0))
    tables = [unsolved for _ in range(driver_count)]
    plans = [(np.inf, 0.0, 0)]
    event = 0
    while event < len(agents):
        now = times[event]
        if plans[0][0] < now or (plans[0][0] == now and leaving[event]):
            now, _, driver = heapq.heappop(plans)
            if not waiting[driver] or choice[driver] < 0 or due[driver] != now:
                continue
            changed = partner[choice[driver]]
            for member in (driver, changed):
                waiting[member], matched[member], matched_at[member] = False, pair[choice[driver]], now
        else:
            changed = agents[event]
            event += 1
            if changed < driver_count:
                tables[changed] = unsolved
            if matched[changed] >= 0:
                continue
            waiting[changed] = not leaving[event - 1]
        is_driver = changed < driver_count
        for place in range(1 if is_driver else start[changed + 1] - start[changed]):
            driver = changed if is_driver else partner[start[changed] + place]
            if not waiting[driver]:
                continue
            best, second, choice[driver] = 0.0, 0.0, -1
            for link in range(start[driver], start[driver + 1]):
                if waiting[partner[link]]:
                    offer = utility[pair[link]]
                    second = max(second, min(best, offer))
                    if offer > best:
                        best, choice[driver] = offer, link
            if choice[driver] < 0:
                continue
            deadline = windows[driver, 1]
            if len(tables[driver]) == 0:
                tables[driver], steps[driver], _ = solve_driver(
                    levels, rates[driver], vanish_rate, discount, deadline - now
                )
            left = accepts_with(tables[driver], steps[driver], levels, best, second, deadline - now)
            due[driver] = now if left == deadline - now else max(now, deadline - left)
            if not is_driver or due[driver] > now:
                due[driver] = min(deadline, due[driver] - np.log(1.0 - np.random.random()) / check_rate)
            heapq.heappush(plans, (due[driver], np.random.random(), driver))
    return matched, matched_at
