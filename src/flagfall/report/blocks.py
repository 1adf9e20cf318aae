"""The blocks of a report section. They hold plain text and numbers, and the renderers escape them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

Numbers = Sequence[float | None] | np.ndarray | pl.Series
Labels = Sequence[str] | pl.Series
Verdict = Literal["gain", "loss", "up", "down", "unclear", "none"]
Tone = Literal["plain", "note", "warning"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text. ``lead`` is set in bold before it; a note or a warning is set apart."""

    text: str
    lead: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """A strip of large figures, each a pair of the value as text and what it counts."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Effect:
    """One line of a `Finding`: who is affected, the effect in a sentence, and its uncertainty."""

    subject: str
    sentence: str
    verdict: Verdict
    sureness: str = ""


@dataclass(frozen=True)
class Finding:
    """The answer for one scenario. ``details`` and the footnote open on a click."""

    title: str
    summary: str
    effects: Sequence[Effect]
    details: Sequence[Effect] = ()
    footnote: str = ""


@dataclass(frozen=True)
class FindingCards:
    """Findings side by side."""

    items: Sequence[Finding]


@dataclass(frozen=True, eq=False)
class TableBlock:
    """A table whose column names are its headings, units included. ``name`` is the stem of its exported file.

    Floats get three significant digits unless ``digits`` gives a column's decimals; a null is shown as a dash.
    Rows are banded under the values of the column ``group``. A ``folded`` table opens on a click.
    """

    name: str
    title: str
    reading: str
    frame: pl.DataFrame
    digits: Mapping[str, int] = field(default_factory=dict)
    group: str = ""
    note: str = ""
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, with a band if ``low`` and ``high`` are given. Faint curves are a grey background to the others."""

    x: Numbers
    y: Numbers
    label: str = ""
    low: Numbers | None = None
    high: Numbers | None = None
    style: Literal["solid", "thin", "dashed", "dotted", "faint"] = "solid"


@dataclass(frozen=True, eq=False)
class Points:
    x: Numbers
    y: Numbers
    label: str = ""


@dataclass(frozen=True, eq=False)
class Bars:
    """Horizontal bars, one a category. Several in one plot stand side by side."""

    categories: Labels
    values: Numbers
    label: str = ""


@dataclass(frozen=True, eq=False)
class Intervals:
    """A dot with a horizontal error bar for each category. A null bound draws no bar."""

    categories: Labels
    values: Numbers
    low: Numbers | None = None
    high: Numbers | None = None
    label: str = ""


@dataclass(frozen=True)
class Guide:
    """A reference line: vertical at ``x``, horizontal at ``y``, or with neither the 45° line."""

    x: float | None = None
    y: float | None = None
    label: str = ""


@dataclass(frozen=True, eq=False)
class Surface:
    """Changes in percent, ``[y, x]``, as shaded contours. With a ``label``, only the curve of no change is drawn."""

    x: Numbers
    y: Numbers
    change_pct: np.ndarray
    label: str = ""


Mark = Line | Points | Bars | Intervals | Guide | Surface


@dataclass(frozen=True, eq=False)
class Plot:
    """One pair of axes, as wide as a phone. The axis labels carry the units."""

    marks: Sequence[Mark]
    x: str
    y: str = ""
    title: str = ""
    x_scale: Literal["linear", "log", "clock", "count", "week"] = "linear"
    """``clock`` shows hours after midnight as times of day; ``count`` ticks whole numbers only; ``week`` shows hours
    from Monday's start as days."""
    y_scale: Literal["linear", "log", "zero"] = "linear"
    """``zero`` is linear and includes zero."""


@dataclass(frozen=True, eq=False)
class Figure:
    """Plots that share a legend, in which each label has one colour. ``reading`` is a one-line guide to the figure."""

    name: str
    title: str
    reading: str
    plots: Sequence[Plot]


@dataclass(frozen=True, eq=False)
class Layer:
    """One quantity on a map. ``frame`` has ``zone``, ``hour`` and ``value``; a null hour is the whole window.

    ``choice`` holds this layer's option in each of the map's menus. A ``change`` is coloured either side of zero.
    """

    choice: tuple[str, ...]
    unit: str
    reading: str
    frame: pl.DataFrame
    change: bool = False
    rise_is_loss: bool = False
    """True for an outcome such as a wait. It swaps the colours of a change, so that a loss always looks the same."""


@dataclass(frozen=True, eq=False)
class Map:
    """A map of the zones with one menu for each name in ``menus``, and a slider for the hour."""

    name: str
    title: str
    menus: tuple[str, ...]
    layers: Sequence[Layer]


Block = Heading | Paragraph | Bullets | Facts | FindingCards | TableBlock | Figure | Map
