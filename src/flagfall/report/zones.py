"""Results by zone, for the maps and for GeoJSON."""

from typing import Any

import polars as pl
from shapely.geometry import mapping

from flagfall.errors import UsageError
from flagfall.inference.gains import FEWEST_TRIPS
from flagfall.report import words
from flagfall.report.outcomes import outcome
from flagfall.report.results import Results
from flagfall.report.shapes import Outlines, flatten, zone_shapes
from flagfall.report.zone_map import ChangeMap


def zone_hours(results: Results) -> pl.DataFrame:
    """Supply, arrivals and unmet demand by zone and hour. A null hour is the whole work window."""
    calendar = results.calendar
    tables = ("estimation_sample", "days", "market_panel", "lambdas", "equilibrium")
    frame = results.query(
        "report/zone_hours", tables, start_minute=calendar.start_minute, period_minutes=calendar.period_minutes
    )
    measures = frame.drop("zone", "hour")
    return frame.select("zone", "hour", *(column.name for column in measures if (column.fill_null(0) != 0).any()))


def thin_zones(results: Results) -> list[str]:
    """Those with too few trips in the sample to say how a change falls on them."""
    trips = pl.col("trips_per_day") * len(results.sample_days())
    return results.table("market_zones").filter(trips < FEWEST_TRIPS)["zone"].to_list()


def change_map(
    results: Results, by_zone: pl.DataFrame, name: str, horizon: str, outlines: Outlines | None = None
) -> ChangeMap:
    """From rows like those of ``counterfactuals_by_zone``. Money is in money, since percent of a net sum misleads."""
    about, rows = outcome(name), by_zone.filter(outcome=name, horizon=horizon)
    if rows.is_empty():
        raise UsageError(f"These rows have no {name} in the {horizon}.")
    in_money = "{currency}" in about.unit
    change = pl.col("value") - pl.col("baseline") if in_money else pl.col("change_pct")
    values = rows.filter(~pl.col("zone").is_in(thin_zones(results))).select("zone", change).drop_nulls()
    unit = about.unit.format(currency=results.currency) if in_money else "%"
    title = f"{about.label}: change in {unit}, {horizon.replace('_', ' ')}" + " (synthetic city)" * results.synthetic
    return ChangeMap(outlines or flatten(zone_shapes(results)), dict(values.rows()), title, about.rise_is_loss)


def ranked(frame: pl.DataFrame) -> list[tuple[str, float]]:
    """The zones of a map's layer with their values over the whole window, highest first."""
    whole = frame.filter(pl.col("hour").is_null(), pl.col("value").is_finite())
    return whole.sort("value", "zone", descending=[True, False]).select("zone", "value").rows()


def extremes(frame: pl.DataFrame, signed: bool = False) -> str:
    """``highest in A (12.3), lowest in B (0.45)``."""
    zones = [f"{zone} ({words.number(value, signed=signed)})" for zone, value in ranked(frame)]
    return f"highest in {zones[0]}, lowest in {zones[-1]}"


def feature_collection(results: Results) -> dict[str, Any]:
    """A feature for each market zone: today's market, and ``<scenario>.<horizon>.<outcome>_change_pct``.

    An outcome that is net of costs also has its ``_change`` in money.
    """
    shapes = zone_shapes(results)
    properties: dict[str, dict[str, Any]] = {zone: {} for zone in shapes}
    today = zone_hours(results).filter(pl.col("hour").is_null()).drop("hour")
    for row in (*results.table("market_zones").select("zone", "region", "is_queue").to_dicts(), *today.to_dicts()):
        properties.setdefault(row["zone"], {}).update(row)
    changes = results.table("counterfactuals_by_zone").filter(pl.col("scenario") != "no_change")
    for row in changes.with_columns(change=pl.col("value") - pl.col("baseline")).to_dicts():
        for column in ("change_pct", "change") if outcome(row["outcome"]).net else ("change_pct",):
            name = f"{row['scenario']}.{row['horizon']}.{row['outcome']}_{column}"
            properties.setdefault(row["zone"], {})[name] = row[column]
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
