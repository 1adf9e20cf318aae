"""How street riders find taxis and how bookings reach drivers, as measured or assumed for the density form."""

from collections.abc import Iterator, Mapping

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Line, Mark, Plot, Points, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

Rows = Mapping[str, tuple[str, float, int]]
"""For each parameter: its label, the factor that brings it to the label's unit, and its decimals."""
STREETS: Rows = {
    "served_share": ("Street riders who find a taxi (%)", 100, 0),
    "wait_min": ("Waiting for each ride obtained (minutes)", 1, 1),
    "patience_min": ("Mean patience (minutes)", 1, 1),
    "hail_elasticity": ("Change in hails with 1% more idle taxis (%)", 1, 2),
    "wait_elasticity": ("Change in the wait with 1% more idle taxis (%)", 1, 2),
}
DISPATCH: Rows = {
    "automatic": ("Drivers must accept already", 1, 0),
    "reach_share": ("Bookings with an idle taxi in range (%)", 100, 1),
    "range_km": ("Range of an offer, as the crow flies (km)", 1, 1),
    "time_out_min": ("Time until a booking fails (minutes)", 1, 1),
    "fallback": ("Riders who hail after their booking fails (%)", 100, 0),
    "boarding_min": ("Part of a pickup that is not driving (minutes)", 1, 1),
    "nearest_drive": ("Drive from the nearest taxi, against today's (%)", 100, 0),
    "leg_elasticity": ("Change in that drive with 1% more idle taxis (%)", -1, 2),
    "asked_elasticity": ("Change in the drivers asked with 1% more idle taxis (%)", 1, 2),
}


def build(results: Results) -> Iterator[Block]:
    reading = "No log records a street rider's wait. It shows in how often a vacant taxi finds a rider, if GPS allows."
    note = (
        "Taxi ranks are left out. Riders who give up count in the wait. Pings show only part of a taxi's way, which "
        "makes a measured wait and patience too long; changes in percent suffer less."
    )
    yield TableBlock(
        "street_parameters", "Street hails", reading, _rows(results.table("street_parameters"), STREETS), note=note
    )
    yield _gaps(results.table("street_gaps"))
    reading = "A booking fails when no idle taxi is in range, or when every driver who is asked refuses it."
    yield TableBlock("dispatch_parameters", "Bookings", reading, _rows(results.table("dispatch_parameters"), DISPATCH))


def _rows(stored: pl.DataFrame, shown: Rows) -> pl.DataFrame:
    found = {name: (value, assumed) for name, value, assumed in stored["parameter", "value", "assumed"].rows()}
    rows = []
    for name, (label, factor, digits) in shown.items():
        if name in found:
            value, assumed = found[name]
            text = ("yes" if value else "no") if name == "automatic" else words.number(factor * value, digits)
            rows.append({"Today": label, "Value": text, "Source": "assumed" if assumed else "measured"})
    return pl.DataFrame(rows)


def _gaps(gaps: pl.DataFrame) -> Figure:
    gaps = gaps.sort("gap_min")
    marks: list[Mark] = [Points(gaps["gap_min"], 100 * gaps["chance"], "Data")]
    if gaps["fitted_chance"].count():
        marks.append(Line(gaps["gap_min"], 100 * gaps["fitted_chance"], "Fitted patience", style="dashed"))
    plot = Plot(marks, "Least minutes since the last vacant taxi", "Hails for 100 visits", y_scale="zero")
    reading = "Where riders wait, a long gap between vacant taxis leaves more of them. A flat curve shows none waiting."
    return Figure("street_gaps", "A vacant taxi's chance of a hail", reading, [plot] if len(gaps) else [])


SECTION = ReportSection("meeting", "How riders and taxis meet", 45, build)
