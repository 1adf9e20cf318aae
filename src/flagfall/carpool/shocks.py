"""The pair shock ε as a hash of the pair, which gives every rule and parameter vector common random numbers."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from flagfall.typing import Floats, Ints

_BITS = 16


@cache
def normal_pool() -> Floats:
    """65,536 evenly spaced quantiles of the standard normal (all within ±4.33), in a fixed shuffled order."""
    return np.random.default_rng(0).permutation(ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS))


def pair_places(drivers: Ints, passengers: Ints, seed: int) -> Ints:
    """A uniform index into the pool for each pair, by the SplitMix64 finaliser."""
    key = (drivers.astype(np.uint64) << np.uint64(32)) + passengers.astype(np.uint64)
    key += np.random.SeedSequence(seed).generate_state(1, np.uint64)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (key >> np.uint64(64 - _BITS)).astype(np.int64)


def pair_shocks(drivers: Ints, passengers: Ints, seed: int) -> Floats:
    return normal_pool()[pair_places(drivers, passengers, seed)]
