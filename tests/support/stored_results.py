"""Hand-made results for a town of four zones with awkward names, as frames or as a study folder."""

import itertools
from datetime import UTC, date, datetime
from functools import cache

import numpy as np
import polars as pl
import shapely

from flagfall.report.results import Results
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.settings import Settings

ZONES = ["<script>", "=1+1", "50% & more_", "</script><b>$x^2$ Bédok 北"]
REGIONS = ["<script>", "=1+1", "50% & more_", "50% & more_"]
DAYS = [date(2017, 3, 6), date(2017, 3, 7)]
HOURS = [6, 7]
PERIODS = range(1, 25)
IDS = {"driver_id": "DRV-90417", "vehicle_id": "SHX7731Q", "job_no": "JOB-55102"}
SETTINGS = {"city.name": "Test <Town>", "city.currency": "$", "calendar.window_end": "08:00"}
BASELINES = {"net_earnings_per_hour": 20.0, "rider_surplus": 50_000.0, "trips": 1000.0, "street_wait_min": 4.0}
CHANGES = {
    "no_change": (0, 0, 0, 0),
    "fleet_up_10": (-6.0, 3.0, 2.5, -8.0),
    "fare_up_10": (0.4, -9.0, -5.0, -4.0),
}


def grid(**levels):
    return pl.DataFrame(list(itertools.product(*levels.values())), list(levels), orient="row")


def counterfactuals():
    rows = [
        (scenario, horizon, outcome, baseline, baseline * (1 + change / 100), float(change))
        for scenario, changes in CHANGES.items()
        for horizon in ("short_run", "long_run")
        for (outcome, baseline), change in zip(BASELINES.items(), changes, strict=True)
    ]
    frame = pl.DataFrame(rows, ["scenario", "horizon", "outcome", "baseline", "value", "change_pct"], orient="row")
    margin = (pl.col("scenario") != "no_change").cast(pl.Float64)
    return frame.with_columns(low=pl.col("change_pct") - margin, high=pl.col("change_pct") + margin, assumed=False)


