"""The explorer's API endpoints. Each takes the loaded study, the request, and a `Mapper` for its draws."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from flagfall.errors import UsageError
from flagfall.explore import views
from flagfall.explore.loaded import Loaded
from flagfall.inference.goal import Goal, seek
from flagfall.parallel import Mapper
from flagfall.policy.places import local_of, modelled
from flagfall.report import words
from flagfall.report.goal import goal_in_words
from flagfall.report.memo import MOST_SCENARIOS, Case, typeset
from flagfall.report.outcomes import describe, scenario_titles
from flagfall.study import editing, file
from flagfall.study.sections.scenarios import STANDARD


class Asking(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    levers: dict[str, Any] = {}
    assume: dict[str, float] = {}
    others: list[dict[str, Any]] = Field(default=[], max_length=MOST_SCENARIOS - 1)
    """Further scenarios, for the memo."""
    name: str = ""
    lever: str = ""
    outcome: str = ""
    change_pct: float = 0.0


def answer(loaded: Loaded, asking: Asking, mapper: Mapper) -> views.View:
    scenario, held = loaded.scenario(asking.levers), loaded.model.held(asking.assume)
    found = loaded.model.what_if(scenario, held=held)
    return views.figures(loaded, found, loaded.model.what_if(scenario) if held else None) | views.places(loaded, found)


def with_range(loaded: Loaded, asking: Asking, mapper: Mapper) -> views.View:
    scenario, held = loaded.scenario(asking.levers), loaded.model.held(asking.assume)
    found = loaded.model.with_range(loaded.model.what_if(scenario, held=held), held, mapper)
    return views.figures(loaded, found, loaded.model.what_if(scenario) if held else None)


def year(loaded: Loaded, asking: Asking, mapper: Mapper) -> views.View:
    if asking.assume:
        raise UsageError("The week and the year are shown only under the study's own assumptions.")
    whole, days = loaded.model.for_a_year(loaded.scenario(asking.levers))
    return views.figures(loaded, whole, annual=True) | {"hours": views.week(loaded, days)}


def goal(loaded: Loaded, asking: Asking, mapper: Mapper) -> views.View:
    wanted, held = Goal(asking.lever, asking.outcome, asking.change_pct), loaded.model.held(asking.assume)
    found, _ = seek(loaded.model, wanted, loaded.scenario(asking.levers), held=held, mapper=mapper)
    return {"value": found.value and round(found.value, 3), "text": goal_in_words(found, loaded.results.currency)}


def memo(loaded: Loaded, asking: Asking, mapper: Mapper) -> bytes:
    """A scenario that the study has run is read from its tables, as by `flagfall memo`."""
    model, held, cases = loaded.model, loaded.model.held(asking.assume), []
    for scenario in map(loaded.scenario, [asking.levers, *asking.others]):
        if not held and (name := model.name_of(scenario)) and name in scenario_titles(loaded.results):
            cases.append(Case.stored(loaded.results, name))
            continue
        found, gains = model.everywhere(model.what_if(scenario, held=held), held, mapper)
        title = words.capital(describe(scenario, loaded.results.currency))
        cases.append(Case(title, found.table, found.table.clear(), gains, found.warnings))
    return typeset(loaded.results, cases, held)


def save(loaded: Loaded, asking: Asking, folder: Path) -> views.View:
    """Adds the scenario to the study file, unless its name is taken or the next run would refuse it."""
    name, scenario, baseline = asking.name.strip(), loaded.scenario(asking.levers), loaded.model.baseline
    if not (name.isprintable() and 0 < len(name) <= 60):
        raise UsageError("Give the scenario a name of up to 60 characters.")
    if not scenario.pulled():
        raise UsageError("This scenario changes nothing. Move a lever first.")
    if name in STANDARD or name in file.load(folder).scenarios:
        raise UsageError(f"The study has a scenario called {name} already. Choose another name.")
    modelled(baseline).check_all({name: scenario}, local_of(baseline).zones.tolist())
    loaded.model.what_if(scenario)
    editing.save(folder, ["scenarios", name], views.levers_of(scenario))
    left = " The assumptions that you moved are not saved." * bool(asking.assume)
    return {"text": f"Saved as {name}. The next run adds it to the report, with full ranges.{left}"}
