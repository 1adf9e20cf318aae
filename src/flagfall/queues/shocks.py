"""Distributions of the random part of utility, and the demands (3.1) and (3.2) that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from flagfall.errors import UsageError
from flagfall.queues.model import AggregateMarket, numbers, positive
from flagfall.typing import Floats

Shocks = Callable[[Floats], Floats]
"""From utilities [..., own types, partner types] to the logarithm of the share of each own type that chooses each
partner type. Staying unmatched has utility 0 and is not listed. A utility of −∞ must give −∞."""

_STEP = 1e-6
_BISECTIONS = 52
_NODES = np.arange(-16, 8.6, 0.2)


@dataclass(frozen=True)
class Gumbel:
    """Independent Gumbel shocks of scale ``sigma``, which give logit shares."""

    sigma: float = 1.0

    def __post_init__(self) -> None:
        positive("sigma", self.sigma)

    def __call__(self, utilities: Floats) -> Floats:
        scaled = utilities / self.sigma
        return scaled - np.logaddexp.reduce(scaled, axis=-1, keepdims=True, initial=0.0)


LOGIT = Gumbel()


@dataclass(frozen=True)
class Normal:
    """Independent normal shocks with standard deviation ``sigma``, on the outside option too.

    A share is ∫ φ(t − u_j) Π_k≠j Φ(t − u_k) dt over the best utility t. The trapezoid rule is exact to rounding for so
    smooth an integrand, and one grid serves every option.
    """

    sigma: float = 1.0

    def __post_init__(self) -> None:
        positive("sigma", self.sigma)

    def __call__(self, utilities: Floats) -> Floats:
        log_integrals = self._integrands(utilities)[0]
        return (log_integrals - np.logaddexp.reduce(log_integrals, axis=-1, keepdims=True))[..., 1:]

    def slopes(self, utilities: Floats) -> Floats:
        """The Jacobian [..., j, k] of log share j in utility k. For k ≠ j it is minus the mean of φ/Φ at t − u_k."""
        _, weights, log_hazards = self._integrands(utilities)
        others = weights @ np.exp(log_hazards).swapaxes(-1, -2) / np.sqrt(2 * np.pi) / self.sigma
        return (np.eye(others.shape[-1]) * others.sum(axis=-1, keepdims=True) - others)[..., 1:, 1:]

    def _integrands(self, utilities: Floats) -> tuple[Floats, Floats, Floats]:
        """By option, the outside one first: its log integral, each node's share of it, and log φ/Φ at each node."""
        scaled = np.concatenate([np.zeros((*utilities.shape[:-1], 1)), utilities / self.sigma], axis=-1)
        shock = _NODES + np.minimum(scaled.max(axis=-1, keepdims=True) - scaled, 1e6)[..., None]
        below = special.log_ndtr(shock)
        log_hazards = -(shock**2) / 2 - below
        logs = log_hazards + below.sum(axis=-2, keepdims=True)
        top = logs.max(axis=-1)
        terms = np.exp(logs - top[..., None])
        totals = terms.sum(axis=-1)
        return np.where(scaled > -np.inf, top + np.log(totals), -np.inf), terms / totals[..., None], log_hazards


class Mixed:
    """Mixed logit, for shocks that are correlated or differ by type: one of ``draws``, plus Gumbel of scale ``sigma``.

    ``draws`` is [draws, own types or 1, partner types], each less the shock of staying unmatched. The Gumbel part gives
    the density that Assumption 1 asks for.
    """

    def __init__(self, draws: ArrayLike, sigma: float = 1.0) -> None:
        self.draws, self.logit = numbers("draws", draws), Gumbel(sigma)
        if self.draws.ndim != 3 or not len(self.draws) or not np.isfinite(self.draws).all():
            raise UsageError("draws must be finite, and have the shape [draws, own types or 1, partner types].")

    def __call__(self, utilities: Floats) -> Floats:
        types, partners = utilities.shape[-2:]
        if self.draws.shape[1:] not in ((types, partners), (1, partners)):
            raise UsageError(
                f"draws has the shape {self.draws.shape}, but [draws, {types} or 1, {partners}] is needed."
            )
        shares = self.logit(utilities[..., None, :, :] + self.draws)
        return np.logaddexp.reduce(shares, axis=-3) - np.log(len(self.draws))


@dataclass(frozen=True, eq=False)
class Side:
    """One side of the market: its masses [own types], its utilities [own types, partner types] and its shocks."""

    mass: Floats
    utilities: Floats
    shocks: Shocks

    def log_demand(self, waits: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.mass)[:, None] + self.shocks(self.utilities - waits)

    def demand(self, waits: Floats) -> Floats:
        return np.exp(self.log_demand(waits))

    def slopes(self, waits: Floats) -> Floats:
        """The Jacobian [own type, j, k] of log demand for j in the wait for k. Only `Normal` has an analytic one."""
        if isinstance(self.shocks, Normal):
            return -self.shocks.slopes(self.utilities - waits)
        steps = _STEP * np.eye(waits.shape[1])[:, None, :]
        with np.errstate(invalid="ignore"):
            change = self.log_demand(waits + steps) - self.log_demand(waits - steps)
        return np.moveaxis(change, 0, -1) / (2 * _STEP)

    def with_own_wait(self, waits: Floats, own: Floats) -> Floats:
        """Each pair's log demand if its wait were ``own`` and all others stayed at ``waits``."""
        trial = np.where(np.eye(waits.shape[1], dtype=bool)[:, None, :], own, waits)
        return np.diagonal(self.log_demand(trial), axis1=0, axis2=2)

    def wait_for(self, waits: Floats, log_target: Floats) -> Floats:
        """Each pair's least wait at which its demand is at most the target, while all others stay at ``waits``."""
        low = np.zeros(waits.shape)
        high = np.where(self.with_own_wait(waits, low) > log_target, 1.0, 0.0)
        while (short := self.with_own_wait(waits, high) > log_target).any():
            if high.max() > 1e100:
                raise UsageError("These shocks leave some demand however long the wait. Shares must fall towards 0.")
            low, high = np.where(short, high, low), np.where(short, 2 * high, high)
        for _ in range(_BISECTIONS if high.any() else 0):
            middle = (low + high) / 2
            short = self.with_own_wait(waits, middle) > log_target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


def sides(market: AggregateMarket, rider_shocks: Shocks, taxi_shocks: Shocks | None) -> tuple[Side, Side]:
    """The riders, and the taxis, whose arrays are [Y, X]."""
    for shocks in (rider_shocks, taxi_shocks or rider_shocks):
        if not callable(shocks) or isinstance(shocks, type):
            raise UsageError(f"Shocks must be such as Gumbel(0.5) or Normal(), or a function, not {shocks!r}.")
    return Side(market.n, market.alpha, rider_shocks), Side(market.m, market.gamma.T, taxi_shocks or rider_shocks)
