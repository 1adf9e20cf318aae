"""Logs in New York's layouts, made from 2022's green trips, and one query that counts them as the panel does."""

import os
import sys
import time
from datetime import date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet

from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.calendar import WorkCalendar

from measure import flagfall

DATA = Path(os.environ.get("FLAGFALL_DATA", Path(__file__).parents[2] / "shared" / "data"))
TIMES = pl.col("lpep_pickup_datetime", "lpep_dropoff_datetime")
PICKUP = pl.col("lpep_pickup_datetime")
PANEL = ("--select", "market_panel")

GREEN = """
    lpep_pickup_datetime AS picked_up, lpep_dropoff_datetime AS dropped_off, trip_distance * 1.609344 AS km,
    trip_type IS NOT DISTINCT FROM 2 AS booked, if(booked, picked_up - to_minutes($lead), picked_up) AS taken,
    CASE
        WHEN VendorID = 6 THEN total_amount - coalesce(tip_amount, 0) - coalesce(tolls_amount, 0) - coalesce(mta_tax, 0)
            - coalesce(improvement_surcharge, 0) - coalesce(congestion_surcharge, 0)
        WHEN VendorID = 1 THEN fare_amount + greatest(0, coalesce(extra, 0) - coalesce(congestion_surcharge, 0))
        ELSE fare_amount + coalesce(extra, 0)
    END AS fare
"""
FOR_HIRE = """
    pickup_datetime AS picked_up, dropoff_datetime AS dropped_off, trip_miles * 1.609344 AS km, true AS booked,
    if(request_datetime <= picked_up, request_datetime, picked_up - to_minutes($lead)) AS taken,
    base_passenger_fare AS fare
"""
COUNTS = """
WITH trips AS NOT MATERIALIZED (
    SELECT {columns}, picked_up::DATE AS date, PULocationID AS origin, DOLocationID AS destination
    FROM read_parquet($files)
),
usual AS (SELECT date, median(fare) AS usual_fare FROM trips WHERE fare > 0 GROUP BY date)
SELECT
    date, (hour(taken) * 60 + minute(taken) - $opens) // $length + 1 AS period,
    if(o.id IS NULL, d.market_zone, o.market_zone) AS zone,
    count(*) FILTER (NOT booked) AS street_trips, count(*) FILTER (booked) AS booked_trips
FROM trips
JOIN usual USING (date)
LEFT JOIN zones o ON o.id = origin
LEFT JOIN zones d ON d.id = destination
WHERE epoch(dropped_off - picked_up) BETWEEN $shortest AND $longest
    AND fare > 0 AND fare <= $dearest * usual_fare AND km > 0 AND km <= $farthest
    AND NOT (km > $jump AND km > $fastest * epoch(dropped_off - picked_up) / 3600)
    AND hour(taken) * 60 + minute(taken) BETWEEN $opens AND $closes - 1
GROUP BY ALL
"""


def green_files(year):
    if not (files := sorted((DATA / "nyc_green_2022_2023").glob(f"*{year}-*.parquet"))):
        sys.exit("This benchmark needs New York's green trips: set FLAGFALL_DATA to the folder of real data.")
    return files


def start(study, preset="nyc-tlc", env=None):
    """Set up a study of the files in the folder ``raw`` beside it."""
    inputs = "--raw", study.parent / "raw", "--zones", DATA / "nyc" / "taxi_zones.shp"
    flagfall("init", study, "--preset", preset, *inputs, "--set", "supply.fleet=100", env=env)
    return study


def write_years(raw, years):
    """The first 52 weeks of 2022, again and again for earlier years, in a file for each month."""
    raw.mkdir(parents=True)
    year = pl.concat(map(pl.read_parquet, green_files(2022)), how="vertical_relaxed")
    year = year.filter(PICKUP.is_between(datetime(2022, 1, 1), datetime(2022, 12, 31), closed="left"))
    log = pl.concat(year.with_columns(TIMES - timedelta(weeks=52 * back)) for back in range(years))
    for (month,), trips in log.group_by(PICKUP.dt.strftime("%Y-%m").alias("month")):
        trips.write_parquet(raw / f"green_tripdata_{month}.parquet")


