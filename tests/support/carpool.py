"""Tiny random matching markets, and slow, direct versions of the matching code."""

import itertools
from functools import cache

import numpy as np
from hypothesis import strategies as st

from flagfall.carpool import run
from flagfall.carpool.sample import Logs
from flagfall.carpool.synthetic import simulate_logs


def random_market(seed, drivers, passengers, whole_times=False):
    """The arguments of `run`. Whole times make arrivals and deadlines coincide, and some windows empty."""
    rng = np.random.default_rng(seed)

    def windows(count):
        rows = np.cumsum(rng.uniform(0, [6, 5], (count, 2)), axis=1)
        return np.floor(rows) if whole_times else rows

    value = rng.uniform(0, 10, passengers)
    return {
        "drivers": windows(drivers),
        "passengers": windows(passengers),
        "utility": rng.normal(3, 6, (drivers, passengers)),
        "passenger_value": value,
        "outside_value": value - rng.uniform(-2, 10, passengers),
        "driver_discount": rng.uniform(0, 0.3),
        "passenger_discount": rng.uniform(0, 0.3),
    }


def markets(largest):
    sizes = st.integers(0, largest)
    return st.builds(random_market, st.integers(0, 2**32), sizes, sizes, st.booleans())


def matched(rule, market, **options):
    return sorted(map(tuple, run(rule, **market, **options).matches.tolist()))


def joint(market, i, j, time):
    driver = market["utility"][i, j] * np.exp(-market["driver_discount"] * (time - market["drivers"][i, 0]))
    waited = time - market["passengers"][j, 0]
    return driver + market["passenger_value"][j] * np.exp(-market["passenger_discount"] * waited)


def can_meet(market, i, j, time):
    windows = market["drivers"][i], market["passengers"][j]
    return market["utility"][i, j] > 0 and all(start <= time <= end for start, end in windows)


def all_matchings(drivers, passengers):
    for size in range(min(len(drivers), len(passengers)) + 1):
        for rows in itertools.combinations(drivers, size):
            for columns in itertools.permutations(passengers, size):
                yield list(zip(rows, columns, strict=True))


def brute_force_planner(market):
    best = 0.0
    passengers = range(len(market["passengers"]))
    for pairs in all_matchings(range(len(market["drivers"])), passengers):
        timed = [(i, j, max(market["drivers"][i, 0], market["passengers"][j, 0])) for i, j in pairs]
        if all(can_meet(market, *match) for match in timed):
            single = set(passengers) - {j for _, j in pairs}
            total = sum(joint(market, *match) for match in timed)
            best = max(best, total + sum(max(market["outside_value"][j], 0) for j in single))
    return best


def brute_force_batches(market, window):
    drivers, passengers, matches = set(range(len(market["drivers"]))), set(range(len(market["passengers"]))), []
    for time in np.arange(0, 12, window):
        options = [
            pairs for pairs in all_matchings(drivers, passengers) if all(can_meet(market, *p, time) for p in pairs)
        ]
        best = max(options, key=lambda pairs: sum(joint(market, *pair, time) for pair in pairs))
        matches += [(i, j, time) for i, j in best]
        drivers, passengers = drivers - {i for i, _ in best}, passengers - {j for _, j in best}
    return sorted(matches)


def slow_dispatch(market, threshold, *, by_deadline=False, last_calls=None):
    """The hybrid family, with a plain set of who is waiting on each side."""
    sides = market["drivers"], market["passengers"]
    agents = [(side, k) for side in (0, 1) for k in range(len(sides[side]))]
    calls = [sides[side][k, 1] for side, k in agents] if last_calls is None else last_calls
    events = [(sides[side][k, 0], False, side, k) for side, k in agents]
    events += [(call, True, *agent) for call, agent in zip(calls, agents, strict=True)]
    waiting, matches = (set(), set()), []
    for time, leaving, side, k in sorted(events):
        if not leaving:
            waiting[side].add(k)
        pairs = [(other, k) if side else (k, other) for other in sorted(waiting[1 - side]) if k in waiting[side]]
        pairs = [p for p in pairs if can_meet(market, *p, time) and (leaving or market["utility"][p] > threshold)]
        if pairs:
            scores = [-sides[1 - side][p[1 - side], 1] if by_deadline else joint(market, *p, time) for p in pairs]
            i, j = pairs[np.argmax(scores)]
            waiting[0].remove(i), waiting[1].remove(j)
            matches.append((i, j, time))
    return sorted(matches)


def waiting_values(times, value, alternative, preferences):
    """The option value of waiting at each action time, the last of which is the deadline (Assumption 5).

    v_k = s·max(w_E, v_{k+1}) + (1 − s)·w_H·ϰ/(ϰ + ϑ), with s = exp(−(ϰ + ϑ)(t_{k+1} − t_k)) and v_N = 0.
    """
    rate = preferences.answer_hazard + preferences.discount
    forever = value * preferences.answer_hazard / rate
    values = np.zeros(len(times))
    for k in range(len(times) - 2, -1, -1):
        unanswered = np.exp(-rate * (times[k + 1] - times[k]))
        values[k] = unanswered * max(alternative, values[k + 1]) + (1 - unanswered) * forever
    return values


def direct_values(levels, rates, vanish, discount, horizon, step):
    """The paper's recursion for V[a, b], term by term, with a look at the list in every step."""
    a, b = np.meshgrid(*[np.arange(len(levels))] * 2, indexing="ij")
    value = levels[np.maximum(a, b)]
    for _ in range(round(horizon / step)):
        total = (1 - step * (2 * vanish + rates.sum())) * value + step * vanish * (value[a, 0] + value[0, b])
        for k, rate in enumerate(rates):
            _, second, best = np.sort([a, b, np.full_like(a, k)], axis=0)
            total += step * rate * value[best, second]
        value = np.maximum(levels[np.maximum(a, b)], total / (1 + discount * step))
    return value


@cache
def synthetic_frames(days):
    return simulate_logs(days=days, seed=0)


@cache
def synthetic_logs(days):
    return Logs.from_frames(*synthetic_frames(days))
