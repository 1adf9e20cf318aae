"""Rerunning assets in memory, on days or hours other than the study's own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from flagfall.assets.stage import Stage, Step
from flagfall.notes import Note
from flagfall.store.overlay import Overlay


def on(step: Step, overlay: Overlay, **sections: Any) -> Step:
    """A copy of `step` that reads from `overlay`, with the given sections of the settings replaced."""
    return replace(step, warehouse=overlay, settings=step.settings.model_copy(update=sections))


def repeat(assets: Iterable[Stage], step: Step, where: str) -> Iterator[Note]:
    """Run the assets in order, each reading its upstream results from the overlay. Nothing is stored."""
    overlay = step.warehouse
    assert isinstance(overlay, Overlay), "the step must come from `on`"
    for asset in assets:
        step.progress(f"{asset.name} {where}")
        output = asset.function(step)
        for table in asset.writes:
            overlay.keep(table, output.tables.get(table, table.empty()))
        overlay.kept[asset.name] = output.arrays
        yield from output.notes
