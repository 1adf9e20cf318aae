"""A change of policy, as a set of levers. The study file names its own under ``[scenarios.<name>]``."""

from dataclasses import dataclass
from datetime import time
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.city import WEEK, Clock, Weekday


class Scope(Section):
    """The trips that start in certain zones at certain times."""

    zones: tuple[str, ...] = ()
    """Zones of the table `market_zones`; none means all."""
    start: Clock = time(0)
    """It applies from this local time."""
    end: Clock = time(0)
    """It applies until this local time, which may be on the next day."""
    weekdays: tuple[Weekday, ...] = Field(default=WEEK, min_length=1)
    """The days on which it starts."""


class NewSurcharge(Scope):
    """An addition to the fares of a scenario. A negative one is a discount, or if `taxed` a subsidy."""

    amount: float = 0.0
    """The sum that is added."""
    share: float = Field(default=0.0, ge=-1)
    """The part of the fare that is added: 0.25 for 25%."""
    channel: Literal["any", "street", "booking"] = "any"
    """The kind of trip to which it applies."""
    taxed: bool = False
    """The city receives it as a tax, instead of the driver."""

    @model_validator(mode="after")
    def _adds_something(self) -> Self:
        if not self.model_fields_set & {"amount", "share"}:
            raise ValueError("give it an amount or a share")
        return self


class DemandShock(Scope):
    """A change in demand that drivers see coming."""

    factor: PositiveFloat
    """Factor on the riders who want a taxi."""


class FareChange(Scope):
    """A factor on fares in certain zones or at certain times, such as a night tariff."""

    factor: PositiveFloat
    """Factor on whole fares."""


class FleetChange(Scope):
    """More or fewer taxis at certain times, phased in and out over half an hour. With zones, the factor applies to
    those zones' share of the fleet, and added taxis start there and then drive anywhere.
    """

    factor: float = Field(gt=0, le=100)
    """Factor on the taxis on duty."""


@dataclass(frozen=True)
class Lever:
    """Marks a field of `Scenario`. The lever's key, flag, column, phrase and docs follow from that one declaration."""

    phrase: str
    """The lever in words, as a template that `report.outcomes.describe` fills in, once for each item of a list."""
    metavar: str = ""
    """The placeholder of its command-line option; empty for a switch."""
    search: tuple[float, float] | None = None
    """The bounds within which goal seeking searches. Sums of money are in mean fares."""
    prices: bool = False
    """It changes what riders pay."""
    bookings: bool = False
    """It does nothing without bookings."""
    place: int = 50
    """Its position in a scenario's description."""


