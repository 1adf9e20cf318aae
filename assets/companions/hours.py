"""Assets of the hours model: labour supply and subsidy plans. They run only when selected or enabled."""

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
    """Each cab's spells on duty in a day, from GPS. They are kept after retention has deleted the pings."""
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
    """The driver-day panel of hours, orders and expected income, with descriptive statistics."""
    from flagfall.hours import study

    if not step.settings.hours.panel.files and not all(map(step.warehouse.has, _LOGS)):
        raise EstimationError("No day's logs have been read. Add raw files, or name a panel in hours.panel.files.")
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
    """Labour supply parameters and each driver's costs, by simulated maximum likelihood, if pay varied."""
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
    """The cheapest uniform and targeted subsidies that meet a rise in demand."""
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
    """The market model's scenarios, solved again with the estimated elasticity of hours to earnings."""
    from flagfall.hours import study

    fitted, responses = step.arrays("hours_estimates"), step.read(tables.HOURS_ELASTICITIES)
    market = step.arrays("counterfactuals")
    return output(study.hours_counterfactuals(fitted, responses, market, step.settings, step.map))
