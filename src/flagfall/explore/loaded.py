"""A study held in memory, so that answers need not open the warehouse, and reloaded when the warehouse changes."""

import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from flagfall.assets.engine import health
from flagfall.assets.engine.asking import Asked
from flagfall.assets.engine.freshness import Snapshot
from flagfall.errors import FlagfallError
from flagfall.explore.controls import Control, check_limits, controls
from flagfall.inference.what_if import StoredModel
from flagfall.policy.what_if import checked
from flagfall.report.cautions import cautions
from flagfall.report.health import health_warnings
from flagfall.report.results import Results
from flagfall.report.shapes import Outlines, flatten, zone_shapes
from flagfall.resources.study import Study
from flagfall.study.file import FILE_NAME
from flagfall.study.sections.scenarios import Scenario

LOOK_SECONDS, REASSESS_SECONDS = 2, 60
SHOWN = (
    *("scenarios", "assumptions", "market_zones", "estimation_sample", "notes", "gains", "window_share"),
    *("counterfactuals_annual", "day_kinds", "backtest", "backtest_change"),
)
"""The tables that the page and its memo draw on, beside those of the map and the cautions."""


@dataclass(frozen=True)
class Loaded:
    model: StoredModel
    results: Results
    version: str
    """Changes when the scenarios are run again."""
    trouble: str = ""

    @classmethod
    def of(cls, folder: Path) -> Self:
        asked = Asked.of(folder)
        results = Results.from_warehouse(asked.study.warehouse, asked.study.settings, asked.health)
        loaded = cls(asked.model, results, str(hash(str(results.table("counterfactuals").rows()))))
        asked.model.load()
        _ = loaded.outlines, list(cautions(results)), [results.table(name) for name in SHOWN]
        return loaded

    @cached_property
    def controls(self) -> list[Control]:
        return controls(self.model.baseline)

    @cached_property
    def outlines(self) -> Outlines:
        return flatten(zone_shapes(self.results))

    def scenario(self, levers: Mapping[str, Any]) -> Scenario:
        scenario = checked(levers)
        check_limits(scenario.model_dump(), self.controls)
        return scenario

    def warnings(self) -> list[str]:
        """Warnings about the study's health. They name no file, since a file may be named after a taxi."""
        found = [f"{w.lead} {w.text.replace('See “', 'See the report’s “')}" for w in health_warnings(self.results)]
        return found + [self.trouble] * bool(self.trouble)


class Keeper:
    """Holds the loaded study in `now`, and reloads it once a run has stopped writing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._study = Study.load(folder)
        self._paths = self._study.warehouse.path, folder / FILE_NAME
        self._seen, self.now = self._stamps(), Loaded.of(folder)

    def follow(self, stopping: threading.Event) -> None:
        before, assessed = self._seen, time.monotonic()
        while not stopping.wait(LOOK_SECONDS):
            stamps = self._stamps()
            if stamps == before and (stamps != self._seen or time.monotonic() > assessed + REASSESS_SECONDS):
                if os.access(self.folder, os.W_OK) and self._study.is_busy():  # a read-only study has no lock
                    self.now = replace(
                        self.now, trouble="A run is updating the study. These answers are from before it."
                    )
                    continue
                self._refresh(stamps[0] != self._seen[0])
                self._seen, assessed = stamps, time.monotonic()
            before = stamps

    def _refresh(self, warehouse_changed: bool) -> None:
        try:
            if warehouse_changed:
                self.now = Loaded.of(self.folder)
                return
            results = replace(self.now.results, health=health.assess(Snapshot(Study.load(self.folder))))
            self.now = replace(self.now, results=results, trouble="")
        except FlagfallError:
            text = "The study has changed and cannot be read, so these answers may be out of date."
            self.now = replace(self.now, trouble=f"{text} `flagfall status` says why.")

    def _stamps(self) -> list[int | None]:
        with suppress(OSError):
            return [path.stat().st_mtime_ns for path in self._paths]
        return [None, None]
