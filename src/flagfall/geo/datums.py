"""Positions in other coordinate systems, as WGS84 degrees."""

import numpy as np

from flagfall.errors import UsageError
from flagfall.typing import Floats

_KRASOVSKY_M, _ECCENTRICITY_SQUARED = 6378245.0, 0.00669342162296594323


def to_wgs84(x: Floats, y: Floats, crs: str) -> tuple[Floats, Floats]:
    """Convert from any system that PROJ knows, or from GCJ-02 or BD-09, the shifted degrees of maps in China."""
    name = crs.upper().replace("-", "").replace("_", "")
    if name in ("GCJ02", "BD09"):
        shifted = _from_bd09(x, y) if name == "BD09" else (x, y)
        lon, lat = shifted
        for _ in range(3):  # the shift changes so slowly that each step gains two digits
            east, north = _gcj02_shift(lon, lat)
            lon, lat = shifted[0] - east, shifted[1] - north
        return lon, lat

    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError:
        raise UsageError(f'{crs[:60]!r} is not a known coordinate system. Set crs as in "EPSG:3414".') from None


def _gcj02_shift(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Degrees east and north that GCJ-02 adds to a true position. PROJ does not have this system."""
    x, y = lon - 105, lat - 35

    def waves(along: Floats, *sizes_and_lengths: tuple[int, float]) -> Floats:
        return 2 / 3 * np.sum([size * np.sin(np.pi * along / length) for size, length in sizes_and_lengths], axis=0)

    shared = 0.1 * x * y + waves(x, (20, 1 / 6), (20, 1 / 2))
    east = 300 + x + 2 * y + 0.1 * x**2 + 0.1 * np.sqrt(abs(x)) + waves(x, (20, 1), (40, 3), (150, 12), (300, 30))
    north = -100 + 2 * x + 3 * y + 0.2 * y**2 + 0.2 * np.sqrt(abs(x)) + waves(y, (20, 1), (40, 3), (160, 12), (320, 30))
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(lat)) ** 2
    parallel_m = _KRASOVSKY_M / np.sqrt(flattening) * np.cos(np.radians(lat))
    meridian_m = _KRASOVSKY_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return np.degrees((east + shared) / parallel_m), np.degrees((north + shared) / meridian_m)


def _from_bd09(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Convert BD-09 degrees to GCJ-02."""
    x, y, pace = lon - 0.0065, lat - 0.006, np.pi * 3000 / 180
    radius = np.hypot(x, y) - 0.00002 * np.sin(y * pace)
    angle = np.arctan2(y, x) - 0.000003 * np.cos(x * pace)
    return radius * np.cos(angle), radius * np.sin(angle)
