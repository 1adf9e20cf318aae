"""Drivers' working hours, and the subsidies that buy them at least cost. These run on request."""

from pathlib import Path

from flagfall.assets.companions import keys, output, stamps
from flagfall.assets.daily import PING_RULES, day_tracks
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.hours import tables
from flagfall.study.settings import Settings

_LOGS = ("jobs", "hours_spells")


def _enabled(settings: Settings) -> bool:
    return settings.hours.enabled


def _named_files(folder: Path, settings: Settings) -> object:
    return stamps(folder, (*settings.hours.panel.files, *settings.hours.subsidies.files))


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
    from flagfall.hours.spells import duty_spells

    with day_tracks(step) as gps:
        spells = duty_spells(gps, step.settings.cleaning.silence_min)
    return Output({tables.HOURS_SPELLS: spells.with_columns(date=step.day)})


@stage(
    group="hours",
    uses=_LOGS,
    asks=lambda settings: () if settings.hours.panel.files else _LOGS,
    settings=(
        "city.timezone",
        "tariffs",
        *keys("inputs", "date_order decimal encoding missing"),
        *keys("hours", "panel subsidies use_tariff_changes driver_share fee min_minutes trip_gap_min outage_share"),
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
    from flagfall.hours import study

    if not step.settings.hours.panel.files and not all(map(step.warehouse.has, _LOGS)):
        raise EstimationError("No day's logs have been read. Mend that, or give a ready panel as hours.panel.files.")
    return output(study.hours_panel(step.settings, step.folder, step.sql))


@stage(
    group="hours",
    reads=("hours_panel",),
    settings=keys("hours", "income_coefficient estimator draws bias_correction intervals seed month_effects clusters"),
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
    from flagfall.hours import study

    return output(study.hours_estimates(step.read(tables.HOURS_PANEL), step.settings.hours, step.map))


@stage(
    group="hours",
    reads=("hours_panel", "hours_estimates"),
    settings=keys("hours", "demand_shock full_orders_per_hour subsidy_step subsidy_steps profit_per_order objective"),
    writes=(tables.HOURS_PLANS, tables.HOURS_PLAN_LEVELS, tables.HOURS_PLAN_BY_DRIVER),
    on_request=_enabled,
)
def hours_plans(step: Step) -> Output:
    """The least subsidies that meet a rise in demand: the same for everyone, and chosen driver by driver."""
    from flagfall.hours import study

    panel, fitted = step.read(tables.HOURS_PANEL), step.arrays("hours_estimates")
    return output(study.hours_plans(panel, fitted, step.settings.hours, step.map))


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
    from flagfall.hours import study

    fitted, responses = step.arrays("hours_estimates"), step.read(tables.HOURS_ELASTICITIES)
    market = step.arrays("counterfactuals")
    return output(study.hours_counterfactuals(fitted, responses, market, step.settings, step.map))
