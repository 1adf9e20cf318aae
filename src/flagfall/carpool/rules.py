"""The matching rules, and the one function that runs any of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from flagfall.carpool import assignment, loops
from flagfall.carpool.model import Market
from flagfall.carpool.parameters import BATCH_WINDOW_S, HYBRID_THRESHOLD
from flagfall.carpool.values import Beliefs
from flagfall.errors import UsageError
from flagfall.typing import Flags, Floats, Ints

RULES = ("decentralised", "greedy", "patient", "hybrid", "noisy_hybrid", "dag", "omniscient", "batch")


@dataclass(frozen=True)
class Turn:
    """What a rule of your own sees when an agent arrives or is about to leave, and somebody acceptable is waiting.

    The arrays hold one entry for each of ``partners``, the waiting agents of the other side.
    """

    time: float
    side: Literal["driver", "passenger"]
    agent: int
    leaving: bool
    partners: Ints
    utility: Floats
    joint_surplus: Floats
    partner_arrival: Floats
    partner_deadline: Floats


Rule = str | Callable[[Turn], int | None]
"""A name from `RULES`, or a function that returns one of the turn's ``partners``, or None to make no match."""


@dataclass(frozen=True)
class Options:
    """The rules' own settings. Each rule reads only those that concern it."""

    threshold: float = HYBRID_THRESHOLD
    """The hybrids match on arrival when the driver's undiscounted utility exceeds this."""
    window: float = BATCH_WINDOW_S
    """Time between batches."""
    early_share: float = 0.95
    """The share of agents whose horizon the noisy hybrid underpredicts."""
    noise: float = 0.2
    """The largest error of such a prediction, as a share of the true horizon."""
    beliefs: Beliefs | None = field(default=None, repr=False)
    """What decentralised drivers expect; by default, `Beliefs.from_market`."""
    check_rate: float = np.inf
    """The rate at which decentralised drivers check the list of requests."""
    seed: int = 0

    def __post_init__(self) -> None:
        demands = {
            "threshold": (not np.isnan(self.threshold), "a number"),
            "window": (0 < self.window < np.inf, "positive and finite"),
            "early_share": (0 <= self.early_share <= 1, "between 0 and 1"),
            "noise": (0 <= self.noise <= 1, "between 0 and 1"),
            "check_rate": (self.check_rate > 0, "positive"),
            "seed": (self.seed >= 0, "zero or more"),
        }
        for name, (holds, demand) in demands.items():
            if not holds:
                raise UsageError(f"{name} must be {demand}, not {getattr(self, name)}.")


@dataclass(frozen=True)
class Matching:
    """The matches that a rule made, and their surplus. Each surplus is discounted to that agent's own arrival."""

    matches: Floats
    """[matches, 3] rows of (driver index, passenger index, time), in order of time."""
    surplus: float
    """The sum over all agents, matched or not."""
    driver_surplus: Floats
    passenger_surplus: Floats
    pairs: Ints
    """The index of each match in the market's list of pairs."""


def run(
    rule: Rule,
    drivers: ArrayLike,
    passengers: ArrayLike,
    utility: Any,
    passenger_value: ArrayLike,
    *,
    driver_discount: float,
    passenger_discount: float,
    outside_value: ArrayLike | None = None,
    threshold: float | None = None,
    window: float = BATCH_WINDOW_S,
    early_share: float = 0.95,
    noise: float = 0.2,
    beliefs: Beliefs | None = None,
    check_rate: float = np.inf,
    seed: int = 0,
) -> Matching:
    """Matches drivers with passengers under ``rule``.

    ``drivers`` and ``passengers`` are rows of (arrival, deadline). ``utility`` is the drivers' gain, drivers ×
    passengers, dense or sparse; only a pair with a positive entry can be matched. A matched passenger gets
    ``passenger_value``. An unmatched one gets max(0, ``outside_value``) at the deadline, or on arrival under the
    planner, who knows that nobody will come. Discounts are continuous rates. See `Options` for the rest.
    """
    market = Market.from_arrays(
        drivers,
        passengers,
        utility,
        passenger_value,
        driver_discount=driver_discount,
        passenger_discount=passenger_discount,
        outside_value=outside_value,
    )
    level = HYBRID_THRESHOLD if threshold is None else threshold
    return match(rule, market, Options(level, window, early_share, noise, beliefs, check_rate, seed))


def match(rule: Rule, market: Market, options: Options | None = None) -> Matching:
    """`run` on a market that is already built, so that many rules can share its list of pairs."""
    pairs, times = _choose(rule, market, options or Options())
    order = np.lexsort((pairs, times))
    pairs, times = pairs[order], times[order]
    i, j = market.driver[pairs], market.passenger[pairs]
    in_vain = 0.0 if rule == "omniscient" else market.passengers[:, 1] - market.passengers[:, 0]
    drivers = np.zeros(len(market.drivers))
    passengers = market.outside_value * np.exp(-market.passenger_discount * in_vain)
    drivers[i], passengers[j] = market.gains(pairs, times)
    return Matching(np.column_stack([i, j, times]), float(drivers.sum() + passengers.sum()), drivers, passengers, pairs)


