"""A day as the operator records it: street hails, booking jobs and pings, in the columns of the `singapore` layout."""

from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from flagfall.synth import roads
from flagfall.synth.city import TIMEZONE, City
from flagfall.synth.day import SimulatedDay
from flagfall.synth.geography import SITES_PER_ZONE, lon_lat
from flagfall.synth.tracks import SHARED_CAB_EVERY, STATUSES, Breaks, TrackPoints
from flagfall.typing import Ints

TRIP = ("total_trip_fare", "distance", "trip_start_dt", "trip_end_dt")
PLACES = ("pickup_postcode", "dest_postcode")
STREET_COLUMNS = ("job_no", "vehicle_id", "driver_id", *PLACES, *TRIP)
BOOKING_COLUMNS = (
    *("job_no", "rider_id", "booking_dt", "booking_channel", "product", "req_pickup_dt", *PLACES),
    *("vehicle_id", "driver_id", "job_status", *TRIP),
)
ADVANCE_FEE = 5.7  # on top of the spot booking fee
RETRY_SHARE = 0.15
FIRST_HIRER, FIRST_RELIEF = 1_000_000, 5_000_000


def vehicle_ids(taxis: int) -> pl.Series:
    return pl.Series([f"SYN{taxi:05d}" for taxi in range(taxis)])


def street_log(city: City, day: SimulatedDay, breaks: Breaks) -> pl.DataFrame:
    trips = _trips(city, day, breaks, day.jobs.filter(~pl.col("booked"))).sort("trip_start_dt", maintain_order=True)
    return trips.with_columns(job_no=_job_numbers(day, 1)).select(STREET_COLUMNS)


def booking_log(city: City, day: SimulatedDay, breaks: Breaks, rng: np.random.Generator) -> tuple[pl.DataFrame, int]:
    """Every attempt to book, and how many of them the same rider followed with another."""
    spot = _trips(city, day, breaks, day.jobs.filter("booked"))
    parts = [spot, _unserved(city, day, rng), _advance(city, day, breaks, rng)]
    requests = pl.concat(parts, how="diagonal")
    requests = requests.with_columns(
        pl.col("job_status").fill_null("COMPLETED"),
        rider_id=70_000_000 + rng.choice(20 * len(requests), len(requests), replace=False),
        booking_channel=pl.Series(["APP", "APP", "APP", "PHONE"])[rng.integers(4, size=len(requests))],
        product=pl.lit("STANDARD"),
    )
    retries = _retries(requests, rng)
    attempts = pl.concat([requests, retries], how="diagonal").sort("booked_at", maintain_order=True)
    log = attempts.with_columns(
        job_no=_job_numbers(day, 2),
        booking_dt=_instant(day, pl.col("booked_at")),
        req_pickup_dt=_instant(day, pl.coalesce("wanted_at", "booked_at")),
    )
    return log.select(BOOKING_COLUMNS), len(retries)


def ping_log(city: City, day: SimulatedDay, pings: TrackPoints) -> pl.DataFrame:
    """Ids and statuses are enums, with room for one unknown word, so that millions of rows stay small."""
    midnight = int(datetime.combine(day.date, time(0), ZoneInfo(TIMEZONE)).timestamp())
    degrees, ids = lon_lat(pings.km).round(6), vehicle_ids(city.size.taxis)
    return pl.DataFrame(
        {
            "vehicle_id": ids.cast(pl.Enum(ids))[pings.taxi],
            "log_dt": pl.Series((midnight + pings.second) * 1000).cast(pl.Datetime("ms", TIMEZONE)),
            "veh_long": degrees[:, 0],
            "veh_lat": degrees[:, 1],
            "veh_status": pl.Series(STATUSES, dtype=pl.Enum([*STATUSES, "CHARGING"]))[pings.status],
        }
    )


