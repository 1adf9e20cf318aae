"""What a market is, what drivers care about, and what an equilibrium holds.

Axes are T periods, Z zones and H hours of the work window. Counts are those of a mean working day.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from flagfall.parallel import Arrays
from flagfall.typing import Flags, Floats, Ints

QUEUE_EFFICIENCY = 8.0
"""The exponent of the smooth minimum by which taxis and riders meet at a rank."""


@dataclass(frozen=True)
class Record:
    """A dataclass of arrays and numbers that can be kept as `Arrays`. A field that is None is left out."""

    def to_arrays(self, prefix: str = "") -> Arrays:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {prefix + name: np.asarray(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str = "") -> Self:
        found: dict[str, Any] = {f.name: arrays[prefix + f.name] for f in fields(cls) if prefix + f.name in arrays}
        return cls(**{name: value.item() if value.ndim == 0 else value for name, value in found.items()})


@dataclass(frozen=True)
class DriverParameters(Record):
    """Drivers' costs and tastes, in money, and the efficiency of dispatch."""

    cost_per_km: float
    cost_per_min: float
    booking_cost: float
    sigma_accept: float
    sigma_move: float
    dispatch_efficiency: float
    stay_bonus: float = 0.0
    """Buchholz's bonus for not moving, as a fraction of one period's value in the zone."""


@dataclass(frozen=True)
class Market(Record):
    """Everything that drivers take as given."""

    period_minutes: float
    hour: Ints
    """[T] Each period's place on the hour axis: 0, 0, ..., 1, 1, ..., H - 1."""

    entries: Floats
    """[T, Z] Taxis that start work. The first period's are the opening stock."""
    exits: Floats
    """[T] Taxis that stop work."""
    exit_rate: Floats
    """[Z] The relative chance of stopping in each zone."""

    street_rate: Floats
    """[T, Z] λ, street riders a period."""
    alpha: Floats
    """[Z] α of the zone's region. Not used in queue zones."""
    is_queue: Flags
    """[Z] Taxis and riders meet at a rank, with almost no friction."""
    bookings: Floats
    """[T, Z] B, bookings a period, served or not."""

    street_share: Floats
    """[H, Z, Z] M, street riders' destinations. Rows sum to 1."""
    booking_share: Floats
    """[H, Z, Z] b / B, bookings' destinations. Rows sum to 1."""
    street_fare: Floats
    """[H, Z, Z]"""
    booking_fare: Floats
    """[H, Z, Z] With the booking fee."""
    trip_km: Floats
    """[H, Z, Z] δ, with the passenger."""
    trip_min: Floats
    """[H, Z, Z] Minutes with the passenger."""
    pickup_km: Floats
    """[H, Z] δp, from accepting a booking to its rider."""
    pickup_min: Floats
    """[H, Z]"""

    pull: Floats
    """[Z, Z] π, a zone pair's constant pull on vacant taxis. Rows sum to 1, and zero forbids the move."""
    move_km: Floats
    """[Z, Z] The length of a vacant move. Staying is free, whatever the diagonal holds."""

    street_periods: Floats | None = None
    """[H, Z, Z] τ, how long a street hail keeps a taxi away. None: `trip_min` in periods."""
    booking_periods: Floats | None = None
    """[H, Z, Z] The same for a booking, less its pickup leg. None: `trip_min` in periods."""
    move_periods: Ints | None = None
    """[Z, Z] Whole periods that a vacant move takes. None: one."""
    rank_capacity: Floats | None = None
    """[Z] The most taxis a period that a queue zone can load. None or infinity: no limit."""
    auto_accept: bool = False
    """Drivers must take every booking that they are offered."""
    pickup_taxis: Floats | None = None
    """[T, Z] The supply at which pickup legs are as given; they scale with sqrt(this / taxis). None: they are fixed."""
    extra_cost_per_km: float = 0.0
    """Added to drivers' own cost of a kilometre."""
    tax: Floats | None = None
    """[H, Z, Z, 2] What street and booked riders pay beyond the fare, and drivers do not get."""
    crowd: Floats | None = None
    """[H, Z] The factor by which demand shocks have multiplied travellers. Arrivals include it already."""
    planner_prize: Floats | None = None
    """[H, Z, Z, 2] What a trip is worth to others than its driver. If it is given, a planner steers the taxis."""

    def by_hour(self, values: Floats) -> Floats:
        """Sums [T, ...] over the periods of each hour, to [H, ...]."""
        return sum_by_hour(self.hour, values)


@dataclass(frozen=True)
class Equilibrium(Record):
    """Supply, choices and values that are consistent with each other."""

    taxis: Floats
    """[T, Z] v, available taxis."""
    value: Floats
    """[T, Z] V, the worth of being available."""
    offers: Floats
    """[T, Z] o, bookings that reach a driver."""
    booked_trips: Floats
    """[T, Z] Σ e, bookings accepted."""
    street_trips: Floats
    """[T, Z] m, street hails picked up."""
    exits: Floats
    """[T, Z] Taxis that stop work."""
    pickup_scale: Floats
    """[T, Z] The factor on the market's pickup legs."""
    accept: Floats
    """[T, Z, Z] a, the chance that an offered booking is taken."""
    accepted: Floats
    """[H, Z, Z] Σ o a over each hour. Times `booking_share`, it gives booked trips by destination."""
    moves: Floats
    """[T, Z, Z] P, where an unmatched taxi searches next. Rows sum to 1."""
    sweeps: int = 0
    """Backward and forward passes that the solver took."""


def sum_by_hour(hour: Ints, values: Floats) -> Floats:
    """Sums [T, ...] over the periods of each hour, to [H, ...]."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(hour, prepend=-1)), axis=0)


def ratio(top: Floats, bottom: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """``top / bottom`` where the bottom is positive."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)
