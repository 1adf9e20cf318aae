"""A map of changes by zone, as data for the explorer, and as SVG for the memo and for notebooks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape

import polars as pl

from flagfall.report import words
from flagfall.report.colours import NO_RESULT, Classes, classify
from flagfall.report.shapes import Outlines


@dataclass(frozen=True)
class ChangeMap:
    outlines: Outlines
    values: Mapping[str, float]
    """The change in each zone. A zone without a value is grey."""
    title: str
    rise_is_loss: bool = False

    @cached_property
    def classes(self) -> Classes:
        return classify(pl.Series(list(self.values.values()), dtype=pl.Float64), True, self.rise_is_loss)

    @property
    def legend(self) -> list[tuple[str, str]]:
        """Each colour with its meaning."""
        grey = [(NO_RESULT, "too few trips")] * bool(set(self.outlines.rings) - set(self.values))
        return [*zip(self.classes.colours, self.classes.labels, strict=True), *grey]

    def fill(self, zone: str) -> str:
        return self.classes.colour(self.values.get(zone))

    def svg(self) -> str:
        paths = "".join(
            f'<path d="{self.outlines.svg_path(zone)}" fill="{self.fill(zone)}"><title>{_as_xml(zone)}: '
            f"{words.number(self.values.get(zone), signed=True)}</title></path>"
            for zone in self.outlines.rings
        )
        box = f"-3 -3 {self.outlines.width + 6} {self.outlines.height + 6}"
        return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" stroke="#596372">{paths}</svg>'

    def _repr_html_(self) -> str:
        keys = "".join(f'<div><span style="color:{colour}">■</span> {label}</div>' for colour, label in self.legend)
        body = f'<div style="width:24em">{self.svg()}</div><div>{keys}</div>'
        return f'<p>{escape(self.title)}</p><div style="display:flex;gap:1em">{body}</div>'


def _as_xml(text: str) -> str:
    return escape("".join(letter for letter in text if letter.isprintable()))
