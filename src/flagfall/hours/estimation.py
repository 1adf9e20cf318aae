"""Simulated maximum likelihood (equations 16 to 19 of the paper), its correction for bias, and its standard errors."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.hours.bias import score_bias
from flagfall.hours.model import PARAMETERS, Preferences
from flagfall.hours.profile import widened_covariance
from flagfall.hours.sample import Sample
from flagfall.hours.search import CHOLESKY, Maximiser, Options
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.typing import Flags, Floats

NOT_IDENTIFIED = (
    "The income coefficient is not identified: pay per order does not vary within drivers and months, so a strong "
    "response to pay cannot be told from a low cost of working. Give a table of subsidies that varied "
    "(hours.subsidies), use a tariff change (hours.use_tariff_changes) or supply the coefficient "
    "(hours.income_coefficient)."
)

_ROUGH_DRAWS = 32


class NotIdentifiedError(EstimationError):
    """Pay does not vary, and no income coefficient was supplied."""


@dataclass(frozen=True)
class Fit:
    """Estimates of the hours model. A 95% interval is the estimate ± 1.96 standard errors."""

    sample: Sample
    common: Floats
    """[k] The parameters that all drivers share, in the order of `names`."""
    covariance: Floats
    """[k, k] Zero for fixed parameters."""
    free: Flags
    """[k] Which parameters were estimated: not a supplied α, nor those of a period in which nobody's hours vary."""
    net_gain: Floats
    """[units, 3] ``α × mean income - cost`` in the first month, or ±`search.INFINITE_GAIN`."""
    cost_error: Floats
    """[units, 3] Standard errors of `costs`; NaN at a bound."""
    log_likelihood: float
    """At the maximum, before any correction for bias."""
    steps: int
    """Newton steps taken with the full number of draws."""

    def to_arrays(self) -> Arrays:
        """Every field but the sample, which is left out because it names drivers."""
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self) if field.name != "sample"}

    @classmethod
    def from_arrays(cls, arrays: Arrays, sample: Sample) -> "Fit":
        values: dict[str, Any] = {name: value if value.ndim else value.item() for name, value in arrays.items()}
        return cls(sample if len(arrays["common"]) > len(PARAMETERS) else sample.without_months(), **values)

    @property
    def names(self) -> tuple[str, ...]:
        return self.sample.parameters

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

        NaN where that period and day type have no finite estimate.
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

    search = Maximiser.of(sample, options, mapper)
    # Most steps are taken far from the maximum, where a few draws give as good a direction as many. The covariance
    # of the shocks is held meanwhile: few draws would shrink it toward zero, which is a saddle point.
    rough = replace(options, draws=min(options.draws, _ROUGH_DRAWS), tolerance=0.05 * len(sample.days), max_steps=15)
    held = search.free.copy()
    held[CHOLESKY] = False
    point, *_ = replace(search, options=rough, free=held).climb(*search.start())
    point, last, steps = search.climb(point.net_gain, point.common)

    weakest, curvature = last.weakest
    if last.decrement / 2 > options.tolerance:
        raise ConvergenceError(
            f"The hours model did not converge in {steps} steps: the log-likelihood could still rise by "
            f"{last.decrement / 2:.2g}, and is flattest in {sample.parameters[weakest]}. Use more days or more draws, "
            "or try the other estimator."
        )
    if curvature < 1e-8:
        raise EstimationError(
            f"The hours in the panel do not identify {sample.parameters[weakest]}. Use more days or more drivers."
        )

    covariance = widened_covariance(search, point, last) if options.intervals == "profile" else last.covariance
    bias = last.covariance @ score_bias(search, point, last) if options.bias_correction else np.zeros(len(point.common))
    net_gain = point.net_gain - last.response @ bias

    cost_response = -last.response
    cost_response[:, :, 0] += sample.mean_income
    variance = np.einsum("upp->up", last.own_covariance) + ((cost_response @ covariance) * cost_response).sum(2)
    cost_error = np.where(sample.free, np.sqrt(variance), np.nan)
    return Fit(sample, point.common - bias, covariance, search.free, net_gain, cost_error, point.value, steps)
