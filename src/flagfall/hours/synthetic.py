"""A synthetic operator whose drivers choose their hours by the model, written as a study of raw files."""

import json
from dataclasses import asdict
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import shapely

from flagfall.errors import UsageError
from flagfall.hours.model import FIRST_HOUR, PERIOD_HOURS
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.hours.simulation import Design, Simulation, simulate
from flagfall.study import file
from flagfall.study.folder import new_study

OPERATOR = Design(
    drivers=80,
    weeks=12,
    first_day=date(2017, 1, 2),
    orders_per_hour=(0.4, 1.2),
    fee=20.0,
    usual_hours=1.0,
    cost_spread=1.0,
    cost_correlation=0.7,
    month_spread=0.15,
)
"""Drivers with the paper's estimated preferences, and costs correlated much as in its Table 7."""
TRUTH_FILE = "hours_truth.json"
DRIVER_SHARE = 0.8
TRIPS_IN_HOUR = 4

_CORNER, _ZONE_DEGREES = np.array([103.84, 1.30]), 0.012
_ZONES = np.array(list(product(range(2), repeat=2)))
_SITES = _CORNER + _ZONE_DEGREES * (_ZONES + 0.5)
_POSTCODES = np.array([f"{10_000 * (zone + 1):06d}" for zone in range(len(_ZONES))])
_SMALL_HOURS_SHARE = 0.02
_GLANCE_SHARE = 0.005
_CLOCK_FORMAT = "%d/%m/%Y %H:%M:%S"


def write_operator(folder: Path | str, design: Design = OPERATOR, seed: int = 0) -> Simulation:
    """Write ``raw/`` in the ``singapore`` layout, ``subsidies.csv``, the truth and the study file.

    The logs also hold work that the panel must leave out: hours before six, and log-ons of five minutes.
    """
    folder = Path(folder)
    if design.orders_per_hour[1] > TRIPS_IN_HOUR:
        raise UsageError(f"A synthetic driver takes at most {TRIPS_IN_HOUR} orders an hour.")
    with new_study(folder, ("raw", "subsidies.csv", TRUTH_FILE)):
        simulation = _write_files(folder, design, seed)
    settings = {
        "city.name": f"Synthetic operator ({design.drivers} drivers, seed {seed})",
        "city.synthetic": True,
        "calendar.last_day": simulation.panel["date"].max(),
        "tariffs": [{"flag_down": 4.0, "per_km": 3.0}],
        "zones.queue": [],
        "hours.subsidies.files": ["subsidies.csv"],
        "hours.driver_share": DRIVER_SHARE,
        "hours.profit_per_order": round(design.fee / DRIVER_SHARE - design.fee, 2),
    }
    file.create(folder, "singapore", settings)
    return simulation


def _write_files(folder: Path, design: Design, seed: int) -> Simulation:
    raw = folder / "raw"
    for part in ("street hails", "vehicle location fst", "map_of_singapore"):
        (raw / part).mkdir(parents=True)
    simulation, rng = simulate(design, seed), np.random.default_rng([seed, 1])
    duty = _clock_hours(simulation.panel, rng)
    trips = _trips(duty, design.fee / DRIVER_SHARE, rng)
    for (month,), rows in trips.group_by(pl.col("trip_start_dt").dt.strftime("%Y%m").alias("month")):
        rows.write_csv(raw / "street hails" / f"trips_{month}.csv", datetime_format=_CLOCK_FORMAT)
    for (month,), rows in _pings(duty, trips).group_by(pl.col("log_dt").dt.strftime("%Y%m").alias("month")):
        rows.write_parquet(raw / "vehicle location fst" / f"pings_{month}.parquet")
    _write_map(raw)

    offers = simulation.panel.unique("date", maintain_order=True)
    offers = offers.select("date", **dict(zip(PERIODS, by_period("subsidy"), strict=True)))
    offers.unpivot(index="date", variable_name="period", value_name="subsidy").write_csv(folder / "subsidies.csv")
    truth = {
        **asdict(design.preferences),
        "month_effects": simulation.month_effects.tolist(),
        "costs": true_costs(simulation).to_dicts(),
    }
    (folder / TRUTH_FILE).write_text(json.dumps(truth), encoding="utf-8")
    return simulation


def true_costs(simulation: Simulation) -> pl.DataFrame:
    """``driver_id``, ``day_type``, ``period`` and ``true_cost``."""
    cells = product(simulation.panel["driver_id"].unique(maintain_order=True), DAY_TYPES, PERIODS)
    frame = pl.DataFrame(list(cells), schema=["driver_id", "day_type", "period"], orient="row")
    return frame.with_columns(true_cost=simulation.costs.ravel())


