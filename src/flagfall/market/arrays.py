"""The model's inputs, `Market` and `DriverParameters`, and its output, `Equilibrium`.

Axes are T periods, Z zones and H hours of the work window. Counts are those of a mean working day.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.market.dispatch import NearbyOffers
from flagfall.market.matching import IdleDensity
from flagfall.market.record import Record, ratio, sum_by_hour
from flagfall.market.waits import RideWaits
from flagfall.typing import Flags, Floats, Ints

NEXT_MORNING_MIN = 90
"""How far past the end of a 24-hour day jobs are still valued."""


@dataclass(frozen=True)
class Meeting(Record):
    """The density form's matching function, dispatch rule and waiting times."""

    matching: IdleDensity
    dispatch: NearbyOffers
    waits: RideWaits


@dataclass(frozen=True)
class DriverParameters(Record):
    """Drivers' costs and the scales of their logit shocks, in money, and the efficiency of dispatch."""

    cost_per_km: float
    cost_per_min: float
    booking_cost: float
    sigma_accept: float
    sigma_move: float
    dispatch_efficiency: float
    stay_bonus: float = 0.0
    """Buchholz's bonus for not moving, as a fraction of one period's value in the zone."""
    drivers_asked: float = 1.0
    """The most drivers who are asked about one booking, at the usual supply. The urn-ball form asks one."""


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
    """[Z] The relative hazard of stopping work in each zone."""

    street_rate: Floats
    """[T, Z] λ, street riders a period."""
    alpha: Floats
    """[Z] α, the urn-ball's matching friction in the zone's region. Not used in queue zones."""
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
    """[H, Z, Z] What the driver gets, with the booking fee."""
    trip_km: Floats
    """[H, Z, Z] δ, with the passenger."""
    trip_min: Floats
    """[H, Z, Z] Minutes with the passenger."""
    pickup_km: Floats
    """[H, Z] δp, from accepting a booking to its rider."""
    pickup_min: Floats
    """[H, Z]"""

    pull: Floats
    """[Z, Z] π, whose log is the constant in the logit of vacant moves. Rows sum to 1; 0 forbids a move."""
    move_km: Floats
    """[Z, Z] The length of a vacant move. The diagonal is ignored, since staying is free."""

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
    """[T, Z] The `Equilibrium.pickup_taxis` at which pickup legs are as given. None: the legs are fixed."""
    extra_cost_per_km: float = 0.0
    """Added to drivers' own cost of a kilometre."""
    tax: Floats | None = None
    """[H, Z, Z, 2] What street and booked riders pay beyond the fare, and drivers do not get."""
    crowd: Floats | None = None
    """[H, Z] The factor by which demand shocks have multiplied travellers. Arrivals include it already."""
    planner_prize: Floats | None = None
    """[H, Z, Z, 2] A trip's surplus to everyone but its driver. If it is given, a social planner steers the taxis."""
    meeting: Meeting | None = None
    """The density form. None is the urn-ball form, as in a market that was stored without this field."""
    appeal: Floats | None = None
    """[H, Z] A calibrated term added to log π toward each zone, so that baseline idle taxis match the counts."""
    assigned_share: float = 0.0
    """The share of bookings that drivers cannot refuse, unless `auto_accept` is set."""
    hide_destination: bool = False
    refusal_penalty: float = 0.0
    operator_take: Floats | None = None
    """[H, Z, Z, 2] What riders pay and the operator keeps, less what it adds to drivers' pay."""
    pay_floor: float = 0.0
    """Gross earnings an hour on duty are topped up to this, over the window as a whole."""
    city_pays_floor: bool = False
    """If false, the operator pays for `pay_floor`."""
    lease_factor: float = 1.0
    wraps: bool = False
    """The window is 24 hours, so its terminal values are those of its own morning."""

    @property
    def assigned(self) -> float:
        """The share of bookings that drivers cannot refuse."""
        return 1.0 if self.auto_accept else self.assigned_share

    @property
    def periods_after(self) -> int:
        """The periods past the end of a 24-hour day in which jobs are still valued."""
        return min(round(NEXT_MORNING_MIN / self.period_minutes), len(self.hour) // 2) if self.wraps else 0

    def by_hour(self, values: Floats) -> Floats:
        """Sums [T, ...] over the periods of each hour, to [H, ...]."""
        return sum_by_hour(self.hour, values)

    @property
    def hourly_pull(self) -> Floats:
        """[H, Z, Z] π with the hour's appeal. Each row keeps its sum, so appeal adds nothing to V."""
        if self.appeal is None:
            return np.broadcast_to(self.pull, self.trip_km.shape)
        tilted = self.pull * np.exp(self.appeal[:, None, :])
        return tilted * ratio(self.pull.sum(axis=1), tilted.sum(axis=2))[..., None]

    @property
    def capacity(self) -> Floats:
        """[Z] The most street hails a period: a rank's capacity, and infinity elsewhere."""
        return np.where(self.is_queue, np.inf if self.rank_capacity is None else self.rank_capacity, np.inf)

    @property
    def driving_min(self) -> Floats:
        """[H, Z] The part of a pickup's time that changes with its length."""
        return np.maximum(self.pickup_min - (self.meeting.dispatch.boarding_min if self.meeting else 0.0), 0)

    def pickup_minutes(self, scale: Floats) -> Floats:
        """[H, Z] A pickup's time when its length is multiplied by `scale`."""
        return self.pickup_min + self.driving_min * (scale - 1)


@dataclass(frozen=True)
class Equilibrium(Record):
    """Supply, drivers' values and choice probabilities at the fixed point."""

    taxis: Floats
    """[T, Z] v, available taxis. As in the panel, one that takes a booking counts in the rider's zone."""
    value: Floats
    """[T, Z] V, the value function of an available taxi."""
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
    """[T, Z, Z] a, the probability that a booking which reaches drivers is accepted."""
    accepted: Floats
    """[H, Z, Z] Σ o a over each hour. Times `booking_share`, it gives booked trips by destination."""
    moves: Floats
    """[T, Z, Z] P, where an unmatched taxi searches next. Rows sum to 1."""
    sweeps: int = 0
    """Backward and forward passes that the solver took."""
    hailed: Floats | None = None
    """[H, Z, Z] Street trips by destination. None: they follow the market's `street_share`."""
    supply_around: Floats | None = None
    """[T, Z] Idle taxis around a booking that reaches one, relative to the zone's mean. Density form only."""
    asked: Floats | None = None
    """[T, Z] Drivers asked about such a booking. Density form only."""
    unfelt: Floats | None = None
    """[T, Z] The effect of offer rules on drivers' surplus that `value` omits: it counts only extra bookings' pay."""
    wait_min: Floats | None = None
    """[H, Z, Z, 2] The waits to which riders have responded. Long run only."""

    @property
    def idle(self) -> Floats:
        """[T, Z] n, the taxis that found no job."""
        return np.maximum(self.taxis - self.booked_trips - self.street_trips, 0)

    @property
    def pickup_taxis(self) -> Floats:
        """[T, Z] The supply on which the length of a pickup depends."""
        return self.taxis if self.supply_around is None or self.asked is None else self.supply_around / self.asked
