"""From a zone file and the study's own shapes to the tables of zones, borders and depots."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from flagfall.errors import InputError, UsageError
from flagfall.geo.datums import to_wgs84
from flagfall.geo.lookup import ZoneMap
from flagfall.geo.map_file import read_features
from flagfall.geo.sphere import EARTH_RADIUS_KM
from flagfall.ingest.context import Area
from flagfall.ingest.formats import check_size
from flagfall.ingest.values import identifiers
from flagfall.study.sections.inputs import Limits, Shape, Zones, spelling
from flagfall.typing import Floats

WHOLE_CITY = "All"
_SLIVER = 0.01
"""An overlap under this share of the smaller zone is a drawing error, and is ignored."""
_PAIRS_NAMED = 5


@dataclass(frozen=True)
class Atlas:
    zones: pl.DataFrame
    borders: pl.DataFrame
    depots: pl.DataFrame
    remarks: tuple[str, ...]


@dataclass
class _Zone:
    name: str
    id: str
    region: str
    shape: Any


def build_atlas(path: Path | None, settings: Zones, limits: Limits, encoding: str = "utf-8") -> Atlas:
    """Build the zones, sorted by name, with borders and depots. Without a file, the extra shapes are the map."""
    remarks: list[str] = []
    _check_count(len(settings.extra), "zones.extra", limits)
    zones = _dissolved(path, settings, limits, settings.encoding or encoding, remarks) if path else []
    zones = _without_overlaps(zones, remarks)
    for extra in settings.extra:
        zones = _with_extra(zones, extra)
    if not zones:
        raise UsageError("There is no map of zones. Set zones.file to a shapefile, GeoJSON or GeoPackage.")
    zones.sort(key=lambda zone: zone.name)
    names, shapes = [zone.name for zone in zones], np.array([zone.shape for zone in zones], dtype=object)
    queues = {spelling(name) for name in settings.queue}
    if absent := [name for name in settings.queue if spelling(name) not in map(spelling, names)]:
        remarks.append(f"zones.queue names {', '.join(absent)}, which the map does not have.")
    centres = shapely.centroid(shapes)
    centres = np.where(shapely.intersects(shapes, centres), centres, shapely.point_on_surface(shapes))
    flat = _in_km(shapes)
    table = {
        "zone": names,
        "zone_id": [zone.id for zone in zones],
        "region": [zone.region for zone in zones],
        "is_queue": [spelling(name) in queues for name in names],
        "lon": shapely.get_x(centres),
        "lat": shapely.get_y(centres),
        "area_km2": shapely.area(flat),
        "geometry": list(shapely.to_wkb(shapes)),
    }
    pairs = [(names[one], names[other]) for one, other in sorted(_borders(flat, settings.border_m / 1000))]
    yards = defaultdict(list)
    for depot in settings.depots:
        yards[depot.name].append(_drawn(depot))
    depots = [(name, shapely.to_wkb(shapely.union_all(parts))) for name, parts in sorted(yards.items())]
    return Atlas(
        pl.DataFrame(table),
        pl.DataFrame(pairs, {"zone": pl.String, "neighbour": pl.String}, orient="row"),
        pl.DataFrame(depots, {"depot": pl.String, "geometry": pl.Binary}, orient="row"),
        tuple(remarks),
    )


def area_of(zones: pl.DataFrame) -> Area:
    """The readers' view of the table ``zones``. The box is coarse, so that redrawing a zone re-reads no log."""
    lookup = ZoneMap.from_table(zones)
    west, south, east, north = shapely.total_bounds(shapely.from_wkb(list(lookup.outlines)))
    box = (math.floor(west) - 2, math.floor(south) - 2, math.ceil(east) + 2, math.ceil(north) + 2)
    return Area(box, lookup.name, _converted)