def _trips(city: City, day: SimulatedDay, breaks: Breaks, jobs: pl.DataFrame) -> pl.DataFrame:
    """Jobs as rows of the log. The hirer and the relief driver of a shared cab take turns to start the day."""
    taxi = jobs["taxi"].to_numpy()
    relief_starts = (taxi % SHARED_CAB_EVERY == 0) & (day.date.toordinal() % 2 == 1)
    is_relief = breaks.second_driver[jobs["step"]] != relief_starts
    return _with_postcodes(city, jobs).select(
        *PLACES,
        "booked_at",
        vehicle_id=vehicle_ids(city.size.taxis)[taxi],
        driver_id=np.where(is_relief, FIRST_RELIEF, FIRST_HIRER) + taxi,
        total_trip_fare="fare",
        distance="distance_km",
        trip_start_dt=_instant(day, pl.col("start_at")),
        trip_end_dt=_instant(day, pl.col("end_at")),
    )


def _unserved(city: City, day: SimulatedDay, rng: np.random.Generator) -> pl.DataFrame:
    def draw(below: int) -> Ints:
        return rng.integers(below, size=len(day.unserved))

    placed = day.unserved.with_columns(pickup_site=draw(SITES_PER_ZONE), destination_site=draw(SITES_PER_ZONE))
    return _with_postcodes(city, placed).select(
        *PLACES,
        booked_at=roads.period_start(day.unserved["period"].to_numpy()) + draw(roads.PERIOD_SECONDS),
        job_status=pl.when("cancelled").then(pl.lit("CANCELLED")).otherwise(pl.lit("FAILED")),
    )


def _advance(city: City, day: SimulatedDay, breaks: Breaks, rng: np.random.Generator) -> pl.DataFrame:
    jobs = breaks.advance.with_columns(
        hour=pl.col("start_at") // 3600 - int(roads.HOURS[0]),
        booked_at=pl.col("start_at") - pl.Series(rng.integers(3600, 5 * 3600, len(breaks.advance))),
        standing_min=roads.STANDING_MIN,
        booked=True,
    )
    jobs = jobs.with_columns(fare=(roads.fares(city.tariff, city.geography, jobs) + ADVANCE_FEE).round(2))
    return _trips(city, day, breaks, jobs).with_columns(wanted_at=jobs["start_at"] // 60 * 60)


def _retries(requests: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Failed attempts that come after an unserved request, or before a served one and within its period."""
    served = pl.col("job_status") == "COMPLETED"
    into_period = pl.col("booked_at") % roads.PERIOD_SECONDS
    eligible = pl.when(served).then(into_period >= 60).otherwise(pl.col("job_status") == "FAILED")
    chosen = requests.filter(eligible, pl.col("wanted_at").is_null(), rng.random(len(requests)) < RETRY_SHARE)
    gap = pl.Series(rng.integers(20, 61, len(chosen)))
    return chosen.select(
        *("rider_id", "booking_channel", "product", *PLACES),
        booked_at=pl.col("booked_at") + pl.when(served).then(-gap).otherwise(5 * gap),
        job_status=pl.lit("FAILED"),
    )


def _with_postcodes(city: City, jobs: pl.DataFrame) -> pl.DataFrame:
    def codes(zone: str, site: str) -> pl.Series:
        return pl.Series(city.geography.postcodes(jobs[zone].to_numpy(), jobs[site].to_numpy())).cast(str).str.zfill(6)

    return jobs.with_columns(
        pickup_postcode=codes("origin", "pickup_site"), dest_postcode=codes("destination", "destination_site")
    )


def _instant(day: SimulatedDay, second: pl.Expr) -> pl.Expr:
    return pl.lit(datetime.combine(day.date, time(0))) + pl.duration(seconds=second)


def _job_numbers(day: SimulatedDay, feed: int) -> pl.Expr:
    """The date, the feed and a serial number."""
    return (int(f"{day.date:%y%m%d}") * 10 + feed) * 10**7 + pl.int_range(pl.len())
