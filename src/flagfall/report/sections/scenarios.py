"""Every outcome of every scenario, by hour, and under other assumptions about riders."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Guide, Line, Paragraph, Plot, Table
from flagfall.report.outcomes import HORIZONS, Change, changes, outcome, outcomes_in, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import Section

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
        "Net earnings are fares less running costs, per hour on duty, and profit is their total. Welfare is "
        "riders' surplus plus profit plus any tax; it puts no price on drivers' time."
    )
    yield all_outcomes(results, titles, "counterfactuals", "Outcomes by scenario")
    yield _by_hour(results, titles)
    yield _sensitivity(results, titles)


def all_outcomes(results: Results, titles: dict[str, str], stem: str, caption: str) -> Table:
    rows = []
    for name, title in titles.items():
        found = {horizon: changes(results, name, horizon) for horizon in HORIZONS}
        for key, change in (found["long_run"] or found["short_run"]).items():
            row: dict[str, str | None] = {"Scenario": title, "Outcome": outcome(key).heading(results.currency)}
            today = change.baseline * outcome(key).scale
            row["Today"] = words.number(today, 2 if abs(today) < 100 else 0)
            for horizon, label in HORIZONS.items():
                row[f"{label} change (%)"], row[f"{label} 95% interval"] = _cells(found[horizon].get(key))
            rows.append(row)
    stored = results.table("counterfactuals").filter(pl.col("scenario").is_in(list(titles)))
    notes = ["Today is the model's baseline, not the raw data."]
    if stored["low"].is_null().all():
        notes.append("No intervals were computed.")
    else:
        notes.append("*\N{NO-BREAK SPACE}The interval includes zero.")
    if stored["assumed"].any():
        notes.append("†\N{NO-BREAK SPACE}Rests on assumed rider coefficients or costs.")
    reading = "Each outcome today, and the percent by which the scenario changes it."
    return Table(stem, caption, reading, pl.DataFrame(rows), group="Scenario", note=" ".join(notes))


def _cells(change: Change | None) -> tuple[str | None, str | None]:
    if change is None:
        return None, None
    span = words.interval(change.low, change.high, 2, signed=True) if change.has_interval else "none"
    estimate = words.number(change.pct, 2, signed=True)
    return estimate + "†" * bool(change.assumed), span + "*" * (change.direction == "unclear")


def _by_hour(results: Results, titles: dict[str, str]) -> Figure:
    hourly = results.table("counterfactuals_by_hour").filter(horizon="long_run").sort("hour")
    preferred = ("net_earnings_per_hour", "rider_surplus", "trips", "street_wait_min")
    plots = []
    for key in sorted(outcomes_in(hourly), key=lambda key: key not in preferred)[:MOST_PLOTS]:
        parts = {title: hourly.filter(scenario=name, outcome=key) for name, title in titles.items()}
        lines = [Line(part["hour"], part["change_pct"], title) for title, part in parts.items()]
        plots.append(
            Plot([*lines, Guide(y=0)], "Hour starting", "Change from today (%)", outcome(key).label, x_scale="clock")
        )
    reading = "A line far from zero marks the hours in which a scenario matters most. Single hours have no intervals."
    return Figure("counterfactuals_by_hour", "Long-run changes through the day", reading, plots)


def _sensitivity(results: Results, titles: dict[str, str]) -> Table:
    stored = results.table("sensitivity")
    shown = [key for key in ("net_earnings_per_hour", "rider_surplus", "trips") if key in outcomes_in(stored)]
    rows, reversed_ = [], set()
    for name, title in titles.items():
        part = stored.filter(scenario=name).sort(pl.col("assumption") != "main", maintain_order=True)
        for (assumption, setting), group in part.group_by("assumption", "setting", maintain_order=True):
            label = ASSUMPTIONS.get(assumption, words.label(assumption))
            values = dict(group.select("outcome", "change_pct").rows())
            cells = {f"{outcome(key).label} (%)": words.number(values.get(key), 2, signed=True) for key in shown}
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
    return Table("sensitivity", title, reading, pl.DataFrame(rows), group="Scenario", note=note, folded=True)


SECTION = Section("scenarios", "Scenarios in detail", 30, build, needs=("counterfactuals",))
