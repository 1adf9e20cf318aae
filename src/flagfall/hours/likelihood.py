"""The simulated log-likelihood of each unit, with its exact gradient and Hessian.

    l = Σ_days log Σ_draws weight × P(observed schedule | gain + L v)

A unit's own parameters are its three net gains, ``α × mean income - cost``. With income centred in this way they are
nearly uncorrelated with α. The common parameters are `PARAMETERS`, then one effect for each month after the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flagfall.hours.draws import normal_draws
from flagfall.hours.kernel import FIRST, SECOND, Kernel
from flagfall.hours.model import CHOLESKY_COLUMNS, CHOLESKY_ROWS, PARAMETERS, Preferences, statistics
from flagfall.hours.sample import Sample
from flagfall.typing import Flags, Floats, Ints

_DRAWS_AT_ONCE = 4096

# A day's likelihood depends on eleven numbers: three gains, c2 to c4 and five Cholesky entries. The derivative of
# utility by each is one statistic times one of (1, v1, v2, v3).
_STATISTIC = np.concatenate([np.arange(6), CHOLESKY_ROWS])
_FACTOR = np.concatenate([np.zeros(6, dtype=int), CHOLESKY_COLUMNS + 1])
_LEFT, _RIGHT = np.triu_indices(4)


def _pair_index(size: int) -> Ints:
    """Where entry (i, j) of a symmetric matrix lies among those of its upper triangle."""
    index = np.zeros((size, size), dtype=np.int64)
    index[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(index, index.T)


_FACTOR_PAIR = _pair_index(4)[np.ix_(_FACTOR, _FACTOR)]
_STATISTIC_PAIR = _pair_index(6)[np.ix_(_STATISTIC, _STATISTIC)]


@dataclass(frozen=True)
class Block:
    """The driver-days of some units: the data of one parallel task."""

    hours: Ints
    income: Floats
    """[days, 3] Expected income per hour less the unit's mean."""
    month: Ints
    shift: Floats
    """[days, 3] Random shifts of the lattice, fixed throughout an estimation."""
    days: Ints
    """[units] How many of the consecutive days belong to each unit."""

    @classmethod
    def whole(cls, sample: Sample, seed: int) -> "Block":
        income = sample.rate[sample.unit] * sample.pay - sample.mean_income[sample.unit]
        shift = np.random.default_rng(seed).random(income.shape)
        return cls(sample.hours, income, sample.month, shift, sample.days)

    def select(self, units: Flags) -> "Block":
        rows = np.repeat(units, self.days)
        return Block(self.hours[rows], self.income[rows], self.month[rows], self.shift[rows], self.days[units])


@dataclass(frozen=True)
class Derivatives:
    """By unit: the log-likelihood, and its derivatives by the three net gains and then the k common parameters."""

    value: Floats
    """[units]"""
    gradient: Floats
    """[units, 3 + k]"""
    hessian: Floats
    """[units, 3 + k, 3 + k]"""

    @classmethod
    def join(cls, parts: "list[Derivatives]") -> "Derivatives":
        return cls(
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.gradient for part in parts]),
            np.concatenate([part.hessian for part in parts]),
        )


@dataclass(frozen=True)
class _Simulated:
    """A batch of days, with their draws and the logit moments at each draw."""

    observed: Floats
    """[days, 6] Statistics of the schedule that was worked."""
    normals: Floats
    """[3, days, draws]"""
    moments: Floats
    """[28, days × draws] See `Kernel.moments`."""
    weight: Floats
    """[days, draws] Posterior weights: each draw's share of its day's likelihood."""
    log_likelihood: Floats
    """[days]"""


def _simulate(block: Block, net_gain: Floats, common: Floats, draws: int) -> Iterator[_Simulated]:
    """The block's days, a few at a time so that the work stays in the processor's cache."""
    preferences = Preferences.from_vector(common)
    kernel, factor = Kernel(preferences), preferences.factor
    month_effect = np.concatenate([[0.0], common[len(PARAMETERS) :]])
    gain = np.repeat(net_gain, block.days, axis=0) + preferences.alpha * block.income - month_effect[block.month, None]
    observed = statistics(block.hours)

    step = max(1, _DRAWS_AT_ONCE // draws)
    for part in (slice(start, start + step) for start in range(0, len(gain), step)):
        normals, log_weight = normal_draws(block.shift[part], draws)
        gains = np.tensordot(factor, normals, 1) + gain[part].T[:, :, None]
        log_total, moments = kernel.moments(gains.reshape(3, -1))
        log_weight += np.einsum("pds,dp->ds", gains, observed[part, :3]) - log_total.reshape(-1, draws)
        peak = log_weight.max(axis=1)
        weight = np.exp(log_weight - peak[:, None])
        total = weight.sum(axis=1)
        value = observed[part, 3:] @ kernel.curvature + peak + np.log(total)
        yield _Simulated(observed[part], normals, moments, weight / total[:, None], value)


def evaluate(block: Block, net_gain: Floats, common: Floats, draws: int) -> Derivatives:
    """The derivatives at ``net_gain`` [units, 3] and ``common`` [k]."""
    by_day = Derivatives.join([_differentiate(days) for days in _simulate(block, net_gain, common, draws)])
    jacobian = np.zeros((len(block.month), len(_STATISTIC), 3 + len(common)))
    jacobian[:, :3, :3] = np.eye(3)
    jacobian[:, :3, 3] = block.income
    jacobian[:, 3:, 4:12] = np.eye(8)
    jacobian[:, :3, 12:] = -np.eye(1 + len(common) - len(PARAMETERS))[block.month, None, 1:]
    starts = np.cumsum(block.days) - block.days
    return Derivatives(
        np.add.reduceat(by_day.value, starts),
        np.add.reduceat(np.einsum("dj,djk->dk", by_day.gradient, jacobian), starts),
        np.add.reduceat(jacobian.transpose(0, 2, 1) @ by_day.hessian @ jacobian, starts),
    )


def _differentiate(simulated: _Simulated) -> Derivatives:
    """Each day's derivatives with respect to its three gains, c2 to c4 and the five Cholesky entries.

    With ``t`` the observed statistics, and ``m`` and ``M`` a draw's first and second moments of them, that draw's
    probability P has gradient ``P (t - m)`` and Hessian ``P (t t' - t m' - m t' + 2 m m' - M)``.
    """
    days, draws = simulated.weight.shape
    moments = simulated.moments
    mean = moments[1:7]
    twice = 2 * mean
    for row, first, second in zip(moments[7:], FIRST, SECOND, strict=True):
        row -= twice[first] * mean[second]
    factors = np.concatenate([np.ones((1, days, draws)), simulated.normals])
    weighted = (factors * simulated.weight)[_LEFT] * factors[_RIGHT]
    sums = weighted.transpose(1, 0, 2) @ moments.reshape(-1, days, draws).transpose(1, 2, 0)

    t = simulated.observed[:, _STATISTIC]
    gradient = t * sums[:, _FACTOR, 0] - sums[:, _FACTOR, 1 + _STATISTIC]
    t_by_mean = t[:, :, None] * sums[:, _FACTOR_PAIR, 1 + _STATISTIC]
    hessian = (
        t[:, :, None] * t[:, None, :] * sums[:, _FACTOR_PAIR, 0]
        - t_by_mean
        - t_by_mean.transpose(0, 2, 1)
        - sums[:, _FACTOR_PAIR, 7 + _STATISTIC_PAIR]
        - gradient[:, :, None] * gradient[:, None, :]
    )
    return Derivatives(simulated.log_likelihood, gradient, hessian)
