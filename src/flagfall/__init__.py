"""What a change of dispatch rule, fare or fleet size would do to a taxi market."""

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flagfall.api import Study

__version__ = "0.1.0"


def open(folder: str | PathLike[str]) -> "Study":
    """The study in ``folder``, whose tables come as Polars frames. It never keeps the warehouse locked."""
    from flagfall.api import Study  # here, so that `flagfall --help` imports nothing heavy

    return Study(folder)
