"""The report's section on the backtest."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.backtest import BacktestSummary
from flagfall.report.blocks import Block, Figure, Guide, Intervals, Line, Mark, Paragraph, Plot, Points, TableBlock
from flagfall.report.change import ASSUMED
from flagfall.report.outcomes import outcome
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

CHARTED = ("trips", "fare_revenue", "bookings_served_share")


def build(results: Results) -> Iterator[Block]:
    test = BacktestSummary.of(results)
    lead, grounds = test.verdict()
    yield Paragraph(grounds, lead=lead, tone="warning" if test.missed else "plain")
    yield Paragraph(test.setting())
    marked = f"{ASSUMED} Rests on a number that the logs did not give." * any(row["assumed"] for row in test.rows)
    yield TableBlock("backtest", "Predicted and observed changes", test.doubt(), test.table(), note=marked)
    rows = pl.DataFrame(test.rows)
    labels = [outcome(name).label for name in rows["outcome"]]
    seen = Intervals(labels, rows["observed_pct"], rows["observed_low"], rows["observed_high"], "Observed")
    said = Intervals(labels, rows["predicted_pct"], rows["range_low"], rows["range_high"], "Predicted")
    plots = [Plot([seen, said, Guide(x=0)], x="Change (%)", title="All outcomes")]
    plots += [_days(results, test, row) for row in test.rows if row["outcome"] in CHARTED]
    reading = "Each dot of a time plot is a working day. The band is the prediction's range."
    yield Figure("backtest_days", f"Before and after {words.day(test.change['at'])}", reading, plots)


def _days(results: Results, test: BacktestSummary, row: dict[str, float]) -> Plot:
    about = outcome(str(row["outcome"]))
    days = results.table("backtest_days").filter(outcome=row["outcome"])
    weeks = (days["date"] - test.change["at"]).dt.total_days() / 7
    before = row["before"] * about.scale
    guess, low, high = (
        [before * (1 + (row["predicted_pct"] if row[key] is None else row[key]) / 100)] * 2
        for key in ("predicted_pct", "range_low", "range_high")
    )
    marks: list[Mark] = [
        Points(weeks, days["value"] * about.scale, "Observed"),
        Line([0, weeks[-1]], guess, "Predicted", low, high),
        Line([weeks[0], weeks[-1]], [before] * 2, "Mean before", style="faint"),
    ]
    return Plot([*marks, Guide(x=0)], x="Weeks from the change", y=about.heading(results.currency), title=about.label)


SECTION = ReportSection(
    "backtest", "Tested against a past change", 13, build, ("backtest", "backtest_change"), notes_of=("backtest",)
)
