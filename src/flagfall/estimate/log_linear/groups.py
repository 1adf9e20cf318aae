"""The groups of zone pairs that share an elasticity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from flagfall.study.sections.demand import Demand
from flagfall.typing import Flags, Floats, Ints


@dataclass(frozen=True)
class TripGroups:
    """The G groups: one for each rank, and the other trips by their length and the stations at their origin."""

    names: tuple[str, ...]
    of: Ints
    """[Z, Z] The group of each pair."""
    equation: Ints
    """[G] Groups of one length share a regression, and each rank has its own."""
    from_rank: Flags
    """[G]"""

    @classmethod
    def among(
        cls, zones: Sequence[str], is_queue: Flags, km: Floats, stations: Floats | None, settings: Demand
    ) -> Self:
        """`km` is [Z, Z]. Without `stations` [Z], groups go by length alone."""
        lengths = _lengths(settings.length_bands_km)
        length = np.searchsorted(settings.length_bands_km, km, side="right")
        if stations is None:
            access, accesses = np.zeros(len(zones), int), [""]
        else:
            access = np.searchsorted(settings.station_bands, stations, side="right")
            accesses = _accesses(settings.station_bands)
        rank = len(lengths) + np.arange(len(zones))
        code = np.where(is_queue[:, None], rank[:, None] * len(accesses), length * len(accesses) + access[:, None])
        codes, of = np.unique(code, return_inverse=True)
        equation, kind = np.divmod(codes, len(accesses))
        names = [
            lengths[e] + accesses[k] if e < len(lengths) else f"from {zones[e - len(lengths)]}"
            for e, k in zip(equation, kind, strict=True)
        ]
        return cls(tuple(names), of.reshape(km.shape), equation, equation >= len(lengths))

    def total(self, values: Floats) -> Floats:
        """[G] Sums of [..., Z, Z] over every axis."""
        return np.bincount(self.of.ravel(), values.reshape(-1, self.of.size).sum(axis=0), len(self.names)).astype(float)


@dataclass(frozen=True)
class Traits:
    """The stations and covariates of each market zone, as [Z] arrays."""

    stations: Floats | None
    covariates: Mapping[str, Floats]


def _lengths(edges: Sequence[float]) -> list[str]:
    ends = [f"{round(edge, 1):g}" for edge in (0, *edges)]
    return [*(f"{low}-{high} km" for low, high in pairwise(ends)), f"{ends[-1]}+ km"]


def _accesses(edges: Sequence[int]) -> list[str]:
    def words(low: int, high: int) -> str:
        return "no station" if high == 0 else "1 station" if high == low == 1 else f"{low}-{high} stations"

    spans = [words(low, high - 1) for low, high in zip((0, *edges), edges, strict=False)]
    return [f", {text}" for text in (*spans, f"{edges[-1]}+ stations")] if edges else [""]
