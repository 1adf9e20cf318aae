"""Positions that cannot be right: at (0, 0), off the globe, or with latitude and longitude swapped."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from flagfall.errors import InputError

Box = tuple[float, float, float, float]
"""West, south, east and north."""


@dataclass
class Positions:
    """Flags impossible and swapped positions, and refuses a file in which most are wrong."""

    box: Box | None
    seen: Counter[str] = field(default_factory=Counter)

    def bad(self, lon: pl.Series, lat: pl.Series) -> pl.Series:
        """Flag positions at (0, 0), off the globe, or in the area only if swapped. Cleaning handles other far ones."""
        west, south, east, north = self.box or (-180, -90, 180, 90)
        zero = (lon == 0) & (lat == 0)
        away = ~(lon.is_between(west, east) & lat.is_between(south, north)) & ~zero
        self.seen["given"] += int((~zero).sum())
        if not away.any():
            return zero.fill_null(False)
        swapped = away & lat.is_between(west, east) & lon.is_between(south, north)
        self.seen.update(away=int(away.sum()), swapped=int(swapped.sum()))
        return (zero | swapped | (lon.abs() > 180) | (lat.abs() > 90)).fill_null(False)

    def judge(self, file: str, section: str) -> None:
        if 2 * self.seen["swapped"] > self.seen["given"]:
            remedy = f"Swap the two headers in the file, or their names under [{section}.columns]."
            raise InputError(file, "latitude and longitude seem to be swapped", remedy)
        if 2 * self.seen["away"] > self.seen["given"]:
            remedy = (
                "Positions must be WGS84 degrees, unless the log's crs names another system. Scale millionths under "
                f'[{section}.columns], as in "lon / 1e6", and check that zones.file is this city\'s map.'
            )
            raise InputError(file, "most of its positions are nowhere near the zones", remedy)
