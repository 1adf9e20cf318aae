"""A multiple-choice knapsack: one option for each driver, at least total cost, subject to a few covering constraints.

Column generation solves the linear relaxation. Its dual prices give a lower bound, and a choice that is optimal for all
but the few drivers with a fractional solution. That choice is repaired greedily until it is feasible. A beam search
over the options with small reduced costs then improves it, and is exhaustive when those are few.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from flagfall.errors import ConvergenceError
from flagfall.typing import Floats, Ints

SLACK = 1e-9
"""A total may fall short of its target by this share, for rounding."""
_HIGHEST_PRICE = 1e4
_COLUMNS = 500
_CORE = 400
_BEAM = 3000
_PASSES = 3
_MISS_WEIGHT = 0.05
"""The beam charges a partial choice this share of the dual price of missing the targets: later moves may mend it."""


@dataclass(frozen=True)
class Selection:
    option: Ints | None
    """[drivers] None if no feasible choice was found."""
    cost: float
    lower_bound: float
    """No feasible choice costs less. Infinite when it is proved that there is none."""


def cheapest(cost: Floats, gives: Floats, target: Floats, known: Ints | None = None) -> Selection:
    """Minimise ``Σ_i cost[i, k_i]`` subject to ``Σ_i gives[i, k_i] ≥ target``.

    ``cost`` is [drivers, options], infinite for an option that is not on offer; ``gives`` is [drivers, options, m] and
    ``target`` [m] is positive. The answer is never dearer than the choice ``known``, if that is feasible.
    """
    offered = np.isfinite(cost)
    scale = float(np.abs(cost).max(axis=1, where=offered, initial=0).sum()) or 1.0
    problem = _Knapsack(cost / scale, gives / target)
    prices, bound = problem.relax()
    if bound > 1 + SLACK:
        return Selection(None, np.inf, np.inf)

    reduced = problem.cost - problem.gives @ prices
    relaxed = reduced.argmin(axis=1)
    reduced -= reduced.min(axis=1, keepdims=True)
    best = min(problem.repair(relaxed), known, key=problem.price)
    for _ in range(_PASSES):
        gap = problem.price(best) - bound
        if gap <= SLACK:
            break
        found, exhaustive = problem.search(relaxed, reduced, prices, gap + SLACK)
        best = min(best, found, key=problem.price)
        if exhaustive:
            bound = problem.price(best)
        if exhaustive or best is not found:
            break
    total = problem.price(best)
    return Selection(best if np.isfinite(total) else None, total * scale, min(bound, total) * scale)


@dataclass(frozen=True)
class _Knapsack:
    """Scaled so that every target is 1 and no choice costs more than 1."""

    cost: Floats
    gives: Floats

    def totals(self, option: Ints) -> tuple[float, Floats]:
        drivers = np.arange(len(option))
        return float(self.cost[drivers, option].sum()), self.gives[drivers, option].sum(axis=0)

    def price(self, option: Ints | None) -> float:
        """What a choice costs; infinite unless it is feasible."""
        if option is None:
            return np.inf
        cost, gives = self.totals(option)
        return cost if gives.min() >= 1 - SLACK else np.inf

    def relax(self) -> tuple[Floats, float]:
        """The dual prices and the Lagrangian bound. Each column is every driver's best option at some prices."""
        targets = self.gives.shape[2]
        flat = self.gives.reshape(-1, targets)
        prices, best_prices, bound = np.zeros(targets), np.zeros(targets), -np.inf
        rows, limits = [], []
        for _ in range(_COLUMNS):
            cost, gives = self.totals((self.cost - (flat @ prices).reshape(self.cost.shape)).argmin(axis=1))
            if (value := float(cost + prices @ (1 - SLACK - gives))) > bound:
                best_prices, bound = prices, value
            rows.append([1.0, *(gives - 1 + SLACK)])
            limits.append(cost)
            # The dual of the master problem: the highest z that lies under every column's cost at the prices.
            master = linprog(
                [-1.0, *np.zeros(targets)], rows, limits, bounds=[(None, None), *[(0, _HIGHEST_PRICE)] * targets]
            )
            if not master.success:
                break
            if bound > 1 + SLACK or -master.fun - bound < 1e-7 or np.array_equal(prices, master.x[1:]):
                return best_prices, bound
            prices = master.x[1:]
        raise ConvergenceError(
            "The linear programme for targeted subsidies did not converge. Try fewer subsidy levels."
        )

    def repair(self, option: Ints) -> Ints | None:
        """Make the change that closes the shortfall most cheaply, until there is none. None if no change helps."""
        option, drivers = option.copy(), np.arange(len(option))
        while (missing := 1 - self.totals(option)[1]).max() > SLACK:
            closed = np.full(self.cost.shape, np.maximum(missing, 0).sum())
            for target, short in enumerate(missing):
                closed -= np.maximum(short + self.gives[drivers, option, target, None] - self.gives[:, :, target], 0)
            extra = self.cost - self.cost[drivers, option, None]
            ratio = np.divide(extra, closed, out=np.full_like(extra, np.inf), where=closed > SLACK / 10)
            driver, choice = np.unravel_index(ratio.argmin(), ratio.shape)
            if not np.isfinite(ratio[driver, choice]):
                return None
            option[driver] = choice
        return option

    def search(self, relaxed: Ints, reduced: Floats, prices: Floats, gap: float) -> tuple[Ints | None, bool]:
        """The cheapest feasible choice that a beam search over drivers finds, and whether the search was exhaustive.

        A choice costs the bound, plus its reduced costs, plus the price of its surplus. So changes whose reduced costs
        add up to ``gap`` lead to nothing better. Of the other options, those are tried that lose least for each unit
        by which they move the totals: the large moves first, so that small ones can make up the difference.
        """
        doubtful = reduced < gap
        doubtful[np.arange(len(relaxed)), relaxed] = False
        drivers, options = np.nonzero(doubtful)
        exhaustive = len(drivers) <= _CORE
        moved = np.abs(self.gives[drivers, options] - self.gives[drivers, relaxed[drivers]]).sum(axis=1)
        core = np.argsort((reduced[drivers, options] + SLACK) / np.maximum(moved, SLACK), kind="stable")[:_CORE]
        core = core[np.argsort(-moved[core], kind="stable")]
        drivers, options = drivers[core], options[core]

        columns = np.unique(drivers)
        choices, loss, surplus = relaxed[None, columns], np.zeros(1), self.totals(relaxed)[1][None] - 1
        best, least = None, gap
        for driver in dict.fromkeys(drivers.tolist()):
            tried = np.append(relaxed[driver], options[drivers == driver])
            change = self.gives[driver, tried] - self.gives[driver, relaxed[driver]]
            parent, taken = np.nonzero(loss[:, None] + reduced[driver, tried] <= least)
            loss, surplus = loss[parent] + reduced[driver, tried[taken]], surplus[parent] + change[taken]

            excess = np.where(surplus.min(axis=1) >= -SLACK, loss + surplus @ prices, np.inf)
            if excess[winner := excess.argmin()] < least:
                best, least = relaxed.copy(), max(excess[winner], 0.0)
                best[columns], best[driver] = choices[parent[winner]], tried[taken[winner]]
            if len(loss) > _BEAM:
                kept = np.argpartition(loss + _MISS_WEIGHT * np.abs(surplus) @ prices, _BEAM)[:_BEAM]
                parent, taken, loss, surplus, exhaustive = parent[kept], taken[kept], loss[kept], surplus[kept], False
            choices = choices[parent]
            choices[:, np.searchsorted(columns, driver)] = tried[taken]
        return best, exhaustive
