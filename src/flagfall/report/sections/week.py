"""Each scenario over a year, and through the hours of the week."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Guide, Line, Paragraph, Plot, TableBlock
from flagfall.report.change import ASSUMED, UNCLEAR, Change
from flagfall.report.comparisons import ASSUMED_NOTE, UNCLEAR_NOTE
from flagfall.report.outcomes import HEADLINE, outcome, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.study.sections.city import WEEK

YEARLY = (
    *("profit", "rider_surplus", "platform_revenue", "tax_revenue", "licence_income", "welfare", "fare_revenue"),
    *("trips", "net_earnings_per_hour", "take_home_per_hour", "wait_min"),
)


def build(results: Results) -> Iterator[Block]:
    if not results.has("counterfactuals_annual", "day_kinds"):
        return
    titles, kinds = scenario_titles(results), results.table("day_kinds").sort("place")
    days = int(kinds.filter(pl.col("days_modelled") > 0)["days_a_year"].sum())
    yield Paragraph(
        f"Each kind of day is modelled for all of its 24 hours, and weighted by the calendar. The totals cover {days} "
        "of the year's 365 days, in the long run.",
        tone="plain" if days == 365 else "warning",
    )
    yield _yearly(results, titles)
    yield _through_the_week(results, titles, kinds)
    yield _kinds(kinds)


def _yearly(results: Results, titles: dict[str, str]) -> TableBlock:
    stored, rows = results.table("counterfactuals_annual").filter(horizon="long_run"), []
    for name, title in titles.items():
        found = {row["outcome"]: row for row in stored.filter(scenario=name).to_dicts()}
        for key in (key for key in YEARLY if key in found):
            change, heading = Change.of(found[key]), outcome(key).heading(results.currency, annual=True)
            defined = change.pct is not None
            if not defined or change.direction != "none":
                percent = change.brief() + ASSUMED * change.assumed if defined else None
                rows.append(
                    (title, heading, words.rounded(change.baseline, 3), words.with_range(*change.amounts), percent)
                )
    frame = pl.DataFrame(rows, ["Scenario", "Outcome", "Today", "Change", "Change (%)"], orient="row")
    note = " ".join(text for mark, text in ((UNCLEAR, UNCLEAR_NOTE), (ASSUMED, ASSUMED_NOTE)) if mark in str(rows))
    reading = "Ranges are in brackets. Outcomes that do not change are left out."
    return TableBlock(
        "counterfactuals_annual", "A year under each scenario", reading, frame, group="Scenario", note=note
    )


def _through_the_week(results: Results, titles: dict[str, str], kinds: pl.DataFrame) -> Figure:
    start = results.settings.calendar.day_start_minute // 60
    days = [
        (kind, WEEK.index(day)) for kind, listed in kinds["kind", "weekdays"].rows() for day in WEEK if day in listed
    ]
    hourly = (
        results.table("counterfactuals_by_kind_hour")
        .filter(horizon="long_run")
        .join(pl.DataFrame(days, ["kind", "day"], orient="row"), "kind")
        .with_columns(x=(24 * pl.col("day") + start + (pl.col("hour") - start) % 24) % 168)
    )
    seen = hourly.filter(pl.col("baseline") >= 1, outcome="trips")["x"].implode()
    week, plots = pl.DataFrame({"x": range(168)}), []
    for key in HEADLINE[:3]:
        rows = hourly.filter(pl.col("x").is_in(seen), outcome=key)
        parts = {title: week.join(rows.filter(scenario=name), "x", "left").sort("x") for name, title in titles.items()}
        lines = [Line(part["x"] + 0.5, part["change_pct"], title, style="thin") for title, part in parts.items()]
        plots.append(Plot([*lines, Guide(y=0)], "", "Change from today (%)", outcome(key).label, x_scale="week"))
    reading = "Days of one kind share a curve. Single hours have no ranges, and quiet ones are rough."
    return Figure("counterfactuals_by_kind_hour", "Long-run changes through the week", reading, plots)


def _kinds(kinds: pl.DataFrame) -> TableBlock:
    basis = (
        pl.when(pl.col("days_modelled") == 0)
        .then(pl.lit("Left out"))
        .otherwise(pl.format("Pooled with {}", "pooled_with").fill_null("Its own days"))
    )
    frame = kinds.select(
        pl.col("kind").alias("Kind"),
        pl.col("weekdays").alias("Days"),
        pl.col("days_a_year").alias("A year"),
        pl.col("days_logged").alias("Logged"),
        basis.alias("Modelled on"),
        (100 * pl.col("fare_share")).alias("Fares (%)"),
    )
    return TableBlock("day_kinds", "The kinds of day", "What the logs show of each.", frame, {"Fares (%)": 0})


SECTION = ReportSection("week", "The whole week and year", 11, build, notes_of=("counterfactuals_annual",))
