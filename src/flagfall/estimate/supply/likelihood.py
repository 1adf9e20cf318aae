"""The likelihood of drivers' choices: Σ moves log P_ij + Σ [served log s_j + failed log(1 - s_j)], s_j = a_j o / B.

The pull π is concentrated out: it makes each pair's predicted moves equal the observed ones. In the nested fixed point
(``full``), supply is the equilibrium's, and is solved together with π. In the two-step estimator, supply is the
panel's, and only π is iterated.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagfall.estimate.mean_day import PRIOR_MOVES, MeanDay
from flagfall.estimate.supply.parameters import CostSpace
from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import Market
from flagfall.market.passes import Passes, passes_of
from flagfall.typing import Floats, Ints

HORIZON_MIN = 60
"""Choices in this many last minutes of the window are left out: the model's drivers stop then, and real ones do not."""
_TOLERANCE = 1e-7
_NUDGE, _NUDGE_TOLERANCE = 1e-3, 1e-6


@dataclass(frozen=True)
class TrialPoint:
    """The likelihood at one trial value of the parameters."""

    theta: Floats
    solution: Floats
    """The fixed point: log supply (in the nested fixed point only), then log π by edge."""
    log_likelihood: float
    index: Floats
    """log P of every period and edge, then logit s of every cell with bookings."""
    residual: Floats
    """Observed less predicted counts, ordered as `index`. The score is its product with the derivatives of `index`."""
    weight: Floats
    """The weight of each entry of `index` in the information matrix."""


@dataclass(frozen=True)
class Slopes:
    """Derivatives of a `TrialPoint` in each free parameter, one to a row."""

    index: Floats
    solution: Floats

    def score(self, point: TrialPoint) -> Floats:
        return self.index @ point.residual

    def information(self, point: TrialPoint) -> Floats:
        return (self.index * point.weight) @ self.index.T


class Likelihood:
    """The likelihood of one mean day. `cells` are flat [T, Z, Z] indices to score; by default those with bookings."""

    def __init__(
        self, day: MeanDay, market: Market, space: CostSpace, *, full: bool, cells: Ints | None = None
    ) -> None:
        self.market, self.space, self.full = market, space, full
        periods, zones = day.taxis.shape
        self.periods = periods - min(int(np.ceil(HORIZON_MIN / day.period_minutes)), periods // 3)
        asked = (day.served + day.failed)[: self.periods] * (not market.auto_accept)
        self.cells = np.flatnonzero(asked) if cells is None else cells
        self.served, self.failed = day.served.ravel()[self.cells], day.failed.ravel()[self.cells]
        self._place, self._daily = self.cells // zones, day.daily

        self._origin = np.nonzero(day.can_move)[0]
        self._first_edge = np.searchsorted(self._origin, np.arange(zones))
        self.moves = day.moves[: self.periods]
        self._movers = np.add.reduceat(self.moves, self._first_edge, axis=1)[:, self._origin]
        self._log_seen = np.log(self.moves.sum(axis=0) + PRIOR_MOVES)
        self._prior_movers = PRIOR_MOVES * np.bincount(self._origin)[self._origin]
        self._counts = day.taxis, day.booked_trips, day.street_trips, np.ones_like(day.taxis)

    def at(
        self, theta: Floats, guess: Floats | None = None, tolerance: float = _TOLERANCE, attempts: int = 3
    ) -> TrialPoint:
        """Solves the model at `theta`, from the `solution` of a nearby point if one is given."""
        passes = passes_of(self.market, self.space.drivers(theta))
        edges, panel_supply = len(self._origin), passes.supply(*self._counts)

        def step(x: Floats) -> Floats:
            passes.given.log_pull[:] = log_pull = self._normalised(x[-edges:])
            passes.backward(x[:-edges] if self.full else panel_supply)
            predicted = np.einsum("te,te->e", self._movers, passes.state.move_chance[: self.periods])
            predicted += self._prior_movers * np.exp(log_pull)
            fitted = self._normalised(log_pull + self._log_seen - np.log(predicted))
            return np.concatenate([passes.forward(), fitted]) if self.full else fitted

        if guess is None:
            guess = np.concatenate([panel_supply if self.full else [], self._normalised(self._log_seen)])
        solution, _ = fixed_point(step, guess, tolerance, attempts=attempts)
        return self._point(theta, solution, passes)

    def slopes(self, point: TrialPoint, earlier: Slopes | None = None) -> Slopes:
        """Derivatives by forward differences. Those at an `earlier` point give each solve a warm start."""
        index, solution = (np.empty((len(point.theta), len(part))) for part in (point.index, point.solution))
        for k, nudge in enumerate(_NUDGE * np.eye(len(point.theta))):
            guess = point.solution if earlier is None else point.solution + _NUDGE * earlier.solution[k]
            nudged = self.at(point.theta + nudge, guess, _NUDGE_TOLERANCE)
            index[k], solution[k] = (nudged.index - point.index) / _NUDGE, (nudged.solution - point.solution) / _NUDGE
        return Slopes(index, solution)

    def fitted_market(self, solution: Floats) -> Market:
        """The market with the pull of a point's `solution`."""
        pull = np.zeros_like(self.market.pull)
        pull[self.market.pull > 0] = np.exp(self._normalised(solution[-len(self._origin) :]))
        return replace(self.market, pull=pull)

    def _normalised(self, log_pull: Floats) -> Floats:
        return log_pull - np.logaddexp.reduceat(log_pull, self._first_edge)[self._origin]

    def _point(self, theta: Floats, solution: Floats, passes: Passes) -> TrialPoint:
        state, efficiency = passes.state, passes.given.dispatch_efficiency
        chance = state.move_chance[: self.periods]
        log_chance, expected = np.log(chance), self._movers * chance
        offered = passes.reached if self.market.meeting else self._daily.offered_share(state.taxis, efficiency)
        share = (state.accept.ravel()[self.cells] * offered.ravel()[self._place]).clip(1e-12, 1 - 1e-12)
        log_share, log_rest = np.log(share), np.log(1 - share)
        booked = (self.served + self.failed) * share
        return TrialPoint(
            theta,
            solution,
            float(self.moves.ravel() @ log_chance.ravel() + self.served @ log_share + self.failed @ log_rest),
            index=np.concatenate([log_chance.ravel(), log_share - log_rest]),
            residual=np.concatenate([(self.moves - expected).ravel(), self.served - booked]),
            weight=np.concatenate([expected.ravel(), booked * (1 - share)]),
        )
