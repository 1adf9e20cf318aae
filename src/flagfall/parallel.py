"""The map that heavy work is handed, so that serial and distributed runs share one path."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
"""Named arrays of numbers or text (never objects): what can be kept on disk without pickling."""

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Computes ``[task(shared, item) for item in items]``, in that order, wherever it likes.

    ``task`` is a module-level function and depends on its arguments alone. ``shared`` travels to each worker once.
    ``label`` names the work in progress messages. Results that are `Arrays` survive an interrupted run.
    """

    def __call__(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], *, label: str
    ) -> list[Result]: ...


def serial(
    task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], *, label: str
) -> list[Result]:
    """The `Mapper` that works in the calling process."""
    return [task(shared, item) for item in items]


def failure(reason: object) -> Arrays:
    """What a task returns in place of an answer, so that the other tasks go on."""
    return {"failure": np.array(str(reason))}


def why_failed(result: Arrays) -> str | None:
    """The reason, if ``result`` is a `failure`."""
    return str(result["failure"]) if "failure" in result else None


def prefixed(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names start with ``prefix``, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
