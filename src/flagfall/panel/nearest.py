"""The vacant taxis around each booking."""

import numba
import numpy as np

from flagfall.typing import Ints

Singles = np.typing.NDArray[np.float32]


@numba.njit(cache=True, fastmath=True)
def sweep(
    first: Ints, stop: Ints, taxis: Singles, riders: Singles, radius: float, least: Singles, around: Ints
) -> None:
    """Lower ``least`` [m], the least squared distance to a taxi, and add to ``around`` [m], those in ``radius``.

    ``taxis`` [2, n] and ``riders`` [2, m] are positions in km. Riders are in order of time, so that taxi position k
    is vacant for the riders ``first[k]:stop[k]``. The inner loop runs over adjacent memory and vectorises, which beats
    a spatial index that would have to be rebuilt for every instant.
    """
    limit = np.float32(radius * radius)
    for k in range(len(first)):
        east, north = riders[0, first[k] : stop[k]], riders[1, first[k] : stop[k]]
        own_least, own_around = least[first[k] : stop[k]], around[first[k] : stop[k]]
        x, y = taxis[0, k], taxis[1, k]
        for j in range(len(east)):
            squared = (east[j] - x) * (east[j] - x) + (north[j] - y) * (north[j] - y)
            own_least[j] = squared if squared < own_least[j] else own_least[j]
            own_around[j] += squared <= limit
