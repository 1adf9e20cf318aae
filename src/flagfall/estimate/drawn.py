"""An estimate with its resampled draws, and how they are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from flagfall.parallel import Arrays
from flagfall.typing import Floats


class Storable(Protocol):
    def to_arrays(self) -> Arrays: ...

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self: ...


Value = TypeVar("Value", bound=Storable)


@dataclass(frozen=True)
class Drawn(Generic[Value]):
    """``draws[k]`` is the estimate under the day weights of draw k, or None where that failed."""

    estimate: Value
    draws: Sequence[Value | None] = ()

    @property
    def succeeded(self) -> list[Value]:
        return [draw for draw in self.draws if draw is not None]

    @property
    def failed(self) -> int:
        return len(self.draws) - len(self.succeeded)

    def interval(self, figure: Callable[[Value], ArrayLike]) -> dict[str, Floats]:
        """``std_error``, ``low`` and ``high`` of a figure: the estimate ± t × the draws' deviation, at 95%.

        They are NaN when fewer than three draws succeeded.
        """
        estimate, draws = np.asarray(figure(self.estimate), float), [figure(draw) for draw in self.succeeded]
        error = np.std(np.array(draws), axis=0, ddof=1) if len(draws) >= 3 else np.full(estimate.shape, np.nan)
        reach = special.stdtrit(max(len(draws) - 1, 1), 0.975) * error
        return {"std_error": error, "low": estimate - reach, "high": estimate + reach}

    def to_arrays(self) -> Arrays:
        """Of the draws, only the arrays that differ from the estimate's are kept."""
        estimate, draws = self.estimate.to_arrays(), [draw.to_arrays() for draw in self.succeeded]
        changing = [name for name in estimate if any(d[name].tobytes() != estimate[name].tobytes() for d in draws)]
        return {
            "succeeded": np.array([draw is not None for draw in self.draws], bool),
            **{f"estimate.{name}": array for name, array in estimate.items()},
            **{f"draws.{name}": np.stack([draw[name] for draw in draws]) for name in changing},
        }

    @staticmethod
    def from_arrays(arrays: Arrays, kind: type[Value]) -> "Drawn[Value]":
        estimate, stacked = prefixed(arrays, "estimate."), prefixed(arrays, "draws.")
        places = np.cumsum(arrays["succeeded"]) - 1
        draws = [
            kind.from_arrays(estimate | {name: stack[place] for name, stack in stacked.items()}) if succeeded else None
            for succeeded, place in zip(arrays["succeeded"], places, strict=True)
        ]
        return Drawn(kind.from_arrays(estimate), draws)


def prefixed(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names start with ``prefix``, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
