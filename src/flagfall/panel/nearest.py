"""The vacant taxis around each booking."""

import numpy as np

from flagfall.compiling import cached
from flagfall.typing import Ints

Singles = np.typing.NDArray[np.float32]


@cached(fastmath=True)
def sweep(
    first: Ints, stop: Ints, taxis: Singles, riders: Singles, radius: float, least: Singles, around: Ints
) -> None:
    """Update ``least`` [2, m], the least squared distance to a taxi, and ``around`` [m], the taxis in ``radius``.

    ``riders`` [3, m] are east and north in km, and minutes. ``taxis`` [5, n] are those and then km a minute east and
    north. The first row of ``least`` uses a taxi's last ping, and the second its interpolated position.

    Riders are in order of time, so that taxi position k is vacant for the riders ``first[k]:stop[k]``.
    The inner loops run over adjacent memory and vectorise, which beats a spatial index that would have to be rebuilt
    for every instant.
    """
    limit = np.float32(radius * radius)
    for k in range(len(first)):
        east, north = riders[0, first[k] : stop[k]], riders[1, first[k] : stop[k]]
        own_least, own_around = least[0, first[k] : stop[k]], around[first[k] : stop[k]]
        minute, moved_least = riders[2, first[k] : stop[k]], least[1, first[k] : stop[k]]
        x, y, since, east_speed, north_speed = taxis[0, k], taxis[1, k], taxis[2, k], taxis[3, k], taxis[4, k]
        for j in range(len(east)):
            squared = (east[j] - x) * (east[j] - x) + (north[j] - y) * (north[j] - y)
            own_least[j] = squared if squared < own_least[j] else own_least[j]
            own_around[j] += squared <= limit
        for j in range(len(east)):
            across, up = (
                east[j] - x - east_speed * (minute[j] - since),
                north[j] - y - north_speed * (minute[j] - since),
            )
            squared = across * across + up * up
            moved_least[j] = squared if squared < moved_least[j] else moved_least[j]
