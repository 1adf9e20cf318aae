"""A study's stored model and health report, for the commands and the API that query the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from flagfall.assets.engine import graph, health
from flagfall.assets.engine.freshness import Snapshot
from flagfall.errors import UsageError
from flagfall.health import Health
from flagfall.inference.what_if import StoredModel
from flagfall.policy.what_if import scenario_of
from flagfall.report.results import Results
from flagfall.resources.study import Study
from flagfall.study.sections.scenarios import Scenario


@dataclass(frozen=True)
class Asked:
    study: Study
    health: Health
    model: StoredModel

    @classmethod
    def of(cls, folder: Path) -> Self:
        study = Study.load(folder)
        account = health.assess(Snapshot(study))
        return cls(study, account, StoredModel(study.warehouse, account))

    def scenario(self, levers: Mapping[str, Any], like: str | None) -> Scenario:
        return scenario_of(self.study.warehouse, self.study.settings, levers, like)

    def warnings(self, annual: bool = False) -> list[str]:
        """The health warnings that affect the counterfactuals or their upstream assets."""
        return self.health.warnings(graph.with_ancestors("counterfactuals_annual" if annual else "counterfactuals"))


def stored_results(folder: Path, target: Path | None = None) -> Results:
    """The stored tables and the health report, for an output at `target`, which must be outside the raw folder."""
    study = Study.load(folder)
    raw = (study.folder / Path(study.settings.inputs.raw).expanduser()).resolve()
    if target and target.resolve().is_relative_to(raw) and not study.folder.is_relative_to(raw):
        raise UsageError(f"{target} is inside the raw folder, which is never written to. Choose another --out.")
    return Results.from_warehouse(study.warehouse, study.settings, health.assess(Snapshot(study)))
