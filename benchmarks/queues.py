"""Waiting as the price: agreement between the paper's methods, and speed beside fixed-point solvers.

    python benchmarks/queues.py [paper] [speed]

Without arguments it runs both. Times are CPU seconds of one thread. Utilities are standard normal, and masses
uniform from 1 to 5.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize

from flagfall import queues
from flagfall.queues import active_set
from flagfall.queues.model import AggregateMarket

from parts import check, run_parts, timed

SEEDS = 3
MOST_SWEEPS = 2000
FIELDS = ("matches", "unmatched_riders", "unmatched_taxis", "rider_waits", "taxi_waits")


def market(seed, rows, columns):
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 5, rows), rng.uniform(1, 5, columns), *rng.normal(size=(2, rows, columns))


def distance(first, second):
    return max(np.abs(getattr(first, name) - getattr(second, name)).max() for name in FIELDS)


def paper():
    markets = [market(seed, *np.random.default_rng(seed).integers(1, 6, 2)) for seed in range(200)]
    answers = [queues.solve_logit(*arrays) for arrays in markets]
    methods = {
        "Algorithm 1, riders proposing": (queues.deferred_acceptance, {}, 200),
        "Algorithm 1, taxis proposing": (queues.deferred_acceptance, {"proposer": "taxis"}, 200),
        "queue dynamics": (queues.settle_queues, {}, 200),
        "Newton on the waits": (queues.solve_general, {}, 200),
        "Appendix B.2": (queues.solve_general, {"method": "coordinate"}, 40),
    }
    for name, (solve, options, count) in methods.items():
        found = [solve(*arrays, **options) for arrays in markets[:count]]
        worst, steps = max(map(distance, found, answers)), [outcome.iterations for outcome in found]
        text = f"{name}: {count} markets within {worst:.0e}; median {np.median(steps):.0f} steps, most {max(steps):,}"
        check(worst < 1e-8, text)

    markets = [market(seed, 5, 5) for seed in range(50)]
    found, seconds = timed(lambda: [queues.solve_general(*arrays, queues.Normal()) for arrays in markets])
    broken = [
        queues.check_equilibrium(*a, f, queues.Normal(), tolerance=1e-10) for a, f in zip(markets, found, strict=True)
    ]
    steps = max(outcome.iterations for outcome in found)
    check(
        not any(broken), f"normal shocks: 50 markets clear to 1e-10 in at most {steps} steps, {seconds / 50:.3f} s each"
    )


def iterate(change, log_b):
    while True:
        log_b = log_b + change(log_b)


_ACCELERATED = {"alpha": 1, "f_tol": 1e-15, "line_search": None}
RIVALS = {
    "plain sweeps": iterate,
    "Anderson": partial(optimize.anderson, M=3, **_ACCELERATED),
    "Broyden": partial(optimize.broyden1, **_ACCELERATED),
}
"""Each seeks the fixed point of a sweep, which solves (4.3) exactly for the riders and then for the taxis."""


def converges(rival, arrays, sigma, answer):
    """Whether ``rival`` comes within 1e-8 of ``answer``. It is stopped there, and so pays for no test of its own."""
    n, m, alpha, gamma = arrays
    problem, errors = AggregateMarket.of(n, m, alpha / sigma, gamma / sigma), []

    def change(log_b):
        swept = active_set.sweep(problem, log_b)[1]
        errors.append(np.abs(swept - np.log(answer.unmatched_taxis)).max())
        if not errors[-1] >= 1e-8 or len(errors) == MOST_SWEEPS:
            raise StopIteration
        return swept - log_b

    with suppress(StopIteration, ValueError, optimize.NoConvergence), np.errstate(all="ignore"):
        rival(change, np.log(m))
    return errors[-1] < 1e-8


def speed():
    """Mean times over `SEEDS` markets. A rival is compared only if it converges in all, within `MOST_SWEEPS`."""

    def least(function, *arguments):
        return min((timed(function, *arguments) for _ in range(3)), key=lambda run: run[1])

    for size, sigma in (50, 1.0), (50, 0.1), (300, 1.0), (1000, 1.0):
        clock = least if size < 1000 else timed
        markets = [market(seed, size, size) for seed in range(SEEDS)]
        answers, seconds = zip(*(clock(queues.solve_logit, *arrays, sigma) for arrays in markets), strict=True)
        pairs, ours = list(zip(markets, answers, strict=True)), np.mean(seconds)
        stable = not any(queues.check_equilibrium(*a, found, queues.Gumbel(sigma)) for a, found in pairs)
        error = max(answer.error for answer in answers)
        check(stable, f"{size} x {size}, sigma {sigma:g}: solve_logit {ours:.4f} s, error bound {error:.0e}")
        for name, rival in RIVALS.items():
            if size < 1000 or rival is not iterate:
                met, spent = zip(*(clock(converges, rival, a, sigma, found) for a, found in pairs), strict=True)
                took = f"{np.mean(spent):.4f} s, {np.mean(spent) / ours:.1f} times ours"
                print(f"  {name}: {took if all(met) else f'converged in {sum(met)} of {SEEDS} markets'}")


def main():
    run_parts([paper, speed])


if __name__ == "__main__":
    main()
