"""Maps by zone and hour: today's market, and each scenario's gains and losses."""

from collections.abc import Collection, Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Layer, Table, ZoneMap
from flagfall.report.outcomes import HORIZONS, NEGLIGIBLE_PCT, outcome, outcomes_in, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import Section
from flagfall.report.zones import zone_hours

MEASURES = {
    "available_taxis": ("Available taxis", "taxis available in a period"),
    "street_riders_per_hour": ("Street riders arriving", "would-be riders an hour (estimated)"),
    "unserved_street_riders_per_hour": ("Street riders unserved", "riders an hour (estimated)"),
    "unserved_street_riders_pct": ("Share of street riders unserved", "% of would-be riders (estimated)"),
    "bookings_per_hour": ("Bookings requested", "requests an hour"),
    "unserved_bookings_pct": ("Share of bookings unserved", "% of requests"),
    "trips_per_hour": ("Trips starting", "trips an hour"),
}
HEADINGS = {
    "available_taxis": "Available taxis",
    "trips_per_hour": "Trips an hour",
    "street_riders_per_hour": "Street riders an hour",
    "unserved_street_riders_pct": "Street riders unserved (%)",
    "unserved_bookings_pct": "Bookings unserved (%)",
}
MOST_MAPPED_VALUES = 400_000
"""Beyond this many, changes are mapped for the whole window only, which keeps the file to a few megabytes."""


def build(results: Results) -> Iterator[Block]:
    today = zone_hours(results)
    if today.is_empty():
        return
    if results.has("zones"):
        yield ZoneMap("map_today", "Taxis and riders today", ("Show",), list(_today(results, today)))
        menus = ("Scenario", "Outcome", "Horizon")
        yield ZoneMap(
            "map_changes",
            "Where the gains and losses fall",
            menus,
            list(change_layers(results, scenario_titles(results))),
        )
    yield _table(results, today)


def _whole(frame: pl.DataFrame) -> list[tuple[str, float]]:
    """Zones and their values over the whole window, highest first."""
    whole = frame.filter(pl.col("hour").is_null(), pl.col("value").is_not_null())
    return whole.sort("value", "zone", descending=[True, False]).select("zone", "value").rows()


def _today(results: Results, today: pl.DataFrame) -> Iterator[Layer]:
    at_bound = results.table("alphas")["at_bound"].any()
    for column, (label, unit) in MEASURES.items():
        if column not in today.columns:
            continue
        frame = today.select("zone", "hour", value=column)
        (top, most), *_ = ranked = _whole(frame)
        bottom, least = ranked[-1]
        reading = f"Over all hours: most in {top} ({words.number(most)}), least in {bottom} ({words.number(least)})."
        if at_bound and "street_riders" in column:
            reading += " Where matching friction is at its bound, this is a lower bound."
        if column == "available_taxis":
            inferred = results.table("market_panel")["taxis"].is_null().all()
            unit = f"taxis available in {results.calendar.period_minutes} minutes" + " (inferred, no GPS)" * inferred
        yield Layer((label,), unit, reading, frame)


def change_layers(results: Results, titles: dict[str, str], only: Collection[str] = ()) -> Iterator[Layer]:
    """A layer for each scenario, outcome and horizon; for ``only`` these outcomes, if any are given."""
    wanted = pl.col("scenario").is_in(list(titles)) & (pl.col("outcome").is_in(list(only)) | (not only))
    stored = results.table("counterfactuals_by_zone").filter(wanted).with_columns(hour=pl.lit(None, pl.Int64))
    hourly = results.table("counterfactuals_by_zone_hour").filter(wanted)
    if len(hourly) <= MOST_MAPPED_VALUES:
        stored = pl.concat([stored, hourly], how="diagonal")
    parts = stored.partition_by("scenario", "outcome", "horizon", as_dict=True)
    outcomes = outcomes_in(stored)
    for name, title in titles.items():
        for key in outcomes:
            for horizon, label in HORIZONS.items():
                frame = parts.get((name, key, horizon), stored.clear()).select("zone", "hour", value="change_pct")
                if ranked := _whole(frame):
                    choice = (title, outcome(key).label, label)
                    yield Layer(choice, "change from today (%)", _spread(ranked), frame, change=True)


def _spread(ranked: list[tuple[str, float]]) -> str:
    (top, most), (bottom, least) = ranked[0], ranked[-1]
    rises, falls = (sum(sign * value >= NEGLIGIBLE_PCT for _, value in ranked) for sign in (1, -1))
    parts = []
    if rises:
        parts.append(f"a rise in {words.count(rises, 'zone')}, most in {top} ({words.percent(most, signed=True)})")
    if falls:
        parts.append(f"a fall in {words.count(falls, 'zone')}, most in {bottom} ({words.percent(least, signed=True)})")
    return f"Over all hours: {'; '.join(parts) or 'no change in any zone'}. Single zones have no intervals."


def _table(results: Results, today: pl.DataFrame) -> Table:
    shown = {column: heading for column, heading in HEADINGS.items() if column in today.columns}
    whole = today.filter(pl.col("hour").is_null()).select("zone", *shown)
    frame = results.table("market_zones").select("zone", "region").join(whole, on="zone", maintain_order="left")
    frame = frame.rename({"zone": "Zone", "region": "Region", **shown})
    if frame["Region"].n_unique() == 1:
        frame = frame.drop("Region")
    estimated = "Available taxis and street" if results.table("market_panel")["taxis"].is_null().all() else "Street"
    reading = f"Means over the work window. {estimated} riders are estimated; the rest is counted."
    return Table("zones", "Each zone today", reading, frame, dict.fromkeys(shown.values(), 1), folded=True)


SECTION = Section("maps", "Where and when", 20, build, needs=("market_panel",))