def _converted(x: pl.Series, y: pl.Series, crs: str) -> tuple[pl.Series, pl.Series]:
    lon, lat = to_wgs84(x.to_numpy(), y.to_numpy(), crs)
    return pl.Series(lon, nan_to_null=True), pl.Series(lat, nan_to_null=True)


def _in_degrees(shapes: NDArray[Any], crs: str | None, file: str) -> NDArray[Any]:
    if crs and crs != "EPSG:4326":
        try:
            shapes = shapely.transform(shapes, partial(to_wgs84, crs=crs), interleaved=False)
        except UsageError:
            raise InputError(file, f"{crs[:60]!r} is not a known coordinate system", "Correct zones.crs.") from None
    west, south, east, north = np.abs(shapely.total_bounds(shapes))
    if max(west, east) > 180 or max(south, north) > 90:
        raise InputError(
            file,
            "its coordinates are not longitude and latitude, and it does not say what they are",
            'Put its .prj file beside it, or set zones.crs, as in "EPSG:3414". If latitude comes first, swap them.',
        )
    return shapes


def _attribute(attributes: pl.DataFrame, settings: Zones, key: str, file: str) -> list[str | None]:
    wanted = getattr(settings, key)
    matching = [name for name in attributes.columns if spelling(name) == spelling(wanted)]
    if not matching:
        cause = f"it has no attribute {wanted!r}; it has {', '.join(attributes.columns) or 'none'}"
        raise InputError(file, cause, f"Set zones.{key} to the right one.")
    return identifiers(attributes[wanted if wanted in matching else matching[0]], ())[0].to_list()


def _polygons(shape: Any) -> Any:
    """The valid area of a shape, without the lines and points that repairs and cuts leave."""
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape, method="structure")))
    return shapely.normalize(shapely.union_all(parts[shapely.get_dimensions(parts) == 2]))


def _dissolved(path: Path, settings: Zones, limits: Limits, encoding: str, remarks: list[str]) -> list[_Zone]:
    """Read the map's zones, dissolving shapes that share an id (or, without ids, a name) into one."""
    file = path.name
    check_size(file, path.stat().st_size, limits)
    features = read_features(path, encoding)
    attributes, shapes = features.attributes, features.shapes
    remarks += features.remarks
    if not (shapely.get_dimensions(shapes) == 2).any():
        raise InputError(file, "it holds no polygons", "Give a file with a polygon for each zone.")
    shapes = _in_degrees(shapes, settings.crs or features.crs, file)
    names = _attribute(attributes, settings, "name_field", file)
    ids = _attribute(attributes, settings, "id_field", file) if settings.id_field else names
    regions = _attribute(attributes, settings, "region_field", file) if settings.region_field else [None] * len(names)
    _check_count(len(set(ids)), file, limits)
    groups, skipped = defaultdict(list), 0
    for name, key, region, shape in zip(names, ids, regions, shapes, strict=True):
        if key is None or shape is None or (area := _polygons(shape)).is_empty:
            skipped += 1
        else:
            groups[key].append(_Zone(name or key, key, region or WHOLE_CITY, area))
    if skipped:
        remarks.append(f"{file}: {skipped} of {len(names)} shapes have no name or no area, and were left out.")
    zones = []
    for parts in groups.values():
        zones.append(max(parts, key=lambda part: (part.shape.area, part.name)))
        zones[-1].shape = shapely.normalize(shapely.union_all([part.shape for part in parts]))
    taken = Counter(zone.name for zone in zones)
    for zone in zones:
        if taken[zone.name] > 1:
            zone.name = f"{zone.name} ({zone.id})"
    return zones


def _check_count(zones: int, where: str, limits: Limits) -> None:
    if zones > limits.zones:
        remedy = "Give a coarser map, or one whose zones.id_field groups them, or raise inputs.limits.zones."
        raise InputError(where, f"it has {zones:,} zones, and the limit is {limits.zones:,}", remedy)


