"""A change of policy, as a set of levers. The study file names its own under ``[scenarios.<name>]``."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from flagfall.study.sections.base import Section


class Scenario(Section):
    """Levers that combine freely. The defaults change nothing."""

    fleet: PositiveFloat = 1.0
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


STANDARD = {
    "no_change": Scenario(),
    "auto_accept": Scenario(dispatch="auto-accept"),
    "auto_accept_same_pickups": Scenario(dispatch="auto-accept", same_pickups=True),
    "fleet_up_10": Scenario(fleet=1.1),
    "fare_up_10": Scenario(fare=1.1),
}
"""The scenarios of every study. Those that change dispatch are run only where there are bookings."""
