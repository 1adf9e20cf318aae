"""What riders pay under a scenario, and how drivers, the operator and the city share it."""

from dataclasses import replace

import numpy as np

from flagfall.market.arrays import Market, ratio
from flagfall.market.riders import BOOKING, STREET
from flagfall.policy.baseline import Baseline, earnings, fares, would_be_riders
from flagfall.policy.places import covered
from flagfall.study.sections.scenarios import Scenario, Scope
from flagfall.typing import Floats

MOST_FLAG_SHARE = 0.9
"""The flag-down part of any zone pair's fare is at most this, so that no tariff of the grid makes a trip free."""
_CHANNELS = {"any": (1.0, 1.0), "street": (1.0, 0.0), "booking": (0.0, 1.0)}


def priced(baseline: Baseline, scenario: Scenario) -> Market:
    """Today's market at the scenario's prices. No fare falls below zero."""
    market = baseline.market
    fare, tax = _fare_and_tax(baseline, scenario)
    share = commission(market) if scenario.commission is None else scenario.commission
    earned = fare * (1, 1 - share)
    top_up = np.maximum(scenario.min_pay_per_trip - earned, 0)
    if scenario.floor_paid_by == "riders":
        fare = fare + top_up / (1, 1 - share)
    elif scenario.floor_paid_by == "city":
        fare, tax = fare + top_up, tax - top_up
    earned = earned + top_up
    take = fare - earned if share or (top_up.any() and scenario.floor_paid_by == "operator") else None
    street, booking = earned[..., STREET], earned[..., BOOKING]
    return replace(market, street_fare=street, booking_fare=booking, tax=tax if tax.any() else None, operator_take=take)


def commission(market: Market) -> float:
    """The operator's share of booked fares in a baseline's market."""
    return float(1 - ratio(earnings(market)[..., BOOKING].sum(), fares(market)[..., BOOKING].sum(), 1.0))


def flag_down(baseline: Baseline) -> float:
    """The fare on boarding: the tariff's, or else the intercept of street fares on distance, weighted by riders."""
    if baseline.local and baseline.local.flag_down is not None:
        return baseline.local.flag_down
    market = baseline.market
    weight = np.sqrt(would_be_riders(market).sum(axis=3).ravel())
    design = np.column_stack([weight, weight * market.trip_km.ravel()])
    return max(float(np.linalg.lstsq(design, weight * market.street_fare.ravel())[0][0]), 0.0)


def fare_parts(baseline: Baseline) -> tuple[Floats, Floats]:
    """The flag-down and the metered part of today's street fares, each [H, Z, Z]. A flat fare has neither."""
    fare = baseline.market.street_fare
    if baseline.local and baseline.local.flat is not None:
        fare = np.where(baseline.local.flat, 0.0, fare)
    flag = np.minimum(flag_down(baseline), MOST_FLAG_SHARE * fare)
    return flag, fare - flag


def _fare_and_tax(baseline: Baseline, scenario: Scenario) -> tuple[Floats, Floats]:
    """Fare and tax, each [H, Z, Z, 2]. A change in part of an hour, or on some of the days, is prorated."""
    market = baseline.market

    def part(scope: Scope) -> Floats:
        return (market.by_hour(covered(baseline, scope)) / np.bincount(market.hour)[:, None])[..., None, None]

    fare = fares(market)
    if (scenario.flag_down, scenario.metered) != (1, 1):
        flag, metered = fare_parts(baseline)
        fare = fare + ((scenario.flag_down - 1) * flag + (scenario.metered - 1) * metered)[..., None]
    for change in scenario.fare_changes:
        fare = fare * (1 + (change.factor - 1) * part(change))
    fare = np.maximum(fare * scenario.fare + (0.0, scenario.booking_fee), 0)
    kept, taxed = np.zeros(fare.shape), np.zeros(fare.shape)
    for extra in scenario.surcharges:
        added = part(extra) * (extra.amount + extra.share * fare) * _CHANNELS[extra.channel]
        kept, taxed = (kept, taxed + added) if extra.taxed else (kept + added, taxed)
    fare = np.maximum(fare + kept, 0)
    return fare, np.maximum(taxed, -fare)
