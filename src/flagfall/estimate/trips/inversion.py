"""Vacant taxis and arrival rates from matches: Buchholz's Algorithms 1 and 2, as one fixed point.

He solves the equilibrium at given arrivals, inverts the matching function at its supply, and repeats. At the solution
every cell has ``p = m / v``, so arrivals can be updated in every iteration of a single loop. Drivers' payoffs depend
only on ``x = λ/α``.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.shrink import smooth_rates
from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.equilibrium import TOLERANCE
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.market.passes import UrnBallPasses
from flagfall.market.steps import FLOOR
from flagfall.typing import Flags, Floats

MOST_MATCHED = 0.95
"""A cell's hails are capped at this share of its vacant taxis, since the inverse diverges as the share nears 1."""


@dataclass(frozen=True)
class Inversion:
    """The equilibrium whose street hails are the observed ones."""

    market: Market
    """Its ``street_rate`` is x, and its α is 1."""
    equilibrium: Equilibrium
    matches: Floats
    """[T, Z] m, smoothed."""

    @property
    def vacant(self) -> Floats:
        """[T, Z] v', the available taxis that take no booking."""
        return self.equilibrium.taxis - self.equilibrium.booked_trips

    @property
    def capped(self) -> Flags:
        """[T, Z] Cells with too few taxis for their hails, or a full rank. Arrivals there are a lower bound."""
        capacity = np.inf if self.market.rank_capacity is None else self.market.rank_capacity
        full = self.market.is_queue & (self.matches >= capacity)
        return (self.matches > MOST_MATCHED * self.vacant) | full

    @property
    def capped_share(self) -> float:
        """The share of street hails in capped cells."""
        return float(self.matches[self.capped].sum() / max(self.matches.sum(), 1e-300))


def arrivals(matches: Floats, vacant: Floats, is_queue: Flags) -> Floats:
    """[T, Z] Invert the matching function: the x at which `vacant` taxis make `matches` hails."""
    share = np.clip(matches / np.maximum(vacant, 1e-12), 1e-12, MOST_MATCHED)
    at_rank = (1 - share**QUEUE_EFFICIENCY) ** (-1 / QUEUE_EFFICIENCY)
    return matches * np.where(is_queue, at_rank, -np.log1p(-share) / share)


def invert(
    market: Market,
    drivers: DriverParameters,
    matches: Floats,
    start: Equilibrium | None = None,
    tolerance: float = TOLERANCE,
) -> Inversion:
    """The arrivals and the equilibrium that give `matches`. The market's own street rate and α are not used."""
    market = replace(market, street_rate=matches, alpha=np.ones(len(market.pull)))
    passes = UrnBallPasses(market, drivers)

    def sweep(supply: Floats) -> Floats:
        vacant = np.exp(supply[matches.size :]).reshape(matches.shape) - FLOOR
        passes.given = passes.given._replace(street_rate=arrivals(matches, vacant, market.is_queue))
        return passes.sweep(supply)

    try:
        _, sweeps = fixed_point(sweep, passes.first_guess(start), tolerance)
    except ConvergenceError as error:
        raise ConvergenceError(
            "No spread of vacant taxis was found that gives the observed trips. Check supply.fleet, or try a larger "
            "drivers.sigma_move."
        ) from error
    return Inversion(replace(market, street_rate=passes.given.street_rate), passes.equilibrium(sweeps), matches)


def invert_day(
    day: MeanDay,
    drivers: DriverParameters,
    pull: Floats,
    start: Equilibrium | None = None,
    tolerance: float = TOLERANCE,
) -> Inversion:
    """`invert` on a mean day. Its hails are smoothed first, so that drivers do not respond to sampling noise."""
    matches = smooth_rates(day.street_trips, day.street_trips / day.days, day.hour)
    return invert(day.market(matches, np.ones(len(pull)), pull), drivers, matches, start, tolerance)
