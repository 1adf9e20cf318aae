"""The report's sections. Each module of this package, and each companion's `report`, declares one as ``SECTION``."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from flagfall import COMPANIONS
from flagfall.report.blocks import Block, Bullets, Facts, Figure, FindingCards, Heading, Map, TableBlock
from flagfall.report.results import Results


@dataclass(frozen=True)
class ReportSection:
    """A part of the report. It is left out unless every table in ``needs`` has rows and ``build`` yields something."""

    name: str
    title: str
    order: int
    """The main results take 10 to 59, further studies 60 to 79, and the account of the data 80 upwards."""
    build: Callable[[Results], Iterable[Block]]
    needs: tuple[str, ...] = ()
    notes_of: tuple[str, ...] = ()
    """Assets whose notes close this section, and so stay out of the main results' assumptions."""


@dataclass(frozen=True)
class Chapter:
    """A section with its content."""

    name: str
    title: str
    blocks: tuple[Block, ...]


def declared() -> list[ReportSection]:
    names = [f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__)]
    modules = map(importlib.import_module, [*names, *(f"flagfall.{name}.report" for name in COMPANIONS)])
    return sorted((module.SECTION for module in modules), key=lambda section: (section.order, section.name))


def compose(results: Results) -> list[Chapter]:
    """The content of every section that the stored tables support, in reading order."""
    supported = [section for section in declared() if results.has(*section.needs)]
    chapters = [Chapter(section.name, section.title, _blocks(section, results)) for section in supported]
    return [chapter for chapter in chapters if chapter.blocks]


def _blocks(section: ReportSection, results: Results) -> tuple[Block, ...]:
    blocks = [block for block in section.build(results) if not _is_blank(block)]
    if section.notes_of and (notes := results.notes(*section.notes_of)):
        blocks += [Heading("Assumptions and warnings"), Bullets([note.text for note in notes])]
    return tuple(blocks)


def _is_blank(block: Block) -> bool:
    match block:
        case TableBlock():
            return block.frame.is_empty()
        case Figure():
            return not block.plots
        case Map():
            return not block.layers
        case Bullets() | Facts() | FindingCards():
            return not block.items
    return False
