"""Log-linear demand as table rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from flagfall.errors import UsageError
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.frames import frame, unless_fixed
from flagfall.estimate.log_linear.demand import LogLinearFit
from flagfall.estimate.log_linear.groups import Traits
from flagfall.estimate.sample import Sample
from flagfall.study.sections.demand import Demand
from flagfall.typing import Floats


def traits_of(rows: pl.DataFrame, sample: Sample, settings: Demand) -> Traits:
    """`Traits` from rows of market zone, trait and value. Ranks need none, since their regression has no covariates."""

    def column(trait: str) -> Floats:
        values = dict(rows.filter(trait=trait)["zone", "value"].rows())
        if absent := [zone for zone in sample.zones[~sample.is_queue].tolist() if zone not in values]:
            raise UsageError(
                f"demand.zone_file gives no {trait} for {len(absent)} of the market's zones, such as {absent[0]!r}. "
                "Fill them in, or leave that column out."
            )
        return np.array([values.get(zone, 0.0) for zone in sample.zones.tolist()])

    stations = column("stations") if "stations" in rows["trait"] else None
    return Traits(stations, {name: column(name) for name in settings.covariates})


def groups(fit: LogLinearFit, days: int) -> pl.DataFrame:
    """``demand_groups``."""
    interval = fit.elasticities.interval(lambda found: found.values, days)
    interval["std_error"] = np.where(np.isnan(interval["std_error"]), fit.errors, interval["std_error"])
    columns = {
        "trips": fit.groups.names,
        "place": range(1, len(fit.sources) + 1),
        "riders": fit.riders,
        "elasticity": fit.elasticities.estimate.values,
        **unless_fixed(fit.assumed, interval),
        "fixed": fit.assumed,
        "source": fit.sources,
        "fare_change_pct": fit.fare_change,
    }
    for name, (estimate, error) in ("tariff_change", fit.by_change), ("cross_section", fit.by_cross_section):
        columns |= {name: estimate, f"{name}_error": error}
    return frame(**columns)


def coefficients(fit: LogLinearFit) -> pl.DataFrame:
    """``demand_coefficients``."""
    rows = [(fit.groups.names[found.group], found.term, found.estimate, found.std_error) for found in fit.coefficients]
    return pl.DataFrame(rows, ["trips", "term", "estimate", "std_error"], orient="row")


def estimates(fit: LogLinearFit, days: int) -> pl.DataFrame:
    """``demand_estimates``, with the mean elasticity as ``fare``. It is fixed if most riders' elasticity is assumed."""
    drawn, fixed = fit.elasticities, bool(fit.riders[fit.assumed].sum() > fit.riders.sum() / 2)
    interval = {name: np.nan if fixed else float(value) for name, value in drawn.interval(fit.mean, days).items()}
    rows = [{"parameter": "fare", "estimate": fit.mean(drawn.estimate), "fixed": fixed, **interval}]
    rows += [{"parameter": name, "estimate": 0.0, "fixed": True} for name in ("wait", "sigma_taxi", "sigma_fare")]
    counts = {"draws": pl.lit(len(drawn.succeeded)), "failed_draws": pl.lit(drawn.failed)}
    return pl.DataFrame(rows).with_columns(at_bound=False, **counts).fill_nan(None)


def statistics(settings: Demand) -> pl.DataFrame:
    """``demand_diagnostics``."""
    row = {"statistic": "value_of_time_per_hour", "value": settings.value_of_time_per_hour, "fixed": True}
    return pl.DataFrame([row | {"meaning": "Money worth an hour of waiting."}])


def alternatives(model: DemandModel, mean: float) -> tuple[pl.DataFrame, dict[str, DemandModel]]:
    """``demand_alternatives`` and their models: every elasticity halved, and doubled. `mean` is today's."""
    assert model.elasticity is not None, "only log-linear demand has these alternatives"
    rows, models = [], {}
    for factor in (0.5, 2.0):
        setting = round(factor * mean, 2)
        name = f"fare_elasticity_{factor * mean:.3g}"
        models[name] = replace(model, elasticity=factor * model.elasticity)
        rows.append({"alternative": name, "assumption": "fare_elasticity", "setting": setting, "fare": factor * mean})
    return pl.DataFrame(rows).with_columns(wait=0.0, sigma_taxi=0.0, sigma_fare=0.0, fixed=True), models
