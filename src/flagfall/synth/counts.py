"""The simulator's own counts, as the tables that the pipeline builds from raw files."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.estimate.assembly import assemble_sample
from flagfall.estimate.sample import Sample
from flagfall.market.walk import MOVE
from flagfall.synth import roads
from flagfall.synth.city import City
from flagfall.synth.day import SimulatedDay, simulate_day
from flagfall.synth.geography import ROAD_PER_LINE_KM, lon_lat
from flagfall.synth.tracks import lay_track, nearest_taxis, plan_breaks
from flagfall.typing import Floats

PICKUP_DAYS = 5
"""The true distance to the nearest taxi is averaged over this many of the city's last days."""


@dataclass(frozen=True)
class Counts:
    """Each frame has the columns of the warehouse's table of that name. `transit` and `pickup_legs` are the truth."""

    market_zones: pl.DataFrame
    market_neighbours: pl.DataFrame
    market_panel: pl.DataFrame
    market_moves: pl.DataFrame
    market_flows: pl.DataFrame
    pickup_legs: pl.DataFrame
    transit: pl.DataFrame

    def sample(self) -> Sample:
        """All the days, as estimation takes them."""
        return assemble_sample(
            zones=self.market_zones,
            neighbours=self.market_neighbours,
            panel=self.market_panel,
            moves=self.market_moves,
            flows=self.market_flows,
            pickup_legs=self.pickup_legs,
            period_hours=roads.HOURS[roads.HOUR_OF].tolist(),
            period_minutes=roads.PERIOD_MINUTES,
        )


def count_city(city: City) -> Counts:
    """Simulate every day and count it, without writing a file."""
    names, days = pl.Series(city.geography.names), [simulate_day(city, day) for day in city.dates]
    places = pl.col("^(zone|neighbour|origin|destination)$").replace_strict(range(len(names)), names)

    def dated(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
        parts = (
            frame.select(pl.lit(day.date).alias("date"), pl.all()) for day, frame in zip(days, frames, strict=True)
        )
        return pl.concat(parts).with_columns(places, pl.col("period") + 1)

    hour, origin, destination = np.indices(city.outside.shape).reshape(3, -1)
    transit = {"hour": roads.HOURS[hour], "origin": origin, "destination": destination, "trips": city.outside.ravel()}
    borders = pl.DataFrame(np.argwhere(city.geography.borders), schema=["zone", "neighbour"], orient="row")
    panel = dated(_books(day, len(names)) for day in days)
    return Counts(
        market_zones=_zones(city, panel),
        market_neighbours=borders.with_columns(places),
        market_panel=panel,
        market_moves=dated(_moves(day) for day in days),
        market_flows=dated(_flows(day) for day in days),
        pickup_legs=true_pickup_legs(city, days[-PICKUP_DAYS:]),
        transit=pl.DataFrame(transit).select(pl.lit("bus").alias("mode"), pl.all()).with_columns(places),
    )


def true_pickup_legs(city: City, days: Iterable[SimulatedDay]) -> pl.DataFrame:
    """Today's mean leg, and the mean leg from the nearest vacant taxi on ``days``, by hour and zone."""
    rng = np.random.default_rng(0)  # vacant taxis are where they are whatever the others do on their breaks
    found = pl.concat(nearest_taxis(city, day, lay_track(city, day, plan_breaks(city, day, rng))) for day in days)
    shape = city.market.pickup_km.shape
    cell = np.ravel_multi_index((found["hour"].to_numpy(), found["origin"].to_numpy()), shape)
    bookings, total = (np.bincount(cell, weights, np.prod(shape)) for weights in (None, found["line_km"].to_numpy()))
    hour, zone = np.indices(shape).reshape(2, -1)
    line_km = np.diag(city.places.mean_line_km)[zone]
    nearest: Floats = np.minimum(
        np.where(bookings > 0, total / np.maximum(bookings, 1), total.sum() / len(cell)), line_km
    )
    return pl.DataFrame(
        {
            "hour": roads.HOURS[hour],
            "zone": pl.Series(city.geography.names)[zone],
            "bookings": bookings,
            "pickup_km": city.market.pickup_km.ravel(),
            "pickup_min": city.market.pickup_min.ravel(),
            "nearest_km": ROAD_PER_LINE_KM * nearest,
            "nearest_min": roads.pickup_min(nearest, hour),
            "line_km": line_km,
            "nearest_line_km": nearest,
        }
    ).with_columns(taxis_around=pl.lit(None, pl.Float64), calibrated=True)


def _zones(city: City, panel: pl.DataFrame) -> pl.DataFrame:
    geography, degrees = city.geography, lon_lat(city.geography.centres)
    trips = (pl.col("street_trips") + pl.col("booked_trips")).sum() / city.size.days
    return pl.DataFrame(
        {
            "zone": geography.names,
            "region": geography.regions,
            "is_queue": geography.is_airport,
            "lon": degrees[:, 0],
            "lat": degrees[:, 1],
            "area_km2": [polygon.area for polygon in geography.polygons],
            "members": 1,
        }
    ).join(panel.group_by("zone").agg(trips_per_day=trips), "zone", maintain_order="left")


def _books(day: SimulatedDay, zones: int) -> pl.DataFrame:
    period, zone = np.indices((roads.PERIODS, zones)).reshape(2, -1)
    books = {name: counts.ravel() for name, counts in day.steps.books(roads.PERIODS, zones).items()}
    failed = day.unserved.filter(~pl.col("cancelled"))
    books["failed_bookings"] = np.bincount(failed["period"] * zones + failed["origin"], minlength=len(zone))
    return pl.DataFrame({"period": period, "zone": zone, **books}).with_columns(observed=True, coverage=1.0)


def _moves(day: SimulatedDay) -> pl.DataFrame:
    steps = day.steps
    moves = pl.DataFrame({"period": steps.period, "origin": steps.zone, "destination": steps.destination})
    arrived = moves.filter((steps.action == MOVE) & steps.continues)
    return arrived.group_by(moves.columns).agg(moves=pl.len().cast(pl.Int64)).sort(moves.columns)


def _flows(day: SimulatedDay) -> pl.DataFrame:
    key, booked, cancelled = ["period", "origin", "destination"], pl.col("booked"), pl.col("cancelled")
    terms = {
        "street_trips": ~booked,
        "bookings_served": booked,
        "bookings_failed": ~cancelled,
        "bookings_cancelled": cancelled,
        "bookings_no_show": pl.lit(0),
        "street_fare_sum": ~booked * pl.col("fare"),
        "booking_fare_sum": booked * pl.col("fare"),
        "distance_km_sum": pl.col("distance_km"),
        "duration_min_sum": (pl.col("end_at") - pl.col("start_at")) / 60,
        "pickup_min_sum": booked * (pl.col("start_at") - pl.col("booked_at")) / 60,
        "street_periods_sum": ~booked * pl.col("periods_away"),
        "booking_periods_sum": booked * pl.col("periods_away"),
    }
    rows = pl.concat([day.jobs, day.unserved], how="diagonal").select(*key, **terms)
    return rows.group_by(key).agg(pl.all().cast(pl.Float64).sum()).sort(key)
