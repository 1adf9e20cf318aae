"""Fares under a tariff."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from flagfall.study.sections.city import WEEK, Surcharge, Tariff, minute_of_day


def in_force(tariffs: Sequence[Tariff], day: date) -> Tariff | None:
    """The tariff of ``day``. ``tariffs`` are in order of date, as the settings keep them."""
    return next((tariff for tariff in reversed(tariffs) if tariff.since <= day), None)


def changes(tariffs: Sequence[Tariff], first: date, last: date) -> list[date]:
    """The days after ``first``, up to ``last``, on which a new tariff starts."""
    return [tariff.since for tariff in tariffs if first < tariff.since <= last]


def flat_fares(tariff: Tariff, zones: Sequence[str], regions: Sequence[str]) -> dict[tuple[str, str], float]:
    """The price of each pair of origin and destination that has a flat fare. ``regions`` are those of ``zones``."""
    return {
        pair: flat.amount
        for flat in tariff.flat_fares
        for zone, region in zip(zones, regions, strict=True)
        if flat.zone in zones and zone != flat.zone and (zone in flat.between or region in flat.between)
        for pair in ((flat.zone, zone), (zone, flat.zone))
    }


def fare(
    tariffs: Sequence[Tariff],
    *,
    local_time: pl.Expr,
    distance_km: pl.Expr,
    waiting_min: pl.Expr,
    origin: pl.Expr,
    booked: pl.Expr | None = None,
    destination: pl.Expr | None = None,
    regions: Mapping[str, str] | None = None,
) -> pl.Expr:
    """The fare of each trip under the tariff of its day, null before the first. The meter's steps are smoothed.

    Without ``booked``, every trip is a street hail. Flat fares need ``destination`` and each zone's region.
    """
    booked = pl.lit(False) if booked is None else booked
    result = pl.lit(None, pl.Float64)
    for tariff in tariffs:
        meter = tariff.flag_down + metered(tariff, distance_km) + tariff.per_waiting_min * waiting_min
        if destination is not None and regions:
            trip = pl.concat_str(origin, destination, separator="\n")
            flat = {
                "\n".join(pair): price for pair, price in flat_fares(tariff, [*regions], [*regions.values()]).items()
            }
            meter = trip.replace_strict(flat, default=None, return_dtype=pl.Float64).fill_null(meter) if flat else meter
        total = meter
        for extra in tariff.surcharges:
            total += (
                pl.when(_applies(extra, local_time, origin, booked))
                .then(extra.share * meter + extra.amount)
                .otherwise(0)
            )
        result = pl.when(local_time.dt.date() >= tariff.since).then(total).otherwise(result)
    return result


def metered(tariff: Tariff, distance_km: pl.Expr) -> pl.Expr:
    """The charge for distance beyond what the flag-down fare includes."""
    charge = tariff.per_km * (distance_km - tariff.flag_down_km).clip(0)
    if tariff.long_trip_km is not None and tariff.per_km_long is not None:
        charge += (tariff.per_km_long - tariff.per_km) * (distance_km - tariff.long_trip_km).clip(0)
    return charge


def _applies(extra: Surcharge, local_time: pl.Expr, origin: pl.Expr, booked: pl.Expr) -> pl.Expr:
    minute = local_time.dt.hour().cast(pl.Int32) * 60 + local_time.dt.minute()
    start, end = minute_of_day(extra.start), minute_of_day(extra.end, is_end=True)
    in_hours = (minute >= start) & (minute < end) if start < end else (minute >= start) | (minute < end)
    applies = in_hours & local_time.dt.weekday().is_in([WEEK.index(day) + 1 for day in extra.weekdays])
    if extra.channel != "any":
        applies &= booked == (extra.channel == "booking")
    return applies & origin.cast(pl.String).is_in(list(extra.origins)) if extra.origins else applies
