"""From a zone file and the study's own shapes to the tables of zones, borders and depots."""

import hashlib
import math
import warnings
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from flagfall.errors import InputError, UsageError
from flagfall.geo.lookup import ZoneMap
from flagfall.ingest.context import Area
from flagfall.ingest.discover import MAP_SUFFIXES, is_clutter
from flagfall.ingest.formats import check_size
from flagfall.ingest.sphere import EARTH_RADIUS_KM
from flagfall.ingest.values import identifiers
from flagfall.study.sections.inputs import Limits, Shape, Zones, spelling
from flagfall.typing import Floats

WHOLE_CITY = "All"
_MAX_UNPACKED_BYTES = 1e9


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


def build_atlas(path: Path | None, settings: Zones, limits: Limits) -> Atlas:
    """Zones in order of name. Without a file, the study's extra shapes are the whole map."""
    remarks: list[str] = []
    zones = _dissolved(path, settings, limits, remarks) if path else []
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
    """What the readers need of the table ``zones``. The box is coarse, so that redrawing a zone re-reads no log."""
    lookup = ZoneMap.from_table(zones)
    west, south, east, north = shapely.total_bounds(shapely.from_wkb(list(lookup.outlines)))
    box = (math.floor(west) - 2, math.floor(south) - 2, math.ceil(east) + 2, math.ceil(north) + 2)
    digest = hashlib.sha256("\n".join(lookup.names).encode() + b"".join(lookup.outlines)).hexdigest()
    return Area(box, lookup.name, digest, dict(zones.select("zone", "region").rows()))


def _features(path: Path, file: str) -> tuple[str | None, pl.DataFrame, NDArray[Any]]:
    """The coordinate system, attributes and shapes of a file's first layer."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with TemporaryDirectory(prefix="flagfall-") as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            about, _, outlines, columns = pyogrio.raw.read(_local_copy(path, Path(folder), file), force_2d=True)
            shapes = None if outlines is None else shapely.from_wkb(outlines, on_invalid="fix")
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, OSError, ValueError) as error:
        cause = f"it cannot be read as a map ({str(error).replace(folder, '').split(';')[0][:160]})"
        remedy = "Give a whole GeoJSON, GeoPackage or shapefile; a shapefile needs its .shx and .dbf beside it."
        raise InputError(file, cause, remedy) from None
    if shapes is None:
        raise InputError(file, "it holds no shapes", "Give a file with a polygon for each zone.")
    attributes = {
        name: pl.Series(column.tolist(), strict=False) for name, column in zip(about["fields"], columns, strict=True)
    }
    return about["crs"], pl.DataFrame(attributes), shapes


def _local_copy(path: Path, folder: Path, file: str) -> Path:
    """GDAL reads meaning into paths (``!``, ``.zip``, URLs), so it is given plainly named copies."""
    if path.suffix.lower() != ".zip":
        parts = [path, *(p for p in path.parent.iterdir() if path.suffix.lower() == ".shp" and p.stem == path.stem)]
        for part in (part for part in parts if part.is_file()):
            (folder / f"zones{part.suffix.lower()}").write_bytes(part.read_bytes())
        return folder / f"zones{path.suffix.lower()}"
    with zipfile.ZipFile(path) as archive:
        members = {Path(m.filename): m for m in archive.infolist() if not any(map(is_clutter, Path(m.filename).parts))}
        maps = [name for name in members if name.suffix.lower() in set(MAP_SUFFIXES) - {".zip"}]
        if len(maps) != 1 or sum(member.file_size for member in members.values()) > _MAX_UNPACKED_BYTES:
            raise InputError(file, "the archive does not hold exactly one map of under 1 GB", "Unpack the one to use.")
        for name, member in members.items():
            if name.with_suffix("") == maps[0].with_suffix("") and not member.is_dir():
                (folder / f"zones{name.suffix.lower()}").write_bytes(archive.read(member))
    return folder / f"zones{maps[0].suffix.lower()}"


def _in_degrees(shapes: NDArray[Any], crs: str | None, file: str) -> NDArray[Any]:
    if crs and crs != "EPSG:4326":
        import pyproj

        try:
            transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(file, f"{crs[:60]!r} is not a known coordinate system", "Correct zones.crs.") from None
        shapes = shapely.transform(shapes, transformer.transform, interleaved=False)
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


def _dissolved(path: Path, settings: Zones, limits: Limits, remarks: list[str]) -> list[_Zone]:
    """Shapes that share an id (or, without ids, a name) are one zone."""
    file = path.name
    check_size(file, path.stat().st_size, limits)
    crs, attributes, shapes = _features(path, file)
    if not (shapely.get_dimensions(shapes) == 2).any():
        raise InputError(file, "it holds no polygons", "Give a file with a polygon for each zone.")
    shapes = _in_degrees(shapes, settings.crs or crs, file)
    names = _attribute(attributes, settings, "name_field", file)
    ids = _attribute(attributes, settings, "id_field", file) if settings.id_field else names
    regions = _attribute(attributes, settings, "region_field", file) if settings.region_field else [None] * len(names)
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
    taken = [zone.name for zone in zones]
    for zone in zones:
        if taken.count(zone.name) > 1:
            zone.name = f"{zone.name} ({zone.id})"
    return zones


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
