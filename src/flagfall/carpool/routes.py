"""Routes on a plane. A route is (origin x, origin y, destination x, destination y) in km; arrays are [..., 4]."""

import numpy as np

from flagfall.typing import Floats

KM_PER_DEGREE = 111.195


def _between(first: Floats, second: Floats) -> Floats:
    across, along = first[..., 0] - second[..., 0], first[..., 1] - second[..., 1]
    return np.sqrt(across * across + along * along)


def length_km(routes: Floats) -> Floats:
    return _between(routes[..., :2], routes[..., 2:])


def detour_km(drivers: Floats, passengers: Floats) -> Floats:
    """|A→a→b→B| − |A→B| for a driver going from A to B and a passenger from a to b. The arguments broadcast."""
    fetch, onward = _between(drivers[..., :2], passengers[..., :2]), _between(passengers[..., 2:], drivers[..., 2:])
    return np.maximum(fetch + onward + length_km(passengers) - length_km(drivers), 0.0)


def compatibility(drivers: Floats, passengers: Floats) -> Floats:
    """The index shown to drivers: 1 − detour / whole trip. It is 1 for a trip of zero length."""
    detour = detour_km(drivers, passengers)
    return 1.0 - detour / np.maximum(detour + length_km(drivers), 1e-12)


def draw_routes(rng: np.random.Generator, count: int, mean_km: float, sd_km: float, spread_km: float) -> Floats:
    """Gamma lengths and uniform headings, with midpoints N(0, spread²) on each axis."""
    length = rng.gamma((mean_km / sd_km) ** 2, sd_km**2 / mean_km, count)
    heading = rng.uniform(0.0, 2 * np.pi, count)
    half = 0.5 * length[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    middle = rng.normal(0.0, spread_km, (count, 2))
    return np.hstack([middle - half, middle + half])


def _km_per_degree(centre: tuple[float, float]) -> Floats:
    return KM_PER_DEGREE * np.array([np.cos(np.radians(centre[1])), 1.0])


def to_plane(lon_lat: Floats, centre: tuple[float, float]) -> Floats:
    """Rows of one or more (lon, lat) points as km east and north of ``centre``: accurate at the scale of a city."""
    offset = (lon_lat.reshape(-1, 2) - centre + 180.0) % 360.0 - 180.0
    return (offset * _km_per_degree(centre)).reshape(lon_lat.shape)


def to_degrees(points_km: Floats, centre: tuple[float, float]) -> Floats:
    """The inverse of `to_plane`."""
    return (points_km.reshape(-1, 2) / _km_per_degree(centre) + centre).reshape(points_km.shape)
