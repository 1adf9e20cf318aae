"""The backtest in words. The report and the command line share them."""

import json
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from flagfall.report import words
from flagfall.report.change import ASSUMED, NEGLIGIBLE_PCT
from flagfall.report.outcomes import OUTCOMES, describe, outcome
from flagfall.report.results import Results
from flagfall.study.sections.scenarios import Scenario

HEADINGS = ("Outcome", "Observed (%)", "95% interval", "Predicted (%)", "Range", "Verdict")


@dataclass(frozen=True)
class BacktestSummary:
    rows: list[dict[str, Any]]
    """Those of ``backtest``, the main outcomes first."""
    change: dict[str, Any]
    currency: str

    @classmethod
    def of(cls, results: Results) -> Self:
        rows = sorted(results.table("backtest").to_dicts(), key=lambda row: list(OUTCOMES).index(row["outcome"]))
        return cls(rows, results.table("backtest_change").row(0, named=True), results.currency)

    @property
    def scenario(self) -> Scenario:
        return Scenario(**json.loads(self.change["levers"]))

    @property
    def missed(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if not row["agrees"]]

    def setting(self) -> str:
        """Sentences that say what changed, and which days are compared."""
        change, scenario = self.change, self.scenario
        rise = f"Like for like, fares changed by {words.percent(change['fare_change_pct'], 1, signed=True)}"
        tested = f"The change tested is: {describe(scenario, self.currency)}."
        if change["fare_change_pct"] is None:
            what = f"{tested} No trips show a change of fares."
        elif change["fares_from_logs"]:
            what = f"{rise} in the first two weeks. {tested}"
        elif scenario.pulled():
            what = f"{tested} {rise}."
        else:
            what = f"{rise}, which traffic could explain, and no lever was given. So the model predicts no change."
        return (
            f"{words.count(change['days_after'], 'working day')} from {words.day(change['at'])} are compared with "
            f"{change['days_before']} before. The model saw only days before. {what}"
        )

    def verdict(self) -> tuple[str, str]:
        """The verdict on the backtest, and the reasons for it."""
        if missed := self.missed:
            misses = "; ".join(
                f"{outcome(row['outcome']).label.lower()} changed by {_percent(row['observed_pct'])} for a predicted "
                f"{_percent(row['predicted_pct'])}"
                for row in missed
            )
            cause = (
                "Something else may have changed too." if self.scenario.pulled() else "Give the levers that changed."
            )
            return "The model was wrong.", f"It missed {len(missed)} of {len(self.rows)} outcomes: {misses}. {cause}"
        grounds = "Every prediction or its range overlaps the interval of what was observed."
        if outside := [row for row in self.rows if not _inside(row, row["predicted_pct"])]:
            grounds += f" For {_names(outside)}, the best guess itself lies outside that interval."
        if self.scenario.pulled() and (unclear := [row for row in self.rows if _inside(row, 0)]):
            grounds += f" For {_names(unclear)}, the logs would also fit no change at all."
        return "The model was not contradicted.", grounds

    def doubt(self) -> str:
        if dates := min(row["false_dates"] for row in self.rows):
            return f"Observed intervals include the spread that the same comparison shows at {dates} false dates."
        return "The log is too short for false dates, so observed intervals leave out season and trend."

    def table(self) -> pl.DataFrame:
        cells = [
            (
                outcome(row["outcome"]).label,
                words.number(row["observed_pct"], 1, signed=True),
                words.interval(row["observed_low"], row["observed_high"], 1, signed=True),
                words.number(row["predicted_pct"], 1, signed=True) + ASSUMED * row["assumed"],
                words.interval(row["range_low"], row["range_high"], 1, signed=True),
                "overlaps" if row["agrees"] else "wrong",
            )
            for row in self.rows
        ]
        return pl.DataFrame(cells, HEADINGS, orient="row")


def _inside(row: dict[str, Any], pct: float) -> bool:
    return bool(row["observed_low"] - NEGLIGIBLE_PCT <= pct <= row["observed_high"] + NEGLIGIBLE_PCT)


def _names(rows: list[dict[str, Any]]) -> str:
    return words.listed(outcome(row["outcome"]).label.lower() for row in rows)


def _percent(value: float) -> str:
    return words.percent(value, 1, signed=True)
