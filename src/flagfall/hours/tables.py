"""The tables of the hours model."""

from functools import partial

from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.store.schema import Column, Kind, Rule, Table
from flagfall.store.tables.columns import DATE, number


def _by_period(
    quantity: str,
    kind: Kind,
    description: str,
    nullable: bool = False,
    low: float | None = None,
    high: float | None = None,
) -> tuple[Column, ...]:
    return tuple(Column(f"{p}_{quantity}", kind, description.format(p), nullable, low, high) for p in PERIODS)


_measure = partial(number, nullable=True)

_DRIVER = Column("driver_id", "VARCHAR", "The driver, or the cab where trips name none.", private=True)
_DAY_TYPE = Column("day_type", "VARCHAR", "The weekend is Friday to Sunday.", values=DAY_TYPES)
_PERIOD = Column("period", "VARCHAR", "Six hours from 06:00, 12:00 or 18:00.", values=PERIODS)
_DRIVERS = Column("drivers", "BIGINT", "Drivers.", low=0)
_ERROR = Column("std_error", "DOUBLE", "Standard error.", nullable=True, low=0)
_ASSUMED = Column("assumed", "BOOLEAN", "Rests on an income coefficient from the study file.")
_STATISTICS = (Column("statistic", "VARCHAR", "What is measured."), _measure("value", "Its value."))
_CASE = (
    _DAY_TYPE,
    Column("scope", "VARCHAR", "When demand rises.", values=("whole_day", *PERIODS)),
    Column("expectation", "VARCHAR", "Whether orders per hour rise with demand.", values=("unchanged", "rising")),
)
_CASE_KEY = tuple(column.name for column in _CASE)

HOURS_SPELLS = Table(
    "hours_spells",
    "Each cab's unbroken spells on duty, from GPS.",
    (
        DATE,
        Column("vehicle_id", "VARCHAR", "The taxi.", private=True),
        Column("start_at", "TIMESTAMPTZ", "The spell's first ping."),
        Column("end_at", "TIMESTAMPTZ", "The ping that ends the spell."),
    ),
    key=("date", "vehicle_id", "start_at"),
    role="internal",
)

HOURS_PANEL = Table(
    "hours_panel",
    "A row for each driver and day, from the driver's first day of work to the last, days off included.",
    (
        _DRIVER,
        DATE,
        _DAY_TYPE,
        *_by_period("hours", "BIGINT", "Clock hours worked in the {}.", low=0, high=6),
        *_by_period("orders", "BIGINT", "Orders taken in the hours worked in the {}.", low=0),
        Column("fares", "DOUBLE", "Fares of the day's orders.", nullable=True, low=0),
        Column("fee", "DOUBLE", "What a driver expects from an order, before any subsidy.", low=0),
        *_by_period("subsidy", "DOUBLE", "Subsidy per order in the {}.", low=0),
        *_by_period("orders_per_hour", "DOUBLE", "The driver's mean in the {}, by day type; imputed if never worked."),
        *_by_period("income", "DOUBLE", "Expected income per hour in the {}.", low=0),
    ),
    key=("driver_id", "date"),
    min_rows=1,
    role="data",
)

HOURS_SUMMARY = Table("hours_summary", "The size of the driver-day panel.", _STATISTICS, key=("statistic",))

HOURS_LEDGER = Table(
    "hours_ledger",
    "The work in the logs, by the first rule that left it out of the panel, or `kept`.",
    (
        Column("rule", "VARCHAR", "The rule."),
        Column("hours", "DOUBLE", "Time on duty.", low=0),
        Column("orders", "BIGINT", "Completed trips.", low=0),
    ),
    key=("rule",),
)

HOURS_PATTERNS = Table(
    "hours_patterns",
    "The points of the descriptive figures.",
    (
        Column("figure", "VARCHAR", "The figure."),
        Column("series", "VARCHAR", "The curve within it."),
        Column("x", "BIGINT", "The clock hour, the day of the week from Monday = 1, or a bin's lower edge."),
        Column("value", "DOUBLE", "Hours a day in hours_by_weekday; otherwise percent of days or drivers.", low=0),
    ),
    key=("figure", "series", "x"),
)

