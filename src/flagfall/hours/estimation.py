"""Simulated maximum likelihood, jointly or by nested iteration (equations 16 to 19 of the paper).

The joint estimator moves all parameters in each Newton step. The nested one maximises over every unit's own costs
before each step in the common parameters. They share one likelihood, and so one maximum.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from flagfall.errors import ConvergenceError, EstimationError, UsageError
from flagfall.hours.likelihood import Block, Derivatives, evaluate
from flagfall.hours.model import CHOLESKY_COLUMNS, CHOLESKY_ROWS, PARAMETERS, PERIOD_HOURS, Preferences
from flagfall.hours.newton import Direction, direction, own_step
from flagfall.hours.sample import Sample
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.typing import Flags, Floats

NOT_IDENTIFIED = (
    "The income coefficient is not identified: pay per order does not vary within drivers and months, so a keen "
    "response to pay cannot be told from a low cost of working. Give a table of subsidies that varied "
    "(hours.subsidies), use a tariff change (hours.use_tariff_changes) or supply the coefficient "
    "(hours.income_coefficient)."
)
INFINITE_GAIN = 60.0
"""Stands for the infinite net gain or loss of a period that is always worked in full, or never."""

_START = Preferences(0.0, 0.0, 0.0, 0.2, (0.5, 0.7, 0.4, 0.4, 0.6))
_CHOLESKY = slice(4, len(PARAMETERS))
_ROUGH_DRAWS = 32
_DAYS_IN_BLOCK = 4000
_HALVINGS = 20
_INNER_STEPS = 60


class NotIdentifiedError(EstimationError):
    """Pay does not vary, and no income coefficient was supplied."""


@dataclass(frozen=True)
class Options:
    method: Literal["joint", "nested"] = "joint"
    draws: int = 128
    """Lattice points for each driver-day."""
    seed: int = 0
    alpha: float | None = None
    """Holds the income coefficient at this value."""
    month_effects: bool = True
    tolerance: float = 1e-7
    """The search ends when a Newton step promises less than this rise in the log-likelihood."""
    max_steps: int = 100

    def __post_init__(self) -> None:
        if self.method not in ("joint", "nested"):
            raise UsageError(f"The estimator is 'joint' or 'nested', not {self.method!r}.")
        if self.draws < 1:
            raise UsageError("The likelihood needs at least one draw.")


@dataclass(frozen=True)
class Fit:
    """Estimates, with standard errors from the observed information."""

    sample: Sample
    common: Floats
    """[k] In the order of `names`."""
    covariance: Floats
    """[k, k] Zero for fixed parameters."""
    free: Flags
    """[k] False for a supplied α, and for what concerns a period in which nobody's hours vary."""
    net_gain: Floats
    """[units, 3] ``α × mean income - cost`` in the first month, or ±`INFINITE_GAIN`."""
    cost_error: Floats
    """[units, 3] NaN at a bound."""
    log_likelihood: float
    steps: int
    """Newton steps taken with the full number of draws."""

    def to_arrays(self) -> Arrays:
        """All but the sample, which names drivers."""
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self) if field.name != "sample"}

    @classmethod
    def from_arrays(cls, arrays: Arrays, sample: Sample) -> "Fit":
        values: dict[str, Any] = {name: value if value.ndim else value.item() for name, value in arrays.items()}
        return cls(sample if len(arrays["common"]) > len(PARAMETERS) else sample.without_months(), **values)

    @property
    def names(self) -> tuple[str, ...]:
        return _names(self.sample)

    @property
    def preferences(self) -> Preferences:
        return Preferences.from_vector(self.common)

    @property
    def std_error(self) -> Floats:
        return np.where(self.free, np.sqrt(np.diag(self.covariance)), np.nan)

    @property
    def month_effects(self) -> Floats:
        """The addition to every cost in each month. The first is zero."""
        return np.concatenate([[0.0], self.common[len(PARAMETERS) :]])

    @property
    def costs(self) -> Floats:
        """[units, 3] Cost per hour. At a bound it is the highest or lowest finite estimate of that period and day type.

        NaN where there is no finite estimate to borrow.
        """
        costs = np.where(self.sample.free, self.preferences.alpha * self.sample.mean_income - self.net_gain, np.nan)
        for day_type in np.unique(self.sample.day_type):
            rows = self.sample.day_type == day_type
            highest, lowest = np.fmax.reduce(costs[rows]), np.fmin.reduce(costs[rows])
            bound = self.sample.bound[rows]
            costs[rows] = np.select([bound > 0, bound < 0], [highest, lowest], costs[rows])
        return costs