def write_day(raw, day):
    trips = pl.read_parquet(green_files(day.year)[day.month - 1])
    trips.filter(PICKUP.dt.date() == day).write_parquet(raw / f"green_tripdata_{day}.parquet")


def write_month(raw, trips, for_hire, days=31, days_a_file=31):
    """Synthetic files of May 2022: that month's green trips, drawn again and again and moved within their hour."""
    raw.mkdir(parents=True)
    may, random, writer = pl.read_parquet(green_files(2022)[4]), np.random.default_rng(0), None
    for day in range(1, days + 1):
        drawn = may.filter(PICKUP.dt.date() == date(2022, 5, day)).sample(
            trips // days, with_replacement=True, seed=day
        )
        moved = PICKUP.dt.truncate("1h") + pl.duration(seconds=pl.Series(random.integers(0, 3600, drawn.height)))
        longer = pl.duration(seconds=pl.Series(random.integers(0, 120, drawn.height)))
        drawn = drawn.with_columns(
            lpep_pickup_datetime=moved,
            lpep_dropoff_datetime=moved + (pl.col("lpep_dropoff_datetime") - PICKUP) + longer,
        )
        if for_hire:
            drawn = drawn.select(
                "PULocationID",
                "DOLocationID",
                request_datetime=PICKUP - pl.duration(seconds=pl.Series(random.integers(60, 600, drawn.height))),
                pickup_datetime=PICKUP,
                dropoff_datetime="lpep_dropoff_datetime",
                trip_miles="trip_distance",
                base_passenger_fare="fare_amount",
            )
        name = f"{'fhvhv' if for_hire else 'green'}_tripdata_2022-05-{day:02}.parquet"
        writer = writer or pyarrow.parquet.ParquetWriter(raw / name, drawn.to_arrow().schema, compression="zstd")
        writer.write_table(drawn.to_arrow())
        if day % days_a_file == 0 or day == days:
            writer = writer.close()


def hand_written(study):
    """The seconds of one DuckDB query over the raw files, and the share of the panel's trips that it counts otherwise.

    The query is given the study's merged zones, validates nothing and stores nothing.
    """
    warehouse, settings = Warehouse(study), file.load(study)
    rules, calendar = settings.cleaning, WorkCalendar(settings.city, settings.calendar)
    ids = warehouse.read("zones").select("zone", id=pl.col("zone_id").cast(pl.Int64))
    files = [str(path) for path in (study.parent / "raw").iterdir()]
    parameters = {
        "files": files,
        "lead": int(rules.assumed_pickup_min),
        "opens": calendar.start_minute,
        "closes": calendar.start_minute + calendar.periods * calendar.period_minutes,
        "length": calendar.period_minutes,
        "shortest": rules.min_duration_s,
        "longest": 60 * rules.max_duration_min,
        "dearest": rules.max_fare_ratio,
        "farthest": rules.max_distance_km,
        "jump": rules.jump_km,
        "fastest": rules.jump_kmh,
    }
    with duckdb.connect() as connection:
        connection.register("zones", ids.join(warehouse.read("zone_merges"), "zone").to_arrow())
        started = time.perf_counter()
        theirs = connection.sql(
            COUNTS.format(columns=FOR_HIRE if "fhvhv" in files[0] else GREEN), params=parameters
        ).pl()
        seconds = time.perf_counter() - started
    both = warehouse.read("market_panel").join(theirs, ["date", "period", "zone"], "left", suffix="_2").fill_null(0)
    apart = sum((both[name] - both[f"{name}_2"]).abs().sum() for name in ("street_trips", "booked_trips"))
    return seconds, apart / (both["street_trips"] + both["booked_trips"]).sum()
