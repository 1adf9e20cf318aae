"""A market of rider types X and taxi types Y, and the forms that its solutions take."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from flagfall.errors import UsageError
from flagfall.typing import Flags, Floats, Ints

Proposer = Literal["riders", "taxis"]


class PrecisionWarning(RuntimeWarning):
    """Floating-point error may have changed the answer."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An outcome under random utility. Waits are in units of utility, and are 0 in a pair that cannot match."""

    matches: Floats
    """μ [X, Y]."""
    unmatched_riders: Floats
    """μ_x0 [X]."""
    unmatched_taxis: Floats
    """μ_0y [Y]."""
    rider_waits: Floats
    """τ^α [X, Y]."""
    taxi_waits: Floats
    """τ^γ [X, Y]."""
    iterations: int = 0
    error: float | None = None
    """From `solve_logit`: a bound on the relative error of every mass. Waits are within 2σ times it."""

    @property
    def burnt(self) -> tuple[float, float]:
        """The utility that riders and that taxis lose by waiting."""
        return float((self.matches * self.rider_waits).sum()), float((self.matches * self.taxi_waits).sum())


@dataclass(frozen=True, eq=False)
class StableMatching:
    """An outcome without random utility: μ [X, Y], what each type gets, u [X] and v [Y], and the waits [X, Y]."""

    matches: Floats | Ints
    rider_utilities: Floats
    taxi_utilities: Floats
    rider_waits: Floats
    taxi_waits: Floats


@dataclass(frozen=True, eq=False)
class AggregateMarket:
    """Masses n [X] and m [Y], and utilities α and γ [X, Y]. Both are −∞ in a pair that cannot match."""

    n: Floats
    m: Floats
    alpha: Floats
    gamma: Floats

    @classmethod
    def of(cls, n: ArrayLike, m: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> Self:
        """Check a caller's arrays. A pair cannot match if either utility is −∞ or either type is empty."""
        riders, taxis = masses("n", n), masses("m", m)
        shape = len(riders), len(taxis)
        first, second = utilities("alpha", alpha, shape), utilities("gamma", gamma, shape)
        possible = np.isfinite(first) & np.isfinite(second) & np.outer(riders > 0, taxis > 0)
        return cls(riders, taxis, np.where(possible, first, -np.inf), np.where(possible, second, -np.inf))

    @property
    def possible(self) -> Flags:
        return np.isfinite(self.alpha)

    @property
    def active(self) -> tuple[Flags, Flags]:
        """The rider types and the taxi types that have a possible partner."""
        return np.asarray(self.possible.any(axis=1)), np.asarray(self.possible.any(axis=0))

    def core(self) -> "AggregateMarket":
        """The market restricted to the types that have a possible partner."""
        rows, columns = self.active
        pairs = np.ix_(rows, columns)
        return AggregateMarket(self.n[rows], self.m[columns], self.alpha[pairs], self.gamma[pairs])

    def mirrored(self) -> "AggregateMarket":
        """The market with riders and taxis exchanged."""
        return AggregateMarket(self.m, self.n, self.gamma.T, self.alpha.T)

    def whole(self) -> Self:
        """Return this market, after checking that its masses are integers."""
        for name, values in (("n", self.n), ("m", self.m)):
            if (values != np.rint(values)).any() or (values > 2**53).any():
                raise UsageError(f"{name} must hold whole numbers: without random utility it counts individuals.")
        return self

    def outcome(self, matches: Floats, signed_waits: Floats, iterations: int) -> Equilibrium:
        """The `Equilibrium` with matches μ and signed waits τ = τ^α − τ^γ, as in (3.6)."""
        waits = np.where(self.possible, signed_waits, 0.0)
        unmatched = np.maximum(self.n - matches.sum(axis=1), 0), np.maximum(self.m - matches.sum(axis=0), 0)
        return Equilibrium(matches, *unmatched, np.maximum(waits, 0), np.maximum(-waits, 0), iterations)


def numbers(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be an array of numbers: {error}") from None
    if shape is not None and array.shape != shape:
        if array.size or np.prod(shape):
            raise UsageError(f"{name} has the shape {array.shape}, but {shape} is needed. Riders' types come first.")
        return array.reshape(shape)
    return array


def amounts(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    array = numbers(name, values, shape)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise UsageError(f"{name} must be finite and not negative.")
    return array


def masses(name: str, values: ArrayLike) -> Floats:
    array = amounts(name, values)
    if array.ndim != 1:
        raise UsageError(f"{name} must hold one mass for each type, but has the shape {array.shape}.")
    return array


def utilities(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = numbers(name, values, shape)
    if not (array < np.inf).all():
        raise UsageError(f"{name} holds NaN or +inf. Write -inf for a pair that cannot match.")
    return array


def positive(name: str, value: float) -> float:
    number = numbers(name, value)
    if number.ndim or not 0 < number < np.inf:
        raise UsageError(f"{name} must be one positive, finite number, not {value!r}.")
    return float(number)


def taxis_propose(proposer: Proposer) -> bool:
    if proposer not in ("riders", "taxis"):
        raise UsageError(f'proposer must be "riders" or "taxis", not {proposer!r}.')
    return proposer == "taxis"
