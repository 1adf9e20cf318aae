"""Public transport trips between zones on a working day."""

import calendar
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date

import duckdb
import polars as pl

from flagfall import sql
from flagfall.geo.zones import area_of
from flagfall.ingest.discover import RawFile
from flagfall.ingest.reference import Remarks, read_journeys, read_stops
from flagfall.ingest.values import by_distinct
from flagfall.store.tables.reference import TRANSIT
from flagfall.study.sections.inputs import Inputs

_JOINED_CODES = re.compile(r"[-/,;+&|]")


def _stop_zones(stops: pl.Series, zones: pl.Series) -> Callable[[pl.Series], pl.Series]:
    """A lookup from stop to zone. Of an interchange's joined codes, such as EW24-NS1, the first known one counts."""
    placed = {stop: zone for stop, zone in zip(stops, zones, strict=True) if zone is not None}
    known = {part: zone for stop, zone in placed.items() for part in _JOINED_CODES.split(stop)} | placed

    def find(codes: pl.Series) -> pl.DataFrame:
        found = [next((known[c] for c in (code, *_JOINED_CODES.split(code)) if c in known), None) for code in codes]
        return pl.Series(found, dtype=pl.String).to_frame()

    return lambda codes: by_distinct(codes, find).to_series()


def daily_transit(
    files: Mapping[str, Sequence[RawFile]],
    inputs: Inputs,
    zones: pl.DataFrame,
    is_working: Callable[[date], bool],
    remarks: Remarks,
) -> pl.DataFrame:
    """The table ``transit``: each month's total over its working days, averaged over the months of that mode."""
    area, frames = area_of(zones), [TRANSIT.empty()]
    for mode in ("bus", "train"):
        if not files[f"{mode}_trips"]:
            continue
        if not files[f"{mode}_stops"]:
            remarks.warnings.append(f"The {mode} trips were left out: no file matches inputs.{mode}_stops.files.")
            continue
        stops = read_stops(files[f"{mode}_stops"], mode, inputs, area.box, remarks)
        zones_of = _stop_zones(stops["stop"], area.zone_of(stops["lon"], stops["lat"]))
        totals = read_journeys(files[f"{mode}_trips"], mode, inputs, zones_of, remarks)
        if lost := totals.filter(pl.col("origin").is_null() | pl.col("destination").is_null())["trips"].sum():
            share = float(lost) / float(totals["trips"].sum())
            remarks.left_out.append(f"{share:.1%} of {mode} trips use a stop that is not listed or lies in no zone.")
        months = [(month, _working_days(month, is_working)) for month in totals["month"].unique()]
        with duckdb.connect(config={"threads": 1}) as connection:  # one thread adds in one order
            connection.register("totals", totals.sort(totals.columns))
            connection.register("months", pl.DataFrame(months, {"month": pl.Date, "days": pl.Int64}, orient="row"))
            frames.append(TRANSIT.conform(connection.sql(sql.load("reference/transit"), params={"mode": mode}).pl()))
    return pl.concat(frames)


def _working_days(month: date, is_working: Callable[[date], bool]) -> int:
    return sum(is_working(month.replace(day=day + 1)) for day in range(calendar.monthrange(month.year, month.month)[1]))
