"""What the logs hold: trips, shifts and drivers, and the way to a booked rider."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Facts, Figure, Line, Paragraph, Plot, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

SUBJECTS = ("trips", "shifts", "drivers")
STATISTICS = {
    "mean": "Mean",
    "std_dev": "Standard deviation",
    "p25": "Lower quartile",
    "median": "Median",
    "p75": "Upper quartile",
}
UNITS = {"_km": "km", "_min": "minutes", "_hours": "hours", "_years": "years"}
MONEY = ("fare", "earnings")
HIDDEN = "Groups of under ten people are hidden, with any group that would give them away."
SEGMENTS = {"all": "All trips", "street": "Street hails", "booking": "Booked trips"}


def build(results: Results) -> Iterator[Block]:
    days = results.table("days").filter(pl.col("date").is_in(results.sample_days()))
    counted = {"street_trips": "street hails", "bookings": "booking requests", "pings": "GPS positions"}
    totals = [
        (words.number(int(days[column].sum())), f"{noun} in the days and hours studied")
        for column, noun in counted.items()
        if days[column].sum()
    ]
    yield Facts(totals)
    for subject in SUBJECTS:
        yield _statistics(results, subject)
        if subject == "trips":
            yield from (Paragraph(note.text) for note in results.notes("shifts"))
    yield _driver_groups(results)
    yield _pickups(results.table("pickup_legs"), with_nearest=not results.by_density)


def _variable(name: str, currency: str) -> str:
    for suffix, unit in UNITS.items():
        if name.endswith(suffix):
            return f"{words.label(name.removesuffix(suffix))} ({unit})"
    return words.label(name) + (f" ({currency})" if name.startswith(MONEY) else "")


def _statistics(results: Results, subject: str) -> TableBlock:
    stored = results.table("summary_statistics").filter(subject=subject)
    if subject != "trips" or stored["segment"].n_unique() == 2:  # one way of hiring is all trips over again
        stored = stored.filter(segment="all")
    stored = stored.filter((pl.col("variable") != "booked_trips") | pl.col("mean").ne_missing(0))
    rows = [
        {
            "Group": SEGMENTS.get(row["segment"], row["segment"]),
            "Variable": _variable(row["variable"], results.currency),
            "Number": "hidden" if row["hidden"] else words.number(row["n"]),
            **{heading: row[column] for column, heading in STATISTICS.items()},
        }
        for row in stored.sort(pl.col("segment") != "all", maintain_order=True).to_dicts()
    ]
    frame, group = pl.DataFrame(rows, infer_schema_length=None), "Group"
    if stored["segment"].n_unique() == 1:
        frame, group = frame.drop(group), ""
    reading = f"The {subject} of the usable working days; half lie between the two quartiles."
    digits, note = dict.fromkeys(STATISTICS.values(), 2), HIDDEN if stored["hidden"].any() else ""
    return TableBlock(f"summary_{subject}", f"Summary statistics of {subject}", reading, frame, digits, group, note)


def _driver_groups(results: Results) -> TableBlock:
    stored = results.table("summary_statistics").filter(pl.col("segment") != "all", subject="drivers")
    rows = []
    for (segment,), group in stored.group_by("segment", maintain_order=True):
        number = "hidden" if group["hidden"].all() else words.number(max(group["n"].drop_nulls().to_list(), default=0))
        means = {_variable(name, results.currency): mean for name, mean in group["variable", "mean"].rows()}
        rows.append({"Group": words.capital(segment), "Drivers": number, **means})
    frame = pl.DataFrame(rows, infer_schema_length=None)
    reading = "Means over the drivers of each group, as the operator's records class them."
    digits, note = dict.fromkeys(frame.columns, 1), HIDDEN if stored["hidden"].any() else ""
    return TableBlock("summary_driver_groups", "Drivers by group", reading, frame, digits, note=note, folded=True)


def _pickups(legs: pl.DataFrame, with_nearest: bool) -> Figure:
    """The figure of pickup legs. Only the urn-ball form takes the nearest taxi's leg from ``pickup_legs``."""
    legs, weight = legs.filter("calibrated", pl.col("bookings") > 0), pl.col("bookings")
    means = (pl.col("pickup_km", "nearest_km", "pickup_min", "nearest_min") * weight).sum() / weight.sum()
    hourly, overall = legs.group_by("hour").agg(means).sort("hour"), legs.select(means).row(0, named=True)
    taxis = {"pickup": "The taxi that accepted"} | ({"nearest": "The nearest vacant taxi"} if with_nearest else {})
    plots = []
    for unit, axis, title in ("min", "Minutes", "Time"), ("km", "Kilometres by road", "Distance"):
        lines = [Line(hourly["hour"], hourly[f"{taxi}_{unit}"], label) for taxi, label in taxis.items()]
        plots.append(Plot(lines, "Hour starting", axis, title, "clock", "zero"))
    nearest = f", and would take {words.number(overall['nearest_min'], 1)} from the nearest vacant taxi"
    reading = f"A pickup takes {words.number(overall['pickup_min'], 1)} minutes today{nearest * with_nearest}."
    return Figure("pickups", "The way to a booked rider", reading, plots if len(legs) else [])


SECTION = ReportSection("summary", "The data in brief", 80, build, needs=("days",))
