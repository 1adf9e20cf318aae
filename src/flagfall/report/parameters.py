"""Labels and units of the model's parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    label: str
    unit: str
    """``{currency}`` stands for the study's currency."""

    def unit_in(self, currency: str) -> str:
        return self.unit.format(currency=currency)


DRIVER_PARAMETERS = {
    "cost_per_km": Parameter("Cost of distance", "{currency} a km"),
    "cost_per_min": Parameter("Cost of time on a job", "{currency} a minute"),
    "booking_cost": Parameter("Cost of taking a booking", "{currency} a booking"),
    "sigma_accept": Parameter("Spread of taste for bookings", "{currency}"),
    "sigma_move": Parameter("Spread of taste for places", "{currency}"),
    "dispatch_efficiency": Parameter("Dispatch efficiency", "pure number"),
    "drivers_asked": Parameter("Drivers asked about a booking", "at most"),
    "stay_bonus": Parameter("Bonus for staying", "periods' value"),
    "stay_share": Parameter("Habit of staying in a zone", "share a period"),
    "rank_stay_share": Parameter("Habit of staying in line", "share a period"),
    "size_exponent": Parameter("Draw of busy zones", "power of pickups"),
    "reach_min": Parameter("Reach beyond neighbours", "minutes"),
    "break_share": Parameter("Spells with a break", "share"),
}
RIDER_PARAMETERS = {
    "fare": Parameter("Fare", "utility per {currency}"),
    "wait": Parameter("Wait", "utility per minute"),
    "sigma_taxi": Parameter("Spread of taste for taxis", "utility"),
    "sigma_fare": Parameter("Spread of fare coefficient", "utility per {currency}"),
}
