"""Drivers' working hours, and the subsidies that buy them at least cost. These run on request."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from flagfall.assets.daily import PING_RULES, day_tracks
from flagfall.assets.stage import Note, Output, Step, stage
from flagfall.store.tables import hours as tables
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.hours.estimation import Fit
    from flagfall.hours.study import Remark

_LOGS = ("jobs", "hours_spells")


def _enabled(settings: Settings) -> bool:
    return settings.hours.enabled


def _keys(names: str) -> tuple[str, ...]:
    return tuple(f"hours.{name}" for name in names.split())


def _named_files(folder: Path, settings: Settings) -> list[tuple[int, int] | None]:
    paths = [
        folder / Path(name).expanduser() for name in (*settings.hours.panel.files, *settings.hours.subsidies.files)
    ]
    return [(path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]


@stage(
    group="hours_logs",
    daily=True,
    reads=("raw_pings", "zones"),
    settings=PING_RULES,
    writes=(tables.HOURS_SPELLS,),
    on_request=lambda settings: False,
)
def hours_spells(step: Step) -> Output:
    """Each cab's stretches on duty in a day, which outlast the pings."""
    from flagfall.hours.duty import duty_spells

    with day_tracks(step) as gps:
        spells = duty_spells(gps, step.settings.cleaning.silence_min)
    return Output({tables.HOURS_SPELLS: spells.with_columns(date=step.day)})


@stage(
    group="hours",
    uses=_LOGS,
    asks=lambda settings: () if settings.hours.panel.files else _LOGS,
    settings=(
        *("city.timezone", "tariffs", "inputs.date_order", "inputs.decimal", "inputs.encoding", "inputs.missing"),
        *_keys("panel subsidies use_tariff_changes driver_share fee min_minutes trip_gap_min outage_share"),
    ),
    watch=_named_files,
    writes=(
        tables.HOURS_PANEL,
        tables.HOURS_SUMMARY,
        tables.HOURS_LEDGER,
        tables.HOURS_PATTERNS,
        tables.HOURS_REGRESSIONS,
    ),
    on_request=_enabled,
)
def hours_panel(step: Step) -> Output:
    """Each driver's hours, orders and expected income by day, from the logs or a ready file, and what they show."""
    from flagfall.errors import EstimationError
    from flagfall.hours.study import build_panel

    if not step.settings.hours.panel.files and not all(map(step.warehouse.has, _LOGS)):
        raise EstimationError("No day's logs have been read. Mend that, or give a ready panel as hours.panel.files.")
    made = build_panel(step.settings, step.folder, step.sql)
    return Output(
        {
            tables.HOURS_PANEL: made.panel,
            tables.HOURS_SUMMARY: made.summary,
            tables.HOURS_LEDGER: made.ledger,
            tables.HOURS_PATTERNS: made.patterns,
            tables.HOURS_REGRESSIONS: made.regressions,
        },
        notes=_notes(made.remarks),
    )


@stage(
    group="hours",
    reads=("hours_panel",),
    settings=_keys("income_coefficient estimator draws seed month_effects clusters"),
    writes=(
        tables.HOURS_ESTIMATES,
        tables.HOURS_FIT,
        tables.HOURS_ELASTICITIES,
        tables.HOURS_COSTS,
        tables.HOURS_COST_DISTRIBUTION,
        tables.HOURS_COST_CORRELATIONS,
        tables.HOURS_CLUSTERS,
    ),
    on_request=_enabled,
)
def hours_estimates(step: Step) -> Output:
    """Drivers' response to pay and each one's costs of working, or the finding that pay never varied."""
    from flagfall.hours import costs, study
    from flagfall.hours.estimation import NotIdentifiedError, estimate
    from flagfall.hours.response import elasticities, fit_statistics
    from flagfall.hours.sample import Sample

    settings = step.settings.hours
    try:
        fit = estimate(Sample.from_panel(step.read(tables.HOURS_PANEL)), study.options_from(settings), step.map)
    except NotIdentifiedError as finding:
        alone = pl.DataFrame({"parameter": "alpha", "fixed": False, "identified": False})
        return Output({tables.HOURS_ESTIMATES: alone}, notes=[Note("warning", str(finding))])
    by_driver = costs.cost_table(fit)
    return Output(
        {
            tables.HOURS_ESTIMATES: costs.parameter_table(fit).with_columns(identified=~pl.col("fixed")),
            tables.HOURS_FIT: study.statistics_table(fit_statistics(fit)),
            tables.HOURS_ELASTICITIES: _marked(elasticities(fit), fit),
            tables.HOURS_COSTS: by_driver,
            tables.HOURS_COST_DISTRIBUTION: costs.cost_distribution(by_driver),
            tables.HOURS_COST_CORRELATIONS: costs.cost_correlations(by_driver),
            tables.HOURS_CLUSTERS: costs.cost_clusters(fit, settings.clusters, settings.seed),
        },
        fit.to_arrays(),
        _notes(study.on_fit(fit)),
    )


