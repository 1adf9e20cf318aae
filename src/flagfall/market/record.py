"""Dataclasses that are stored as named arrays, and operations on the model's axes."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self, cast, get_args, get_type_hints

import numpy as np

from flagfall.parallel import Arrays
from flagfall.typing import Floats, Ints


@dataclass(frozen=True)
class Record:
    """A dataclass of arrays, numbers and other records that converts to and from `Arrays`. None is omitted."""

    def to_arrays(self, prefix: str = "") -> Arrays:
        arrays: Arrays = {}
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), Record):
                arrays |= value.to_arrays(f"{prefix}{field.name}.")
            elif value is not None:
                arrays[prefix + field.name] = np.asarray(value)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str = "") -> Self:
        found = {f.name: arrays[prefix + f.name] for f in fields(cls) if prefix + f.name in arrays}
        values: dict[str, Any] = {name: value.item() if value.ndim == 0 else value for name, value in found.items()}
        for name, kind in _inner_records(cast(type, cls)).items():
            if any(key.startswith(f"{prefix}{name}.") for key in arrays):
                values[name] = kind.from_arrays(arrays, f"{prefix}{name}.")
        return cls(**values)


@cache
def _inner_records(outer: type) -> dict[str, type[Record]]:
    hints = ((name, kind) for name, hint in get_type_hints(outer).items() for kind in (hint, *get_args(hint)))
    return {name: kind for name, kind in hints if type(kind) is type and issubclass(kind, Record)}


def sum_by_hour(hour: Ints, values: Floats) -> Floats:
    """Sums [T, ...] over the periods of each hour, to [H, ...]."""
    return np.add.reduceat(values, np.concatenate(([0], np.flatnonzero(hour[1:] != hour[:-1]) + 1)), axis=0)


def factor_for(
    curve: Callable[[Floats], tuple[Floats, Floats]], x: Floats, weight: Floats, hour: Ints, at: Floats, share: Floats
) -> Floats:
    """[H, Z] The k at which the hour's weighted mean of ``curve(k x)`` is `share`, by Newton's method in logits.

    `curve` gives a share and its slope in log x, and equals `share` at `at`. `x` and `weight` are [T, Z].
    """
    x, weight = x + 1e-3, weight + 1e-9
    weight = weight / sum_by_hour(hour, weight)[hour]
    factor, wanted = at / np.exp(sum_by_hour(hour, weight * np.log(x))), logit(share)
    for _ in range(4):
        mean, slope = (sum_by_hour(hour, weight * part) for part in curve(factor[hour] * x))
        factor = factor * np.exp(np.clip((wanted - logit(mean)) * mean * (1 - mean) / slope, -2, 2))
    return factor


def logit(share: Floats) -> Floats:
    """As SciPy's, whose import would take longer than a scenario's solution."""
    with np.errstate(divide="ignore"):
        return np.log(np.divide(share, 1 - share))


def ratio(top: Floats, bottom: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """``top / bottom`` where the bottom is positive, and `otherwise` elsewhere."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)
