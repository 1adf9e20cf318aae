"""Settings of the estimation sample, the starting values, the bootstrap, supply and drivers' parameters."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from flagfall.study.sections.base import Section

DriverParameter = Literal[
    "cost_per_km",
    "cost_per_min",
    "booking_cost",
    "sigma_accept",
    "sigma_move",
    "dispatch_efficiency",
    "stay_bonus",
    "stay_share",
    "rank_stay_share",
    "appeal",
    "size_exponent",
    "reach_min",
    "break_share",
]


class Estimation(Section):
    """The estimation sample, the starting values and the intervals."""

    from_: date | None = Field(default=None, alias="from")
    """The first day of the sample. Unset: the first day with data."""
    to: date | None = None
    """The last day of the sample. Unset: the last day with data."""
    last_days: int | None = Field(default=None, ge=2)
    """Keep only this many of the latest working days between those dates."""
    max_failed_share: float = Field(default=0.2, ge=0, le=1)
    """Failed days are skipped and listed up to this share of the sample's working days. Past it, estimation stops."""
    seed: int = Field(default=0, ge=0)
    """Seeds the starting values and the bootstrap."""
    starts: int = Field(default=4, ge=1)
    """The number of starting values for drivers' costs: the two-step estimate, and random values around it."""
    bootstrap_draws: int = Field(default=30, ge=0)
    """The number of bootstrap draws, which resample days. Intervals and ranges need them, and 0 turns both off."""
    resample_weeks: bool = True
    """Resample whole weeks where the sample has at least eight, since consecutive days are correlated."""
    holdout_share: float = Field(default=0.25, ge=0, le=0.5)
    """The share of days held out of a second estimation, to measure out-of-sample fit. 0 turns it off."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.from_ and self.to and self.from_ > self.to:
            raise ValueError(f"from ({self.from_}) is after to ({self.to})")
        if self.bootstrap_draws in (1, 2):
            raise ValueError("bootstrap_draws must be 0 (no intervals) or at least 3")
        return self


class SupplySettings(Section):
    """Where the count of available taxis comes from."""

    source: Literal["gps", "trips"] = "gps"
    """`gps` counts available taxis from pings; `trips` infers them from trips and `fleet`."""
    fleet: PositiveFloat | tuple[PositiveFloat, ...] | None = None
    """Taxis on duty when the source is `trips`: one number, or one for each hour of the work window."""
    rank_capacity_per_hour: dict[str, PositiveFloat] = Field(default_factory=dict)
    """The most taxis an hour that a queue zone's rank can load, by zone name."""


class DriverSettings(Section):
    """Drivers' parameters. A value here is used only if it is listed in `fixed`, or if the data cannot identify it. A
    sum of money that you leave out is scaled to the study's fares: the defaults suit a fare of 12 for 6 km and 15
    minutes.
    """

    cost_per_km: NonNegativeFloat = 0.12
    """Running cost of a kilometre, in the study's currency."""
    cost_per_min: NonNegativeFloat = 0.05
    """Cost of a minute on a job, beyond the opportunity cost of not searching."""
    booking_cost: float = 0.5
    """Cost of taking a booking, beyond its pickup leg."""
    sigma_accept: PositiveFloat = 2.0
    """Scale of the driver's private logit shock when accepting or refusing a booking, in money."""
    sigma_move: PositiveFloat = 5.0
    """Scale of the driver's private logit shock when choosing where to search, in money."""
    dispatch_efficiency: PositiveFloat = 3.0
    """Density form: how evenly idle taxis are spread around bookings, which is always assumed. Urn-ball: how close
    offers come to the lesser of taxis and bookings.
    """
    drivers_asked: float = Field(default=3.0, ge=1, le=10)
    """The most drivers who are asked about one booking; always assumed. The urn-ball form asks one."""
    stay_bonus: float = Field(default=0.0, ge=0, le=0.9)
    """Trips only: the bonus for searching on in the same zone, as a fraction of one period's value there."""
    stay_share: float = Field(default=0.5, gt=0, lt=1)
    """Trips only: the share of unmatched taxis that would stay in their zone if all zones had the same value."""
    rank_stay_share: float = Field(default=0.8, gt=0, lt=1)
    """Trips only: `stay_share` for taxis in line at a rank. It is also the upper bound of its estimate, because long
    waits include breaks. Raise it toward 0.99 if supply.fleet counts taxis that are parked in line.
    """
    size_exponent: float = Field(default=0.5, ge=-1, le=2)
    """Trips only: a zone attracts vacant taxis in proportion to its pickups raised to this power."""
    reach_min: PositiveFloat = 5.0
    """Trips only: the attraction of a zone that is not a neighbour falls by a factor of e with each drive of this many
    minutes.
    """
    break_share: float = Field(default=0.1, ge=0, le=0.9)
    """Trips only: the share of the spells between a taxi's trips that include a break. It affects only the moments."""
    fixed: tuple[DriverParameter, ...] = ()
    """Parameters to hold at the values above. `appeal`, a zone effect in search without GPS, is held at zero."""
