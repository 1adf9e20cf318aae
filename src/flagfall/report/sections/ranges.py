"""For each headline result: which assumption moves it most, where its sign would flip, and which data would help."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Guide, Intervals, Paragraph, Plot, TableBlock
from flagfall.report.change import NEGLIGIBLE_PCT
from flagfall.report.outcomes import HEADLINE, changes, outcome, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.study.sections.spans import ASSUMABLE, MONEY_DEFAULTS, Assumable

MOST_BARS = 5
_FORM = Assumable("demand", "Form of demand", "Logs across a change of fleet")


def build(results: Results) -> Iterator[Block]:
    yield Paragraph(
        "These numbers are assumed, because the logs do not give them. Each chart moves one at a time from one end of "
        "its span to the other. A result's range moves them all together, and adds chance and the model's own error."
    )
    yield _spans(results.table("assumptions"), results.settings.spans.model_fields_set)
    for number, (name, title) in enumerate(scenario_titles(results).items(), 1):
        found, plots, readings = changes(results, name, "long_run"), [], []
        for key in (key for key in HEADLINE[:3] if key in found):
            if len(swings := _swings(results, name, key, found[key].pct)):
                labels = [_about(assumption).label for assumption in swings["assumption"]]
                bars = Intervals(labels, [found[key].pct] * len(labels), swings["least"], swings["most"])
                plots.append(Plot([bars, Guide(x=0)], x="Long-run change (%)", title=outcome(key).label))
                readings.append(f"{outcome(key).label}: {_reading(swings)}")
        yield Figure(f"assumption_effects_{number}", f"{title}: what moves the answer", " ".join(readings), plots)


def _about(assumption: str) -> Assumable:
    return ASSUMABLE.get(assumption, _FORM)


def _spans(stored: pl.DataFrame, given: set[str]) -> TableBlock:
    rows = []
    for name, low, value, high in stored["assumption", "low", "value", "high"].rows():
        about, shown = _about(name), [f"{end:g}".replace("-", words.MINUS) for end in (value, low, high)]
        if about is _FORM:
            cells = "–", "logit or log-linear", "Neither is rejected"
        elif low < high and name not in given:
            source = about.source or "None" + "; scaled to the fares" * (name in MONEY_DEFAULTS)
            cells = shown[0], f"{shown[1]} to {shown[2]}", source
        else:
            cells = shown[0], "taken as known" if low == high else f"{shown[1]} to {shown[2]}", "The study file"
        rows.append((about.label, *cells, about.remedy))
    frame = pl.DataFrame(rows, ["Assumption", "Value", "Span", "Source of the span", "Would narrow it"], orient="row")
    return TableBlock("assumptions", "What is assumed", "Set your own under [spans] in the study file.", frame)


def _swings(results: Results, scenario: str, key: str, reported: float) -> pl.DataFrame:
    """The assumptions that move a result, largest first. ``flips_at`` interpolates where its sign flips."""
    usual = results.table("assumptions").select("assumption", usual="value")
    change, rows = pl.col("change_pct"), results.table("assumption_effects").filter(scenario=scenario, outcome=key)
    flip = pl.col("usual") + (pl.col("value") - pl.col("usual")) * reported / (reported - change)
    swings = (
        rows.join(usual, "assumption")
        .group_by("assumption")
        .agg(
            least=change.min().clip(upper_bound=reported),
            most=change.max().clip(lower_bound=reported),
            flips_at=flip.filter(change * reported < 0).min(),
        )
    )
    width = pl.col("most") - pl.col("least")
    return swings.filter(width >= NEGLIGIBLE_PCT).sort(width, "assumption", descending=True).head(MOST_BARS)


def _reading(swings: pl.DataFrame) -> str:
    first = _about(swings["assumption"][0])
    text = f"{first.label.lower()} matters most"
    flips = [
        "under the other form of demand"
        if _about(name) is _FORM
        else f"near {words.number(at, 2)} ({_about(name).label.lower()})"
        for name, at in swings.drop_nulls("flips_at")["assumption", "flips_at"].rows()
    ]
    return f"{text}, and the sign flips {words.listed(flips)}." if flips else f"{text}, and none alone flips the sign."


SECTION = ReportSection("ranges", "What the ranges turn on", 17, build, needs=("assumptions", "counterfactuals"))