class Scenario(Section):
    """A set of levers. The defaults change nothing. `entry_wage` overrides `fleet` and `hours_elasticity`."""

    fleet: Annotated[float, Lever("{more} taxis", "FACTOR", (0.25, 4), place=10)] = Field(default=1.0, gt=0, le=1000)
    """Factor on the taxis that start and stop work: 1.1 for 10% more."""
    fare: Annotated[PositiveFloat, Lever("fares {up}", "FACTOR", (0.25, 4), prices=True, place=20)] = 1.0
    """Factor on whole fares."""
    booking_fee: Annotated[
        float, Lever("booking fee {up_money}", "MONEY", (-1, 2), prices=True, bookings=True, place=30)
    ] = 0.0
    """Money added to each booked fare, after the factor. Negative for a cut."""
    dispatch: Annotated[Literal["driver-accept", "auto-accept"], Lever("{value}", "RULE", bookings=True, place=0)] = (
        "driver-accept"
    )
    """`driver-accept` lets drivers refuse a booking. Under `auto-accept` the nearest taxi must take it."""
    same_pickups: Annotated[bool, Lever("pickups as today", place=80)] = False
    """Keep today's pickup legs, whatever the dispatch rule and the density of taxis."""
    hours_elasticity: Annotated[
        NonNegativeFloat, Lever("hours respond to earnings (elasticity {value:.3g})", "NUMBER", place=90)
    ] = 0.0
    """Percent more hours on duty for one percent more gross earnings an hour. 0 holds hours fixed."""
    flag_down: Annotated[NonNegativeFloat, Lever("flag-down fare {up}", "FACTOR", (0, 8), prices=True, place=21)] = 1.0
    """Factor on the flag-down part of fares, applied before `fare`. That part is the flag-down of the last day's
    tariff, at most 90% of a pair's fare, or without a tariff the intercept of fares on distance. Flat fares do not
    change.
    """
    metered: Annotated[NonNegativeFloat, Lever("metered part {up}", "FACTOR", (0.1, 5), prices=True, place=22)] = 1.0
    """Factor on the rest of a street fare, today's surcharges included. A booked fare changes by the same sum."""
    surcharges: Annotated[
        tuple[NewSurcharge, ...],
        Lever("{surcharge}{scope}", "amount=2,zone=NAME,start=07:00,end=09:00,taxed=true", prices=True, place=40),
    ] = ()
    """Additions to fares by zone and time, kept by the driver or taxed."""
    shocks: Annotated[
        tuple[DemandShock, ...], Lever("demand × {value.factor:g}{scope}", "factor=5,zone=NAME,start=12:00,end=12:30")
    ] = ()
    """Expected changes in demand by zone and time."""
    extra_cost_per_km: Annotated[float, Lever("cost of a km {up_money}", "MONEY", (0, 0.25))] = 0.0
    """Money added to drivers' cost of a kilometre."""
    entry_wage: Annotated[PositiveFloat | None, Lever("free entry down to {money} an hour", "MONEY", place=11)] = None
    """Free entry: the fleet moves, within 0.1 to 10 times today's, until net earnings an hour equal this. `fleet` and
    `hours_elasticity` then do nothing.
    """
    frictionless: Annotated[bool, Lever("frictionless matching")] = False
    """Street riders and taxis meet in every zone as they do at a rank, where today's idle taxis would serve 98%."""
    planner: Annotated[bool, Lever("a planner steers")] = False
    """A social planner directs vacant taxis, to maximise riders' and drivers' surplus together."""
    assigned_share: Annotated[
        float, Lever("{share} of bookings auto-accepted", "SHARE", (0, 1), bookings=True, place=1)
    ] = Field(default=0.0, ge=0, le=1)
    """The share of bookings that the nearest taxi must take. 1 is auto-accept."""
    hide_destination: Annotated[bool, Lever("destinations hidden", bookings=True, place=2)] = False
    """An offer shows neither destination nor fare, so drivers decide on the pickup alone."""
    refusal_penalty: Annotated[
        NonNegativeFloat, Lever("a refusal costs {money}", "MONEY", (0, 1), bookings=True, place=3)
    ] = 0.0
    """What a driver pays the operator for refusing a booking."""
    commission: Annotated[float | None, Lever("commission of {share}", "SHARE", (0, 0.9), bookings=True)] = Field(
        default=None, ge=0, le=0.9
    )
    """The operator's share of booked fares. Left out, it stays at `dispatch.commission`."""
    fare_changes: Annotated[
        tuple[FareChange, ...],
        Lever("fares {up}{scope}", "factor=1.2,start=22:00,end=05:00,weekday=fri,weekday=sat", prices=True, place=23),
    ] = ()
    """Factors on fares by hour, weekday or zone, such as a night tariff."""
    fleet_changes: Annotated[
        tuple[FleetChange, ...], Lever("{more} taxis{scope}", "factor=1.2,start=07:00,end=10:00", place=12)
    ] = ()
    """Factors on the fleet by hour, weekday or zone, such as peak licences."""
    min_pay_per_trip: Annotated[NonNegativeFloat, Lever("at least {money} a trip", "MONEY", (0, 3), place=60)] = 0.0
    """A floor under the driver's pay for the mean trip between two zones, so single short trips are not lifted."""
    min_pay_per_hour: Annotated[NonNegativeFloat, Lever("at least {money} an hour", "MONEY", (0, 8), place=61)] = 0.0
    """A floor under gross earnings an hour on duty, over the modelled hours as a whole."""
    floor_paid_by: Annotated[Literal["operator", "riders", "city"], Lever("paid by the {value}", "WHO", place=62)] = (
        "operator"
    )
    """Who pays for a floor: `operator`, `city`, or `riders` through higher fares."""
    lease: Annotated[NonNegativeFloat, Lever("lease {up}", "FACTOR", (0, 3), place=70)] = 1.0
    """Factor on what drivers pay licence owners. It moves money between the two, and nothing else."""

    def scopes(self) -> list[Scope]:
        """The levers' items that apply only in certain zones or at certain times."""
        return [part for name in levers() if lever_type(name) is tuple for part in getattr(self, name)]

    def pulled(self) -> dict[str, Lever]:
        """The levers that differ from their defaults."""
        fields = type(self).model_fields
        return {name: lever for name, lever in levers().items() if getattr(self, name) != fields[name].default}


def levers() -> dict[str, Lever]:
    """Every lever's declaration, by the field names of `Scenario`."""
    return {
        name: next(mark for mark in field.metadata if isinstance(mark, Lever))
        for name, field in Scenario.model_fields.items()
    }


def lever_type(name: str) -> type:
    """`tuple` for a list, `str` for a choice of words, and otherwise `bool` or `float`."""
    default = Scenario.model_fields[name].default
    return float if default is None else type(default)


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
    """Solve the experiments again on each bootstrap draw."""
