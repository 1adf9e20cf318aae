"""The labour supply response: expected hours under other pay, and elasticities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import softmax

from flagfall.errors import EstimationError
from flagfall.hours.draws import normal_draws
from flagfall.hours.estimation import Fit
from flagfall.hours.kernel import SMALLEST_SUM, Kernel, powers
from flagfall.hours.model import LEVELS, Preferences
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.hours.tables import HOURS_ELASTICITIES
from flagfall.parallel import Mapper, serial
from flagfall.typing import Flags, Floats, Ints

DRAWS = 64
_DRIVERS_IN_BLOCK = 100


@dataclass(frozen=True)
class Drivers:
    """The drivers that a subsidy plan faces on one day type."""

    preferences: Preferences
    costs: Floats
    """[drivers, 3] Per hour. Very large for a period that a driver never works."""
    rate: Floats
    """[drivers, 3] Orders per hour."""
    fee: float
    """What a driver earns from an order, before any subsidy."""
    responsive: Flags | None = None
    """[drivers, 3] False where hours are at a bound, so that a subsidy could not move them."""

    @classmethod
    def from_fit(cls, fit: Fit, day_type: int) -> "Drivers":
        """The drivers of ``fit`` in an average month. A period that a driver never worked stays unworked at any pay."""
        sample, units = fit.sample, fit.sample.day_type == day_type
        costs = fit.preferences.alpha * sample.mean_income - fit.net_gain + fit.month_effects[sample.month].mean()
        return cls(fit.preferences, costs[units], sample.rate[units], sample.fee, sample.free[units])

    def expected_hours(self, rate: Floats, subsidies: Sequence[Floats], mapper: Mapper = serial) -> Floats:
        """Expected hours [drivers, options, 3] at orders per hour ``rate``, for every triple of the periods' subsidies.

        The night's subsidy changes fastest. Every call uses common random numbers, so differences are smooth.
        """
        gains = [
            self.preferences.alpha * rate[:, [p]] * (self.fee + subsidy) - self.costs[:, [p]]
            for p, subsidy in enumerate(subsidies)
        ]
        shift = np.random.default_rng(0).random(rate.shape)
        parts = [slice(start, start + _DRIVERS_IN_BLOCK) for start in range(0, len(rate), _DRIVERS_IN_BLOCK)]
        items = [([gain[part] for gain in gains], shift[part]) for part in parts]
        return np.concatenate(mapper(_tabulate, self.preferences, items, label="expected hours"))


def _tabulate(preferences: Preferences, item: tuple[list[Floats], Floats]) -> Floats:
    gains, shift = item
    weight = Kernel(preferences).weight.reshape(LEVELS.size, -1)
    normals, log_weight = normal_draws(shift, DRAWS)
    shocks, chance = np.tensordot(preferences.factor, normals, 1), softmax(log_weight, axis=1)
    table = np.empty((len(shift), np.prod([gain.shape[1] for gain in gains]), 3))
    for driver, row in enumerate(table):
        x1, x2, x3 = (
            np.moveaxis(powers(shock[driver, :, None] + gain[driver]), 0, -1).copy()
            for shock, gain in zip(shocks, gains, strict=True)
        )
        total = _contract(weight, x1, x2, x3)
        if total.min() < SMALLEST_SUM:
            raise EstimationError("c2 to c4 are too large for expected hours to be computed. Check the estimates.")
        share = chance[driver, :, None] / total
        for period, factors in enumerate([(x1 * LEVELS, x2, x3), (x1, x2 * LEVELS, x3), (x1, x2, x3 * LEVELS)]):
            row[:, period] = np.einsum("sk,sk->k", _contract(weight, *factors), share)
    return table


def _contract(weight: Floats, x1: Floats, x2: Floats, x3: Floats) -> Floats:
    """``Σ_h W[h] x1[a, h1] x2[b, h2] x3[c, h3]`` as [draws, a × b × c], one period at a time."""
    draws, size = len(x1), LEVELS.size
    by_afternoon = weight.reshape(size, size, size).transpose(1, 0, 2).reshape(size, -1)
    partial = (x2.reshape(-1, size) @ by_afternoon).reshape(draws, -1, size, size).transpose(0, 2, 1, 3)
    partial = x1 @ partial.reshape(draws, size, -1)
    return (partial.reshape(draws, -1, size) @ x3.transpose(0, 2, 1)).reshape(draws, -1)


def elasticities(fit: Fit) -> pl.DataFrame:
    """Elasticities of hours to pay per order in all periods, by day type and period and for ``all``.

    They are evaluated at zero subsidy, with drivers weighted by days. The standard error reflects that of α only.
    """
    step, sample = 1e-3, fit.sample
    hours = np.zeros((2, len(DAY_TYPES), len(PERIODS)))
    for day_type in np.unique(sample.day_type):
        drivers, days = Drivers.from_fit(fit, day_type), sample.days[sample.day_type == day_type]
        for side, sign in enumerate((-1, 1)):
            expected = drivers.expected_hours(drivers.rate * np.exp(sign * step), [np.zeros(1)] * 3)
            hours[side, day_type] = days @ expected[:, 0]

    day_types: list[tuple[str, Ints]] = [("all", np.arange(2))]
    day_types += [(DAY_TYPES[each], np.array([each])) for each in np.unique(sample.day_type)]
    periods = [("all", np.arange(3)), *((name, np.array([p])) for p, name in enumerate(PERIODS))]
    relative_error = float(fit.std_error[0] / abs(fit.common[0])) if fit.free[0] else None
    rows = []
    for day_name, chosen_days in day_types:
        for period_name, chosen_periods in periods:
            lower, upper = hours[:, chosen_days][:, :, chosen_periods].sum(axis=(1, 2))
            days_counted = sample.days[np.isin(sample.day_type, chosen_days)].sum()
            value = float(np.log(upper / lower) / (2 * step))
            if sample.hours[np.isin(sample.day_type[sample.unit], chosen_days)][:, chosen_periods].any():
                error = None if relative_error is None else abs(value) * relative_error
                rows.append((day_name, period_name, (lower + upper) / 2 / days_counted, value, error))
    return pl.DataFrame(rows, schema=HOURS_ELASTICITIES.empty().drop("assumed").schema, orient="row")
