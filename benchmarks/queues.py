"""Waiting as the price: agreement between the paper's methods, and speed beside two slower ones.

    python benchmarks/queues.py [paper] [speed]

Without arguments it runs both. Times are CPU seconds of one thread. Utilities are standard normal, and masses
uniform from 1 to 5.
"""

from itertools import islice

import numpy as np

from flagfall import queues
from flagfall.queues import active_set
from flagfall.queues.model import Market

from parts import check, run_parts, timed

SEEDS = 3
MOST_ROUNDS = 40_000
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


def sweeps_alone(arrays, answer):
    """The sweeps that it takes to come within 1e-8 of ``answer``."""
    problem = Market.of(*arrays)
    log_b = np.log(problem.m)
    for sweeps in range(1, MOST_ROUNDS):
        _, log_b = active_set.sweep(problem, log_b)
        if np.abs(np.exp(log_b) / answer.unmatched_taxis - 1).max() < 1e-8:
            return sweeps
    raise AssertionError("the sweeps did not converge")


def algorithm_1(arrays, answer):
    """Rounds until its matches are within 1e-8 of ``answer``, or `MOST_ROUNDS`; and how far off they then are."""
    for rounds, state in enumerate(islice(queues.deferred_acceptance_rounds(*arrays), MOST_ROUNDS), 1):
        if (off := np.abs(state.proposed - answer.matches).max()) < 1e-8 or rounds == MOST_ROUNDS:
            return rounds, off


def speed():
    queues.solve_logit(*market(0, 5, 5))
    for size in (50, 300, 1000):
        markets = [market(seed, size, size) for seed in range(SEEDS)]
        answers, seconds = zip(*(timed(queues.solve_logit, *arrays) for arrays in markets), strict=True)
        error = max(answer.error for answer in answers)
        print(f"{size} x {size}: solve_logit {min(seconds):.3f} to {max(seconds):.3f} s, error bound {error:.0e}")
        stable = not any(queues.check_equilibrium(*a, found) for a, found in zip(markets, answers, strict=True))
        check(stable, "every solution meets Definition 3")
        if size < 1000:
            runs = [timed(sweeps_alone, *pair) for pair in zip(markets, answers, strict=True)]
            print("  sweeps alone: " + ", ".join(f"{spent:.3f} s ({sweeps} sweeps)" for sweeps, spent in runs))
        if size == 50:
            runs = [timed(algorithm_1, *pair) for pair in zip(markets, answers, strict=True)]
            for (rounds, off), spent in runs:
                print(f"  Algorithm 1: {spent:.1f} s, {off:.0e} off after {rounds:,} rounds")
            least = min(spent / own for (_, spent), own in zip(runs, seconds, strict=True))
            check(least >= 100, f"at least 100 times as fast as Algorithm 1: {least:,.0f} times in the worst market")
    check(max(seconds) <= 5, "1,000 x 1,000 types in at most 5 s")


def main():
    run_parts([paper, speed])


if __name__ == "__main__":
    main()
