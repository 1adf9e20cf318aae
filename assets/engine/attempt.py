"""One attempt to materialise an asset or one of its partitions, and its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path

from flagfall.assets.engine import graph, health
from flagfall.assets.engine.freshness import Inputs, Snapshot
from flagfall.assets.stage import Output, Stage, Step
from flagfall.parallel import Mapper
from flagfall.resources.study import Study
from flagfall.store import fingerprint


@dataclass(frozen=True)
class Attempt:
    """An asset or partition to compute. It holds its stage by name, so that it can be pickled for a worker."""

    asset: str
    day: date | None
    inputs: Inputs
    study: Study
    forced: bool = False
    """Whether to ignore checkpoints and recompute every day of an incremental table."""

    @property
    def stage(self) -> Stage:
        return graph.stages()[self.asset]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint.of_json(self.inputs)

    @cached_property
    def work(self) -> Path:
        return self.study.work / self.asset / str(self.day or "all")

    @cached_property
    def scratch(self) -> Path:
        return self.work / "scratch"

    @property
    def files(self) -> Path:
        """The folder to which the attempt's kept files move when it is stored."""
        return self.study.warehouse.staged(self.asset, self.day) / self.fingerprint

    def step(self, mapper: Mapper, progress: Callable[[str], None]) -> Step:
        """Build the stage's `Step`, without the sections of the settings that the stage does not declare."""
        study, settings = self.study, self.study.settings.model_copy()
        for name in set(vars(settings)) - {key.split(".")[0] for key in self.stage.settings}:
            del vars(settings)[name]
        step = Step(study.folder, settings, study.warehouse, self.scratch, self.day, mapper, progress, study.held_files)
        return replace(
            step, health=lambda: health.assess(Snapshot(study)), workers_see_files=study.settings.dask.ingest
        )


@dataclass(frozen=True)
class Computed:
    """One call of an asset's function, which serves several attempts if the asset is ``batched``."""

    attempts: tuple[Attempt, ...]
    output: Output
    seconds: float
    error: str | None = None
    final: bool = False
    """Whether the data itself is at fault, so that a retry would fail too."""

    def files_of(self, attempt: Attempt) -> Path | None:
        """The folder that `Step.folder_of` made for the attempt's day, if it holds a file."""
        folder = self.attempts[0].scratch / str(attempt.day)
        return folder if folder.is_dir() and any(folder.iterdir()) else None
