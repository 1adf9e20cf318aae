"""The logit system in arbitrary precision, for markets that are too ill-conditioned for double precision.

That happens when some riders and some taxis are equally many and almost surely matched with each other: who waits
then depends on unmatched masses as small as exp(−α/σ), which vanish beside n.
"""

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flagfall.queues.model import AggregateMarket
from flagfall.typing import Flags, Floats

Decimals = NDArray[Any]
BUDGET = 3e7
"""The work allowed, in short multiplications: about five seconds. It is not timed, so every machine agrees."""
ERROR = 1e-14
_PATIENCE = 6


def solve(market: AggregateMarket, sigma: float, riders_bind: Flags) -> tuple[Floats, Floats, Floats] | None:
    """μ, log a and log b to within `ERROR`, from a guess of the active set; None if that would exceed `BUDGET`.

    The active set solves a linear complementarity problem with a P-matrix, so block principal pivoting (Júdice and
    Pires) terminates: flip every infeasible pair while their number falls, and otherwise only the first. The Jacobian's
    columns are diagonally dominant by 1, so the sum of the residuals bounds the error of every mass.
    """
    rows, columns = market.alpha.shape
    if rows > columns:
        found = solve(market.mirrored(), sigma, ~riders_bind.T)
        return found and (found[0].T, found[2], found[1])
    mass = np.log10(np.append(market.n, market.m))
    top = float(max(market.alpha.max(), market.gamma.max(), 0)) / sigma / math.log(10)
    digits = min(2 * (top + float(np.ptp(mass))) + 50, 1e9)
    affordable = BUDGET / (1 + (digits / 120) ** 2) - 10 * math.sqrt(digits) * market.possible.sum()
    pivots = int(affordable / (rows * columns * (rows + 10) + rows**3 / 2 + 200))
    if pivots < 3:
        return None

    with decimal.localcontext(decimal.Context(int(digits), Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)):
        n, m = (np.array([Decimal(value) for value in side], dtype=object) for side in (market.n, market.m))
        first, second = _exponentials(np.stack([market.alpha, market.gamma]), sigma)
        enough = Decimal(ERROR) * min(*n, *m) / (1 + max(first.max(), second.max()) * columns) / (2 * first.size)
        pattern, fewest, patience = riders_bind.copy(), math.inf, _PATIENCE
        for _ in range(pivots):
            a, b = _solve_pattern(n, m, np.where(pattern, first, 0), np.where(pattern, 0, second))
            asked, offered = a[:, None] * first, b * second
            wrong = np.flatnonzero(np.where(pattern, asked - offered, offered - asked) > enough)
            if not len(wrong):
                matches = np.minimum(asked, offered)
                residual = abs(a + matches.sum(axis=1) - n).sum() + abs(b + matches.sum(axis=0) - m).sum()
                proven = residual < Decimal(ERROR) * min(*a, *b)
                return (matches.astype(float), _logarithms(a), _logarithms(b)) if proven else None
            patience = _PATIENCE if len(wrong) < fewest else patience - 1
            fewest = min(fewest, len(wrong))
            pattern[np.unravel_index(wrong if patience > 0 else wrong[:1], pattern.shape)] ^= True
    return None


def _exponentials(utilities: Floats, sigma: float) -> Decimals:
    """exp(utility/σ). A root and its power cost far less than the series of the whole argument."""
    values, places = np.unique(utilities, return_inverse=True)
    with decimal.localcontext() as context:
        halvings = 2 * math.isqrt(context.prec)
        context.prec += halvings
        powers = [(Decimal(value) / Decimal(sigma) / 2**halvings).exp() ** 2**halvings for value in values]
    return np.array([+power for power in powers], dtype=object)[places].reshape(utilities.shape)


def _solve_pattern(n: Decimals, m: Decimals, of_riders: Decimals, of_taxis: Decimals) -> tuple[Decimals, Decimals]:
    """a and b, if μ = a·of_riders + b·of_taxis. Diagonal dominance makes pivoting unnecessary."""
    inverse = Decimal(1) / (1 + of_taxis.sum(axis=0))
    shares = of_taxis * inverse
    system = np.column_stack([np.diag(Decimal(1) + of_riders.sum(axis=1)) - shares @ of_riders.T, n - shares @ m])
    for k in range(len(n)):
        system[k, k:] = system[k, k:] * (1 / system[k, k])
        system[k + 1 :, k:] -= np.outer(system[k + 1 :, k], system[k, k:])
    a = system[:, -1]
    for k in reversed(range(len(n))):
        a[:k] -= system[:k, k] * a[k]
    return a, (m - a @ of_riders) * inverse


def _logarithms(values: Decimals) -> Floats:
    short = decimal.Context(20, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
    return np.array([float(short.plus(value).ln(short)) for value in values])
