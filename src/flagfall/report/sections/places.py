"""Maps by zone and hour: today's market, and each scenario's gains and losses."""

from collections.abc import Iterator

import polars as pl

from flagfall.inference.gains import FEWEST_TRIPS
from flagfall.report import words
from flagfall.report.blocks import Block, Layer, Map, Paragraph, TableBlock
from flagfall.report.comparisons import change_layers
from flagfall.report.outcomes import scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.report.zones import extremes, thin_zones, zone_hours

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


def build(results: Results) -> Iterator[Block]:
    today = zone_hours(results)
    if today.is_empty():
        return
    if results.has("zones"):
        yield Map("map_today", "Taxis and riders today", ("Show",), list(_today(results, today)))
        menus = ("Scenario", "Outcome", "Horizon")
        yield Map(
            "map_changes",
            "Where the gains and losses fall",
            menus,
            list(change_layers(results, scenario_titles(results))),
        )
    if results.has("zones", "counterfactuals_by_zone") and (thin := thin_zones(results)):
        yield Paragraph(
            f"Changes are left grey in {words.count(len(thin), 'zone')} with under {FEWEST_TRIPS} trips in the sample: "
            f"{words.listed(thin, 6)}."
        )
    yield _table(results, today)


def _today(results: Results, today: pl.DataFrame) -> Iterator[Layer]:
    at_bound = results.table("alphas")["at_bound"].any() and not results.by_density
    for column, (label, unit) in MEASURES.items():
        if column not in today.columns:
            continue
        frame = today.select("zone", "hour", value=column)
        reading = f"Over all hours: {extremes(frame)}."
        if at_bound and "street_riders" in column:
            reading += " Where matching friction is at its bound, this is a lower bound."
        if column == "available_taxis":
            inferred = results.table("market_panel")["taxis"].is_null().all()
            unit = f"taxis available in {results.calendar.period_minutes} minutes" + " (inferred, no GPS)" * inferred
        yield Layer((label,), unit, reading, frame)


def _table(results: Results, today: pl.DataFrame) -> TableBlock:
    shown = {column: heading for column, heading in HEADINGS.items() if column in today.columns}
    whole = today.filter(pl.col("hour").is_null()).select("zone", *shown)
    frame = results.table("market_zones").select("zone", "region").join(whole, on="zone", maintain_order="left")
    frame = frame.rename({"zone": "Zone", "region": "Region", **shown})
    if frame["Region"].n_unique() == 1:
        frame = frame.drop("Region")
    estimated = "Available taxis and street" if results.table("market_panel")["taxis"].is_null().all() else "Street"
    reading = f"Means over the work window. {estimated} riders are estimated; the rest is counted."
    return TableBlock("zones", "Each zone today", reading, frame, dict.fromkeys(shown.values(), 1), folded=True)


SECTION = ReportSection("maps", "Where and when", 20, build, needs=("market_panel",))
