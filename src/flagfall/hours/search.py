"""Maximisation of the likelihood over the free common parameters and all the units' net gains.

The joint estimator moves all parameters in each Newton step. The nested one concentrates out each unit's costs before
each step in the common parameters. They share one likelihood, and so one maximum.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flagfall.errors import UsageError
from flagfall.hours.likelihood import Block, Derivatives, evaluate
from flagfall.hours.model import CHOLESKY_COLUMNS, CHOLESKY_ROWS, PARAMETERS, PERIOD_HOURS, Preferences
from flagfall.hours.newton import NewtonStep, direction, own_step
from flagfall.hours.sample import Sample
from flagfall.parallel import Mapper
from flagfall.typing import Flags, Floats

INFINITE_GAIN = 60.0
"""Stands for the infinite net gain or loss of a period that is always worked in full, or never."""

_START = Preferences(0.0, 0.0, 0.0, 0.2, (0.5, 0.7, 0.4, 0.4, 0.6))
CHOLESKY = slice(4, len(PARAMETERS))
_DAYS_IN_BLOCK = 4000
_HALVINGS = 20
_INNER_STEPS = 60


@dataclass(frozen=True)
class Options:
    method: Literal["joint", "nested"] = "joint"
    draws: int = 128
    """Quasi-Monte Carlo draws for each driver-day."""
    seed: int = 0
    alpha: float | None = None
    """Holds the income coefficient at this value."""
    month_effects: bool = True
    tolerance: float = 1e-7
    """Maximisation ends when a Newton step predicts less than this rise in the log-likelihood."""
    max_steps: int = 100
    bias_correction: bool = True
    """Corrects the common parameters for the incidental-parameter bias."""
    intervals: Literal["profile", "wald"] = "profile"
    """Whether standard errors are widened to span the profile-likelihood intervals of α, c2, c3 and c4."""

    def __post_init__(self) -> None:
        if self.method not in ("joint", "nested"):
            raise UsageError(f"The estimator is 'joint' or 'nested', not {self.method!r}.")
        if self.intervals not in ("profile", "wald"):
            raise UsageError(f"The intervals are 'profile' or 'wald', not {self.intervals!r}.")
        if self.draws < 1:
            raise UsageError("The likelihood needs at least one draw.")


@dataclass(frozen=True)
class Iterate:
    net_gain: Floats
    common: Floats
    derivatives: Derivatives

    @property
    def value(self) -> float:
        return float(self.derivatives.value.sum())


@dataclass(frozen=True)
class Maximiser:
    sample: Sample
    options: Options
    mapper: Mapper
    blocks: list[tuple[Flags, Block]]
    free: Flags
    reach: Floats
    """[k] The longest step allowed in each common parameter."""

    @classmethod
    def of(cls, sample: Sample, options: Options, mapper: Mapper) -> "Maximiser":
        whole = Block.whole(sample, options.seed)
        count = -(-len(sample.unit) // _DAYS_IN_BLOCK)
        number = (np.cumsum(sample.days) - 1) * count // len(sample.unit)
        blocks = [(number == each, whole.select(number == each)) for each in np.unique(number)]

        varied = sample.varied
        free = np.ones(len(sample.parameters), dtype=bool)
        free[0] = options.alpha is None
        free[1] = varied.sum() > 1
        free[2] = varied[1] and varied.sum() > 1
        free[CHOLESKY] = varied[CHOLESKY_ROWS] & varied[CHOLESKY_COLUMNS]

        reach = np.full(len(free), 0.5)
        reach[CHOLESKY] = 0.3
        reach[:4] = 1 / max(whole.income.std(), 1e-9), 0.3, 1.0, 0.3
        return cls(sample, options, mapper, blocks, free, reach)

    def start(self) -> tuple[Floats, Floats]:
        """Starting values: common parameters, and net gains that roughly match each unit's mean hours under them."""
        common = np.concatenate([_START.vector, np.zeros(len(self.sample.months) - 1)]) * self.free
        common[0] = self.options.alpha or 0.0
        mean = self.sample.unit_means(self.sample.hours)
        odds = (mean + 0.02) / (PERIOD_HOURS - mean + 0.02)
        net_gain = _START.c4 * mean.sum(axis=1, keepdims=True) + 0.7 * np.log(odds)
        return np.where(self.sample.free, net_gain, -INFINITE_GAIN * self.sample.bound), common

    def visit(self, net_gain: Floats, common: Floats) -> Iterate:
        items = [(block, net_gain[units], self.sample.free[units]) for units, block in self.blocks]
        parts = self.mapper(_visit_block, (common, self.options), items, label="blocks of drivers")
        return Iterate(np.concatenate([gain for gain, _ in parts]), common, Derivatives.join([at for _, at in parts]))

    def climb(self, net_gain: Floats, common: Floats) -> tuple[Iterate, NewtonStep, int]:
        """Capped Newton steps with backtracking. The caller tests the last step's decrement for convergence."""
        point, steps = self.visit(net_gain, common), 0
        while True:
            move = direction(point.derivatives, self.sample.free, self.free)
            if move.decrement / 2 <= self.options.tolerance or steps == self.options.max_steps:
                return point, move, steps
            common_step = move.common / max(1.0, np.abs(move.common / self.reach).max())
            gain_step = move.own + np.clip(move.response @ common_step, -5, 5)
            for length in 0.5 ** np.arange(_HALVINGS):
                trial = self.visit(point.net_gain + length * gain_step, point.common + length * common_step)
                if trial.value > point.value - _rounding(point.value):
                    break
            else:
                return point, move, steps
            point, steps = trial, steps + 1


def _rounding(value: float | Floats) -> float | Floats:
    return 1e-13 * (1 + np.abs(value))


def _visit_block(shared: tuple[Floats, Options], item: tuple[Block, Floats, Flags]) -> tuple[Floats, Derivatives]:
    """A block's net gains and derivatives. The nested estimator first maximises over those gains."""
    common, options = shared
    block, net_gain, free = item
    at = evaluate(block, net_gain, common, options.draws)
    if options.method == "joint":
        return net_gain, at

    net_gain, length = net_gain.copy(), np.ones(len(net_gain))
    for _ in range(_INNER_STEPS):
        step, _, decrement = own_step(at, free)
        moving = decrement / 2 > min(options.tolerance, 1e-2)
        if not moving.any():
            break
        tried = (net_gain + length[:, None] * step)[moving]
        trial = evaluate(block.select(moving), tried, common, options.draws)
        better = trial.value > at.value[moving] - _rounding(trial.value)
        units = np.flatnonzero(moving)[better]
        net_gain[units], at.value[units] = tried[better], trial.value[better]
        at.gradient[units], at.hessian[units] = trial.gradient[better], trial.hessian[better]
        length[moving] = np.where(better, 1.0, length[moving] / 2)
    return net_gain, at