def estimate(sample: Sample, options: Options | None = None, mapper: Mapper = serial) -> Fit:
    """Fit the model. ``mapper`` is handed blocks of drivers, and does not affect the result."""
    options = options or Options()
    if not options.month_effects:
        sample = sample.without_months()
    if options.alpha is None and not sample.identifies_income():
        raise NotIdentifiedError(NOT_IDENTIFIED)
    if not sample.free.any():
        raise EstimationError("No driver's hours vary from day to day, so no cost can be estimated. Use more days.")

    search = _Search.of(sample, options, mapper)
    # Most steps are taken far from the maximum, where a few draws point the way as well as many. The shocks' covariance
    # waits: few draws would shrink it toward zero, which is a saddle point.
    rough = replace(options, draws=min(options.draws, _ROUGH_DRAWS), tolerance=0.05 * len(sample.days), max_steps=15)
    held = search.free.copy()
    held[_CHOLESKY] = False
    point, *_ = replace(search, options=rough, free=held).climb(*search.start())
    point, last, steps = search.climb(point.net_gain, point.common)

    weakest, curvature = last.weakest
    if last.decrement / 2 > options.tolerance:
        raise ConvergenceError(
            f"The hours model did not converge in {steps} steps: the log-likelihood could still rise by "
            f"{last.decrement / 2:.2g}, and is flattest in {_names(sample)[weakest]}. Use more days or more draws, "
            "or try the other estimator."
        )
    if curvature < 1e-8:
        raise EstimationError(
            f"The hours in the panel do not pin down {_names(sample)[weakest]}. Use more days or more drivers."
        )

    cost_response = -last.response
    cost_response[:, :, 0] += sample.mean_income
    variance = np.einsum("upp->up", last.own_covariance) + ((cost_response @ last.covariance) * cost_response).sum(2)
    cost_error = np.where(sample.free, np.sqrt(variance), np.nan)
    return Fit(sample, point.common, last.covariance, search.free, point.net_gain, cost_error, point.value, steps)


def _names(sample: Sample) -> tuple[str, ...]:
    return (*PARAMETERS, *(f"month_{month}" for month in sample.months[1:]))


@dataclass(frozen=True)
class _Point:
    net_gain: Floats
    common: Floats
    derivatives: Derivatives

    @property
    def value(self) -> float:
        return float(self.derivatives.value.sum())


@dataclass(frozen=True)
class _Search:
    sample: Sample
    options: Options
    mapper: Mapper
    blocks: list[tuple[Flags, Block]]
    free: Flags
    reach: Floats
    """[k] The longest step allowed in each common parameter."""

    @classmethod
    def of(cls, sample: Sample, options: Options, mapper: Mapper) -> "_Search":
        whole = Block.whole(sample, options.seed)
        count = -(-len(sample.unit) // _DAYS_IN_BLOCK)
        number = (np.cumsum(sample.days) - 1) * count // len(sample.unit)
        blocks = [(number == each, whole.select(number == each)) for each in np.unique(number)]

        varied = sample.varied
        free = np.ones(len(_names(sample)), dtype=bool)
        free[0] = options.alpha is None
        free[1] = varied.sum() > 1
        free[2] = varied[1] and varied.sum() > 1
        free[_CHOLESKY] = varied[CHOLESKY_ROWS] & varied[CHOLESKY_COLUMNS]

        reach = np.full(len(free), 0.5)
        reach[_CHOLESKY] = 0.3
        reach[:4] = 1 / max(whole.income.std(), 1e-9), 0.3, 1.0, 0.3
        return cls(sample, options, mapper, blocks, free, reach)

    def start(self) -> tuple[Floats, Floats]:
        """Net gains that give roughly each unit's mean hours under the starting preferences."""
        common = np.concatenate([_START.vector, np.zeros(len(self.sample.months) - 1)]) * self.free
        common[0] = self.options.alpha or 0.0
        mean = self.sample.unit_means(self.sample.hours)
        odds = (mean + 0.02) / (PERIOD_HOURS - mean + 0.02)
        net_gain = _START.c4 * mean.sum(axis=1, keepdims=True) + 0.7 * np.log(odds)
        return np.where(self.sample.free, net_gain, -INFINITE_GAIN * self.sample.bound), common

    def visit(self, net_gain: Floats, common: Floats) -> _Point:
        items = [(block, net_gain[units], self.sample.free[units]) for units, block in self.blocks]
        parts = self.mapper(_visit_block, (common, self.options), items, label="blocks of drivers")
        return _Point(np.concatenate([gain for gain, _ in parts]), common, Derivatives.join([at for _, at in parts]))

    def climb(self, net_gain: Floats, common: Floats) -> tuple[_Point, Direction, int]:
        """Capped Newton steps, each halved until the likelihood rises. The caller judges the last decrement."""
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
    """A block's derivatives: where it stands for the joint estimator, at its best net gains for the nested one."""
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