def _without_overlaps(zones: list[_Zone], remarks: list[str]) -> list[_Zone]:
    """Where zones overlap, as a terminal within its district does, the smaller is cut out of the larger."""
    zones = sorted(zones, key=lambda zone: (zone.shape.area, zone.name))
    shapes = np.array([zone.shape for zone in zones], dtype=object)
    pairs = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    small, large = pairs[:, pairs[0] < pairs[1]]
    nested = shapely.area(shapely.intersection(shapes[small], shapes[large])) > _SLIVER * shapely.area(shapes[small])
    if not nested.any():
        return zones
    small, large = small[nested], large[nested]
    for outer in np.unique(large):
        zones[outer].shape = _polygons(shapes[outer].difference(shapely.union_all(shapes[small[large == outer]])))
    named = [f"{zones[inner].name} from {zones[outer].name}" for inner, outer in zip(small, large, strict=True)]
    more = f", and {len(named) - _PAIRS_NAMED} more" * (len(named) > _PAIRS_NAMED)
    remarks.append(f"Zones overlap, so the smaller was cut out of the larger: {', '.join(named[:_PAIRS_NAMED])}{more}.")
    is_left = [zone.shape.area > 1e-6 * shape.area for zone, shape in zip(zones, shapes, strict=True)]
    if gone := [zone.name for zone, left in zip(zones, is_left, strict=True) if not left]:
        remarks.append(f"Other zones cover all of these, which are left out: {', '.join(gone[:40])}.")
    return [zone for zone, left in zip(zones, is_left, strict=True) if left]


def _drawn(shape: Shape) -> Any:
    area = _polygons(shapely.box(*shape.box) if shape.box else shapely.Polygon(shape.polygon))
    if area.is_empty:
        raise UsageError(f"zones: the polygon of {shape.name!r} encloses nothing.")
    return area


def _with_extra(zones: list[_Zone], extra: Shape) -> list[_Zone]:
    """Cut the shape out of the other zones. It joins the zone of its name, if there is one."""
    shape = _drawn(extra)
    nearest = min(zones, key=lambda zone: (zone.shape.distance(shape), zone.name), default=None)
    for zone in zones:
        if zone.name == extra.name:
            zone.shape, zone.region = _polygons(zone.shape.union(shape)), extra.region or zone.region
        elif zone.shape.intersects(shape):
            zone.shape = _polygons(zone.shape.difference(shape))
    if all(zone.name != extra.name for zone in zones):
        region = extra.region or (nearest.region if nearest else WHOLE_CITY)
        zones = [*zones, _Zone(extra.name, extra.name, region, shape)]
    return [zone for zone in zones if not zone.shape.is_empty]


def _in_km(shapes: NDArray[Any]) -> NDArray[Any]:
    """A sinusoidal projection about the map's middle: areas are true, and so are distances across a city."""
    west, _, east, _ = shapely.total_bounds(shapes)

    def project(lon: Floats, lat: Floats) -> tuple[Floats, ...]:
        x, y = np.radians(lon - (west + east) / 2), np.radians(lat)
        return EARTH_RADIUS_KM * x * np.cos(y), EARTH_RADIUS_KM * y

    return shapely.transform(shapes, project, interleaved=False)


def _borders(flat: NDArray[Any], within_km: float) -> set[tuple[int, int]]:
    """Ordered pairs of neighbours. A zone that touches none gets the nearest, so that taxis can reach it."""
    ones, others = shapely.STRtree(flat).query(flat, predicate="dwithin", distance=within_km + 1e-9)
    pairs = {(int(one), int(other)) for one, other in zip(ones, others, strict=True) if one != other}
    for island in sorted(set(range(len(flat))) - {one for one, _ in pairs}) if len(flat) > 1 else ():
        gaps = shapely.distance(flat[island], flat)
        gaps[island] = np.inf
        pairs.add((island, int(gaps.argmin())))
    return pairs | {(other, one) for one, other in pairs}
