"""Every outcome of every scenario, by hour, and under other assumptions about riders."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Guide, Line, Paragraph, Plot, TableBlock
from flagfall.report.change import NEGLIGIBLE_PCT
from flagfall.report.comparisons import all_outcomes
from flagfall.report.outcomes import HEADLINE, outcome, outcomes_in, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

MOST_PLOTS = 4
ASSUMPTIONS = {
    "main": "As reported",
    "sigma_taxi": "Spread of taste for taxis",
    "base_wait": "Base street wait (minutes)",
    "market_size": "Market size factor",
    "cancellations": "Cancellations",
    "fare_elasticity": "Fare elasticity",
}


def build(results: Results) -> Iterator[Block]:
    titles = scenario_titles(results)
    if not titles:
        return
    yield Paragraph(
        "In the short run the same riders turn up, and only drivers adjust. In the long run riders also choose again "
        "between a street hail, a booking and not taking a taxi. Totals are for the work window of one working day. "
        "Net earnings are fares less running costs, per hour on duty and before any lease, and profit is their total. "
        "Drivers' surplus also values their effort and their choice of jobs. Welfare is riders' surplus plus profit "
        "plus any tax; it puts no price on drivers' time."
    )
    yield all_outcomes(results, titles, "counterfactuals", "Outcomes by scenario")
    yield _by_hour(results, titles)
    yield _sensitivity(results, titles)


def _by_hour(results: Results, titles: dict[str, str]) -> Figure:
    hourly = results.table("counterfactuals_by_hour").filter(horizon="long_run").sort("hour")
    plots = []
    for key in sorted(outcomes_in(hourly), key=lambda key: key not in HEADLINE)[:MOST_PLOTS]:
        parts = {title: hourly.filter(scenario=name, outcome=key) for name, title in titles.items()}
        lines = [Line(part["hour"], part["change_pct"], title) for title, part in parts.items()]
        plots.append(
            Plot([*lines, Guide(y=0)], "Hour starting", "Change from today (%)", outcome(key).label, x_scale="clock")
        )
    reading = "A line far from zero marks the hours in which a scenario matters most. Single hours have no intervals."
    return Figure("counterfactuals_by_hour", "Long-run changes through the day", reading, plots)


def _sensitivity(results: Results, titles: dict[str, str]) -> TableBlock:
    stored = results.table("sensitivity")
    shown = [key for key in HEADLINE[:3] if key in outcomes_in(stored)]
    main = stored.filter(assumption="main").select("scenario", "outcome", main="change_pct")
    moved = stored.join(main, ["scenario", "outcome"]).filter(
        (pl.col("change_pct") - pl.col("main")).abs() >= NEGLIGIBLE_PCT
    )
    idle = sorted(set(stored["assumption"]) - {"main", *moved.filter(pl.col("outcome").is_in(shown))["assumption"]})
    rows, reversed_ = [], set()
    for name, title in titles.items():
        part = stored.filter(~pl.col("assumption").is_in(idle), scenario=name)
        part = part.sort(pl.col("assumption") != "main", maintain_order=True)
        for (assumption, setting), group in part.group_by("assumption", "setting", maintain_order=True):
            label = ASSUMPTIONS.get(assumption, words.label(assumption))
            cells = dict(_cell(results, row) for key in shown for row in group.filter(outcome=key).to_dicts())
            rows.append(
                {"Scenario": title, "Assumption": label if assumption == "main" else f"{label}: {setting}", **cells}
            )
        for key in shown:
            signs = set(part.filter(outcome=key)["change_pct"].drop_nulls().round(2).sign())
            if {-1, 1} <= signs:
                reversed_.add((name, key))
    reading = (
        f"The direction of {len(reversed_)} of these {len(titles) * len(shown)} results depends on the assumption."
        if reversed_
        else "None of these assumptions reverses the direction of a result shown here."
    )
    title = "Long-run changes under other assumptions about riders"
    note = "One assumption is changed at a time, and the market is solved again."
    if idle:
        names = words.listed(ASSUMPTIONS.get(name, words.label(name)).lower() for name in idle)
        note += f" These results do not depend on {names} in this model, which is no evidence that they are right."
    return TableBlock("sensitivity", title, reading, pl.DataFrame(rows), group="Scenario", note=note, folded=True)


def _cell(results: Results, row: dict[str, Any]) -> tuple[str, str]:
    """A cell's heading and text. Riders' surplus is shown in money, since its baseline differs between assumptions."""
    shown = outcome(row["outcome"])
    if row["outcome"] != "rider_surplus":
        return f"{shown.label} (%)", words.number(row["change_pct"], 2, signed=True)
    change = None if row["value"] is None or row["baseline"] is None else row["value"] - row["baseline"]
    return shown.heading(results.currency), words.number(change, 0, signed=True)


SECTION = ReportSection("scenarios", "Scenarios in detail", 30, build, needs=("counterfactuals",))
