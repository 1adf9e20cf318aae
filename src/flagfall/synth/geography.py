"""The map: convex zones on a jittered honeycomb, each with the sites at which trips start and end."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from flagfall.synth.sizes import Size
from flagfall.typing import Flags, Floats, Ints

AIRPORT = "CHANGI"  # the queue zone of the `singapore` preset
SPACING_KM = 3.0
SITES_PER_ZONE = 150
BORDER_MARGIN_KM = 0.05
ROAD_PER_LINE_KM = 1.3
CENTRE_LON_LAT = np.array([103.85, 1.35])
KM_PER_DEGREE = 111.195 * np.array([np.cos(np.radians(CENTRE_LON_LAT[1])), 1.0])

_STEMS = ("AMBER", "BANYAN", "CORAL", "EGRET", "FERN", "HERON", "JADE", "LOTUS", "MYNA", "ORCHID", "PALM", "TEAK")
_ENDINGS = ("BAY", "CROSS", "FIELDS", "GARDENS", "HILL", "PARK", "QUAY", "RISE", "VALE")


@dataclass(frozen=True)
class CityMap:
    """Zones in order of name. Positions are km east and north of the centre."""

    names: tuple[str, ...]
    regions: tuple[str, ...]
    polygons: tuple[shapely.Polygon, ...]
    half_extent_km: Floats  # [2]
    sites: Floats  # [zone, site, 2]

    @property
    def is_airport(self) -> Flags:
        return np.array(self.names) == AIRPORT

    @property
    def centres(self) -> Floats:
        return shapely.get_coordinates(shapely.centroid(self.polygons))

    @property
    def borders(self) -> Flags:
        """``[zone, zone]``: whether two different zones touch."""
        shapes = np.array(self.polygons)
        return shapely.dwithin(shapes[:, None], shapes, 1e-6) & ~np.eye(len(shapes), dtype=bool)

    def line_km(self, origin: int) -> Floats:
        """``[destination, pair]``: the straight distance between every site of ``origin`` and every site elsewhere."""
        step = self.sites[:, None] - self.sites[origin][None, :, None]
        return np.hypot(step[..., 0], step[..., 1]).reshape(len(self.names), -1)

    def postcodes(self, zone: Ints, site: Ints) -> Ints:
        """Six-digit codes, as numbers. Those of the first zones start with a zero."""
        return (zone + 1) * 10_000 + site


def lon_lat(km: Floats) -> Floats:
    """``[..., 2]`` positions in degrees."""
    return CENTRE_LON_LAT + km / KM_PER_DEGREE


def draw_geography(size: Size, rng: np.random.Generator) -> CityMap:
    """A rectangular city with the airport in its south-eastern corner."""
    row, column = np.divmod(np.arange(size.zones), size.columns)
    step = SPACING_KM * np.array([1.0, np.sqrt(3) / 2])
    grid = np.column_stack([column + 0.5 * (row % 2) - 0.25 - (size.columns - 1) / 2, row - (size.rows - 1) / 2])
    seeds = (grid + rng.uniform(-0.12, 0.12, grid.shape)) * step
    half = np.array([size.columns, size.rows]) * step / 2
    outline = shapely.box(*-half, *half)
    cells = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=outline, ordered=True)
    polygons = shapely.intersection(shapely.get_parts(cells), outline)

    names = rng.permutation([" ".join(words) for words in product(_STEMS, _ENDINGS)])[: size.zones]
    names[size.columns - 1] = AIRPORT
    regions, order = _regions(seeds), np.argsort(names)
    return CityMap(
        names=tuple(names[order].tolist()),
        regions=tuple(regions[zone] for zone in order),
        polygons=tuple(polygons[order]),
        half_extent_km=half,
        sites=np.stack([_sites(polygon, rng) for polygon in polygons[order]]),
    )


def _regions(seeds: Floats) -> list[str]:
    """The innermost quarter of the zones, and the rest in thirds. A city of under twelve zones has two halves."""
    if len(seeds) < 12:
        return ["WEST REGION" if x < np.median(seeds[:, 0]) else "EAST REGION" for x in seeds[:, 0]]
    inner, outer = np.split(np.argsort(np.hypot(*seeds.T)), [len(seeds) // 4])
    outer = outer[np.argsort(np.arctan2(seeds[outer, 0], seeds[outer, 1]))]
    members = zip(("CENTRAL", "WEST", "NORTH", "EAST"), (inner, *np.array_split(outer, 3)), strict=True)
    region_of = {zone: f"{name} REGION" for name, zones in members for zone in zones}
    return [region_of[zone] for zone in range(len(seeds))]


def _sites(polygon: shapely.Polygon, rng: np.random.Generator) -> Floats:
    inner = polygon.buffer(-BORDER_MARGIN_KM)
    points = rng.uniform(inner.bounds[:2], inner.bounds[2:], (10 * SITES_PER_ZONE, 2))
    return points[shapely.contains_xy(inner, points[:, 0], points[:, 1])][:SITES_PER_ZONE]
