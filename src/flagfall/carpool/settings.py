"""The ``[carpool]`` section of the study file."""

import datetime as dt
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.inputs import Feed, Words

ROUTE = ("origin_lon", "origin_lat", "destination_lon", "destination_lat")
Preference = Literal["intercept", "detour_cost", "route_length", "detour_sd", "noise_sd", "discount"]


class RequestLog(Feed):
    """A carpool platform's requests, one row each."""

    FIELDS: ClassVar[tuple[str, ...]] = (
        *("passenger_id", "created_at", "answered_at", "cancelled_at", "driver_id", *ROUTE),
        *("fare", "alternative_fare", "took_alternative"),
    )

    files: Words = ()
    """Paths, absolute or relative to the study."""


class SearchLog(Feed):
    """A carpool platform's drivers, one row for each search."""

    FIELDS: ClassVar[tuple[str, ...]] = ("driver_id", "arrived_at", "left_at", *ROUTE)

    files: Words = ()
    """Paths, absolute or relative to the study."""


class CarpoolEstimation(Section):
    """How preferences are estimated from the logs."""

    answer_hazard: float | None = Field(default=None, gt=0)
    """The hazard, per second, at which passengers expect an answer. By default, the hazard in the logs."""
    long_trip_km: float = Field(default=20.0, gt=0)
    """Trips from this length have their own mean valuation."""
    driver_horizon_min: float = Field(default=19.6, gt=0)
    """A driver's mean planned search time, in minutes. It is assumed, not estimated."""
    arrival_window_s: float = Field(default=60.0, ge=0, le=600)
    """A driver who answers an already waiting request within this time answers on arrival."""
    inequalities: Literal["extended", "paper"] = "extended"
    """`extended` adds inequalities on which request is answered on arrival. `paper` gives a much wider set."""
    draws: int = Field(default=50, ge=2, le=1000)
    """Simulation draws for each driver."""
    points: int = Field(default=18, ge=2)
    """Vectors of drivers' preferences tested in each round of the search for the confidence set."""
    rounds: int = Field(default=10, ge=1)
    """Rounds of the search for the confidence set."""
    box: dict[Preference, tuple[float, float]] = {}  # noqa: RUF012 - pydantic copies defaults
    """Parameter = [low, high] to search in place of the default range. Equal ends fix it."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name, (low, high) in self.box.items():
            if low > high or (low < 0 and name in ("detour_sd", "noise_sd", "discount")):
                raise ValueError(
                    f"box.{name} must be [low, high], and a standard deviation or discount cannot be negative"
                )
        return self


class ReplaySettings(Section):
    """One day's bookings and free taxis, matched again under each rule. Money is in multiples of the mean fare."""

    enabled: bool = True
    """Whether to replay a day. Turn it off in a study that has carpool logs and no taxi logs."""
    day: dt.date | None = None
    """The day to replay. By default, the last usable working day with bookings and GPS."""
    today: Literal["decentralised", "greedy"] = "decentralised"
    """The rule nearest to today's dispatch. It is calibrated to serve the share of bookings that was served."""
    rider_horizon_min: float = Field(default=5.0, gt=0)
    """How long a rider would wait for a driver to accept, on average."""
    ride_value: float = Field(default=0.5, ge=0)
    """A rider's gain from being served, as a share of their own fare."""
    pickup_cost: float = Field(default=0.18, ge=0)
    """A driver's cost of a km of straight-line distance to the rider."""
    noise_sd: float = Field(default=0.33, ge=0)
    """The standard deviation of the utility shock of a driver and booking."""
    driver_discount: float = Field(default=3.0e-4, ge=0)
    """The drivers' discount rate, per second."""
    rider_discount: float = Field(default=1.86e-4, ge=0)
    """The riders' discount rate, per second."""
    radius_km: float = Field(default=5.0, gt=0)
    """No taxi farther than this is offered a booking."""
    offer_share: float | None = Field(default=None, gt=0, le=1)
    """The chance that a booking can reach a free taxi. Unset: calibrated to the day's mean distance to the rider."""
    candidates: int = Field(default=15, ge=1)
    """A booking is offered to this many of the nearest reachable taxis, and as many that become free later."""
    draws: int = Field(default=3, ge=1)
    """Replications of the day, each with new draws of the horizons and utility shocks."""


class Carpool(Section):
    """Whether a platform should match at once, wait or batch."""

    enabled: bool = False
    """Run the carpool assets in every run, and not only on `--select carpool`."""
    requests: RequestLog = RequestLog()
    """The log of requests. Without logs, the rules are compared at the published parameters."""
    drivers: SearchLog = SearchLog()
    """The log of drivers."""
    simulated_days: int = Field(default=0, ge=0, le=200)
    """In place of logs, estimate on this many days of synthetic ones, whose truth is the published parameters."""
    estimation: CarpoolEstimation = CarpoolEstimation()
    """How preferences are estimated from the logs."""
    parameter_vectors: int = Field(default=13, ge=1)
    """Members of the confidence set to simulate. Thirteen are a central one and each parameter's two extremes."""
    agents: int = Field(default=21_000, ge=1_000)
    """Drivers and passengers in each simulated market."""
    threshold: float | None = Field(default=None, ge=0)
    """The hybrid rules' threshold, in the city's money. By default the paper's 11.5 yuan, scaled by the mean fare."""
    batch_window_s: float = Field(default=10.0, gt=0)
    """Time between batches."""
    thresholds: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """Thresholds among which to find the best. By default, 13 from zero to almost twice the mean fare."""
    batch_windows_s: tuple[Annotated[float, Field(gt=0)], ...] = ()
    """Batch windows among which to find the best. By default, 9 from a second to five minutes."""
    commission: float = Field(default=0.1, ge=0, le=1)
    """The platform's share of each fare."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Fixes every random draw."""
    replay: ReplaySettings = ReplaySettings()
    """The replay of a day from the warehouse."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.requests.files) != bool(self.drivers.files):
            raise ValueError("give both requests.files and drivers.files, or neither")
        if self.requests.files and self.simulated_days:
            raise ValueError("give either logs or simulated_days, not both")
        return self
