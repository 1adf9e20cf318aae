"""The outlines of the market zones, merged and projected for drawing."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
import shapely
from shapely.geometry.base import BaseGeometry

from flagfall.report.results import Results

FRAME = 1000
"""The longer side of a drawing, in its own units."""


@dataclass(frozen=True)
class Outlines:
    """Rings by zone, each [point, 2], with y running down. Holes wind against their shells."""

    rings: dict[str, list[np.ndarray]]
    width: int
    height: int

    def svg_path(self, zone: str) -> str:
        return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring[:-1]) + "Z" for ring in self.rings[zone])


def zone_shapes(results: Results) -> dict[str, BaseGeometry]:
    """Shapes in longitude and latitude by market zone. A dropped zone keeps its own name, and has no results."""
    if not results.has("zones"):
        return {}
    merged = (
        dict(results.table("zone_merges").select("zone", "market_zone").rows()) if results.has("zone_merges") else {}
    )
    members: dict[str, list[BaseGeometry]] = {}
    for zone, wkb in results.table("zones").filter(pl.col("geometry").is_not_null()).select("zone", "geometry").rows():
        members.setdefault(merged.get(zone) or zone, []).append(shapely.make_valid(shapely.from_wkb(wkb)))
    return {zone: shapely.orient_polygons(_areas(shapely.union_all(parts))) for zone, parts in sorted(members.items())}


def flatten(shapes: dict[str, BaseGeometry]) -> Outlines:
    """Project about the middle latitude and drop detail too fine to see. Small zones come last, so lie on top."""
    shapes = {zone: shape for zone, shape in shapes.items() if not shape.is_empty}
    if not shapes:
        return Outlines({}, FRAME, FRAME)
    west, south, east, north = shapely.total_bounds(list(shapes.values()))
    squeeze = math.cos(math.radians((south + north) / 2))
    scale = FRAME / max((east - west) * squeeze, north - south)
    rings = {}
    for zone, shape in sorted(shapes.items(), key=lambda item: -item[1].area):
        flat = shapely.transform(shape, lambda points: (points - [west, north]) * [scale * squeeze, -scale])
        parts = shapely.get_parts(shapely.orient_polygons(flat.simplify(0.6)))
        rings[zone] = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
    return Outlines(rings, math.ceil((east - west) * squeeze * scale), math.ceil((north - south) * scale))


def _areas(shape: BaseGeometry) -> BaseGeometry:
    """Without the stray lines and points that repairing a shape can leave."""
    parts = [part for part in shapely.get_parts(shapely.get_parts(shape)) if part.geom_type == "Polygon"]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
