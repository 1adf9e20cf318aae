"""The outcomes of an equilibrium. Totals are per working day, within the work window."""

from dataclasses import dataclass

import numpy as np

from flagfall.market.arrays import Equilibrium, Market, ratio
from flagfall.market.riders import BOOKING, STREET
from flagfall.market.waits import MIN_SERVED_SHARE
from flagfall.policy import rider_surplus
from flagfall.policy.baseline import (
    Baseline,
    all_destinations,
    earnings,
    fares,
    hours_on_duty,
    street_attempts,
    trips,
    waits,
    would_be_riders,
)
from flagfall.typing import Floats

_MEASURES: dict[str, tuple[str, str | None]] = {
    "street_trips": ("street_trips", None),
    "booked_trips": ("booked_trips", None),
    "trips": ("trips", None),
    "bookings_served_share": ("booked_trips", "bookings"),
    "street_served_share": ("street_trips", "street_riders"),
    "street_wait_min": ("street_wait_min", "street_waiters"),
    "booking_wait_min": ("booking_wait_min", "booking_waiters"),
    "wait_min": ("wait_min", "waiters"),
    "utilisation": ("occupied_hours", "hours_on_duty"),
    "gross_earnings_per_hour": ("fares", "hours_on_duty"),
    "net_earnings_per_hour": ("net_earnings", "hours_on_duty"),
    "driver_surplus": ("driver_surplus", None),
    "rider_surplus": ("rider_surplus", None),
    "hours_on_duty": ("hours_on_duty", None),
    "profit": ("net_earnings", None),
    "tax_revenue": ("tax_revenue", None),
    "welfare": ("welfare", None),
    "fare_revenue": ("fare_revenue", None),
    "platform_revenue": ("platform_revenue", None),
    "take_home_per_hour": ("take_home", "hours_on_duty"),
    "licence_income": ("licence_income", None),
}
"""Each outcome is a total of the `Accounts`, or the ratio of two. Its label is in `report/outcomes.py`."""
OUTCOMES = tuple(_MEASURES)
ON_THE_LEASE = ("take_home_per_hour", "licence_income")
LOCAL_OUTCOMES = tuple(name for name in OUTCOMES if name not in ("driver_surplus", "hours_on_duty", *ON_THE_LEASE))
"""The outcomes that are defined by zone and hour. A driver's surplus, hours and lease belong to a whole shift."""
FAR = 0.25
"""A relative change of fares or of the fleet beyond this is far from the data."""


@dataclass(frozen=True)
class Accounts:
    """Totals by the hour and zone in which trips start, each [H, Z], from which every outcome is computed."""

    totals: dict[str, Floats]

    def outcome(self, name: str, summed: tuple[int, ...] = (0, 1)) -> Floats:
        """An outcome over the axes `summed` (0: hours, 1: zones). NaN where it is undefined."""
        top, bottom = _MEASURES[name]
        total = self.totals[top].sum(axis=summed)
        return total if bottom is None else ratio(total, self.totals[bottom].sum(axis=summed), np.nan)

    def outcomes(self) -> dict[str, float]:
        """Every outcome, for the whole city and day."""
        return {name: float(self.outcome(name)) for name in OUTCOMES}


def change_pct(baseline: Floats | float, value: Floats | float) -> Floats:
    """The change in percent of the baseline's absolute value. From 0 it is NaN, unless nothing changes."""
    change = np.subtract(value, baseline)
    return 100 * ratio(change, np.abs(baseline), np.where(change == 0, 0.0, np.nan))


