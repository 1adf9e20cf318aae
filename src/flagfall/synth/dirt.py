"""Faulty rows to plant in the logs, for the cleaning rules to find. They are added to the clean rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl

JOB_RATE = 0.001
PING_RATE = 0.0001
"""The mean share of extra rows under each rule."""
TIME_FORMAT = "%d/%m/%Y %H:%M:%S"


@dataclass(frozen=True)
class Soiled:
    """A log with planted faults, and the number of rows that each cleaning rule should drop."""

    rows: pl.DataFrame
    planted: dict[str, int]


def soil_jobs(clean: pl.DataFrame, rng: np.random.Generator) -> Soiled:
    """Street hails or booking jobs with faults, and with times as the operator writes them."""
    is_booking = "booking_dt" in clean.columns
    clock = "booking_dt" if is_booking else "trip_start_dt"
    times = pl.col(pl.Datetime)
    in_memory: dict[str, list[pl.Expr]] = {
        "duplicate": [],
        "conflicting": [],
        "bad_duration": [(pl.col("trip_start_dt") - pl.duration(minutes=7)).alias("trip_end_dt")],
        "bad_fare": [pl.when(pl.col("job_no") % 2 == 0).then(0.0).otherwise(9999.0).alias("total_trip_fare")],
        "bad_distance": [pl.lit(999.9).alias("distance")],
        "no_zone": [pl.lit("999999").alias("pickup_postcode"), pl.lit("UNKNOWN").alias("vehicle_id")],
        "outside_study_period": [times.dt.offset_by("20y")],
    }
    as_written: dict[str, list[pl.Expr]] = {
        "unreadable": [pl.lit("########").alias(clock)],
        "missing_value": [pl.lit(None, pl.String).alias(clock)],
    }
    if is_booking:
        as_written["unknown_status"] = [pl.lit("PENDING").alias("job_status")]

    completed = clean.drop_nulls("trip_end_dt")
    extra, next_number = {}, int(clean["job_no"].to_numpy().max()) + 1
    for rule in [*in_memory, *as_written]:
        rows = completed[rng.choice(len(completed), 1 + rng.poisson(JOB_RATE * len(clean)), replace=False)]
        if rule != "duplicate":
            rows = rows.with_columns(job_no=next_number + pl.int_range(pl.len()))
            rows = rows.with_columns(rider_id="job_no") if is_booking else rows
            next_number += len(rows)
        if rule == "conflicting":
            rows = pl.concat([rows, rows.with_columns((pl.col("total_trip_fare") + 1).round(2))])
        rows = rows.with_columns(in_memory.get(rule, [])).with_columns(times.dt.strftime(TIME_FORMAT))
        extra[rule] = rows.with_columns(as_written.get(rule, []))

    written = clean.with_columns(times.dt.strftime(TIME_FORMAT))
    place = np.append(np.arange(len(clean)), rng.uniform(0, len(clean), sum(map(len, extra.values()))))
    rows = pl.concat([written, *extra.values()])[np.argsort(place, kind="stable")]
    return Soiled(rows, {rule: len(rows) for rule, rows in extra.items()})


def lose_postcodes(street: pl.DataFrame, rng: np.random.Generator) -> tuple[pl.DataFrame, int]:
    """Blank some street hails' pickup postcodes, which the taxi's pings then have to supply."""
    lost = rng.random(len(street)) < 5 * JOB_RATE
    return street.with_columns(pl.when(pl.Series(~lost)).then("pickup_postcode")), int(lost.sum())


def soil_pings(clean: pl.DataFrame, rng: np.random.Generator) -> Soiled:
    """Pings with planted faults, each between two close, correct pings. ``clean`` is in order of taxi and time."""
    faults: dict[str, list[pl.Expr]] = {
        "duplicate": [],
        "jump": [pl.col("veh_lat") + 0.8],
        "bad_position": [pl.col("veh_long", "veh_lat") * 0],
        "missing_value": [pl.lit(None, pl.Float64).alias("veh_lat")],
        "unknown_status": [pl.lit("CHARGING", clean["veh_status"].dtype).alias("veh_status")],
    }
    gap_ms = np.diff(clean["log_dt"].to_physical().to_numpy())
    # Every tenth ping at most, so that no two spikes have only a few sound pings between them.
    room = np.flatnonzero(((gap_ms >= 10_000) & (gap_ms <= 120_000))[::10]) * 10
    room = room[(clean["vehicle_id"][room] == clean["vehicle_id"][room + 1]).to_numpy()]
    counts = 1 + rng.poisson(PING_RATE * len(clean), len(faults))
    chosen = np.split(rng.choice(room, counts.sum(), replace=False), np.cumsum(counts)[:-1])
    extra = [
        clean[rows].with_columns(
            *fault, pl.col("log_dt") + pl.duration(milliseconds=5000 if fault else 0, time_unit="ms")
        )
        for fault, rows in zip(faults.values(), chosen, strict=True)
    ]
    return Soiled(pl.concat([clean, *extra]), dict(zip(faults, counts.tolist(), strict=True)))