@stage(
    group="hours",
    reads=("hours_panel", "hours_estimates"),
    settings=_keys("demand_shock full_orders_per_hour subsidy_step subsidy_steps profit_per_order objective"),
    writes=(tables.HOURS_PLANS, tables.HOURS_PLAN_LEVELS, tables.HOURS_PLAN_BY_DRIVER),
    on_request=_enabled,
)
def hours_plans(step: Step) -> Output:
    """The least subsidies that meet a rise in demand: the same for everyone, and chosen driver by driver."""
    from flagfall.hours import study
    from flagfall.hours.cases import plan_all_cases
    from flagfall.hours.estimation import Fit
    from flagfall.hours.sample import Sample

    if not _pay_buys_hours(step):
        return Output(notes=[Note("left_out", "No subsidies are planned: that needs a positive income coefficient.")])
    fit = Fit.from_arrays(step.arrays("hours_estimates"), Sample.from_panel(step.read(tables.HOURS_PANEL)))
    shock, terms = study.shock_from(step.settings.hours, fit), study.terms_from(step.settings.hours)
    plans = plan_all_cases(fit, shock, terms, step.map)
    return Output(
        {
            tables.HOURS_PLANS: _marked(plans.summary, fit),
            tables.HOURS_PLAN_LEVELS: plans.levels,
            tables.HOURS_PLAN_BY_DRIVER: plans.by_driver,
        },
        notes=_notes(study.on_plans(plans.summary, shock, terms)),
    )


@stage(
    group="hours",
    reads=("hours_estimates",),
    uses=("counterfactuals",),
    settings=("scenarios",),
    writes=(tables.HOURS_COUNTERFACTUALS,),
    on_request=_enabled,
)
def hours_counterfactuals(step: Step) -> Output:
    """The market's scenarios with hours responding to earnings at the estimated elasticity, once both are estimated."""
    if not _pay_buys_hours(step):
        return Output()
    if not step.warehouse.has("counterfactuals"):
        return Output(
            notes=[Note("info", "The market has not been estimated, so these hours are not carried into it.")]
        )

    from flagfall.hours.market import respond_in_market
    from flagfall.policy.baseline import Baseline
    from flagfall.policy.scenarios import scenarios_to_run

    overall = step.read(tables.HOURS_ELASTICITIES).filter(day_type="all", period="all").row(0, named=True)
    baseline = Baseline.from_arrays(step.arrays("counterfactuals"))
    scenarios = scenarios_to_run(step.settings.scenarios, has_bookings=bool(baseline.market.bookings.any()))
    table = respond_in_market(baseline, scenarios, overall["elasticity"], step.map)
    text = "In the market's scenarios, all hours on duty in the work window respond alike to gross earnings an hour."
    return Output(
        {tables.HOURS_COUNTERFACTUALS: table.with_columns(assumed=overall["assumed"])}, notes=[Note("assumed", text)]
    )


def _pay_buys_hours(step: Step) -> bool:
    return (step.read(tables.HOURS_ESTIMATES).filter(parameter="alpha")["estimate"].item() or 0) > 0


def _marked(frame: pl.DataFrame, fit: Fit) -> pl.DataFrame:
    return frame.with_columns(assumed=not fit.free[0])


def _notes(remarks: Iterable[Remark]) -> list[Note]:
    return [Note(*remark) for remark in remarks]
