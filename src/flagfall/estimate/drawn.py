"""The bootstrap over days: resampling weights, an estimate with its draws, intervals, and storage as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import ArrayLike

from flagfall.parallel import Arrays, prefixed, why_failed
from flagfall.typing import Floats, Ints


class Storable(Protocol):
    def to_arrays(self) -> Arrays: ...

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self: ...


Value = TypeVar("Value", bound=Storable)
Other = TypeVar("Other", bound=Storable)

FEWEST_DRAWS = 3
"""An interval needs at least this many successful draws."""


def day_weights(seed: int, draw: int, days: int, block: Ints | None = None) -> Floats:
    """Each day's weight in one bootstrap draw. Every stage gets the same weights for the same draw.

    It picks n - 1 of the n days, since picking n understates a mean's variance by (n - 1) / n. A draw that holds a
    single day is repeated, since variances need two. `block` numbers each day's week from 0, for a block bootstrap of
    whole weeks.
    """
    if block is not None:
        by_day = day_weights(seed, draw, int(block.max()) + 1)[block]
        return by_day * (days / by_day.sum())
    rng, picks = np.random.default_rng([seed, 1, draw]), days - (days > 3)
    while True:
        weights = np.bincount(rng.integers(days, size=picks), minlength=days)
        if np.count_nonzero(weights) >= min(days, 2):
            return weights.astype(np.float64) * (days / picks)


@dataclass(frozen=True)
class Drawn(Generic[Value]):
    """An estimate and its bootstrap draws. ``draws[k]`` is the estimate in draw k, or None if that draw failed."""

    estimate: Value
    draws: Sequence[Value | None] = ()
    failures: Sequence[str | None] = ()
    """For each draw that was just made, why it failed, if it did. `to_arrays` does not keep these."""

    @staticmethod
    def gather(estimate: Value, results: Sequence[Arrays]) -> "Drawn[Value]":
        """Collect the results of the draws' tasks, each of which is a value's arrays or a `failure`."""
        failures = [why_failed(result) for result in results]
        draws = [estimate.from_arrays(result) if why_failed(result) is None else None for result in results]
        return Drawn(estimate, draws, failures)

    def map(self, function: Callable[[Value], Other]) -> "Drawn[Other]":
        """Apply a function to the estimate and to every draw."""
        draws = [None if draw is None else function(draw) for draw in self.draws]
        return Drawn(function(self.estimate), draws, self.failures)

    @property
    def succeeded(self) -> list[Value]:
        return [draw for draw in self.draws if draw is not None]

    @property
    def failed(self) -> int:
        return len(self.draws) - len(self.succeeded)

    def std_error(self, figure: Callable[[Value], ArrayLike]) -> Floats:
        """A figure's bootstrap standard error: its standard deviation over the draws. NaN if too few succeeded."""
        if len(self.succeeded) < FEWEST_DRAWS:
            return np.full(np.shape(figure(self.estimate)), np.nan)
        return np.std(np.array([figure(draw) for draw in self.succeeded]), axis=0, ddof=1)

    def interval(self, figure: Callable[[Value], ArrayLike], days: int) -> dict[str, Floats]:
        """A figure's ``std_error``, and its 95% interval ``low`` to ``high``: the estimate ± t × the standard error.

        t has the degrees of freedom of the draws or of the days, whichever are fewer, since more draws add no
        information beyond the days. Where weeks are resampled, `days` is the number of weeks.
        """
        estimate, error = np.asarray(figure(self.estimate), float), self.std_error(figure)
        reach = scipy.special.stdtrit(max(min(len(self.succeeded), days) - 1, 1), 0.975) * error
        return {"std_error": error, "low": estimate - reach, "high": estimate + reach}

    def to_arrays(self) -> Arrays:
        """The estimate's arrays, and those of the draws that differ from them."""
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
