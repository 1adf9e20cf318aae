"""Each side's value of time and marginal utility of money, which the queues themselves do not identify."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from flagfall.errors import UsageError
from flagfall.queues.sample import DailyCounts
from flagfall.study.sections.spans import USUAL_TRIP
from flagfall.study.settings import Settings


@dataclass(frozen=True)
class Valuations:
    """Values of time in money per hour, and marginal utilities of money."""

    rider_hour_value: float
    rider_money_utility: float
    driver_hour_value: float
    driver_money_utility: float

    @classmethod
    def from_table(cls, table: pl.DataFrame) -> Self:
        return cls(**dict(table.select("parameter", "value").rows()))

    @property
    def rider_minute_utility(self) -> float:
        return self.rider_hour_value * self.rider_money_utility / 60

    @property
    def driver_minute_utility(self) -> float:
        return self.driver_hour_value * self.driver_money_utility / 60


def choose_values(
    settings: Settings, observed: DailyCounts, demand: pl.DataFrame, costs: pl.DataFrame, *, log_linear: bool = False
) -> pl.DataFrame:
    """The table ``queues_values``. ``demand`` and ``costs`` are ``demand_estimates`` and ``driver_costs``, or empty.

    A value set under ``[queues]`` wins, then an estimate, and last what the study file assumes for the market model.
    Under ``log_linear`` demand the estimate for fares is an elasticity, and there is none for waits.
    """
    mean_fare = observed.fares.sum() / observed.served.sum()

    def in_study_money(section: str, name: str) -> tuple[float, str]:
        amount = getattr(getattr(settings, section), name)
        if name in settings.unset_money:
            factor = mean_fare / USUAL_TRIP["fare"]
            return amount * factor, f"the default {section}.{name}, scaled to the mean booked fare"
        return amount, f"{section}.{name}"

    sigma_accept, sigma_source = in_study_money("drivers", "sigma_accept")
    found = {
        "rider_hour_value": (*in_study_money("demand", "value_of_time_per_hour"), True),
        "rider_money_utility": (
            -settings.demand.fare_elasticity / mean_fare,
            "demand.fare_elasticity over the mean booked fare",
            True,
        ),
        "driver_hour_value": (float(observed.fares_per_hour), "the fares of an hour of searching and driving", True),
        "driver_money_utility": (1 / sigma_accept, sigma_source, True),
    }
    stored = pl.concat(table.select("parameter", "estimate", "fixed") for table in (demand, costs))
    known = {name: (estimate, fixed) for name, estimate, fixed in stored.rows()}
    if "fare" in known and log_linear:
        source = "demand_estimates: the fare elasticity over the mean booked fare"
        found["rider_money_utility"] = -known["fare"][0] / mean_fare, source, known["fare"][1]
    elif "fare" in known:
        (fare, fare_fixed), (wait, wait_fixed) = known["fare"], known["wait"]
        found["rider_hour_value"] = 60 * wait / fare, "demand_estimates: wait over fare", fare_fixed or wait_fixed
        found["rider_money_utility"] = -fare, "demand_estimates: fare", fare_fixed
    if "sigma_accept" in known:
        sigma, fixed = known["sigma_accept"]
        found["driver_money_utility"] = 1 / sigma, "driver_costs: sigma_accept", fixed
    for name, (value, source, _) in found.items():
        if given := getattr(settings.queues, name):
            found[name] = given, f"queues.{name}", True
        elif not value > 0:
            raise UsageError(f"Queues clear a market only if waiting costs, but {source} gives 0. Set queues.{name}.")
    rows = [(name, float(value), source, assumed) for name, (value, source, assumed) in found.items()]
    return pl.DataFrame(rows, schema=["parameter", "value", "source", "assumed"], orient="row")
