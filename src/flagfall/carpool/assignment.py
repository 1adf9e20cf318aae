"""The rules that solve assignment problems: the omniscient planner, and batching."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from flagfall.carpool.model import Market
from flagfall.typing import Floats, Ints

_DENSE_CELLS = 250_000


def best_assignment(rows: Ints, columns: Ints, weights: Floats) -> Ints:
    """The indices of the edges in a maximum-weight bipartite matching. Weights are positive, and edges distinct."""
    if len(weights) < 2:
        return np.arange(len(weights))
    rows, columns = np.unique(rows, return_inverse=True)[1], np.unique(columns, return_inverse=True)[1]
    if rows.max() > columns.max():
        rows, columns = columns, rows
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    if height * width <= _DENSE_CELLS:
        table, edge = np.zeros((height, width)), np.full((height, width), -1)
        table[rows, columns], edge[rows, columns] = weights, np.arange(len(weights))
        chosen = edge[linear_sum_assignment(table, maximize=True)]
        return chosen[chosen >= 0]
    # Each row gets a column of its own for staying unmatched. Costs are whole numbers, since the solver can cycle on
    # differences that rounding loses; that gives up at most 1e-9 of the largest weight on each match.
    alone = np.arange(height)
    costs = np.concatenate([np.rint(1e9 * (2 - weights / weights.max())), np.full(height, 2e9)])
    places = np.concatenate([rows, alone]), np.concatenate([columns, width + alone])
    graph = sparse.csr_array((costs, tuple(axis.astype(np.int32) for axis in places)))
    return np.flatnonzero(min_weight_full_bipartite_matching(graph)[1][rows] == columns)


def plan(market: Market) -> tuple[Ints, Floats]:
    """Appendix E: the pairs and times that maximise the surplus of all agents, knowing the future.

    A pair meets when the later of the two arrives, so it is the earlier one whose gain is discounted (the paper prints
    the reverse). An unmatched passenger takes the outside value on arrival.
    """
    driver_gain, passenger_gain = market.gains(np.arange(len(market.utility)), market.first_meeting)
    weights = driver_gain + passenger_gain - market.outside_value[market.passenger]
    useful = np.flatnonzero(weights > 0)
    pairs = useful[best_assignment(market.driver[useful], market.passenger[useful], weights[useful])]
    return pairs, market.first_meeting[pairs]


def batch(market: Market, window: float) -> tuple[Ints, Floats]:
    """At every multiple of ``window``, the assignment of largest joint surplus among those waiting.

    A batch leaves no acceptable pair waiting, so each pair need be considered only in the first batch that finds both.
    """
    time = np.ceil(market.first_meeting / window) * window
    time = np.maximum(time, market.first_meeting)
    last = np.minimum(market.drivers[market.driver, 1], market.passengers[market.passenger, 1])
    pairs = np.flatnonzero(time <= last)
    pairs = pairs[np.argsort(time[pairs], kind="stable")]
    weights = np.add(*market.gains(np.arange(len(time)), time))
    free_driver, free_passenger = np.ones(len(market.drivers), bool), np.ones(len(market.passengers), bool)
    chosen = [pairs[:0]]
    for group in np.split(pairs, np.flatnonzero(np.diff(time[pairs]) > 1e-6 * window) + 1):
        group = group[free_driver[market.driver[group]] & free_passenger[market.passenger[group]]]
        group = group[best_assignment(market.driver[group], market.passenger[group], weights[group])]
        free_driver[market.driver[group]] = free_passenger[market.passenger[group]] = False
        chosen.append(group)
    pairs = np.concatenate(chosen)
    return pairs, time[pairs]
