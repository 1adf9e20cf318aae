"""Riders' random-coefficients logit over a street hail, a booking and the outside option.

Rider r gets ``δ_k + σ_taxi ν1_r + σ_fare ν2_r fare_k + ε_rk`` from taxi mode k and ``ε_r0`` from the outside option.
The mean utility δ includes ``β_fare fare + β_wait wait``. Arrays are ``[..., mode]``; δ = -inf marks a mode that is
not on offer. The standard normal ν1 and ν2 are integrated by a Gauss-Hermite product rule.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.typing import Floats

STREET, BOOKING = 0, 1
NODES, _MASS = np.polynomial.hermite_e.hermegauss(5)
WEIGHTS = _MASS / _MASS.sum()
MAX_FARE_SPREAD = 0.8 / float(NODES.max())
"""The largest ``σ_fare / -β_fare``. It leaves the least price-sensitive rider a fifth of the mean coefficient."""


@dataclass(frozen=True)
class Tastes:
    """The mean fare and wait coefficients, and the standard deviations of the random coefficients."""

    fare: float
    wait: float
    sigma_taxi: float = 0.0
    sigma_fare: float = 0.0

    def __post_init__(self) -> None:
        if not self.fare + self.sigma_fare * NODES.max() < 0:
            raise ValueError(f"Every rider's fare coefficient must be negative, which {self} does not give.")


def rule(sigma: float) -> tuple[Floats, Floats]:
    """Quadrature nodes ``σ ν`` and weights of one random coefficient. With σ = 0 there is one node."""
    return (sigma * NODES, WEIGHTS) if sigma else (np.zeros(1), np.ones(1))


def shares(utility: Floats, fares: Floats, tastes: Tastes) -> Floats:
    """The share of travellers who want each taxi mode, ``[..., mode]``."""
    total = np.zeros(np.shape(utility))
    for fare_shift, fare_weight in zip(*rule(tastes.sigma_fare), strict=True):
        appeal = np.exp(utility + fare_shift * fares)
        taxi = _over_modes(appeal)
        scale = sum(weight / (np.exp(-shift) + taxi) for shift, weight in zip(*rule(tastes.sigma_taxi), strict=True))
        total += appeal * (fare_weight * np.asarray(scale))[..., None]
    return total


def surplus(utility: Floats, fares: Floats, tastes: Tastes) -> Floats:
    """Consumer surplus per traveller, ``[...]``: the mean over riders of the log-sum divided by ``-β_fare``."""
    total = np.zeros(np.shape(utility)[:-1])
    for fare_shift, fare_weight in zip(*rule(tastes.sigma_fare), strict=True):
        taxi = _over_modes(np.exp(utility + fare_shift * fares))
        for shift, weight in zip(*rule(tastes.sigma_taxi), strict=True):
            total += fare_weight * weight / -(tastes.fare + fare_shift) * np.log1p(np.exp(shift) * taxi)
    return total


def _over_modes(values: Floats) -> Floats:
    # NumPy sums a short last axis many times slower than it multiplies by a vector.
    return values @ np.ones(values.shape[-1])
