"""The model beside the data: by hour and zone, on days left out, and shift by shift."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Facts, Figure, Guide, Line, Paragraph, Plot, Points, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

MEASURES = {
    "taxis": ("Available taxis", "taxis"),
    "street_trips": ("Street hails", "trips an hour"),
    "booked_trips": ("Booked trips", "trips an hour"),
}
SAMPLES = {"estimation": "Days of the fit", "holdout": "Days left out"}
SOURCES = {"data": "Data", "model": "Model"}
SHIFT_MEASURES = {"trips": "Trips", "earnings": "Fares ({currency})", "vacant_min": "Vacant time (minutes)"}
HEADLINE = {
    "vacant_r2": "R² of available taxis by zone and hour (1 is a perfect fit)",
    "holdout_vacant_r2": "the same on days left out of the fit",
    "vacant_total_ratio": "available taxis in the model for each one in the data",
}
CORRECTED = {"street_trips": "Street hails", "booked_trips": "Booked trips", "vacant": "Available taxis"}


def build(results: Results) -> Iterator[Block]:
    yield from _against_trips(results) if results.has("sample_limits") else _against_gps(results)
    yield _correction(results.statistics("model_fit"))
    if results.has("shift_simulation"):
        yield _shift_histograms(results)
        yield _shift_table(results)


def _against_trips(results: Results) -> Iterator[Block]:
    """The fit in a study without GPS. Inferred supply has a section of its own."""
    cells = results.table("model_fit_cells").filter(measure="booked_trips")
    if len(cells) or results.has("shift_simulation"):
        yield Paragraph(
            "Riders' arrivals are chosen so that the model gives the street hails of the data, which are therefore no "
            "test of it. What follows was not fitted."
        )
    if cells["observed"].sum():
        yield _by_hour(cells)
        yield _by_cell(cells)


def _against_gps(results: Results) -> Iterator[Block]:
    yield Paragraph(
        "The model is told when taxis start and stop work and where riders appear. Where taxis then search, and so "
        "how many are available in each zone, follows from drivers' choices. That can be checked against the logs."
    )
    fit = results.statistics("model_fit")
    yield Facts([(words.number(fit[name], 3), meaning) for name, meaning in HEADLINE.items() if name in fit])
    cells = results.table("model_fit_cells").filter(pl.col("observed").max().over("measure") > 0)
    if len(cells):
        yield _by_hour(cells.filter(sample="estimation"))
        yield _by_cell(cells)
    yield _statistics(results.table("model_fit").filter(~pl.col("statistic").str.contains("corrected|baseline")))


def _correction(fit: dict[str, float]) -> TableBlock:
    rows = [
        {
            "Measure": label,
            "Correction (%)": words.number(100 * fit[f"{stem}_corrected_share"], 1),
            "Baseline over log": words.number(fit.get(f"{stem}_baseline_ratio"), 3),
        }
        for stem, label in CORRECTED.items()
        if f"{stem}_corrected_share" in fit
    ]
    reading = "Scenarios start from a baseline that is corrected to the counts. The fit shown here is from before that."
    note = "The correction is summed over zones and hours, whatever its sign, as a percent of the corrected total."
    return TableBlock("model_correction", "The correction to what was counted", reading, pl.DataFrame(rows), note=note)


def _by_hour(cells: pl.DataFrame) -> Figure:
    hourly = cells.group_by("measure", "hour").agg(pl.col("observed", "predicted").sum()).sort("hour")
    plots = []
    for measure, (title, unit) in MEASURES.items():
        if len(part := hourly.filter(measure=measure)):
            lines = [
                Line(part["hour"], part["observed"], "Data"),
                Line(part["hour"], part["predicted"], "Model", style="dashed"),
            ]
            plots.append(Plot(lines, "Hour starting", words.capital(unit), title, "clock", "zero"))
    gaps = hourly.filter(pl.col("observed") > 0).with_columns(gap=100 * (pl.col("predicted") / pl.col("observed") - 1))
    worst = gaps.sort(pl.col("gap").abs(), "measure").row(-1, named=True)
    reading = (
        f"The model is furthest from the data for {MEASURES[worst['measure']][0].lower()} in the hour from "
        f"{words.clock(worst['hour'])}, by {words.percent(worst['gap'], signed=True)}."
    )
    return Figure("fit_by_hour", "The whole city, hour by hour", reading, plots)


def _by_cell(cells: pl.DataFrame) -> Figure:
    plots = []
    for measure, (title, unit) in MEASURES.items():
        parts = {label: cells.filter(measure=measure, sample=sample) for sample, label in SAMPLES.items()}
        dots = [Points(part["observed"], part["predicted"], label) for label, part in parts.items() if len(part)]
        if dots:
            plots.append(Plot([*dots, Guide(label="Perfect fit")], f"Data ({unit})", f"Model ({unit})", title))
    reading = "Each dot is one zone in one hour; above the line the model has too many, below it too few."
    return Figure("fit_by_zone", "Every zone and hour", reading, plots)


def _statistics(fit: pl.DataFrame) -> TableBlock:
    rows: dict[str, dict[str, str]] = {}
    for name, value, meaning in fit.sort(pl.col("statistic").str.starts_with("holdout_"), "statistic").rows():
        measure = (meaning or words.label(name)).removeprefix("Days left out: ").rstrip(".")
        row = rows.setdefault(name.removeprefix("holdout_"), {"Measure": measure})
        sample = "holdout" if name.startswith("holdout_") else "estimation"
        row[SAMPLES[sample]] = words.number(value, 0 if name.endswith("_days") and value.is_integer() else 3)
    frame = pl.DataFrame(list(rows.values()), infer_schema_length=None)
    return TableBlock("model_fit", "Measures of fit", "An R² or a ratio of 1 is a perfect fit.", frame, folded=True)


def _shift_histograms(results: Results) -> Figure:
    bins = results.table("shift_histograms").sort("low").with_columns(middle=(pl.col("low") + pl.col("high")) / 2)
    plots = []
    for variable, heading in SHIFT_MEASURES.items():
        parts = {label: bins.filter(variable=variable, source=source) for source, label in SOURCES.items()}
        lines = [
            Line(part["middle"], 100 * part["share"], label, style="dashed" if label == "Model" else "solid")
            for label, part in parts.items()
            if len(part)
        ]
        if lines:
            axis = heading.format(currency=results.currency) + " in a shift"
            plots.append(Plot(lines, axis, "Share of shifts (%)", heading.partition(" (")[0], y_scale="zero"))
    reading = "Simulated drivers work the observed shifts; the closer the two curves, the better the model."
    return Figure("shift_histograms", "Single shifts, observed and simulated", reading, plots)


def _shift_table(results: Results) -> TableBlock:
    stored = results.table("shift_simulation")
    headings = {name: heading.format(currency=results.currency) for name, heading in SHIFT_MEASURES.items()}
    frame = pl.concat([stored.filter(variable=name).sort("source") for name in headings]).select(
        pl.col("variable").replace(headings).alias("Measure"),
        pl.col("source").replace(SOURCES).alias("Per shift"),
        pl.col("shifts").alias("Shifts"),
        pl.col("mean").alias("Mean"),
        pl.col("std_dev").alias("Standard deviation"),
        pl.col("p10").alias("Lowest tenth"),
        pl.col("median").alias("Median"),
        pl.col("p90").alias("Highest tenth"),
    )
    gap = words.number(100 * max(stored["gap"].to_list()), 1)
    reading = f"The observed and simulated cumulative shares are never more than {gap} percentage points apart."
    digits = dict.fromkeys(frame.columns[3:], 1)
    note = "Only trips that start in the work window are counted."
    return TableBlock(
        "shift_simulation", "Trips, fares and vacant time per shift", reading, frame, digits, "Measure", note
    )


SECTION = ReportSection("fit", "The model against the data", 40, build, needs=("model_fit",))
