"""The trials that a study file asks for, and their tables. The simulated market and the replay share them."""

from dataclasses import dataclass

import polars as pl

from flagfall.carpool import tables
from flagfall.carpool.compare import (
    THRESHOLDS,
    WINDOWS_S,
    RuleComparison,
    Trial,
    standard_trials,
    threshold_trials,
    window_trials,
)
from flagfall.carpool.parameters import HYBRID_THRESHOLD
from flagfall.carpool.rules import Options
from flagfall.carpool.settings import Carpool
from flagfall.notes import Note
from flagfall.store.schema import Table


@dataclass(frozen=True)
class TrialSet:
    """The rules' options, and the grids of thresholds and batch windows to try."""

    options: Options
    thresholds: list[Trial]
    windows: list[Trial]

    @classmethod
    def of(cls, settings: Carpool, scale: float, *, own_currency: bool = True) -> "TrialSet":
        """``scale`` converts the paper's yuan. The study's thresholds apply only to a market in its own currency."""
        given = settings.threshold if own_currency else None
        threshold = round(HYBRID_THRESHOLD * scale, 4) if given is None else given
        levels = (settings.thresholds if own_currency else ()) or [round(level * scale, 4) for level in THRESHOLDS]
        options = Options(threshold=threshold, window=settings.batch_window_s, seed=settings.seed)
        windows = window_trials([*(settings.batch_windows_s or WINDOWS_S), options.window])
        return cls(options, threshold_trials([*levels, threshold]), windows)

    @property
    def trials(self) -> list[Trial]:
        return [*standard_trials(), *self.thresholds, *self.windows]

    def tables(self, result: RuleComparison, market: str) -> dict[Table, pl.DataFrame]:
        rows = []
        for trials, key in ((self.thresholds, "threshold"), (self.windows, "window")):
            best = result.only(trials).best()
            rows += [{"rule": t.rule, "setting": t.changes[key], "best": t is best, **means(result, t)} for t in trials]
        rules = result.only(standard_trials())
        frames = {
            tables.CARPOOL_OUTCOMES: rules.outcomes(),
            tables.CARPOOL_DIFFERENCES: rules.differences(),
            tables.CARPOOL_TUNING: pl.DataFrame(rows),
        }
        return {table: frame.with_columns(market=pl.lit(market)) for table, frame in frames.items()}

    def note(self, where: str) -> Note:
        threshold, window = self.options.threshold, self.options.window
        return Note(
            "fixed",
            f"In {where}, the hybrid rules' threshold is {threshold:.3g}, and batches are {window:g} seconds apart.",
        )


def means(result: RuleComparison, trial: Trial) -> dict[str, float]:
    return {name: float(result.of(trial.name, name).mean()) for name in ("surplus_per_agent", "passenger_match_rate")}