HOURS_REGRESSIONS = Table(
    "hours_regressions",
    "Regressions on log(1 + subsidy), with driver, weekday and time fixed effects, and errors clustered by date.",
    (
        Column("outcome", "VARCHAR", "Whether the driver works, or for how long.", values=("working", "minutes")),
        Column("unit", "VARCHAR", "An observation is a driver-hour or a driver-period.", values=("hour", "period")),
        Column("coefficient", "DOUBLE", "The slope."),
        _ERROR,
        Column("observations", "BIGINT", "Observations.", low=1),
        _measure("r_squared", "Share of the variance explained, fixed effects included."),
    ),
    key=("outcome",),
)

HOURS_ESTIMATES = Table(
    "hours_estimates",
    "The parameters that all drivers share. If the income coefficient is not identified, it has the only row.",
    (
        Column("parameter", "VARCHAR", "alpha, c2 to c4, a Cholesky entry, a month's effect or a correlation."),
        _measure("estimate", "Null when not identified."),
        _ERROR,
        Column("fixed", "BOOLEAN", "Supplied in the study file, or held at zero because no hours bear on it."),
        Column("identified", "BOOLEAN", "The value was estimated from the data."),
    ),
    key=("parameter",),
    min_rows=1,
)

HOURS_FIT = Table(
    "hours_fit", "The log-likelihood, and observed and simulated moments.", _STATISTICS, key=("statistic",)
)

HOURS_ELASTICITIES = Table(
    "hours_elasticities",
    "How hours respond when pay per order rises in all periods.",
    (
        Column("day_type", "VARCHAR", "The type of day.", values=("all", *DAY_TYPES)),
        Column("period", "VARCHAR", "The period.", values=("all", *PERIODS)),
        Column("hours_per_day", "DOUBLE", "A driver's expected hours without subsidy.", low=0),
        Column("elasticity", "DOUBLE", "The elasticity of hours to pay per order."),
        _ERROR,
        _ASSUMED,
    ),
    key=("day_type", "period"),
)

HOURS_COSTS = Table(
    "hours_costs",
    "Each driver's cost of an hour's work, in utility, in the first month.",
    (
        _DRIVER,
        _DAY_TYPE,
        _PERIOD,
        _measure("cost", "At a bound, the highest or lowest finite estimate among drivers."),
        _ERROR,
        Column(
            "bound", "VARCHAR", "The period is never worked, or always in full.", values=("none", "never", "always")
        ),
        Column("orders_per_hour", "DOUBLE", "The driver's expected orders per hour.", low=0),
    ),
    key=("driver_id", "day_type", "period"),
    role="data",
)

HOURS_COST_DISTRIBUTION = Table(
    "hours_cost_distribution",
    "Histograms of drivers' costs.",
    (
        _DAY_TYPE,
        _PERIOD,
        Column("low", "DOUBLE", "The bin's lower edge."),
        Column("high", "DOUBLE", "Its upper edge."),
        Column("drivers", "BIGINT", "Drivers with a finite estimate in the bin.", low=0),
        Column("at_bound", "BIGINT", "Drivers placed in it by a bound.", low=0),
    ),
    key=("day_type", "period", "low"),
)

HOURS_COST_CORRELATIONS = Table(
    "hours_cost_correlations",
    "Correlations of a driver's six costs, over the drivers for whom both are finite.",
    (
        Column("first", "VARCHAR", "A day type and period."),
        Column("second", "VARCHAR", "The other day type and period."),
        Column("correlation", "DOUBLE", "Pearson's correlation.", nullable=True, low=-1, high=1),
        _DRIVERS,
    ),
    key=("first", "second"),
)

HOURS_CLUSTERS = Table(
    "hours_clusters",
    "K-means clusters of drivers' costs.",
    (
        _DAY_TYPE,
        Column("cluster", "BIGINT", "From 1, the group with the lowest costs.", low=1),
        _DRIVERS,
        *_by_period("cost", "DOUBLE", "Mean cost in the {}.", nullable=True),
    ),
    key=("day_type", "cluster"),
)

