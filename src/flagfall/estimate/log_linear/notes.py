"""Notes for the report on log-linear demand."""

from collections.abc import Iterator

import numpy as np

from flagfall.estimate.demand.model import FLATTEST
from flagfall.estimate.log_linear.demand import LogLinearFit
from flagfall.estimate.log_linear.groups import Traits
from flagfall.estimate.notes import on_draws
from flagfall.notes import Note
from flagfall.study.sections.demand import Demand


def on_estimates(fit: LogLinearFit, traits: Traits, settings: Demand) -> Iterator[Note]:
    sources, names = np.array(fit.sources), np.array(fit.groups.names)

    def which(chosen: np.ndarray) -> str:
        share = fit.riders[chosen].sum() / fit.riders.sum()
        return (
            "all trips" if chosen.all() else f"{chosen.sum()} of {len(chosen)} groups of trips ({share:.0%} of riders)"
        )

    yield Note(
        "assumed",
        "Demand is log-linear: the number of riders responds to fares, not to waits. Their surplus is Hausman's "
        f"lower bound, less any longer wait at an assumed {settings.value_of_time_per_hour:g} an hour.",
    )
    if (changed := np.char.startswith(sources, "tariff change")).any():
        doubt = (
            f"Its interval includes the spread that the same comparison shows at {fit.drift.dates} false dates."
            if fit.drift.dates
            else "No false date could be tried, so its interval leaves that out."
        )
        yield Note(
            "assumed",
            f"The fare elasticity of {which(changed)} comes from the change of tariff on "
            f"{', '.join(map(str, fit.tariffs.since[1:]))}. Whatever else changed between the days before and after, "
            f"such as the season or the number of taxis on duty, is counted as its effect. {doubt}",
        )
    if (across := sources == "cross-section").any():
        yield Note(
            "warning",
            f"The fare elasticity of {which(across)} comes from comparing dear trips with cheap ones. Fares rise with "
            "distance, and long trips are rarer at any fare, so it rests on the shape of the demand curve alone.",
        )
    if fit.assumed.any():
        why = "no change of tariff in the sample measures it"
        if fit.tariffs.changed and np.isfinite(errors := fit.by_change[1][fit.assumed]).any():
            why = (
                f"the change of tariff on {', '.join(map(str, fit.tariffs.since[1:]))} gives no usable estimate. Its "
                f"standard error is {np.nanmin(errors):.2f} at best, with the spread at {fit.drift.dates} false dates"
            )
        if settings.method == "fixed" or set(names[fit.assumed]) <= set(settings.elasticities):
            why = "the study file sets it"
        yield Note(
            "fixed",
            f"The fare elasticity of {which(fit.assumed)} is assumed, not estimated: {why}. Long-run results and "
            "riders' surplus rest on it. Their ranges allow for error in it, and their intervals do not.",
        )
    estimate, error = fit.by_change
    if (wrong := (estimate > FLATTEST) & (error <= settings.max_elasticity_error)).any():
        yield Note(
            "warning",
            f"For trips of {'; '.join(names[wrong])}, riders did not go the opposite way to the fare when the tariff "
            "changed. Either they ignore fares, or something else changed too. The study file's elasticity is used.",
        )
    if traits.stations is None:
        yield Note("info", "No train stations are known, so elasticities differ by the length of the trip alone.")
    yield from on_draws("riders' demand", fit.elasticities.failures)
