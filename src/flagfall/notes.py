"""What a step has to tell the reader of its results."""

from typing import Literal, NamedTuple


class Note(NamedTuple):
    """A sentence for the console and the report, stored in ``notes`` until its asset runs again."""

    kind: Literal["assumed", "fixed", "left_out", "warning", "info"]
    text: str
