"""Point-in-polygon lookup of zones, through a raster with an exact test at the borders."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import polars as pl
import shapely
from numpy.typing import ArrayLike, NDArray

from flagfall.typing import Flags, Floats, Ints

OUTSIDE = -1
_BORDER = -2
_CELLS = 2048
_BLOCK = 1 << 16  # positions per step, so that the temporaries stay in the processor's cache
_PREPARED = threading.Lock()
"""GEOS indexes a prepared polygon on its first queries, without the GIL. Two threads doing so at once crash."""


def _first_containing(shapes: NDArray[Any], lon: Floats, lat: Floats) -> NDArray[np.int32]:
    """The exact test: the first shape that holds each position, its edge included."""
    found = np.full(len(lon), OUTSIDE, dtype=np.int32)
    for row, (west, south, east, north) in enumerate(shapely.bounds(shapes)):
        near = np.flatnonzero((lon >= west) & (lon <= east) & (lat >= south) & (lat <= north) & (found == OUTSIDE))
        with _PREPARED:
            found[near[shapely.intersects_xy(shapes[row], lon[near], lat[near])]] = row
    return found


class _Raster:
    """A grid whose cells hold the one zone that covers them, or a mark that a border crosses them."""

    def __init__(self, shapes: NDArray[Any]) -> None:
        self.shapes = shapes
        shapely.prepare(shapes)
        west, south, east, north = shapely.total_bounds(shapes)
        # Two spare cells on each side leave a rim outside every zone, onto which far positions are clipped.
        self.scale = (_CELLS - 4) / np.array([east - west, north - south])
        self.corner = np.array([west, south]) - 2 / self.scale
        border = self._border_cells()
        # Between two border cells of a row, all cells lie in the same zone: test only the first of each run.
        starts = ~border
        starts[:, 1:] &= border[:, :-1]
        y, x = np.nonzero(starts)
        lon, lat = (self.corner + (np.column_stack([x, y]) + 0.5) / self.scale).T
        runs = _first_containing(shapes, lon, lat)
        self.cells = runs[np.cumsum(starts.ravel(), dtype=np.int32) - 1]
        self.cells[border.ravel()] = _BORDER

    def _border_cells(self) -> Flags:
        """Flag border cells. Edges are cut shorter than a cell, so each piece's box corners meet all its cells."""
        rings = shapely.get_rings(shapely.get_parts(self.shapes))
        on_grid = shapely.transform(rings, lambda points: (points - self.corner) * self.scale)
        points, ring = shapely.get_coordinates(shapely.segmentize(on_grid, 0.9), return_index=True)
        joined = ring[1:] == ring[:-1]
        low = (np.minimum(points[1:], points[:-1])[joined] - 0.01).astype(np.intp)
        high = (np.maximum(points[1:], points[:-1])[joined] + 0.01).astype(np.intp)
        border = np.zeros((_CELLS, _CELLS), dtype=bool)
        for x in (low[:, 0], high[:, 0]):
            for y in (low[:, 1], high[:, 1]):
                border[y, x] = True
        return border

    def _index(self, degrees: Floats, axis: int) -> Ints:
        position = (degrees - self.corner[axis]) * self.scale[axis]
        return np.fmin(np.fmax(position, 0), _CELLS - 1).astype(np.intp)  # fmax sends NaN to the rim

    def locate(self, lon: Floats, lat: Floats) -> NDArray[np.int32]:
        found = np.empty(len(lon), dtype=np.int32)
        for start in range(0, len(lon), _BLOCK):
            block = slice(start, start + _BLOCK)
            found[block] = self.cells[self._index(lat[block], 1) * _CELLS + self._index(lon[block], 0)]
        unsure = np.flatnonzero(found == _BORDER)
        found[unsure] = _first_containing(self.shapes, lon[unsure], lat[unsure])
        return found


@lru_cache(maxsize=2)
def _raster(outlines: tuple[bytes, ...]) -> _Raster:
    return _Raster(shapely.from_wkb(np.array(outlines, dtype=object)))


@lru_cache(maxsize=2)
def _flat_tree(outlines: tuple[bytes, ...]) -> tuple[shapely.STRtree, Floats]:
    """The zones on a flat map in degrees of latitude, and the factors that put positions on it."""
    shapes = shapely.from_wkb(np.array(outlines, dtype=object))
    scale = np.array([np.cos(np.radians(shapely.total_bounds(shapes)[1::2].mean())), 1])
    return shapely.STRtree(shapely.transform(shapes, lambda points: points * scale)), scale


def _degrees(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64).ravel()


@dataclass(frozen=True)
class ZoneMap:
    """Looks positions up among zones and depots. It pickles small: each process builds its raster on first use."""

    names: tuple[str, ...]
    outlines: tuple[bytes, ...]
    depots: tuple[bytes, ...] = ()

    @classmethod
    def from_table(cls, zones: pl.DataFrame, depots: pl.DataFrame | None = None) -> Self:
        """Build the map from the tables ``zones`` and ``depots``."""
        return cls(tuple(zones["zone"]), tuple(zones["geometry"]), () if depots is None else tuple(depots["geometry"]))

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> NDArray[np.int32]:
        """Each position's row in the table of zones; -1 outside them all, or if missing. The first row wins a tie."""
        return _raster(self.outlines).locate(_degrees(lon), _degrees(lat))

    def name(self, lon: ArrayLike, lat: ArrayLike) -> pl.Series:
        """Each position's zone by name; null outside them all."""
        return pl.Series("zone", [None, *self.names], dtype=pl.String).gather(self.locate(lon, lat) + 1)

    def nearest(self, lon: ArrayLike, lat: ArrayLike) -> NDArray[np.int32]:
        """Each position's zone or, off the map, the nearest; -1 if it is missing or over a degree from any."""
        found, positions = self.locate(lon, lat), np.column_stack([_degrees(lon), _degrees(lat)])
        if len(away := np.flatnonzero((found == OUTSIDE) & np.isfinite(positions).all(axis=1))):
            tree, scale = _flat_tree(self.outlines)
            near, zone = tree.query_nearest(shapely.points(positions[away] * scale), 1.0, all_matches=False)
            found[away[near]] = zone
        return found

    def in_depot(self, lon: ArrayLike, lat: ArrayLike) -> Flags:
        """Whether each position lies in a depot."""
        shapes = shapely.from_wkb(np.array(self.depots, dtype=object))
        shapely.prepare(shapes)
        return _first_containing(shapes, _degrees(lon), _degrees(lat)) != OUTSIDE
