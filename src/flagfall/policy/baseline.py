"""The baseline, which is the fitted market with its equilibrium, and the quantities that any market implies."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from flagfall.estimate.demand.model import DemandModel, Response
from flagfall.estimate.meeting.correction import warm_start
from flagfall.estimate.today import BASELINE_TOLERANCE, Today
from flagfall.market.arrays import DriverParameters, Equilibrium, Market, Record, ratio
from flagfall.market.equilibrium import solve
from flagfall.market.passes import UrnBallPasses
from flagfall.market.riders import BOOKING, STREET
from flagfall.market.steps import State
from flagfall.market.waits import PeriodWaits
from flagfall.parallel import Arrays, prefixed
from flagfall.typing import Flags, Floats, Ints, Names

if TYPE_CHECKING:
    from flagfall.policy.outcomes import Accounts

LEASE_SHARE = 0.38
"""The lease as a share of fares, if the study file gives none: New York's $105 of $275 a shift in 2012."""


@dataclass(frozen=True)
class Local(Record):
    """Facts about the study that levers refer to and that `Market` does not hold."""

    zones: Names
    """[Z] Names."""
    start_minute: int
    """When the work window opens, in minutes after midnight."""
    flag_down: float | None = None
    """The fare on boarding, if the study file has a tariff."""
    flat: Flags | None = None
    """[Z, Z] The pairs that have a flat fare."""
    weekdays: Ints | None = None
    """[D] The weekday of each day of the sample, 0 for Monday. None: Monday to Friday."""
    in_week: bool = False
    """The rest of the week is modelled too."""
    lease_per_hour: float | None = None
    """None: `LEASE_SHARE` is assumed."""


