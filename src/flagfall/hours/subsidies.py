"""Subsidies per order that meet a rise in demand: none, the best uniform plan and the best targeted one (section 7).

A plan is feasible when, in each period of the shock, drivers' expected orders are at least ``1 + size`` times those
before the shock. Hours in each period depend on all three subsidies.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flagfall.errors import EstimationError, UsageError
from flagfall.hours.knapsack import SLACK, cheapest
from flagfall.hours.response import Drivers
from flagfall.hours.settings import PERIODS
from flagfall.parallel import Mapper, serial
from flagfall.typing import Floats, Ints

Policy = Literal["none", "uniform", "targeted"]


@dataclass(frozen=True)
class Shock:
    """A rise in demand."""

    periods: tuple[int, ...] = (0, 1, 2)
    """The periods in which demand rises and subsidies may be paid."""
    size: float = 0.05
    expected: bool = False
    """Whether each driver's orders per hour rise with demand, and drivers know it."""
    full_rate: float = 1.2
    """Orders per hour of a fully occupied driver: rates above it stay, and the others rise at most to it."""

    def rate(self, before: Floats) -> Floats:
        """Orders per hour [drivers, 3] after the shock."""
        rises = self.expected & np.isin(np.arange(len(PERIODS)), self.periods) & (before < self.full_rate)
        return np.where(rises, np.minimum(before * (1 + self.size), self.full_rate), before)


@dataclass(frozen=True)
class Terms:
    """The subsidy levels that the platform may offer, and its objective."""

    levels: tuple[float, ...] = tuple(range(10))
    """The subsidies per order that can be paid, starting with 0."""
    profit_per_order: float | None = None
    objective: Literal["cost", "profit"] = "cost"
    """``cost`` minimises the subsidies paid. ``profit`` is equation 20, which also values orders beyond the target."""

    def __post_init__(self) -> None:
        if not self.levels or self.levels[0] != 0:
            raise UsageError("The subsidy levels must start with 0.")
        if self.objective == "profit" and self.profit_per_order is None:
            raise UsageError("To maximise profit, give the profit per order.")


@dataclass(frozen=True)
class Plan:
    """A plan's subsidies, and the expected hours and orders of a day under it. Arrays are [drivers, 3]."""

    subsidy: Floats
    hours: Floats
    orders: Floats
    feasible: bool
    gap: float | None = None
    """A targeted plan's optimality gap: the most that another plan could improve the objective, in money a day."""

    @property
    def outlay(self) -> float:
        return float((self.subsidy * self.orders).sum())


@dataclass(frozen=True)
class Comparison:
    """The three policies for one shock. A policy is absent when no plan of its kind was found to meet demand."""

    before: Plan
    plans: dict[Policy, Plan]
    rate: Floats
    """[drivers, 3] Orders per hour after the shock."""
    impossible: bool
    """True if no targeted plan can meet demand, as proved by the relaxation or an exhaustive search."""


def design_subsidies(drivers: Drivers, shock: Shock, terms: Terms | None = None, mapper: Mapper = serial) -> Comparison:
    terms = terms or Terms()
    if drivers.preferences.alpha <= 0:
        raise EstimationError("The income coefficient is not positive, so no subsidy raises hours.")
    everyone, nothing = np.arange(len(drivers.rate)), np.zeros(1)
    hours_before = drivers.expected_hours(drivers.rate, [nothing] * 3)[:, 0]
    before = Plan(np.zeros_like(hours_before), hours_before, hours_before * drivers.rate, feasible=False)

    levels = [np.array(terms.levels, dtype=float) if p in shock.periods else nothing for p in range(len(PERIODS))]
    options = np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, 3)
    rate = shock.rate(drivers.rate)
    hours = drivers.expected_hours(rate, levels, mapper if len(shock.periods) > 1 else serial)
    orders = hours * rate[:, None]
    margin = terms.profit_per_order if terms.objective == "profit" and terms.profit_per_order else 0.0
    cost = np.einsum("ikp,kp->ik", orders, options - margin)
    served = [p for p in shock.periods if before.orders[:, p].sum() > SLACK]
    target = (1 + shock.size) * before.orders.sum(axis=0)[served]

    def plan(option: Ints, gap: float | None = None) -> Plan:
        taken = orders[everyone, option]
        feasible = bool((taken.sum(axis=0)[served] >= target * (1 - 2 * SLACK)).all())
        return Plan(options[option], hours[everyone, option], taken, feasible, gap)

    plans: dict[Policy, Plan] = {"none": plan(np.zeros_like(everyone))}
    meets = (orders.sum(axis=0)[:, served] >= target * (1 - SLACK)).all(axis=1)
    useful = drivers.rate > 0 if drivers.responsive is None else drivers.responsive & (drivers.rate > 0)
    known = None
    if meets.any():
        uniform = np.where(meets, cost.sum(axis=0), np.inf).argmin()
        plans["uniform"] = plan(np.full_like(everyone, uniform))
        shape = [len(level) for level in levels]
        known = np.ravel_multi_index(tuple((np.array(np.unravel_index(uniform, shape)) * useful).T), shape)

    cost[~useful @ (options > 0).T] = np.inf
    if not served:
        return Comparison(before, {**plans, "targeted": plan(cost.argmin(axis=1), 0.0)}, rate, impossible=False)
    choice = cheapest(cost, orders[:, :, served], target, known)
    if choice.option is not None:
        plans["targeted"] = plan(choice.option, choice.cost - choice.lower_bound)
    return Comparison(before, plans, rate, impossible=bool(np.isinf(choice.lower_bound)))
