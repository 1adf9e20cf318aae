"""The ``[queues]`` section of the study file."""

from pydantic import Field, PositiveFloat, field_validator

from flagfall.study.sections.base import Section

TODAY, NO_QUEUES = "today", "no_queues"


class QueueScenario(Section):
    """Multipliers on today's market. The defaults change nothing."""

    fare: PositiveFloat = 1.0
    """Factor on booked fares. Street fares stay."""
    fleet: PositiveFloat = 1.0
    """Factor on the taxis that become free."""
    demand: PositiveFloat = 1.0
    """Factor on the riders who book."""


STANDARD = {
    "fare_down_10": QueueScenario(fare=0.9),
    "fare_up_10": QueueScenario(fare=1.1),
    "fleet_down_10": QueueScenario(fleet=0.9),
    "fleet_up_10": QueueScenario(fleet=1.1),
    "demand_up_10": QueueScenario(demand=1.1),
}


class Queues(Section):
    """Who waits for whom when booked fares are fixed, and how much time that wastes."""

    enabled: bool = False
    """Run the queues assets in every run, and not only on `--select queues`."""
    band_hours: int = Field(default=3, ge=1, le=24)
    """The work window is cut into bands of this many hours, each a market of its own."""
    min_bookings: int = Field(default=5, ge=1)
    """A zone pair with fewer bookings in a band, over all days, takes its mean wait over all bands."""
    rider_hour_value: PositiveFloat | None = None
    """What an hour's wait costs a rider, in money. Unset: from the demand estimates, or else from `[demand]`."""
    rider_money_utility: PositiveFloat | None = None
    """A rider's marginal utility of money. Unset: from the demand estimates, or else from `[demand]`."""
    driver_hour_value: PositiveFloat | None = None
    """What an hour's wait costs a driver, in money. Unset: the fares taken in an hour of searching and driving."""
    driver_money_utility: PositiveFloat | None = None
    """A driver's marginal utility of money. Unset: one over `sigma_accept`, estimated or from `[drivers]`."""
    draws: int = Field(default=30, ge=0)
    """Bootstrap resamples of days, for the intervals. 0 turns them off."""
    seed: int = Field(default=0, ge=0)
    """Seeds the bootstrap."""
    scenarios: dict[str, QueueScenario] = {}  # noqa: RUF012 - pydantic copies defaults
    """Changes to try beside the standard ones, by name. A standard name replaces that scenario."""

    @field_validator("draws")
    @classmethod
    def _enough(cls, draws: int) -> int:
        if draws in (1, 2):
            raise ValueError("must be 0 (no intervals) or at least 3")
        return draws

    @field_validator("scenarios")
    @classmethod
    def _free_names(cls, scenarios: dict[str, QueueScenario]) -> dict[str, QueueScenario]:
        if taken := {TODAY, NO_QUEUES} & set(scenarios):
            raise ValueError(f"the results already have a row called {min(taken)}: choose another name")
        return scenarios