def account(baseline: Baseline, market: Market, found: Equilibrium, *, long_run: bool) -> Accounts:
    """The accounts of an equilibrium of `market`. Riders' surplus is measured from `baseline`."""
    served = trips(market, found)
    street, booked = served[..., STREET], served[..., BOOKING]
    hired = street + booked
    riders = would_be_riders(market)
    wait_min = waits(market, found, baseline.demand.street_base_wait_min)
    waiters = served if market.meeting else riders  # the density form's waits are per ride obtained
    wait_total, waiter_total, rider_total = map(all_destinations, (waiters * wait_min, waiters, riders))

    fare_change, wait_change = fares(market) - baseline.fares, wait_min - baseline.waits
    repriced = np.abs(fare_change) > FAR * baseline.fares * (1 + 1e-9)
    rule = rider_surplus.of_rides if market.meeting else rider_surplus.of_attempts
    surplus = rule(baseline, market, served, fare_change, wait_change, long_run)

    searching = found.taxis - found.booked_trips - found.street_trips
    move_km = np.einsum("tij,ij->ti", found.moves, market.move_km * (1 - np.eye(len(market.pull))))
    pickups = market.by_hour(found.booked_trips * found.pickup_scale)
    km = (hired * market.trip_km).sum(axis=2) + pickups * market.pickup_km + market.by_hour(searching * move_km)
    occupied_min = (hired * market.trip_min).sum(axis=2)
    value = found.value if market.planner_prize is None else np.nan  # a planner's values are not the drivers'

    # Hours on duty are known for the fleet. A zone's part is its share of the searches and jobs that start in the hour.
    joining = market.entries - found.exits
    fetching = booked.sum(axis=2) * market.pickup_minutes(ratio(pickups, booked.sum(axis=2), 1.0))
    begun = occupied_min + fetching + market.by_hour(searching) * market.period_minutes
    hours = hours_on_duty(market)[:, None] * ratio(begun, begun.sum(axis=1, keepdims=True))
    money = _money(baseline, market, found, served, km, hours)
    return Accounts(
        {
            "street_trips": street.sum(axis=2),
            "booked_trips": booked.sum(axis=2),
            "trips": hired.sum(axis=2),
            "street_riders": street_attempts(market, found),
            "bookings": rider_total[..., BOOKING],
            "riders": rider_total.sum(axis=2),
            "street_waiters": waiter_total[..., STREET],
            "booking_waiters": waiter_total[..., BOOKING],
            "waiters": waiter_total.sum(axis=2),
            "street_wait_min": wait_total[..., STREET],
            "booking_wait_min": wait_total[..., BOOKING],
            "wait_min": wait_total.sum(axis=2),
            "occupied_hours": occupied_min / 60,
            "hours_on_duty": hours,
            **money,
            "driver_surplus": market.by_hour(joining * value + (0 if found.unfelt is None else found.unfelt))
            + money["top_up"],
            "rider_surplus": surplus.sum(axis=2),
            "repriced_riders": np.where(repriced, baseline.would_be_riders, 0).sum(axis=(2, 3)),
            "stranded_riders": np.where(served < MIN_SERVED_SHARE * riders, riders, 0).sum(axis=(2, 3)),
            "welfare": surplus.sum(axis=2) + money["net_earnings"] + money["tax_revenue"] + money["platform_revenue"],
        }
    )


def _money(
    baseline: Baseline, market: Market, found: Equilibrium, served: Floats, km: Floats, hours: Floats
) -> dict[str, Floats]:
    """[H, Z] The split of riders' payments. ``fares`` is drivers' gross pay, after commission."""

    def total(per_trip: Floats | None) -> Floats:
        return np.zeros(km.shape) if per_trip is None else np.einsum("hijm,hijm->hi", served, per_trip)

    earned, offered = total(earnings(market)), found.offers * (1 if found.asked is None else found.asked)
    penalties = market.refusal_penalty * market.by_hour(np.maximum(offered - found.booked_trips, 0))
    top_up = hours * max(market.pay_floor - float(ratio(earned.sum(), hours.sum())), 0)
    profit = earned + top_up - penalties - (baseline.drivers.cost_per_km + market.extra_cost_per_km) * km
    lease = market.lease_factor * baseline.lease_per_hour * hours
    return {
        "fares": earned + top_up,
        "top_up": top_up,
        "net_earnings": profit,
        "take_home": profit - lease,
        "licence_income": lease,
        "fare_revenue": total(fares(market) - (0 if market.tax is None else np.maximum(market.tax, 0))),
        "platform_revenue": total(market.operator_take) + penalties - top_up * (not market.city_pays_floor),
        "tax_revenue": total(market.tax) - top_up * market.city_pays_floor,
    }
