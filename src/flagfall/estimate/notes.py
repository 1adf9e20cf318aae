"""Notes for the report that several estimators share."""

from collections.abc import Iterator, Mapping, Sequence

from flagfall.estimate.drawn import FEWEST_DRAWS
from flagfall.notes import Note


def on_draws(subject: str, failures: Sequence[str | None]) -> Iterator[Note]:
    if reasons := [reason for reason in failures if reason]:
        enough = len(failures) - len(reasons) >= FEWEST_DRAWS
        effect = "The intervals use the rest, and may be too narrow." if enough else "There are no intervals."
        yield Note(
            "warning", f"{len(reasons)} of {len(failures)} draws of {subject} failed. {effect} First: {reasons[0]}"
        )


def on_fixed(why: Mapping[str, str], held: object) -> Iterator[Note]:
    """Notes on fixed parameters. `why` gives each one's reason, and `held` has their values as attributes."""
    for reason in dict.fromkeys(why.values()):
        values = [f"{name} = {getattr(held, name) or 0:g}" for name, own in why.items() if own == reason]
        yield Note("fixed", f"Taken from the study file, because {reason}: {', '.join(values)}.")
