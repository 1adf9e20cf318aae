"""Choice under capacities (section 4.1), and the generalised deferred acceptance that is built on it (Algorithm 1)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import ConvergenceError, UsageError
from flagfall.queues.active_set import log_unmatched
from flagfall.queues.general import clear, warn_if_imprecise
from flagfall.queues.model import (
    AggregateMarket,
    Equilibrium,
    Proposer,
    amounts,
    masses,
    positive,
    taxis_propose,
    utilities,
)
from flagfall.queues.shocks import LOGIT, Gumbel, Shocks, Side, sides
from flagfall.typing import Floats


@dataclass(frozen=True, eq=False)
class ConstrainedChoice:
    """Demand within the capacities, and the waits that are their shadow prices. Both are [own types, partner types]."""

    demand: Floats
    waits: Floats


@dataclass(frozen=True, eq=False)
class Round:
    """One round of Algorithm 1: μ^A before it, μ^P, μ^K and the waits behind those two. All are [X, Y]."""

    available: Floats
    proposed: Floats
    kept: Floats
    proposer_waits: Floats
    keeper_waits: Floats


def constrained_choice(
    mass: ArrayLike, utility: ArrayLike, capacity: ArrayLike, shocks: Shocks = LOGIT
) -> ConstrainedChoice:
    """Problem (4.1) for one side, with arrays of [own types, partner types]. A capacity of 0 rules a pair out."""
    choosers, caps = masses("mass", mass), amounts("capacity", capacity)
    if caps.ndim != 2 or len(caps) != len(choosers):
        raise UsageError(f"capacity has the shape {caps.shape}, but needs a row for each of {len(choosers)} types.")
    return _choose(Side(choosers, utilities("utility", utility, caps.shape), shocks), caps)


def _choose(side: Side, capacity: Floats) -> ConstrainedChoice:
    possible = np.isfinite(side.utilities) & (capacity > 0) & (side.mass > 0)[:, None]
    values = np.where(possible, side.utilities, -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_caps = np.where(possible, np.log(capacity), -np.inf)
        if isinstance(side.shocks, Gumbel):
            scaled = values / side.shocks.sigma
            wanted = scaled + log_unmatched(side.mass, scaled, log_caps)[:, None]
            waits = side.shocks.sigma * np.where(wanted > log_caps, wanted - log_caps, 0.0)
            return ConstrainedChoice(np.where(wanted >= log_caps, capacity * possible, np.exp(wanted)), waits)
    # Capacities act as a second side that offers cap·exp(−its wait): its "wait" is the slack θ⁻ of (4.2), in logs.
    side = Side(side.mass, values, side.shocks)
    signed, _ = clear(side, Side(np.ones(capacity.shape[1]), log_caps.T, np.asarray), "newton", 1e-13, 5_000)
    waits = np.maximum(signed, 0)
    return ConstrainedChoice(np.where(waits > 0, capacity, np.minimum(side.demand(waits), capacity)), waits)


def deferred_acceptance_rounds(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    proposer: Proposer = "riders",
) -> Iterator[Round]:
    """An endless iterator over the rounds of Algorithm 1."""
    market, turned = AggregateMarket.of(n, m, alpha, gamma), taxis_propose(proposer)
    proposers, keepers = sides(market, rider_shocks, taxi_shocks)[:: -1 if turned else 1]
    available = np.minimum.outer(proposers.mass, keepers.mass) * np.isfinite(proposers.utilities)
    while True:
        proposed = _choose(proposers, available)
        kept = _choose(keepers, proposed.demand.T)
        parts = available, proposed.demand, kept.demand.T, proposed.waits, kept.waits.T
        yield Round(*(part.T if turned else part for part in parts))
        available = (available - proposed.demand) + kept.demand.T


def deferred_acceptance(
    n: ArrayLike,
    m: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    rider_shocks: Shocks = LOGIT,
    taxi_shocks: Shocks | None = None,
    *,
    proposer: Proposer = "riders",
    tolerance: float = 1e-12,
    max_rounds: int = 100_000,
) -> Equilibrium:
    """Algorithm 1, until under ``tolerance`` of every pair's proposals is rejected. Either proposer gives one answer.

    It converges slowly near ties, so it serves as a check on the other solvers. The waits are those of Theorem 5: each
    side's shadow prices under capacities equal to the matches.
    """
    market, tolerance = AggregateMarket.of(n, m, alpha, gamma), positive("tolerance", tolerance)
    rounds = deferred_acceptance_rounds(n, m, alpha, gamma, rider_shocks, taxi_shocks, proposer=proposer)
    rejected = np.inf
    for count, state in zip(range(1, max_rounds + 1), rounds, strict=False):
        rejected = (1 - state.kept[state.proposed > 0] / state.proposed[state.proposed > 0]).max(initial=0)
        if rejected <= tolerance:
            riders, taxis = sides(market, rider_shocks, taxi_shocks)
            waits = _choose(riders, state.proposed).waits - _choose(taxis, state.proposed.T).waits.T
            return warn_if_imprecise(market, market.outcome(state.proposed, waits, count), tolerance)
    raise ConvergenceError(
        f"Deferred acceptance still rejects {rejected:.1e} of a pair's proposals after {max_rounds:,} rounds. It "
        "converges slowly near ties: raise max_rounds, or use solve_logit or solve_general."
    )
