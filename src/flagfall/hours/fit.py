"""Goodness of fit."""

import numpy as np

from flagfall.hours.estimation import Fit
from flagfall.hours.simulation import draw_schedules


def fit_statistics(fit: Fit) -> dict[str, float]:
    """The log-likelihood and Newton steps, and moments of daily hours: observed, and simulated at the estimates."""
    sample = fit.sample
    income = sample.rate[sample.unit] * sample.pay - sample.mean_income[sample.unit]
    gain = fit.net_gain[sample.unit] + fit.preferences.alpha * income - fit.month_effects[sample.month, None]
    simulated = draw_schedules(gain, fit.preferences, np.random.default_rng(0))
    found = {"log_likelihood": fit.log_likelihood, "steps": float(fit.steps), "pay_variation": sample.pay_variation()}
    for source, total in ("observed", sample.hours.sum(axis=1)), ("model", simulated.sum(axis=1)):
        found[f"hours_per_day_{source}"] = float(total.mean())
        found[f"hours_deviation_{source}"] = float(total.std())
        found[f"days_off_pct_{source}"] = 100 * float((total == 0).mean())
        found[f"long_days_pct_{source}"] = 100 * float((total > 12).mean())
    return found
