"""Notes: an asset's remarks on its results, such as what it assumed or left out."""

from typing import Literal, NamedTuple


class Note(NamedTuple):
    """A sentence for the console and the report, stored in ``notes`` until its asset runs again."""

    kind: Literal["assumed", "fixed", "left_out", "warning", "info"]
    text: str
    code: str | None = None
    """For the notes that are shown again beside an answer: one of those below, or a `scenario_code`."""


UNSOLVED_DRAWS, PART_OF_A_YEAR = "unsolved_draws", "part_of_a_year"


def scenario_code(name: str) -> str:
    """The code of a warning about one scenario."""
    return f"scenario:{name}"
