"""A past change: what the model predicts from the days before it, and what followed."""

from flagfall.store.schema import Column, Table
from flagfall.store.tables.columns import DATE, count, number

_OUTCOME = Column("outcome", "VARCHAR", "As in `counterfactuals`. Only outcomes that the logs show have a row.")

BACKTEST = Table(
    "backtest",
    "Each outcome's observed change beside its long-run prediction, in percent.",
    (
        _OUTCOME,
        number("observed_pct", "The change from the days before to the days after."),
        number("observed_low", "Lower end of its 95% interval, which includes the variation at placebo (false) dates."),
        number("observed_high", "Upper end of that interval."),
        number("predicted_pct", "The change predicted from the days before alone."),
        number("range_low", "Lower end of the prediction's range.", nullable=True),
        number("range_high", "Upper end of that range.", nullable=True),
        Column("agrees", "BOOLEAN", "The range, or without one the prediction, overlaps the observed interval."),
        Column("assumed", "BOOLEAN", "The prediction rests on a number that the logs did not give."),
        number("before", "The observed level before."),
        number("after", "The observed level after."),
        count("false_dates", "The number of placebo dates. With none, the interval holds only day-to-day noise."),
    ),
    key=("outcome",),
)

BACKTEST_CHANGE = Table(
    "backtest_change",
    "The change that was tested, in one row.",
    (
        Column("at", "DATE", "Its first day."),
        Column("levers", "VARCHAR", "The scenario that was solved, as JSON."),
        number("fare_change_pct", "The like-for-like change of fares in the first two weeks after.", nullable=True),
        Column("fares_from_logs", "BOOLEAN", "That change of fares is part of the scenario."),
        count("days_before", "Working days compared before."),
        count("days_after", "Working days compared after."),
    ),
)

BACKTEST_DAYS = Table(
    "backtest_days",
    "The outcomes of each day that was compared.",
    (_OUTCOME, DATE, number("value", "The day's level.", nullable=True)),
    key=("outcome", "date"),
)
