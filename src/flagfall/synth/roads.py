"""The clock, the roads and the meter of the synthetic city."""

from datetime import date, datetime, time
from functools import lru_cache

import numpy as np
import polars as pl

from flagfall.study import tariff as meter
from flagfall.study.sections.city import Tariff
from flagfall.synth.geography import AIRPORT, ROAD_PER_LINE_KM, CityMap
from flagfall.typing import Floats, Ints

HOURS = np.arange(6, 16)
PERIOD_MINUTES = 5
PERIOD_SECONDS = 60 * PERIOD_MINUTES
PERIODS_PER_HOUR = 60 // PERIOD_MINUTES
PERIODS = len(HOURS) * PERIODS_PER_HOUR
HOUR_OF = np.arange(PERIODS) // PERIODS_PER_HOUR

MIN_PER_ROAD_KM = np.array([1.6, 2.0, 2.1, 1.9, 1.7, 1.7, 1.8, 1.8, 1.7, 1.8])  # 29 to 38 km/h, slowest in the rush
MIN_PER_LINE_KM = MIN_PER_ROAD_KM * ROAD_PER_LINE_KM
RIDE_OVERHEAD_MIN = 5.0  # boarding, traffic lights and paying
PICKUP_OVERHEAD_MIN = 1.0  # turning round and finding the rider
STANDING_MIN = 2.5  # the mean time for which the meter charges waiting
SHORTEST_RIDE_KM = 0.4


def ride_km(line_km: Floats) -> Floats:
    return np.maximum(ROAD_PER_LINE_KM * line_km, SHORTEST_RIDE_KM)


def ride_min(line_km: Floats, hour: Ints) -> Floats:
    """``hour`` is a position in `HOURS`."""
    return RIDE_OVERHEAD_MIN + MIN_PER_LINE_KM[hour] * line_km


def pickup_min(line_km: Floats, hour: Ints) -> Floats:
    return PICKUP_OVERHEAD_MIN + MIN_PER_LINE_KM[hour] * line_km


def period_start(period: Ints) -> Ints:
    """Seconds after midnight. Periods count from 0."""
    return 3600 * HOURS[0] + PERIOD_SECONDS * period


def draw_tariff(geography: CityMap, rng: np.random.Generator) -> Tariff:
    """A meter like Singapore's of 2017, and a booking fee that the operator raises in some zones each hour."""
    surcharges: list[dict[str, object]] = [
        {"name": "morning peak", "share": 0.25, "start": time(6), "end": time(9)},
        {"name": "airport", "amount": 3.0, "origins": [AIRPORT]},
        {"name": "booking", "amount": 2.3, "channel": "booking"},
    ]
    for hour in HOURS.tolist():
        fees, hours = rng.permutation(len(geography.names)) % 3, {"start": time(hour), "end": time(hour + 1)}
        for fee in (1, 2):
            origins = [name for name, own in zip(geography.names, fees, strict=True) if own == fee]
            surcharges.append({"name": "busy zone", "amount": fee, "channel": "booking", "origins": origins, **hours})
    rates = {"per_km": 0.55, "long_trip_km": 10.0, "per_km_long": 0.63, "per_waiting_min": 0.29}
    return Tariff.model_validate({"flag_down": 3.2, "flag_down_km": 1.0, **rates, "surcharges": surcharges})


def fares(tariff: Tariff, geography: CityMap, trips: pl.DataFrame) -> Floats:
    """The meter's reading for rows of ``hour`` and ``origin`` (positions), distance_km, standing_min and booked."""
    first_hour = datetime.combine(date(2017, 4, 3), time(int(HOURS[0]), 30))
    names = pl.Series(geography.names)[trips["origin"]]
    named = trips.with_columns(at=first_hour + pl.duration(hours="hour"), name=names)
    return named.select(_fare(tariff)).to_series().to_numpy()


@lru_cache(maxsize=1)
def _fare(tariff: Tariff) -> pl.Expr:
    return meter.fare(
        [tariff],
        local_time=pl.col("at"),
        distance_km=pl.col("distance_km"),
        waiting_min=pl.col("standing_min"),
        origin=pl.col("name"),
        booked=pl.col("booked"),
    )