def _choose(rule: Rule, market: Market, options: Options) -> tuple[Ints, Floats]:
    if callable(rule):
        return _ask(rule, market)
    deadlines = market.windows[:, 1]
    match rule:
        case "decentralised":
            return _search(market, options)
        case "greedy":
            return _dispatch(market, 0.0, np.full(len(deadlines), np.inf))
        case "patient":
            return _dispatch(market, np.inf, deadlines)
        case "hybrid":
            return _dispatch(market, options.threshold, deadlines)
        case "noisy_hybrid":
            return _dispatch(market, options.threshold, predicted_deadlines(market.windows, options))
        case "dag":
            return _dispatch(market, np.inf, deadlines, by_deadline=True)
        case "omniscient":
            return assignment.plan(market)
        case "batch":
            return assignment.batch(market, options.window)
    raise UsageError(f"There is no rule {rule!r}. Choose from {', '.join(RULES)}, or pass a function of a Turn.")


def predicted_deadlines(windows: Floats, options: Options) -> Floats:
    """The platform's guess of each deadline: uniformly up to ``noise`` of the horizon too early, or too late."""
    side, size = np.random.default_rng([options.seed, 1]).random((2, len(windows)))
    error = np.where(side < options.early_share, -options.noise, options.noise) * size
    return np.maximum(windows[:, 1] + error * (windows[:, 1] - windows[:, 0]), windows[:, 0])


def _events(windows: Floats, last_calls: Floats) -> tuple[Ints, Floats, Flags]:
    """Agents, times and whether the agent is leaving, in order. Arrivals come first at any one instant."""
    called = np.flatnonzero(last_calls <= windows[:, 1])
    times = np.concatenate([windows[:, 0], last_calls[called]])
    order = np.argsort(times, kind="stable")
    return np.concatenate([np.arange(len(windows)), called])[order], times[order], order >= len(windows)


def _drivers_matches(market: Market, pair: Ints, time: Floats) -> tuple[Ints, Floats]:
    matched = np.flatnonzero(pair[: len(market.drivers)] >= 0)
    return pair[matched], time[matched]


def _dispatch(market: Market, threshold: float, last_calls: Floats, by_deadline: bool = False) -> tuple[Ints, Floats]:
    found = loops.dispatch(
        *_events(market.windows, last_calls),
        market.windows,
        *market.links,
        market.utility,
        market.passenger_value[market.passenger],
        np.array([market.driver_discount, market.passenger_discount]),
        len(market.drivers),
        float(threshold),
        by_deadline,
    )
    return _drivers_matches(market, *found)


def _search(market: Market, options: Options) -> tuple[Ints, Floats]:
    beliefs = options.beliefs or Beliefs.from_market(market)
    if beliefs.rates.shape != (len(market.drivers), len(beliefs.levels)):
        raise UsageError(f"beliefs.rates must be drivers × levels, but its shape is {beliefs.rates.shape}.")
    found = loops.search(
        *_events(market.windows, market.windows[:, 1]),
        market.windows,
        *market.links,
        market.utility,
        beliefs.levels,
        beliefs.rates,
        float(beliefs.vanish_rate),
        market.driver_discount,
        float(options.check_rate),
        options.seed,
    )
    return _drivers_matches(market, *found)


def _ask(rule: Callable[[Turn], int | None], market: Market) -> tuple[Ints, Floats]:
    links, windows, driver_count = market.links, market.windows, len(market.drivers)
    waiting = np.zeros(len(windows), bool)
    matched, matched_at = np.full(len(windows), -1), np.zeros(len(windows))
    for agent, now, leaving in zip(*(column.tolist() for column in _events(windows, windows[:, 1])), strict=True):
        if matched[agent] >= 0:
            continue
        waiting[agent] = True
        own = np.arange(links.start[agent], links.start[agent + 1])
        own = own[waiting[links.partner[own]] & (windows[links.partner[own], 1] >= now)]
        if not own.size:
            continue
        others, pairs, drives = links.partner[own], links.pair[own], agent < driver_count
        turn = Turn(
            time=now,
            side="driver" if drives else "passenger",
            agent=agent if drives else agent - driver_count,
            leaving=leaving,
            partners=others - driver_count * drives,
            utility=market.utility[pairs],
            joint_surplus=np.add(*market.gains(pairs, now)),
            partner_arrival=windows[others, 0],
            partner_deadline=windows[others, 1],
        )
        if (answer := rule(turn)) is None:
            continue
        place = np.flatnonzero(others - driver_count * drives == answer) if np.isscalar(answer) else own[:0]
        if not place.size:
            raise UsageError(
                f"At time {now:g} the rule chose {answer!r} for {turn.side} {turn.agent}. "
                "It must return one of turn.partners, or None."
            )
        both = [agent, others[place[0]]]
        waiting[both], matched[both], matched_at[both] = False, pairs[place[0]], now
    return _drivers_matches(market, matched, matched_at)