def _clock_hours(panel: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Each clock hour on duty, with its minutes and order rate. A period's hours are worked in one run."""
    hours = panel.select(by_period("hours")).to_numpy()[:, :, None]
    into_run = np.arange(PERIOD_HOURS) - rng.integers(0, PERIOD_HOURS - hours + 1)
    worked = ((into_run >= 0) & (into_run < hours)).reshape(len(panel), -1)
    worked = np.hstack([rng.random((len(panel), FIRST_HOUR)) < _SMALL_HOURS_SHARE / FIRST_HOUR, worked])
    day, hour = np.nonzero(worked | (rng.random(worked.shape) < _GLANCE_SHARE))
    rate = panel.select(by_period("orders_per_hour")).to_numpy()[day, (hour - FIRST_HOUR) // PERIOD_HOURS]
    return panel[day].select(
        "driver_id",
        vehicle_id=pl.col("driver_id").str.replace("D", "CAB"),
        opens=pl.col("date").cast(pl.Datetime("us")) + pl.duration(hours=pl.lit(hour)),
        minutes=np.where(worked[day, hour], 60, 5),
        rate=rate * worked[day, hour],
    )


def _trips(duty: pl.DataFrame, mean_fare: float, rng: np.random.Generator) -> pl.DataFrame:
    """Each quarter of an hour on duty may hold one trip of ten minutes."""
    row, quarter = np.nonzero(rng.random((len(duty), TRIPS_IN_HOUR)) < duty["rate"].to_numpy()[:, None] / TRIPS_IN_HOUR)
    start = pl.col("opens") + pl.duration(minutes=pl.lit(15 * quarter + 2))
    return duty[row].select(
        job_no=pl.int_range(pl.len()) + 1,
        vehicle_id="vehicle_id",
        driver_id="driver_id",
        pickup_postcode=pl.Series(rng.choice(_POSTCODES, len(row))),
        dest_postcode=pl.Series(rng.choice(_POSTCODES, len(row))),
        total_trip_fare=rng.gamma(9, mean_fare / 9, len(row)).round(2),
        distance=rng.uniform(2, 8, len(row)).round(1),
        trip_start_dt=start,
        trip_end_dt=start + pl.duration(minutes=10),
    )


def _pings(duty: pl.DataFrame, trips: pl.DataFrame) -> pl.DataFrame:
    """One every five minutes on duty, and one on signing off. Cabs wait in the first zone."""
    on_duty = duty.with_columns(minute=pl.int_ranges(0, "minutes", 5)).explode("minute")
    on_duty = on_duty.select("vehicle_id", log_dt=pl.col("opens") + pl.duration(minutes="minute")).join_asof(
        trips.select("vehicle_id", "trip_start_dt", "trip_end_dt"),
        left_on="log_dt",
        right_on="trip_start_dt",
        by="vehicle_id",
        check_sortedness=False,
    )
    status = pl.when(pl.col("log_dt") < pl.col("trip_end_dt")).then(pl.lit("POB")).otherwise(pl.lit("FREE"))
    closes = duty.select("vehicle_id", log_dt=pl.col("opens") + pl.duration(minutes="minutes"))
    sign_offs = closes.join(on_duty, on=["vehicle_id", "log_dt"], how="anti").select(
        "vehicle_id", pl.col("log_dt") - pl.duration(seconds=1), veh_status=pl.lit("OFFLINE")
    )
    pings = pl.concat([on_duty.select("vehicle_id", "log_dt", veh_status=status), sign_offs])
    return pings.sort("log_dt", "vehicle_id").with_columns(
        pl.col("log_dt").dt.replace_time_zone("Asia/Singapore"), veh_long=_SITES[0, 0], veh_lat=_SITES[0, 1]
    )


def _write_map(raw: Path) -> None:
    features = [
        {
            "type": "Feature",
            "properties": {"PLN_AREA_N": f"ZONE {number}", "REGION_N": "CENTRAL REGION"},
            "geometry": shapely.box(*corner, *(corner + _ZONE_DEGREES)).__geo_interface__,
        }
        for number, corner in enumerate(_CORNER + _ZONE_DEGREES * _ZONES, 1)
    ]
    collection = json.dumps({"type": "FeatureCollection", "features": features})
    (raw / "map_of_singapore" / "zones.geojson").write_text(collection, encoding="utf-8")
    postcodes = pl.DataFrame({"postal": _POSTCODES, "longitude": _SITES[:, 0], "latitude": _SITES[:, 1]})
    postcodes.write_csv(raw / "Singapore_postcode_geocoordinates.csv")
