"""Simulation of the hours model, under subsidies that change from day to day."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from flagfall.hours.model import SCHEDULES, Preferences, choice_probabilities
from flagfall.hours.paper import published
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES
from flagfall.typing import Floats, Ints


@dataclass(frozen=True)
class Design:
    """A population of drivers and the experiment run on them."""

    preferences: Preferences = field(default_factory=published)
    drivers: int = 50
    weeks: int = 24
    first_day: date = date(2021, 3, 1)
    orders_per_hour: tuple[float, float] = (0.2, 0.6)
    """Each driver's rate in each period and day type is uniform on this range."""
    fee: float = 10.0
    top_subsidy: int = 6
    """Each period of each day has a whole-number subsidy, uniform from 0 to this."""
    usual_hours: float = 2.0
    """Mean cost makes the marginal hour break even on a day with this many hours in each period."""
    cost_spread: float = 0.5
    cost_correlation: float = 0.0
    """Between any two of a driver's six costs."""
    month_spread: float = 0.0
    """Standard deviation of the month effects."""


@dataclass(frozen=True)
class Simulation:
    """A simulated panel, and its true parameters."""

    design: Design
    panel: pl.DataFrame
    """Driver-days with the true orders per hour, ready for `Sample.from_panel`."""
    costs: Floats
    """[drivers, 2, 3] By day type and period."""
    month_effects: Floats


def draw_schedules(gain: Floats, preferences: Preferences, rng: np.random.Generator) -> Ints:
    """Hours [days, 3] chosen at gains [days, 3], to which the correlated shocks are added here."""
    shocked = gain + rng.standard_normal(gain.shape) @ preferences.factor.T
    chosen = []
    for part in np.array_split(shocked, len(shocked) // 2000 + 1):
        probability = choice_probabilities(part, preferences.c2, preferences.c3, preferences.c4)
        below = probability.reshape(len(part), -1).cumsum(axis=1)[:, :-1] < rng.random((len(part), 1))
        chosen.append(below.sum(axis=1))
    return SCHEDULES[np.concatenate(chosen)]


def simulate(design: Design, seed: int = 0) -> Simulation:
    rng = np.random.default_rng(seed)
    taste, drivers = design.preferences, design.drivers
    dates = np.datetime64(design.first_day) + np.arange(7 * design.weeks)
    weekend = (~np.is_busday(dates, weekmask="Mon Tue Wed Thu")).astype(int)
    months, month = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
    month_effects = np.concatenate([[0.0], rng.normal(0, design.month_spread, len(months) - 1)])
    subsidy = rng.integers(0, design.top_subsidy + 1, (len(dates), 3)).astype(float)
    rate = rng.uniform(*design.orders_per_hour, (drivers, 2, 3))

    mean_income = np.mean(design.orders_per_hour) * (design.fee + design.top_subsidy / 2)
    mean_cost = taste.alpha * mean_income - design.usual_hours * (2 * taste.c2 + 3 * taste.c4)
    shared = np.sqrt(design.cost_correlation) * rng.standard_normal((drivers, 1, 1))
    own = np.sqrt(1 - design.cost_correlation) * rng.standard_normal((drivers, 2, 3))
    costs = mean_cost + design.cost_spread * (shared + own)

    gain = taste.alpha * rate[:, weekend] * (design.fee + subsidy) - costs[:, weekend] - month_effects[month, None]
    quantities = {
        "hours": draw_schedules(gain.reshape(-1, 3), taste, rng),
        "subsidy": np.tile(subsidy, (drivers, 1)),
        "orders_per_hour": rate[:, weekend].reshape(-1, 3),
    }
    panel = pl.DataFrame(
        {
            "driver_id": np.repeat([f"D{number:06d}" for number in range(drivers)], len(dates)),
            "date": np.tile(dates, drivers),
            "day_type": np.tile(np.array(DAY_TYPES)[weekend], drivers),
            **{name: values[:, p] for key, values in quantities.items() for p, name in enumerate(by_period(key))},
        }
    )
    return Simulation(design, panel.with_columns(fee=pl.lit(float(design.fee))), costs, month_effects)
