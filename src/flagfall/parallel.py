"""The map that heavy work is handed, so that serial and distributed runs share one path."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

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
