"""Random markets for the queue solvers, and their logit equilibrium in exact fractions."""

from fractions import Fraction
from itertools import product
from math import log

import numpy as np

FIELDS = ("matches", "unmatched_riders", "unmatched_taxis", "rider_waits", "taxi_waits")


def random_market(seed, most=5, whole=False, tied=False):
    """Some have impossible pairs, and some an empty type."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, most + 1, 2)
    n, m = (rng.integers(1, 5, size) if whole else rng.uniform(1, 5, size) for size in (rows, columns))
    alpha, gamma = rng.integers(-1, 4, (2, rows, columns)) * 1.0 if tied else rng.normal(size=(2, rows, columns))
    if seed % 3 == 0:
        alpha[rng.random(alpha.shape) < 0.15] = gamma[rng.random(alpha.shape) < 0.15] = -np.inf
    if seed % 5 == 0:
        (n if seed % 2 else m)[0] = 0
    return n, m, alpha, gamma


def distance(first, second, fields=FIELDS):
    return max(np.abs(getattr(first, name) - getattr(second, name)).max(initial=0) for name in fields)


def exact_logit(n, m, alpha, gamma, base):
    """Matches and signed waits for whole utilities and σ = 1/log(base), by trying every choice of who binds."""
    first, second = (np.array([[Fraction(base) ** int(u) for u in row] for row in side]) for side in (alpha, gamma))
    mass = [Fraction(int(value)) for value in (*n, *m)]
    for choice in product((True, False), repeat=first.size):
        binds = np.reshape(choice, first.shape)
        riders, taxis = first * binds, second * ~binds
        system = np.block([[np.diag(1 + riders.sum(axis=1)), taxis], [riders.T, np.diag(1 + taxis.sum(axis=0))]])
        system = np.column_stack([system, mass])
        for k in range(len(mass)):
            row = system[k] / system[k, k]
            system -= np.outer(system[:, k], row)
            system[k] = row
        asked, offered = system[: len(n), -1:] * first, system[len(n) :, -1] * second
        if np.where(binds, asked <= offered, offered <= asked).all():
            waits = np.array(
                [[log(r.numerator, base) - log(r.denominator, base) for r in row] for row in asked / offered]
            )
            return np.minimum(asked, offered).astype(float), waits
    raise AssertionError("Theorem 2 promises a solution")
