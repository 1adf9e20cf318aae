"""The plausible span of each number that is assumed where the logs do not identify it."""

from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field, NegativeFloat, NonNegativeFloat, PositiveFloat

from flagfall.study.sections.base import Section


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    return min(span), max(span)


_ORDERED = AfterValidator(_in_order)
_Multiple = Annotated[float, Field(gt=1)]
_Served = Annotated[float, Field(ge=0.1, le=0.98)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Reach = Annotated[float, Field(ge=0.5, lt=1)]
_Asked = Annotated[float, Field(ge=1, le=10)]


class Spans(Section):
    """The plausible span of each assumed number, from which ranges are drawn. A span is used only if the logs do not
    identify its number. A number whose value you have changed counts as known, unless you give it a span too. A span
    that excludes the default value moves that value to its middle. A default span in money is scaled to the study's
    fares.
    """

    fare_elasticity: Annotated[tuple[NegativeFloat, NegativeFloat], _ORDERED] = (-1.3, -0.2)
    """The span of `demand.fare_elasticity`."""
    value_of_time_per_hour: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], _ORDERED] = (8.0, 50.0)
    """The span of `demand.value_of_time_per_hour`."""
    market_multiple: Annotated[tuple[_Multiple, _Multiple], _ORDERED] = (2.0, 12.0)
    """The span of `demand.market_multiple`."""
    street_served_share: Annotated[tuple[_Served, _Served], _ORDERED] = (0.6, 0.9)
    """The span of `matching.street_served_share`."""
    street_wait_min: Annotated[tuple[PositiveFloat, PositiveFloat], _ORDERED] = (2.0, 8.0)
    """The span of `matching.street_wait_min`."""
    time_out_min: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], _ORDERED] = (1.0, 6.0)
    """The span of `dispatch.time_out_min`."""
    fallback_share: Annotated[tuple[_Share, _Share], _ORDERED] = (0.0, 1.0)
    """The span of `dispatch.fallback_share`."""
    reach_share: Annotated[tuple[_Reach, _Reach], _ORDERED] = (0.9, 0.999)
    """The span of `dispatch.reach_share`."""
    cost_per_km: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], _ORDERED] = (0.05, 0.3)
    """The span of `drivers.cost_per_km`."""
    cost_per_min: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], _ORDERED] = (0.0, 0.15)
    """The span of `drivers.cost_per_min`."""
    sigma_accept: Annotated[tuple[PositiveFloat, PositiveFloat], _ORDERED] = (1.0, 8.0)
    """The span of `drivers.sigma_accept`."""
    sigma_move: Annotated[tuple[PositiveFloat, PositiveFloat], _ORDERED] = (2.5, 12.0)
    """The span of `drivers.sigma_move`."""
    drivers_asked: Annotated[tuple[_Asked, _Asked], _ORDERED] = (1.0, 6.0)
    """The span of `drivers.drivers_asked`. It is used only if `sigma_accept` is assumed too."""
    model_error: float = Field(default=1.0, ge=0, le=10)
    """A factor on the allowance for the model's own error. 0 suits a city drawn from the model's own equations."""


class Assumable(NamedTuple):
    section: str
    """The section of the study file that holds its value."""
    label: str
    remedy: str
    """The data that would narrow its span."""
    fallback: float = 0.0
    """Its value if the study file has none and the logs do not give it."""
    source: str = ""
    """The published source of the default span; empty if there is none."""


_OFFERS, _FAILURES = "A log of offers and refusals", "GPS, and a log of failed bookings"
_STREETS, _CHOICES = "A survey of waits at the kerb", "Logs across a change of fares"
ASSUMABLE = {
    "fare_elasticity": Assumable(
        "demand",
        "Fare elasticity",
        _CHOICES,
        source="-0.22 in Schaller (1999), -0.48 in Zheng et al. (2023), and up to -1.3 in Buchholz (2015)",
    ),
    "value_of_time_per_hour": Assumable("demand", "Value of an hour's wait", "Hails and bookings whose waits differ"),
    "market_multiple": Assumable("demand", "Travellers for each taxi rider", "Counts of public transport trips"),
    "street_served_share": Assumable("matching", "Share of street riders served", _STREETS, 0.8),
    "street_wait_min": Assumable("matching", "Street wait today", _STREETS, 4.0),
    "time_out_min": Assumable("dispatch", "Time until a booking fails", "Failed bookings' end times", 3.0),
    "fallback_share": Assumable("dispatch", "Share who hail after failing", "Positions of hails and failures", 0.0),
    "reach_share": Assumable("dispatch", "Share of bookings in range", _FAILURES),
    "cost_per_km": Assumable("drivers", "Cost of a kilometre", "Drivers' fuel and repair bills"),
    "cost_per_min": Assumable("drivers", "Cost of a minute on a job", _FAILURES),
    "sigma_accept": Assumable("drivers", "Spread of taste for bookings", _FAILURES),
    "sigma_move": Assumable("drivers", "Spread of taste for places", "GPS, or vehicle ids on the trips"),
    "drivers_asked": Assumable("drivers", "Drivers asked about a booking", _OFFERS),
}
"""The assumable numbers, by the field names of `Spans`."""

USUAL_TRIP = {"fare": 12.0, "trip": 1.0, "km": 6.0, "minute": 15.0}
"""The fare, distance and duration of the trip for which the defaults in money are set."""
MONEY_DEFAULTS = {
    "value_of_time_per_hour": ("demand", "minute"),
    "cost_per_km": ("drivers", "km"),
    "cost_per_min": ("drivers", "minute"),
    "booking_cost": ("drivers", "trip"),
    "sigma_accept": ("drivers", "trip"),
    "sigma_move": ("drivers", "trip"),
}
"""For each default in money: its section, and the unit (trip, km or minute) by whose mean fare it is scaled."""
