"""The colour classes of a map."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from flagfall.report import words

LEVELS = ("#e6f1ee", "#b9ddd5", "#82c1b8", "#4a9f9f", "#25778a", "#194c6b")
CHANGES: tuple[str, ...] = ("#b4530a", "#e69a4d", "#f8d9b4", "#f3f2ee", "#c3daee", "#6fa5d3", "#1f5fa8")
NO_RESULT = "#c9ccd1"


@dataclass(frozen=True)
class Classes:
    """A value takes the colour whose index is the number of breaks at or below it."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    def colour(self, value: float | None) -> str:
        return self.colours[bisect_right(self.breaks, value)] if words.known(value) else NO_RESULT


def classify(values: pl.Series, change: bool, rise_is_loss: bool = False) -> Classes:
    """Colour classes with breaks near the quantiles. Those of changes are symmetric about a narrow neutral class."""
    finite = values.filter(values.is_finite()).to_numpy()
    if change:
        middle, large = np.quantile(np.abs(finite), [0.4, 0.75]) if len(finite) else (0.0, 0.0)
        small = _rounded(max(middle / 10, large / 50, 0.005), 1)
        middle = _rounded(max(middle, 2 * small), 2)
        large = _rounded(max(large, 1.1 * middle), 2)
        breaks, colours = [-large, -middle, -small, small, middle, large], CHANGES[::-1] if rise_is_loss else CHANGES
    else:
        cuts = np.quantile(finite, np.arange(1, len(LEVELS)) / len(LEVELS)) if len(finite) else np.array([])
        breaks = sorted({cut for cut in (_rounded(cut, 2) for cut in cuts) if finite.min() < cut <= finite.max()})
        colours = tuple(LEVELS[round(i)] for i in np.linspace(0, len(LEVELS) - 1, len(breaks) + 1))
    if not breaks:
        return Classes((), (LEVELS[2],), (words.number(float(np.median(finite))) if len(finite) else "no result",))
    texts = [_plain(cut, change) for cut in breaks]
    labels = (f"under {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"{texts[-1]} or more")
    return Classes(tuple(breaks), colours, labels)


def _rounded(value: float, significant: int) -> float:
    return float(f"{value:.{significant}g}")


def _plain(value: float, signed: bool) -> str:
    text = words.number(value, min(6, words.decimals(value)), signed)
    return text.rstrip("0").rstrip(".") if "." in text else text
