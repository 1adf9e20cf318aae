"""A change of policy, as a set of levers. The study file names its own under ``[scenarios.<name>]``."""

from datetime import time
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.city import Clock


class Scope(Section):
    """The trips that start in certain zones at certain times."""

    zones: tuple[str, ...] = ()
    """Zones of the table `market_zones`; none means all."""
    start: Clock = time(0)
    """It applies from this local time."""
    end: Clock = time(0)
    """It applies until this local time."""


class NewSurcharge(Scope):
    """An addition to the fares of a scenario. A negative one is a discount, or if `taxed` a subsidy."""

    amount: float = 0.0
    """The sum that is added."""
    share: float = Field(default=0.0, ge=-1)
    """The part of the fare that is added: 0.25 for 25%."""
    channel: Literal["any", "street", "booking"] = "any"
    """The kind of trip to which it applies."""
    taxed: bool = False
    """The city gets it, not the driver."""

    @model_validator(mode="after")
    def _adds_something(self) -> Self:
        if not self.model_fields_set & {"amount", "share"}:
            raise ValueError("give it an amount or a share")
        return self


class Shock(Scope):
    """A change in demand that drivers see coming."""

    factor: PositiveFloat
    """Factor on the riders who want a taxi."""


class Scenario(Section):
    """Levers that combine freely. The defaults change nothing."""

    fleet: float = Field(default=1.0, gt=0, le=1000)
    """Factor on the taxis that start and stop work."""
    fare: PositiveFloat = 1.0
    """Factor on whole fares."""
    booking_fee: float = 0.0
    """Money added to each booked fare, after the factor. Negative for a cut."""
    dispatch: Literal["driver-accept", "auto-accept"] = "driver-accept"
    """Whether drivers may refuse a booking, or the nearest taxi must take it."""
    same_pickups: bool = False
    """Keep today's pickup legs, whatever the dispatch rule and the density of taxis."""
    hours_elasticity: NonNegativeFloat = 0.0
    """Percent more hours on duty for one percent more gross earnings an hour. 0 holds hours fixed."""
    flag_down: NonNegativeFloat = 1.0
    """Factor on the flag-down part of fares."""
    metered: NonNegativeFloat = 1.0
    """Factor on the rest of a street fare. A booked fare changes by the same sum."""
    surcharges: tuple[NewSurcharge, ...] = ()
    """Additions to fares by zone and time, kept by the driver or taxed."""
    shocks: tuple[Shock, ...] = ()
    """Expected changes in demand by zone and time."""
    extra_cost_per_km: float = 0.0
    """Money added to drivers' cost of a kilometre."""
    entry_wage: PositiveFloat | None = None
    """Free entry: taxis join or leave until net earnings an hour equal this. It overrides `fleet`."""
    frictionless: bool = False
    """Street riders and taxis meet in every zone as they do at a rank."""
    planner: bool = False
    """A planner steers vacant taxis, for riders' and drivers' gains together."""


STANDARD = {
    "no_change": Scenario(),
    "auto_accept": Scenario(dispatch="auto-accept"),
    "auto_accept_same_pickups": Scenario(dispatch="auto-accept", same_pickups=True),
    "fleet_up_10": Scenario(fleet=1.1),
    "fare_up_10": Scenario(fare=1.1),
}
"""The scenarios of every study. Those that change dispatch are run only where there are bookings."""

Experiment = Literal[
    "metered_up_25",
    "busiest_zone_shock",
    "optimal_tariff",
    "zero_rent",
    "frictionless",
    "combined",
    "planner",
    "planner_zero_rent",
    "no_entry_limit",
]
EXPERIMENTS: tuple[Experiment, ...] = get_args(Experiment)
"""The scenarios that the group `regulation` adds."""


def _with_todays(factors: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({*factors, 1.0}))


class Regulation(Section):
    """Experiments with tariffs, entry, rents and matching, and who gains from them."""

    enabled: bool = False
    """Run the group `regulation` with everything else. Otherwise it runs only when selected."""
    experiments: tuple[Experiment, ...] = Field(default=EXPERIMENTS, min_length=1)
    """The scenarios to add to `counterfactuals`."""
    flag_down_factors: Annotated[tuple[NonNegativeFloat, ...], AfterValidator(_with_todays)] = (
        0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.25
    )  # fmt: skip
    """The grid's factors on the flag-down fare. 1 is always among them."""
    metered_factors: Annotated[tuple[PositiveFloat, ...], AfterValidator(_with_todays)] = (
        0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2
    )  # fmt: skip
    """The grid's factors on the metered part. 1 is always among them."""
    objective: Literal["rider_surplus", "hausman"] = "rider_surplus"
    """What the best tariff maximises: the demand model's surplus, or the Hausman bound under random matching."""
    lease_per_hour: NonNegativeFloat | None = None
    """What a driver pays for the licensed cab, per hour on duty. Left out, 38% of today's fares is assumed."""
    ownership_cost_per_km: NonNegativeFloat = 0.0
    """The depreciation that drivers would bear in place of the lease."""
    entry_wage: PositiveFloat | None = None
    """The net earnings an hour at which entry stops in `no_entry_limit`. Left out, today's less the lease."""
    intervals: bool = True
    """Solve the experiments again on each resample of the days."""
