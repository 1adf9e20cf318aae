"""What every estimator may have to tell the reader of its results, as (kind, sentence)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from flagfall.estimate.drawn import FEWEST_DRAWS

Notes = Iterator[tuple[Literal["assumed", "fixed", "left_out", "warning", "info"], str]]


def on_draws(subject: str, failures: Sequence[str | None]) -> Notes:
    if reasons := [reason for reason in failures if reason]:
        enough = len(failures) - len(reasons) >= FEWEST_DRAWS
        effect = "The intervals use the rest, and may be too narrow." if enough else "There are no intervals."
        yield "warning", f"{len(reasons)} of {len(failures)} draws of {subject} failed. {effect} First: {reasons[0]}"


def on_fixed(why: Mapping[str, str], held: object) -> Notes:
    """`why` gives each parameter's reason for being fixed, and `held` has their values as attributes."""
    for reason in dict.fromkeys(why.values()):
        values = [f"{name} = {getattr(held, name) or 0:g}" for name, own in why.items() if own == reason]
        yield "fixed", f"Taken from the study file, because {reason}: {', '.join(values)}."
