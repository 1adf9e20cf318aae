"""Vacant taxis as inferred from trips: beside two guesses and any GPS, under other fleets, and in line at ranks."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Bars, Block, Figure, Guide, Line, Paragraph, Plot, Points, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

WAYS = {
    "inferred": ("Inferred by the model", "vacant_r2"),
    "like_pickups": ("Spread like pickups", "vacant_r2_like_pickups"),
    "like_pickups_and_dropoffs": ("Spread like pickups plus drop-offs", "vacant_r2_like_pickups_and_dropoffs"),
}
MOMENTS = {
    "same_zone_share": ("Next job starts in the drop-off zone (%)", 100),
    "quick_share": ("Next job starts within two periods (%)", 100),
    "vacant_min": ("Mean time to the next job (minutes)", 1),
    "rank_wait_min": ("Wait of those hired at the same rank (minutes)", 1),
}
ZONES_SHOWN = 8


def build(results: Results) -> Iterator[Block]:
    yield Paragraph(
        "Trips show where taxis found riders, not where the vacant ones were. The model places the taxis on duty as "
        "drivers would choose to, given the trips that were made. Take that as a rough figure, and set it beside two "
        "guesses that spread the same number of taxis in each hour without a model."
    )
    cells = results.table("supply_comparison")
    if "vacant_r2" in results.statistics("model_fit") and cells["gps"].count():
        yield from _against_gps(results, cells)
    elif len(cells):
        yield Paragraph("There is no GPS to tell which of the three is closest.", tone="note")
    yield _by_zone(cells)
    yield _fleets(results.table("fleet_sensitivity"), results.by_density)
    yield _moments(results.table("search_moments"))
    yield _ranks(results.table("rank_queues"))


def _against_gps(results: Results, cells: pl.DataFrame) -> Iterator[Block]:
    fit = results.statistics("model_fit")
    model, *guesses = (fit[statistic] for _, statistic in WAYS.values())
    beaten = sum(model > guess for guess in guesses)
    verdict = ("Both guesses are closer than the model", "The model beats one guess, not both", "The model beats both")
    rows = [
        (label, fit[statistic], cells.select((pl.col(way) - pl.col("gps")).abs().mean()).item())
        for way, (label, statistic) in WAYS.items()
    ]
    yield TableBlock(
        "supply_against_gps",
        "Inferred taxis and two guesses, against GPS",
        f"{verdict[beaten]}. This study has GPS, which was set aside and used only for this check.",
        pl.DataFrame(rows, ["Available taxis", "R² over zones and hours", "Mean error (taxis)"], orient="row"),
        {"R² over zones and hours": 3, "Mean error (taxis)": 2},
        note=f"All three have {words.number(fit['vacant_total_ratio'], 2)} times the taxis that GPS shows. The "
        "method was settled with San Francisco's GPS in view, so on that city's working days this check flatters it.",
    )
    plots = [
        Plot(
            [Points(cells["gps"], cells[way]), Guide(label="Perfect fit")], "GPS (taxis)", "Without GPS (taxis)", label
        )
        for way, (label, _) in WAYS.items()
    ]
    reading = "Each dot is one zone in one hour; above the line there are too many taxis, below it too few."
    yield Figure("supply_against_gps_by_cell", "Every zone and hour, against GPS", reading, plots)


def _by_zone(cells: pl.DataFrame) -> Figure:
    zones = cells.group_by("zone").agg(pl.col(*WAYS, "gps").mean()).sort("inferred", "zone", descending=[True, False])
    shown = zones.head(ZONES_SHOWN)
    labels = {way: label for way, (label, _) in WAYS.items()} | ({"gps": "GPS"} if shown["gps"].count() else {})
    bars = [Bars(shown["zone"], shown[way], label) for way, label in labels.items()]
    reading = "Means over the work window. Where the bars of a zone differ, its figure depends on the method."
    plots = [Plot(bars, "Available taxis")] if len(shown) else []
    return Figure("supply_by_zone", "Available taxis in the zones that have most", reading, plots)


def _fleets(fleets: pl.DataFrame, by_density: bool) -> TableBlock:
    frame = fleets.select(
        pl.col("on_duty").alias("Taxis on duty"),
        pl.col("available").alias("Available"),
        pl.col("riders").alias("Street riders a day"),
        (100 * pl.col("unserved_share")).alias("Unserved (%)"),
        (100 * pl.col("capped_share")).alias("Hails short of taxis (%)"),
    )
    digits = dict.fromkeys(frame.columns[:3], 0) | dict.fromkeys(frame.columns[3:], 1)
    if by_density or not fleets["riders"].sum():  # the street curve, not the fleet, says how many go unserved
        frame = frame.drop("Street riders a day", "Unserved (%)")
    reading = "The same trips with the study file's fleet, a fifth fewer taxis and a quarter more."
    note = "Many hails in places that too few taxis reach mean that the fleet is set too small."
    return TableBlock("fleet_sensitivity", "If the number on duty were different", reading, frame, digits, note=note)


def _moments(stored: pl.DataFrame) -> TableBlock:
    values = {name: (seen, model) for name, seen, model in stored["statistic", "observed", "predicted"].rows()}
    rows = [(label, *(k * value for value in values[name])) for name, (label, k) in MOMENTS.items() if name in values]
    frame = pl.DataFrame(rows, ["After a drop-off", "Trips", "Model"], orient="row")
    reading = "Drivers' search is fitted to where and how soon each taxi's next job follows, zone by zone."
    note = "Long spells are left out, as time off duty. Time in line with the engine off counts in the trips' wait."
    return TableBlock(
        "search_moments", "From one trip to the next", reading, frame, {"Trips": 1, "Model": 1}, note=note
    )


def _ranks(queues: pl.DataFrame) -> Figure:
    ranks = queues.filter(pl.col("wait_min").count().over("zone") > 0).sort("zone", "hour").partition_by("zone")
    plots = [
        Plot([Line(r["hour"], r[column], r["zone"][0]) for r in ranks], "Hour starting", unit, title, "clock", "zero")
        for column, unit, title in (("taxis", "Taxis", "In line"), ("wait_min", "Minutes", "Wait for a rider"))
        if ranks
    ]
    reading = "Inferred. The wait is that of the last taxi in line, if none ahead of it gives up."
    return Figure("rank_queues", "Queues at ranks", reading, plots)


SECTION = ReportSection("inferred", "Taxis inferred from trips", 38, build, needs=("sample_limits",))
