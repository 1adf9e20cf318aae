"""Notes for the report on arrival rates and matching friction."""

from collections.abc import Iterator, Sequence

import numpy as np

from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit
from flagfall.notes import Note
from flagfall.study.sections.demand import MatchingSettings


def on_alphas(fits: Drawn[MatchingFit], thin: Sequence[str] = ()) -> Iterator[Note]:
    """Notes on α. In the `thin` regions it is held at 1 because hails are too few, and not by the study file."""
    fit = fits.estimate

    def names(flags: np.ndarray) -> str:
        return ", ".join(np.array(fit.regions)[flags])

    if (given := fit.fixed & ~np.isin(fit.regions, thin)).any():
        yield Note("fixed", f"Matching friction (alpha) comes from the study file for {names(given)}.")
    if thin:
        yield Note(
            "fixed", f"Matching friction (alpha) is held at 1 in {', '.join(thin)}: hails are too rare to measure it."
        )
    if fit.at_bound.any():
        yield Note(
            "assumed",
            f"Street hails vary more than riders' arrivals alone can explain in {names(fit.at_bound)}. Matching "
            "friction (alpha) is set to its least value, 1, so arrivals and unmet demand there are lower bounds.",
        )
    if fit.borrowed.any():
        yield Note(
            "assumed",
            f"There are too few street hails outside taxi ranks to measure matching friction (alpha) in "
            f"{names(fit.borrowed)}; the whole city's value is used.",
        )


def on_unused(settings: MatchingSettings) -> Iterator[Note]:
    """Warn that α is set in the study file, although the density form ignores it."""
    if settings.alpha or settings.region_alphas:
        yield Note(
            "warning",
            'The study file sets matching friction (alpha), which moves no result unless model.form = "urn-ball".',
        )


def on_lambdas(fit: MatchingFit) -> Iterator[Note]:
    if fit.pooled.any():
        share = fit.matches[fit.pooled].sum() / max(fit.matches.sum(), 1e-300)
        yield Note(
            "assumed",
            f"In {fit.pooled.sum():,} of {fit.pooled.size:,} zone-periods, with {share:.1%} of street hails, no taxi "
            "was ever left without a rider. Riders' arrivals there are taken from the periods around them.",
        )
