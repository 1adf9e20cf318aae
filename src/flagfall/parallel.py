"""The map that heavy work is handed, so that serial and distributed runs share one path."""

import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
"""Named arrays of numbers or text (never objects): what can be kept on disk without pickling."""

MOST_THREADS = 4
"""Each thread holds a batch of rows, so their number bounds the memory."""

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


def on_threads(task: Callable[[Item], Result], items: Sequence[Item], most: int | None = None) -> Generator[Result]:
    """Each item's result, in order, for a task that spends its time in Polars, DuckDB or compiled code.

    No more tasks are begun than there are threads, so results do not pile up behind a slow reader.
    """
    threads = min(most or MOST_THREADS, MOST_THREADS, os.cpu_count() or 1, len(items))
    if threads <= 1:
        yield from map(task, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        running = deque(pool.submit(task, item) for item in items[:threads])
        for item in items[threads:]:
            running[0].result()
            running.append(pool.submit(task, item))
            yield running.popleft().result()
        while running:
            yield running.popleft().result()


def failure(reason: object) -> Arrays:
    """What a task returns in place of an answer, so that the other tasks go on."""
    return {"failure": np.array(str(reason))}


def why_failed(result: Arrays) -> str | None:
    """The reason, if ``result`` is a `failure`."""
    return str(result["failure"]) if "failure" in result else None


def prefixed(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names start with ``prefix``, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
