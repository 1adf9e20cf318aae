"""Results by zone, for the maps and for GeoJSON."""

from typing import Any

import polars as pl
from shapely.geometry import mapping

from flagfall.report.results import Results
from flagfall.report.shapes import zone_shapes


def zone_hours(results: Results) -> pl.DataFrame:
    """Supply, arrivals and unmet demand by zone and hour. A null hour is the whole work window."""
    calendar = results.calendar
    tables = ("estimation_sample", "days", "market_panel", "lambdas", "equilibrium")
    frame = results.query(
        "report/zone_hours", tables, start_minute=calendar.start_minute, period_minutes=calendar.period_minutes
    )
    measures = frame.drop("zone", "hour")
    return frame.select("zone", "hour", *(column.name for column in measures if (column.fill_null(0) != 0).any()))


def feature_collection(results: Results) -> dict[str, Any]:
    """A feature for each market zone: today's market, and ``<scenario>.<horizon>.<outcome>_change_pct``."""
    shapes = zone_shapes(results)
    properties: dict[str, dict[str, Any]] = {zone: {} for zone in shapes}
    today = zone_hours(results).filter(pl.col("hour").is_null()).drop("hour")
    for row in (*results.table("market_zones").select("zone", "region", "is_queue").to_dicts(), *today.to_dicts()):
        properties.setdefault(row["zone"], {}).update(row)
    changes = results.table("counterfactuals_by_zone").filter(pl.col("scenario") != "no_change")
    for zone, *parts, change in changes.select("zone", "scenario", "horizon", "outcome", "change_pct").rows():
        properties.setdefault(zone, {})[".".join(parts) + "_change_pct"] = change
    blank = dict.fromkeys(name for values in properties.values() for name in values)
    features = [
        {
            "type": "Feature",
            "properties": {**blank, **properties[zone], "zone": zone, "synthetic": results.synthetic},
            "geometry": mapping(shape),
        }
        for zone, shape in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": features}
