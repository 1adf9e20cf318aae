"""Every hour of each kind of day, and the year that they make."""

from dataclasses import replace

from flagfall.store.schema import Column, Table
from flagfall.store.tables import daily, policy
from flagfall.store.tables.columns import count, share

_KIND = Column("kind", "VARCHAR", "The kind of day, as in week.kinds.")


def _whole_day(table: Table) -> Table:
    return replace(
        table, name=f"whole_day_{table.name}", description=f"As {table.name}, for 24 hours.", role="internal"
    )


WHOLE_DAY_AVAILABILITY = _whole_day(daily.AVAILABILITY)
WHOLE_DAY_MOVES = _whole_day(daily.MOVES)
WHOLE_DAY_PING_COUNTS = _whole_day(daily.PING_COUNTS)
WHOLE_DAY_PICKUPS = _whole_day(daily.PICKUPS)

COUNTERFACTUALS_ANNUAL = replace(
    policy.COUNTERFACTUALS,
    name="counterfactuals_annual",
    description="As counterfactuals, for every hour of a year. Totals are a year's, of the kinds that are modelled.",
    min_rows=0,
    shared=False,
)

COUNTERFACTUALS_BY_KIND = Table(
    "counterfactuals_by_kind",
    "Outcomes on the mean day of each kind, over its 24 hours.",
    (_KIND, *(column for column in policy.COUNTERFACTUALS_BY_HOUR.columns if column.name != "hour")),
    key=("kind", "scenario", "horizon", "outcome"),
)

COUNTERFACTUALS_BY_KIND_HOUR = Table(
    "counterfactuals_by_kind_hour",
    "Outcomes by kind of day and by the hour in which trips start.",
    (_KIND, *policy.COUNTERFACTUALS_BY_HOUR.columns),
    key=("kind", "scenario", "horizon", "outcome", "hour"),
)

DAY_KINDS = Table(
    "day_kinds",
    "The kinds of day, and what the logs show of each.",
    (
        _KIND,
        count("place", "Its order in week.kinds, from 1."),
        Column("weekdays", "VARCHAR", "Its weekdays, separated by commas."),
        count("days_a_year", "Its days in the 365 that end with the sample."),
        count("days_logged", "Its own usable days."),
        count("days_modelled", "The days that it is modelled on. With none, the yearly totals leave it out."),
        Column(
            "pooled_with", "VARCHAR", "The kinds that it is pooled with, because it has too few days.", nullable=True
        ),
        Column(
            "hours_unseen",
            "VARCHAR",
            "Hours without any trip on the days modelled, separated by commas.",
            nullable=True,
        ),
        share("fare_share", "Its share of the year's fares.", nullable=True),
    ),
    key=("kind",),
)

WINDOW_SHARE = Table(
    "window_share",
    "The share of a week's fares that falls in the work window of working days, in one row.",
    (
        share("fare_share", "The window's share of the fares of a mean week.", nullable=True),
        count("weekdays_logged", "The days of the week that the logs have, and that the mean week is made of."),
    ),
)
