"""The estimation sample, driver costs, the baseline equilibrium and its fit."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, HOUR, INTERVAL, PERIOD, ZONE

_PARAMETERS = ("cost_per_km", "cost_per_min", "booking_cost", "sigma_accept", "sigma_move", "dispatch_efficiency")
_AT_THIS_POINT = tuple(Column(name, "DOUBLE", f"The value of {name}.", nullable=True) for name in _PARAMETERS)

ESTIMATION_SAMPLE = Table(
    "estimation_sample",
    "The working days in the range of the estimation, and which of them it uses.",
    (
        DATE,
        Column("used", "BOOLEAN", "Whether the estimates rest on this day."),
        Column("reason", "VARCHAR", "Why a day was skipped.", nullable=True),
    ),
    key=("date",),
    min_rows=1,
)

DRIVER_COSTS = Table(
    "driver_costs",
    "Drivers' costs and the scales of their logit shocks, by maximum likelihood with a nested fixed point. Without "
    "GPS it holds the search parameters instead, by the method of moments.",
    (
        Column("parameter", "VARCHAR", "The parameter's name."),
        Column("estimate", "DOUBLE", "The estimate, or the study file's value when fixed."),
        Column("std_error", "DOUBLE", "Bootstrap standard error.", nullable=True, low=0),
        Column("fixed", "BOOLEAN", "Taken from the study file, not estimated."),
        *INTERVAL,
        Column("two_step", "DOUBLE", "The two-step estimate, which takes supply from the data.", nullable=True),
        Column("at_bound", "BOOLEAN", "The search stopped at the edge of the allowed range.", nullable=True),
    ),
    key=("parameter",),
    rules=(Rule("ordered", "low <= high", "An interval is upside down. Report this as a bug."),),
    min_rows=1,
)

DRIVER_COST_STARTS = Table(
    "driver_cost_starts",
    "Where the search ended from each starting value. Start 1 is the two-step estimate.",
    (
        Column("start", "BIGINT", "The start's number.", low=1),
        Column("log_likelihood", "DOUBLE", "At the last point; null if no equilibrium was found.", nullable=True),
        Column("converged", "BOOLEAN", "Whether the search met its tolerance."),
        Column("reached_best", "BOOLEAN", "Whether it ended at the reported estimate."),
        Column("steps", "BIGINT", "Fisher scoring steps taken.", low=0),
        Column("failure", "VARCHAR", "Why it did not converge.", nullable=True),
        *_AT_THIS_POINT,
    ),
    key=("start",),
)

DRIVER_COST_PATHS = Table(
    "driver_cost_paths",
    "Every step of every start, for the convergence figure. Step 0 is the starting value.",
    (
        Column("start", "BIGINT", "The start's number.", low=1),
        Column("step", "BIGINT", "The step's number.", low=0),
        Column("log_likelihood", "DOUBLE", "At this step."),
        *_AT_THIS_POINT,
    ),
    key=("start", "step"),
)

BOOTSTRAP_DRAWS = Table(
    "bootstrap_draws",
    "Whether each bootstrap draw could be estimated and solved. Intervals use those that could.",
    (
        Column("stage", "VARCHAR", "The asset that ran the draw."),
        Column("draw", "BIGINT", "The draw's number.", low=0),
        Column("succeeded", "BOOLEAN", "Whether it gave an answer."),
        Column("failure", "VARCHAR", "Why it did not.", nullable=True),
    ),
    key=("stage", "draw"),
    shared=True,
)

EQUILIBRIUM = Table(
    "equilibrium",
    "The model's baseline on a mean working day.",
    (
        PERIOD,
        ZONE,
        Column("taxis", "DOUBLE", "Available taxis.", low=0),
        Column("street_trips", "DOUBLE", "Street hails picked up.", low=0),
        Column("booked_trips", "DOUBLE", "Bookings accepted.", low=0),
        Column(
            "value",
            "DOUBLE",
            "The value function V: an available taxi's expected payoff until the window ends, in money.",
        ),
    ),
    key=("period", "zone"),
    rules=(
        Rule(
            "trips_need_taxis",
            "street_trips + booked_trips <= taxis + 1e-6",
            "The model starts more trips than it has taxis. Report this as a bug.",
        ),
    ),
    min_rows=1,
)

MODEL_FIT = Table(
    "model_fit",
    "The model's fit before it is corrected to the counts, and the size of that correction. Statistics named "
    "holdout_* are on days held out of a second estimation. `vacant_r2_ignoring_values` and "
    "`holdout_vacant_r2_other_days` are naive benchmarks. No line is fitted, so an error in level lowers an R².",
    (
        Column("statistic", "VARCHAR", "The statistic's name."),
        Column("value", "DOUBLE", "Its value."),
        Column("description", "VARCHAR", "What it measures.", nullable=True),
    ),
    key=("statistic",),
    min_rows=1,
)

MODEL_FIT_CELLS = Table(
    "model_fit_cells",
    "The model, before any correction, beside the data, by hour and zone, on a mean working day.",
    (
        Column("sample", "VARCHAR", "The days of the fit, or days left out.", values=("estimation", "holdout")),
        Column("measure", "VARCHAR", "Mean taxis, or total trips.", values=("taxis", "street_trips", "booked_trips")),
        HOUR,
        ZONE,
        Column("observed", "DOUBLE", "In the data.", low=0),
        Column("predicted", "DOUBLE", "In the model.", low=0),
    ),
    key=("sample", "measure", "hour", "zone"),
)
