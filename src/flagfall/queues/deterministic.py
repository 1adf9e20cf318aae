"""Stable matching without random utility (section 2): a solver, and Theorem 1 in both directions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import UsageError
from flagfall.queues.model import AggregateMarket, Proposer, StableMatching, amounts, taxis_propose
from flagfall.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Individuals:
    """A matching π [riders, taxis] of individuals, and the type of each."""

    assignment: Ints
    rider_types: Ints
    taxi_types: Ints


def solve_deterministic(
    n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, *, proposer: Proposer = "riders"
) -> StableMatching:
    """One matching that meets Definition 1. There are often others.

    It is the Gale-Shapley matching for ``proposer``, with ties going to the earlier type and a utility of 0 accepted.
    """
    market = AggregateMarket.of(n, m, alpha, gamma).whole()
    matches = _propose(market.mirrored()).T if taxis_propose(proposer) else _propose(market)
    return with_least_burning(market, matches)


def with_utilities(market: AggregateMarket, matches: Floats | Ints, u: Floats, v: Floats) -> StableMatching:
    """The outcome with utilities u and v, and the waits that support them: max(α − u, 0) and max(γ − v, 0)."""
    return StableMatching(matches, u, v, np.maximum(market.alpha - u[:, None], 0), np.maximum(market.gamma - v, 0))


def with_least_burning(market: AggregateMarket, matches: Floats | Ints, tolerance: float = 0.0) -> StableMatching:
    """The outcome (2.4), which burns least: each type gets the utility of its worst-off member."""

    def worst(mass: Floats, values: Floats, made: Floats | Ints) -> Floats:
        least = np.where(made > tolerance, values, np.inf).min(axis=1, initial=np.inf)
        return np.where((mass - made.sum(axis=1) > tolerance) | (least == np.inf), 0.0, least)

    u, v = worst(market.n, market.alpha, matches), worst(market.m, market.gamma.T, matches.T)
    return with_utilities(market, matches, u, v)


def aggregate(people: Individuals, alpha: ArrayLike, gamma: ArrayLike) -> StableMatching:
    """Theorem 1 (i), by (2.3) and (2.4): if ``people`` is stable in the classical sense, this meets Definition 1."""
    shape = np.shape(alpha)
    types = [np.asarray(values) for values in (people.rider_types, people.taxi_types)]
    if len(shape) != 2 or any(
        own.ndim != 1 or not np.isin(own, np.arange(size)).all() for own, size in zip(types, shape, strict=True)
    ):
        raise UsageError("Every rider's type must be a row of alpha, and every taxi's a column, counted from 0.")
    riders, taxis = (own.astype(np.int64) for own in types)
    pi = amounts("assignment", people.assignment, (len(riders), len(taxis)))
    if not np.isin(pi, (0, 1)).all() or (pi.sum(axis=0) > 1).any() or (pi.sum(axis=1) > 1).any():
        raise UsageError("assignment must hold only 0 and 1, and match nobody twice.")
    market = AggregateMarket.of(
        np.bincount(riders, minlength=shape[0]), np.bincount(taxis, minlength=shape[1]), alpha, gamma
    )
    matches, (rider, taxi) = np.zeros(shape, dtype=np.int64), np.nonzero(pi)
    np.add.at(matches, (riders[rider], taxis[taxi]), 1)
    return with_least_burning(market, matches)


def disaggregate(n: ArrayLike, m: ArrayLike, matches: ArrayLike) -> Individuals:
    """Theorem 1 (ii): individuals matched in these numbers. If those meet Definition 1, this is classically stable."""
    blank = np.zeros((np.size(n), np.size(m)))
    market, mu = AggregateMarket.of(n, m, blank, blank).whole(), amounts("matches", matches, blank.shape)
    if (mu != np.rint(mu)).any() or (mu.sum(axis=1) > market.n).any() or (mu.sum(axis=0) > market.m).any():
        raise UsageError("matches must be whole numbers, and use no more riders or taxis than n and m hold.")
    riders, taxis = (np.repeat(np.arange(len(mass)), mass.astype(np.int64)) for mass in (market.n, market.m))
    first_rider = (market.n.cumsum() - market.n)[:, None] + mu.cumsum(axis=1) - mu
    first_taxi = market.m.cumsum() - market.m + mu.cumsum(axis=0) - mu
    assignment = np.zeros((len(riders), len(taxis)), dtype=np.int64)
    for pair in zip(*np.nonzero(mu), strict=True):
        offsets = np.arange(int(mu[pair]))
        assignment[int(first_rider[pair]) + offsets, int(first_taxi[pair]) + offsets] = 1
    return Individuals(assignment, riders, taxis)


class _Proposals:
    """The state of Gale-Shapley by type. A full taxi type only trades up, so a rejection is final."""

    def __init__(self, market: AggregateMarket) -> None:
        acceptable = (market.alpha >= 0) & (market.gamma >= 0)
        best_first = np.argsort(-market.alpha, axis=1, kind="stable")
        self.untried = [row[ok[row]][::-1].tolist() for row, ok in zip(best_first, acceptable, strict=True)]
        order = np.argsort(-market.gamma.T, axis=1, kind="stable")
        self.ranked, self.rank = order.tolist(), np.argsort(order, axis=1)
        self.room = [int(mass) for mass in market.m]
        self.matches = np.zeros(market.alpha.shape, dtype=np.int64)

    def worst_held(self, y: int) -> int:
        while not self.matches[self.ranked[y][-1], y]:
            self.ranked[y].pop()
        return self.ranked[y][-1]

    def best_open(self, x: int) -> int | None:
        while self.untried[x]:
            y = self.untried[x][-1]
            if self.room[y] or self.rank[y, x] < self.rank[y, self.worst_held(y)]:
                return y
            self.untried[x].pop()
        return None

    def place(self, x: int, left: int) -> int:
        """Augment along one chain of rejections from ``x``, by as many riders as it can carry. Returns how many are
        placed.

        A chain ends at a taxi type with room, at riders with no option left, or in a cycle, which is saturated.
        """
        gains: list[tuple[int, int]] = []
        losses: list[tuple[int, int]] = []
        reached: dict[int, int] = {}
        while x not in reached and (y := self.best_open(x)) is not None:
            reached[x] = len(gains)
            gains.append((x, y))
            if self.room[y]:
                left = min(left, self.room[y])
                break
            x = self.worst_held(y)
            losses.append((x, y))
        has_room = len(gains) > len(losses)
        if cycle := x in reached and not has_room:
            gains, losses = gains[reached[x] :], losses[reached[x] :]
        amount = min([int(self.matches[pair]) for pair in losses] + [left] * (not cycle))
        for pairs, change in ((gains, amount), (losses, -amount)):
            for pair in pairs:
                self.matches[pair] += change
        if has_room:
            self.room[gains[-1][1]] -= amount
        return 0 if cycle else amount


def _propose(market: AggregateMarket) -> Ints:
    """Gale-Shapley with whole types proposing at once, so that the work does not grow with the masses."""
    state = _Proposals(market)
    for x, mass in enumerate(market.n):
        left = int(mass)
        while left:
            left -= state.place(x, left)
    return state.matches
