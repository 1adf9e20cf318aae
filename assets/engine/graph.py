"""The stages of all modules under ``assets/``, in topological order."""

import difflib
import importlib
import pkgutil
from collections.abc import Iterable, Sequence
from functools import cache
from graphlib import TopologicalSorter
from types import ModuleType

from flagfall import assets
from flagfall.assets import companions
from flagfall.assets.stage import Stage
from flagfall.errors import UsageError
from flagfall.study.settings import Settings

CATALOGUE = "raw_files"
"""The asset that decides which days exist."""
SAMPLE = "estimation_sample"
"""The asset through which every estimate sees the panel."""


def modules() -> list[ModuleType]:
    found = (pkgutil.iter_modules(package.__path__, f"{package.__name__}.") for package in (assets, companions))
    return [importlib.import_module(module.name) for package in found for module in package]


@cache
def stages() -> dict[str, Stage]:
    found = {value.name: value for module in modules() for value in vars(module).values() if isinstance(value, Stage)}
    order = TopologicalSorter({name: _parents(stage, found.values()) for name, stage in found.items()})
    return {name: found[name] for name in order.static_order()}


def parents(stage: Stage) -> list[str]:
    """The assets that ``stage`` reads or uses."""
    return _parents(stage, stages().values())


def _parents(stage: Stage, known: Iterable[Stage]) -> list[str]:
    used = [other.name for other in known if other is not stage and {other.name, other.group} & set(stage.uses)]
    return list(dict.fromkeys([*stage.reads, *used, *([CATALOGUE] if stage.daily else [])]))


@cache
def phases() -> list[list[Stage]]:
    """The stages in consecutive groups that are all daily or all unpartitioned.

    A phase can be planned only after the one before it has run: the first, for example, finds the partitions.
    """
    phase: dict[str, int] = {}
    for name, stage in stages().items():
        earliest = max((phase[parent] for parent in parents(stage)), default=0)
        phase[name] = earliest + (earliest % 2 != stage.daily)
    return [[s for s in stages().values() if phase[s.name] == number] for number in range(max(phase.values()) + 1)]


@cache
def ancestors(name: str) -> frozenset[str]:
    return frozenset(above for parent in parents(stages()[name]) for above in (parent, *ancestors(parent)))


def with_ancestors(name: str) -> frozenset[str]:
    return ancestors(name) | {name}


def needs(stage: Stage, settings: Settings) -> set[str]:
    """The parents that must run before ``stage``, and whose failure stops it."""
    return {*stage.reads, *(stage.asks(settings) if stage.asks else []), *([CATALOGUE] if stage.daily else [])}


def up_to_panel(settings: Settings) -> list[Stage]:
    """The assets that the sensor triggers: the daily ones in use, and others that always run and estimate nothing."""
    wanted = select((), settings)
    return [s for s in wanted if s.daily or not (s.on_request or SAMPLE in with_ancestors(s.name))]


def named(selection: Sequence[str]) -> set[str]:
    """The assets meant by names of assets, groups or tables."""
    chosen: set[str] = set()
    for word in (part.strip() for given in selection for part in given.split(",")):
        matches = [s.name for s in stages().values() if word in (s.name, s.group)]
        matches = matches or [s.name for s in stages().values() if word in (table.name for table in s.writes)][:1]
        if not matches:
            groups = sorted({stage.group for stage in stages().values()})
            close = difflib.get_close_matches(word, [*stages(), *groups], n=1)
            advice = f"Did you mean {close[0]}?" if close else "`flagfall status` lists the assets."
            raise UsageError(f"--select {word}: no such asset or group. {advice} The groups are {', '.join(groups)}.")
        chosen.update(matches)
    return chosen


def select(selection: Sequence[str], settings: Settings) -> list[Stage]:
    """The selected assets and their required ancestors. No selection means all but those that run on request."""
    wanted = named(selection) or {n for n, s in stages().items() if s.on_request is None or s.on_request(settings)}
    for name, stage in reversed(stages().items()):
        if name in wanted:
            wanted |= needs(stage, settings)
    return [stage for name, stage in stages().items() if name in wanted]
