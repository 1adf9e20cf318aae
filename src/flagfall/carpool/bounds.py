"""Numba kernels for the bounds on drivers' choice probabilities: Theorem 3, and answers on arrival (section 4.4).

Driver i's candidate requests are rows start[i]:start[i + 1], in order of ``opens``. A request is on the list from
``opens`` to ``closes``, counted from the driver's arrival. In draw r:

    u = mean + slope·ν[i, r] + noise_sd·pool[place + r]
"""

import numpy as np

from flagfall.carpool.values import accepts_with, solve_driver
from flagfall.compiling import cached
from flagfall.typing import Floats, Ints


@cached()
def choice_chances(
    start: Ints,
    opens: Floats,
    closes: Floats,
    kinds: Ints,
    mean: Floats,
    slope: Floats,
    places: Ints,
    taste: Floats,
    pool: Floats,
    noise_sd: float,
    cutoffs: Floats,
    kind_count: int,
    horizon_rate: float,
    while_present: bool,
) -> tuple[Floats, Floats]:
    """Increments [driver, cutoff, kind] of the bounds on having answered a request of the kind, summed over draws.

    Upper: an acceptable request of the kind has appeared, and did so before the horizon ended if ``while_present``.
    Lower: the horizon ends while one is the best on the list, and no other kind was ever best before. The horizon is
    integrated exactly between changes of the list. ``kinds`` are bit masks.
    """
    drivers, draws = taste.shape
    lower = np.zeros((drivers, cutoffs.shape[1], kind_count))
    upper = np.zeros_like(lower)
    longest = 0
    for i in range(drivers):
        longest = max(longest, start[i + 1] - start[i])
    liked, utility = np.empty(longest, np.int64), np.empty(longest)
    for i in range(drivers):
        for r in range(draws):
            count = 0
            for c in range(start[i], start[i + 1]):
                u = mean[c] + slope[c] * taste[i, r] + noise_sd * pool[places[c] + r]
                if u > 0:
                    liked[count], utility[count] = c, u
                    count += 1
            now, survival, unspoilt, seen, shown = 0.0, 1.0, (1 << kind_count) - 1, 0, 0
            for t in range(cutoffs.shape[1] if count else 0):
                while now < cutoffs[i, t]:
                    until, best, best_kinds, fresh = cutoffs[i, t], 0.0, 0, 0
                    while shown < count and opens[liked[shown]] <= now:
                        fresh |= kinds[liked[shown]] & ~seen
                        shown += 1
                    for n in range(shown):
                        if utility[n] > best and closes[liked[n]] > now:
                            best, best_kinds, until = utility[n], kinds[liked[n]], closes[liked[n]]
                    until = min(until, cutoffs[i, t], opens[liked[shown]] if shown < count else np.inf)
                    if best > 0:
                        unspoilt &= best_kinds
                    surviving = np.exp(-horizon_rate * until)
                    for k in range(kind_count):
                        upper[i, t, k] += ((fresh >> k) & 1) * (survival if while_present else 1.0)
                        lower[i, t, k] += ((unspoilt & best_kinds) >> k & 1) * (survival - surviving)
                    now, survival, seen = until, surviving, seen | fresh
    return lower, upper


@cached()
def arrival_chances(
    start: Ints,
    mean: Floats,
    places: Ints,
    pool: Floats,
    noise_sd: float,
    horizons: Floats,
    levels: Floats,
    rates: Floats,
    vanish_rate: float,
    discount: float,
    grace: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each candidate's probabilities of an answer: on arrival, surely soon, possibly soon, and as the second best.

    "Soon" is within ``grace`` seconds. In that time the horizon shortens and requests come and go. The best request is
    surely answered if its turn comes while the list's top stays as it is. The second best may be answered if the best
    vanishes. ``horizons`` is [driver, draw]; ``mean`` includes the driver's ν.
    """
    drivers, draws = horizons.shape
    at_once, surely, possibly, instead = np.zeros((4, len(mean)))
    stays = np.exp(-vanish_rate * grace)
    for i in range(drivers):
        table, step = np.empty((0, 0)), 0.0
        for r in range(draws):
            best, second, first, runner_up = 0.0, 0.0, -1, -1
            for c in range(start[i], start[i + 1]):
                u = mean[c] + noise_sd * pool[places[c] + r]
                if u > best:
                    best, second, first, runner_up = u, best, c, first
                elif u > second:
                    second, runner_up = u, c
            if best <= 0:
                continue
            if len(table) == 0:
                table, step, _ = solve_driver(levels, rates[i], vanish_rate, discount, horizons[i].max())
            horizon = horizons[i, r]
            wait = horizon - accepts_with(table, step, levels, best, second, horizon)
            alone = horizon - accepts_with(table, step, levels, best, 0.0, horizon)
            possibly[first] += stays * (wait <= grace) + (1 - stays) * (alone <= grace)
            if wait <= 0:
                at_once[first] += 1
                continue
            if wait <= grace:
                surely[first] += np.exp(-wait * (vanish_rate + rates[i, np.searchsorted(levels, second) :].sum()))
            if second > 0 and horizon - accepts_with(table, step, levels, second, 0.0, horizon) <= grace:
                instead[runner_up] += 1 - stays
    return at_once / draws, surely / draws, possibly / draws, instead / draws
