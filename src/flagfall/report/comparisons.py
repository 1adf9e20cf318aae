"""Scenarios beside today, as a figure, a table and map layers. The main scenarios and the experiments share them."""

from collections.abc import Collection, Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Figure, Guide, Intervals, Layer, Plot, TableBlock
from flagfall.report.change import ASSUMED, NEGLIGIBLE_PCT, UNCLEAR, Change
from flagfall.report.outcomes import HEADLINE, HORIZONS, changes, outcome, outcomes_in
from flagfall.report.results import Results
from flagfall.report.zones import ranked, thin_zones

ASSUMED_NOTE = f"{ASSUMED}\N{NO-BREAK SPACE}Rests on a number that the logs did not give."
UNCLEAR_NOTE = f"{UNCLEAR}\N{NO-BREAK SPACE}It could go either way: its range, or else its interval, includes zero."
MOST_MAPPED_VALUES = 400_000
"""With more values than this, changes are mapped for the whole window only, to keep the file to a few megabytes."""


def overview(results: Results, titles: dict[str, str], stem: str, caption: str) -> Figure:
    rows = results.table("counterfactuals").filter(pl.col("change_pct").is_not_null())
    rows = pl.DataFrame({"scenario": list(titles), "title": list(titles.values())}).join(
        rows, on="scenario", maintain_order="left"
    )
    ranged, plots = bool(rows["range_low"].count()), []
    if ranged:
        rows = rows.with_columns(low="range_low", high="range_high")
    for key in HEADLINE:
        parts = {label: rows.filter(outcome=key, horizon=horizon) for horizon, label in HORIZONS.items()}
        marks = [
            Intervals(p["title"], p["change_pct"], p["low"], p["high"], label) for label, p in parts.items() if len(p)
        ]
        if marks:
            plots.append(Plot([*marks, Guide(x=0)], x="Change from today (%)", title=outcome(key).label))
    reading = (
        f"Dots are estimates and lines their {'ranges' if ranged else '95% intervals'}; a line that crosses zero "
        "leaves the direction open."
        if rows["low"].is_not_null().any()
        else "Dots are estimates; no intervals were computed."
    )
    return Figure(stem, caption, reading, plots)


def all_outcomes(results: Results, titles: dict[str, str], stem: str, caption: str) -> TableBlock:
    stored = results.table("counterfactuals").filter(pl.col("scenario").is_in(list(titles)))
    rows, span = [], "range" if stored["range_low"].count() else "95% interval"
    for name, title in titles.items():
        found = {horizon: changes(results, name, horizon) for horizon in HORIZONS}
        for key, change in (found["long_run"] or found["short_run"]).items():
            row: dict[str, str | None] = {"Scenario": title, "Outcome": outcome(key).heading(results.currency)}
            today = change.baseline * outcome(key).scale
            row["Today"] = words.number(today, 2 if abs(today) < 100 else 0)
            for horizon, label in HORIZONS.items():
                row[f"{label} change (%)"], row[f"{label} {span}"] = _cells(found[horizon].get(key))
            rows.append(row)
    notes = ["Today is the model's baseline, not the raw data."]
    if stored["low"].is_null().all():
        notes.append("No intervals were computed.")
    if UNCLEAR in str(rows):
        notes.append(UNCLEAR_NOTE)
    if stored["assumed"].any():
        notes.append(ASSUMED_NOTE)
    reading = "Each outcome today, and the percent by which the scenario changes it."
    return TableBlock(stem, caption, reading, pl.DataFrame(rows), group="Scenario", note=" ".join(notes))


def _cells(change: Change | None) -> tuple[str | None, str | None]:
    if change is None:
        return None, None
    span = words.interval(change.low, change.high, 2, signed=True) if change.has_interval else "none"
    span, estimate = change.range if change.has_range else span, words.number(change.pct, change.digits, signed=True)
    return estimate + ASSUMED * bool(change.assumed), span + UNCLEAR * (change.direction == "unclear")


def change_layers(results: Results, titles: dict[str, str], only: Collection[str] = ()) -> Iterator[Layer]:
    """A layer for each scenario, outcome and horizon; for ``only`` these outcomes, if any are given."""
    wanted = pl.col("scenario").is_in(list(titles)) & (pl.col("outcome").is_in(list(only)) | (not only))
    stored = results.table("counterfactuals_by_zone").filter(wanted).with_columns(hour=pl.lit(None, pl.Int64))
    hourly = results.table("counterfactuals_by_zone_hour").filter(wanted)
    if len(hourly) <= MOST_MAPPED_VALUES:
        stored = pl.concat([stored, hourly], how="diagonal")
    stored = stored.filter(~pl.col("zone").is_in(thin_zones(results)))
    parts = stored.partition_by("scenario", "outcome", "horizon", as_dict=True)
    outcomes = outcomes_in(stored)
    for name, title in titles.items():
        for key in outcomes:
            shown = outcome(key)
            unit = shown.unit.format(currency=results.currency) if shown.net else "%"
            change = pl.col("value") - pl.col("baseline") if shown.net else pl.col("change_pct")
            for horizon, label in HORIZONS.items():
                frame = parts.get((name, key, horizon), stored.clear()).select("zone", "hour", value=change)
                if zones := ranked(frame):
                    choice, legend = (title, shown.label, label), f"change from today ({unit})"
                    reading = _spread(zones, results.currency if shown.net else None)
                    yield Layer(choice, legend, reading, frame, change=True, rise_is_loss=shown.rise_is_loss)


def _spread(zones: list[tuple[str, float]], currency: str | None) -> str:
    """A sentence on the zones that rise and fall most: in percent, or in money if a currency is given."""

    def size(value: float) -> str:
        return words.percent(value, signed=True) if currency is None else words.money(value, currency, signed=True)

    (top, most), (bottom, least) = zones[0], zones[-1]
    rises, falls = (sum(sign * value >= NEGLIGIBLE_PCT for _, value in zones) for sign in (1, -1))
    parts = []
    if rises:
        parts.append(f"a rise in {words.count(rises, 'zone')}, most in {top} ({size(most)})")
    if falls:
        parts.append(f"a fall in {words.count(falls, 'zone')}, most in {bottom} ({size(least)})")
    return f"Over all hours: {'; '.join(parts) or 'no change in any zone'}. Single zones have no intervals."