HOURS_PLANS = Table(
    "hours_plans",
    "No subsidy, the best uniform plan and the best targeted plan for each rise in demand. Totals are for a day.",
    (
        *_CASE,
        Column(
            "policy",
            "VARCHAR",
            "No subsidy, one for all drivers, or one for each.",
            values=("none", "uniform", "targeted"),
        ),
        Column(
            "status",
            "VARCHAR",
            "Demand is met, or supply falls short; or no such plan can meet it, or none was found that does.",
            values=("met", "short", "impossible", "not_found"),
        ),
        *_by_period("subsidy", "DOUBLE", "Mean subsidy per order in the {}, among drivers offered one.", True, 0),
        *_by_period("orders_pct", "DOUBLE", "Change in orders in the {} since before the shock.", nullable=True),
        *_by_period("hours_pct", "DOUBLE", "Change in hours in the {} since before the shock.", nullable=True),
        _measure("orders_pct", "Change in the day's orders since before the shock."),
        _measure("hours_pct", "Change in the day's hours since before the shock."),
        _measure("drivers_paid_pct", "Drivers offered a subsidy."),
        _measure("outlay", "Subsidies paid."),
        _measure("gap", "Optimality gap: the most that another targeted plan could gain, in money."),
        _measure("gap_pct", "The gap, in percent of the outlay."),
        _measure("cost_rate_pct", "The outlay, in percent of the profit on the day's orders before subsidies."),
        _measure("profit_change_pct", "Change in profit against no subsidy."),
        _ASSUMED,
    ),
    key=(*_CASE_KEY, "policy"),
    rules=(Rule("gap", "gap >= 0", "A plan is cheaper than its own lower bound. Report this as a bug."),),
)

HOURS_PLAN_LEVELS = Table(
    "hours_plan_levels",
    "Who is offered each level of subsidy in the targeted plans.",
    (
        *_CASE,
        _PERIOD,
        Column("subsidy", "DOUBLE", "Subsidy per order.", low=0),
        _measure("drivers_pct", "Drivers offered it."),
        _measure("orders_per_hour", "Their mean orders per hour."),
        _measure("cost", "Their mean cost of an hour's work."),
        _measure("added_orders_pct", "Their part of the period's change in orders."),
        _measure("added_hours_pct", "Their part of the period's change in hours."),
    ),
    key=(*_CASE_KEY, "period", "subsidy"),
)

HOURS_PLAN_BY_DRIVER = Table(
    "hours_plan_by_driver",
    "The targeted plans: what each driver is offered, and is then expected to work and to be paid in a day.",
    (
        *_CASE,
        _DRIVER,
        *_by_period("subsidy", "DOUBLE", "Subsidy per order in the {}.", low=0),
        *_by_period("hours", "DOUBLE", "Expected hours in the {}.", low=0),
        Column("outlay", "DOUBLE", "Expected subsidies.", low=0),
    ),
    key=(*_CASE_KEY, "driver_id"),
    role="data",
)

HOURS_COUNTERFACTUALS = Table(
    "hours_counterfactuals",
    "The market's scenarios again, with hours on duty responding to earnings at the estimated elasticity.",
    (
        Column("scenario", "VARCHAR", "The scenario's name."),
        Column("horizon", "VARCHAR", "Whether riders respond too.", values=("short_run", "long_run")),
        Column("outcome", "VARCHAR", "As in counterfactuals, and hours_on_duty."),
        _measure("baseline", "In the model's baseline."),
        _measure("value", "Under the scenario, at the fixed point of hours and earnings."),
        _measure("change_pct", "The change, in percent of the baseline's size."),
        _measure("fixed_hours_change_pct", "The percent change with hours held fixed."),
        Column("elasticity", "DOUBLE", "The elasticity used.", low=0),
        _ASSUMED,
    ),
    key=("scenario", "horizon", "outcome"),
)