@cache
def frames():
    """Zone k has 10(k + 1) taxis in the first hour and twice that in the second."""
    rank = pl.col("zone").replace_strict({zone: k + 1 for k, zone in enumerate(ZONES)})
    zones = pl.DataFrame({"zone": ZONES, "zone_id": ZONES, "region": REGIONS}).with_columns(
        is_queue=False, lon=103.8, lat=1.3, area_km2=1.0, members=1, trips_per_day=250.0, market_zone="zone"
    )
    boxes = [
        shapely.box(103.8 + k % 2 / 50, 1.3 + k // 2 / 50, 103.82 + k % 2 / 50, 1.32 + k // 2 / 50) for k in range(4)
    ]
    panel = grid(date=DAYS, period=PERIODS, zone=ZONES).with_columns(
        taxis=10 * rank * (1 + (pl.col("period") > 12)), street_trips=3, booked_trips=3, failed_bookings=1
    )
    cells = grid(sample=["estimation", "holdout"], measure=["taxis"], hour=HOURS, zone=ZONES)
    changes = counterfactuals()
    hourly = changes.join(grid(hour=HOURS), how="cross")
    paths = grid(start=[1, 2], step=range(4))
    noon = datetime(2017, 3, 6, 4, tzinfo=UTC)
    return {
        "zones": zones.with_columns(geometry=pl.Series([box.wkb for box in boxes])),
        "market_zones": zones,
        "zone_merges": zones,
        "days": pl.DataFrame(
            {"date": [date(2017, 3, 5), *DAYS], "working": [False, True, True], "reason": ["Sunday", None, None]}
        ).with_columns(
            usable=True, failed=False, coverage=1.0, observed_share=1.0, street_trips=288, bookings=384, pings=9000
        ),
        "estimation_sample": pl.DataFrame({"date": DAYS, "used": True}),
        "market_panel": panel.with_columns(observed=True, coverage=1.0),
        "lambdas": grid(period=PERIODS, zone=ZONES).with_columns(
            rate=4.0, effective_rate=3.2, matches=3.0, pooled=False
        ),
        "alphas": pl.DataFrame(
            {"region": REGIONS[:3], "alpha": [1.25, 1.0, 1.5], "low": [1.1, None, None], "high": [1.4, None, None]}
        ).with_columns(
            at_bound=pl.col("alpha") == 1, fixed=pl.col("alpha") == 1.5, pooled=False, draws=30, failed_draws=0
        ),
        "demand_estimates": pl.DataFrame(
            {"parameter": ["fare", "wait", "sigma_taxi", "sigma_fare"], "estimate": [-0.1, -0.05, 0.2, 0.0]}
        ).with_columns(
            low=pl.col("estimate") * pl.Series([1.2, 1.2, -1, 0]),
            high=pl.col("estimate") * pl.Series([0.8, 0.8, 3, 0]),
            fixed=pl.col("parameter") == "sigma_fare",
            at_bound=False,
            draws=29,
            failed_draws=1,
        ),
        "driver_costs": pl.DataFrame(
            {"parameter": ["cost_per_km", "sigma_move"], "estimate": [0.12, 3.1], "fixed": [True, False]}
        ),
        "driver_cost_starts": pl.DataFrame(
            {"start": [1, 2], "log_likelihood": [-100.0, -140.0], "converged": [True, False], "steps": 3}
        ).with_columns(reached_best="converged"),
        "driver_cost_paths": paths.with_columns(
            log_likelihood=-60.0 - 40 * pl.col("start") - 50 * (3 - pl.col("step")), sigma_move=3.1 * pl.col("start")
        ),
        "model_fit": pl.DataFrame({"statistic": ["vacant_r2", "vacant_total_ratio"], "value": [0.96, 1.02]}),
        "model_fit_cells": cells.with_columns(observed=10.0 * rank, predicted=10.0 * rank + np.arange(len(cells)) % 3),
        "counterfactuals": changes,
        "counterfactuals_by_hour": hourly,
        "counterfactuals_by_zone": changes.join(grid(zone=ZONES), how="cross").with_columns(
            pl.col("change_pct") * rank
        ),
        "counterfactuals_by_zone_hour": hourly.join(grid(zone=ZONES), how="cross").with_columns(
            pl.col("change_pct") * rank * (pl.col("hour") - 5)
        ),
        "cleaning_ledger": pl.DataFrame({"source": "street", "rule": ["bad_fare", "kept"], "rows": [24, 576]}),
        "notes": pl.DataFrame({"asset": "alphas", "kind": "assumed", "text": [f"{ZONES[0]} has one value."]}),
        "raw_files": pl.DataFrame(
            {"file": [f"new_{IDS['vehicle_id']}.txt"], "error": f"new_{IDS['vehicle_id']}.txt is cut short"}
        )
        .with_columns(feed=pl.lit("gps"), state=pl.lit("failed"), size=1, content_hash=pl.lit("0"), rows=0)
        .with_columns(modified_at=noon),
        "trips": pl.DataFrame(
            {**IDS, "channel": ["street"], "date": DAYS[0], "origin": ZONES[1], "destination": ZONES[0]}
        ).with_columns(start_at=noon, end_at=noon.replace(minute=9), fare=8.5, distance_km=3.0, advance=False),
    }


def results(synthetic=False, **changed):
    """The town's results, with some tables replaced, or taken away by None."""
    settings = Settings(city={"name": "Test <Town>", "synthetic": synthetic}, calendar={"window_end": "08:00"})
    tables = {name: frame for name, frame in (frames() | changed).items() if frame is not None}
    return Results.from_frames(settings, tables)


def write_study(folder):
    file.create(folder, "singapore", SETTINGS)
    with Warehouse(folder).connect(write=True) as connection:
        for name, frame in frames().items():
            connection.register("incoming", declared()[name].conform(frame).to_arrow())
            connection.execute(f'CREATE OR REPLACE TABLE "{name}" AS FROM incoming')
    return folder