@dataclass(frozen=True)
class Baseline:
    """Today's market in the model. Scenarios are compared with this, not with the data."""

    market: Market
    drivers: DriverParameters
    equilibrium: Equilibrium
    demand: DemandModel
    nearest_km: Floats
    """[H, Z] Pickup legs at today's supply if the nearest taxi were sent."""
    nearest_min: Floats
    local: Local | None = None

    @classmethod
    def solve(
        cls,
        market: Market,
        drivers: DriverParameters,
        demand: DemandModel,
        nearest: tuple[Floats, Floats] | None = None,
        start: Equilibrium | None = None,
        tolerance: float = BASELINE_TOLERANCE,
    ) -> Self:
        """The baseline of a given market. `nearest` is `nearest_km` and `nearest_min`, by default today's legs."""
        nearest = nearest or (market.pickup_km, market.pickup_min)
        return cls(market, drivers, solve(market, drivers, start, tolerance), demand, *nearest)

    @classmethod
    def of(cls, today: Today, demand: DemandModel, local: Local | None = None) -> Self:
        return cls(today.market, today.drivers, today.equilibrium, demand, today.nearest_km, today.nearest_min, local)

    @property
    def start(self) -> Floats | None:
        """A warm start from which `build_today` finds a similar baseline, such as a draw's."""
        found = self.equilibrium
        if self.market.meeting:
            return warm_start(self.market, found)
        return UrnBallPasses.supply(found.taxis, found.booked_trips, found.street_trips, found.pickup_scale)

    @property
    def surplus_is_assumed(self) -> bool:
        """Whether riders' surplus depends on an assumed parameter."""
        meeting = self.market.meeting
        parts = (meeting.matching.assumed, meeting.dispatch.assumed, meeting.waits.time_out_assumed) if meeting else ()
        return bool(self.demand.fixed) or any(parts)

    @property
    def lease_is_assumed(self) -> bool:
        return self.local is None or self.local.lease_per_hour is None

    @cached_property
    def lease_per_hour(self) -> float:
        if self.local and self.local.lease_per_hour is not None:
            return self.local.lease_per_hour
        earned = (trips(self.market, self.equilibrium) * earnings(self.market)).sum()
        return LEASE_SHARE * float(earned / hours_on_duty(self.market).sum())

    @cached_property
    def response(self) -> Response:
        """Riders' demand, calibrated to this baseline's arrivals."""
        return self.demand.calibrate(self.would_be_riders, self.fares)

    @cached_property
    def waits(self) -> Floats:
        """[H, Z, Z, 2] In minutes."""
        return waits(self.market, self.equilibrium, self.demand.street_base_wait_min)

    @cached_property
    def fares(self) -> Floats:
        """[H, Z, Z, 2] What riders pay."""
        return fares(self.market)

    @cached_property
    def would_be_riders(self) -> Floats:
        """[H, Z, Z, 2]"""
        return would_be_riders(self.market)

    @cached_property
    def accounts(self) -> "Accounts":
        from flagfall.policy.outcomes import account

        return account(self, self.market, self.equilibrium, long_run=False)

    @cached_property
    def rider_surplus(self) -> Floats:
        """[H, Z, Z]"""
        return self.response.surplus()

    def to_arrays(self) -> Arrays:
        return {
            **self.market.to_arrays("market."),
            **self.drivers.to_arrays("drivers."),
            **self.equilibrium.to_arrays("equilibrium."),
            **{f"demand.{name}": value for name, value in self.demand.to_arrays().items()},
            "nearest_km": self.nearest_km,
            "nearest_min": self.nearest_min,
            **(self.local.to_arrays("local.") if self.local else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(
            Market.from_arrays(arrays, "market."),
            DriverParameters.from_arrays(arrays, "drivers."),
            Equilibrium.from_arrays(arrays, "equilibrium."),
            DemandModel.from_arrays(prefixed(arrays, "demand.")),
            arrays["nearest_km"],
            arrays["nearest_min"],
            Local.from_arrays(arrays, "local.") if "local.zones" in arrays else None,
        )


def by_mode(street: Floats, booking: Floats) -> Floats:
    """Stacks street and booking figures on a last axis, the mode, as the demand model has them."""
    both = np.empty((*np.broadcast_shapes(np.shape(street), np.shape(booking)), 2))
    both[..., STREET], both[..., BOOKING] = street, booking
    return both


def both_modes(values: Floats) -> Floats:
    """The sum over the last axis, the mode. NumPy's own sum is many times slower on so short an axis."""
    return values[..., STREET] + values[..., BOOKING]


def all_destinations(values: Floats) -> Floats:
    """Sums [H, Z, Z, 2] over destinations, to [H, Z, 2]."""
    return np.ones(values.shape[2]) @ values


def earnings(market: Market) -> Floats:
    """[H, Z, Z, 2] What drivers get for a trip."""
    return by_mode(market.street_fare, market.booking_fare)


def fares(market: Market) -> Floats:
    """[H, Z, Z, 2] What riders pay."""
    return sum((part for part in (market.tax, market.operator_take) if part is not None), earnings(market))


def hours_on_duty(market: Market) -> Floats:
    """[H] The whole fleet's."""
    return market.by_hour(np.cumsum(market.entries.sum(axis=1) - market.exits)) * market.period_minutes / 60


def trips(market: Market, found: Equilibrium) -> Floats:
    """[H, Z, Z, 2] Riders who are served."""
    street = market.by_hour(found.street_trips)[..., None] * market.street_share
    return by_mode(street if found.hailed is None else found.hailed, found.accepted * market.booking_share)


def would_be_riders(market: Market) -> Floats:
    """[H, Z, Z, 2] Riders who want a taxi, served or not."""
    street, bookings = market.by_hour(market.street_rate), market.by_hour(market.bookings)
    return by_mode(street[..., None] * market.street_share, bookings[..., None] * market.booking_share)


def street_attempts(market: Market, found: Equilibrium | State) -> Floats:
    """[H, Z] Riders who try to hail, including those whose booking failed."""
    fallback = market.meeting.matching.fallback if market.meeting else 0.0
    return market.by_hour(market.street_rate + fallback * (market.bookings - found.booked_trips))


def waits(market: Market, found: Equilibrium | State, street_base_min: float) -> Floats:
    """[H, Z, Z, 2] Minutes that riders wait, from the shares served. Only the urn-ball form uses `street_base_min`."""
    street, booking = waits_by_mode(market, found, street_base_min)
    return by_mode(street[..., None], booking)


def waits_by_mode(market: Market, found: Equilibrium | State, street_base_min: float) -> tuple[Floats, Floats]:
    """The same for hails, [H, Z], whose wait does not depend on the destination, and for bookings, [H, Z, Z]."""
    bookings = market.by_hour(market.bookings)
    hailed = ratio(market.by_hour(found.street_trips), street_attempts(market, found), 1.0)
    booked = ratio(found.accepted, bookings[..., None], 1.0)
    fetched = found.booked_trips if market.meeting else market.bookings
    scale = ratio(market.by_hour(fetched * found.pickup_scale), market.by_hour(fetched), 1.0)
    rule = market.meeting.waits if market.meeting else PeriodWaits(street_base_min, market.period_minutes)
    return rule.street(hailed), rule.booking(market.pickup_minutes(scale)[..., None], booked)
