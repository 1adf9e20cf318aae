"""The matching market: each agent's time window, and the sparse list of feasible, acceptable pairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flagfall.errors import UsageError
from flagfall.typing import Floats, Ints

_CHUNK = 128


class Links(NamedTuple):
    """Adjacency lists in CSR form. Agents are numbered drivers first; agent a has entries start[a]:start[a + 1]."""

    start: Ints
    partner: Ints
    pair: Ints


@dataclass(frozen=True)
class Market:
    """Drivers and passengers as [n, 2] rows of (arrival, deadline), both ends included.

    ``driver``, ``passenger`` and ``utility`` list the pairs whose windows overlap and whose utility is positive,
    sorted by driver and then passenger. ``outside_value`` is max(0, w_E).
    """

    drivers: Floats
    passengers: Floats
    driver: Ints
    passenger: Ints
    utility: Floats
    passenger_value: Floats
    outside_value: Floats
    driver_discount: float
    passenger_discount: float

    @classmethod
    def from_arrays(
        cls,
        drivers: ArrayLike,
        passengers: ArrayLike,
        utility: Any,
        passenger_value: ArrayLike,
        *,
        driver_discount: float,
        passenger_discount: float,
        outside_value: ArrayLike | None = None,
    ) -> "Market":
        """Checks a caller's arrays. ``utility`` is drivers × passengers, dense or sparse."""
        first, second = _windows(drivers, "drivers"), _windows(passengers, "passengers")
        value = _per_passenger(passenger_value, len(second), "passenger_value")
        if (value < 0).any():
            raise UsageError("passenger_value must not be negative: such a passenger would not ask for a ride.")
        outside = _per_passenger(0.0 if outside_value is None else outside_value, len(second), "outside_value")
        for name, rate in (("driver_discount", driver_discount), ("passenger_discount", passenger_discount)):
            if not 0 <= rate < np.inf:
                raise UsageError(f"{name} is a rate per unit of time and must be zero or more, not {rate}.")
        i, j, u = _positive_entries(utility, (len(first), len(second)))
        meet = (first[i, 0] <= second[j, 1]) & (second[j, 0] <= first[i, 1])
        rates = float(driver_discount), float(passenger_discount)
        return cls(first, second, i[meet], j[meet], u[meet], value, np.maximum(outside, 0.0), *rates)

    @cached_property
    def windows(self) -> Floats:
        """[agents, 2]: drivers, then passengers."""
        return np.vstack([self.drivers, self.passengers])

    @cached_property
    def links(self) -> Links:
        shifted = self.passenger + len(self.drivers)
        owner, partner = np.concatenate([self.driver, shifted]), np.concatenate([shifted, self.driver])
        order = np.argsort(owner, kind="stable")
        start = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=len(self.windows)))])
        return Links(start, partner[order], np.tile(np.arange(len(self.driver)), 2)[order])

    @cached_property
    def first_meeting(self) -> Floats:
        """The earliest time at which each pair can match: the later of its two arrivals."""
        return np.maximum(self.drivers[self.driver, 0], self.passengers[self.passenger, 0])

    def gains(self, pairs: Ints, time: Floats | float) -> tuple[Floats, Floats]:
        """u·exp(−δ(t − t_i)) and w·exp(−ϑ(t − t_j)) if ``pairs`` are matched at ``time``."""
        i, j = self.driver[pairs], self.passenger[pairs]
        return (
            self.utility[pairs] * np.exp(-self.driver_discount * (time - self.drivers[i, 0])),
            self.passenger_value[j] * np.exp(-self.passenger_discount * (time - self.passengers[j, 0])),
        )


def overlapping(drivers: Floats, passengers: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The (driver, passenger) pairs whose windows overlap, a few passengers at a time so that memory stays small."""
    order = np.argsort(passengers[:, 0], kind="stable")
    arrival, deadline = np.ascontiguousarray(drivers.T)
    for at in range(0, max(len(order), 1), _CHUNK):
        chunk = order[at : at + _CHUNK]
        start, end = passengers[chunk, :1], passengers[chunk, 1:]
        near = np.flatnonzero((arrival <= end.max(initial=-np.inf)) & (deadline >= start.min(initial=np.inf)))
        j, i = np.nonzero((arrival[near] <= end) & (deadline[near] >= start))
        yield near[i], chunk[j]


def _numbers(values: Any, name: str) -> Floats:
    try:
        return np.array(values, dtype=np.float64, order="C", copy=None)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be an array of numbers: {error}.") from None


def _windows(rows: ArrayLike, name: str) -> Floats:
    windows = _numbers(rows, name)
    if not windows.size:
        return np.empty((0, 2))
    if windows.ndim != 2 or windows.shape[1] != 2:
        raise UsageError(f"{name} must be rows of (arrival, deadline), but its shape is {windows.shape}.")
    bad = np.flatnonzero(~np.isfinite(windows).all(axis=1) | (windows[:, 1] < windows[:, 0]))
    if bad.size:
        raise UsageError(
            f"Row {bad[0]} of {name} is {windows[bad[0]].tolist()}. "
            "Both times must be finite, and the deadline cannot come before the arrival."
        )
    return windows


def _per_passenger(values: ArrayLike, count: int, name: str) -> Floats:
    numbers = _numbers(values, name)
    if numbers.shape not in ((), (count,)):
        raise UsageError(f"{name} must be one number, or one for each of the {count} passengers, not {numbers.shape}.")
    if not np.isfinite(numbers).all():
        raise UsageError(f"{name} must be finite.")
    return np.broadcast_to(numbers, count).copy()


def _positive_entries(utility: Any, shape: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    matrix = sparse.csr_array(utility, dtype=np.float64, copy=True) if sparse.issparse(utility) else None
    entries = _numbers(utility, "utility") if matrix is None else matrix.data
    if 0 in shape and not entries.size:
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    found = entries.shape if matrix is None else matrix.shape
    if found != shape:
        raise UsageError(f"utility must be drivers × passengers, {shape}, but its shape is {found}.")
    if not (entries < np.inf).all():
        raise UsageError("utility holds NaN or +inf. Give a pair that cannot be matched zero or less.")
    if matrix is None:
        i, j = np.nonzero(entries > 0)
        return i, j, entries[i, j]
    matrix.sum_duplicates()
    listed = matrix.tocoo()
    keep = listed.data > 0
    return listed.row[keep].astype(np.int64), listed.col[keep].astype(np.int64), listed.data[keep]
