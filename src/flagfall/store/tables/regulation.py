"""Tariffs, welfare, shocks and the planner. The experiments' outcomes go into ``counterfactuals``."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import HOUR, ZONE

_SCENARIO = Column("scenario", "VARCHAR", "The scenario's name. `no_change` is today.")
_ASSUMED = Column("assumed", "BOOLEAN", "Rests on a number that the logs did not give.")


def _number(name: str, description: str, low: float | None = None) -> Column:
    return Column(name, "DOUBLE", description, nullable=True, low=low)


_TARIFF = (
    Column("flag_down", "DOUBLE", "Factor on today's flag-down fare.", low=0),
    Column("metered", "DOUBLE", "Factor on today's metered part.", low=0),
    _number("flag_down_fare", "The flag-down fare, in money.", 0),
    _number("trips", "Trips a day. This and the following columns are for the long run.", 0),
    _number("wait_min", "The mean wait of would-be riders.", 0),
    _number("net_earnings_per_hour", "Fares less running costs, per hour on duty."),
    _number("profit", "Fares less running costs, a day."),
    _number("rider_surplus", "Riders' surplus a day, by the demand model."),
    _number("hausman_surplus", "Its Hausman bound under random matching.", 0),
    _number("profit_change_pct", "The change of profit from today, in percent."),
    _number("rider_surplus_change_pct", "The change of rider_surplus from today, in percent."),
    _number("hausman_surplus_change_pct", "The change of hausman_surplus from today, in percent."),
    _ASSUMED,
)

TARIFF_GRID = Table(
    "tariff_grid",
    "The market under each two-part tariff of the grid.",
    (*_TARIFF, Column("failure", "VARCHAR", "Why the tariff has no results.", nullable=True)),
    key=("flag_down", "metered"),
    min_rows=1,
)

TARIFF_CURVES = Table(
    "tariff_curves",
    "Tariffs that hold drivers' income: today's profit, or today's take-home pay with no lease to pay.",
    (
        Column("curve", "VARCHAR", "The experiment.", values=("optimal_tariff", "zero_rent", "combined")),
        *_TARIFF,
        Column("best", "BOOLEAN", "The curve's best tariff for riders, which the experiment takes."),
    ),
    key=("curve", "flag_down", "metered"),
)

_WELFARE = (
    Column("riders", "DOUBLE", "Would-be riders a day.", low=0),
    Column("trips", "DOUBLE", "Trips a day.", low=0),
    Column("surplus_random", "DOUBLE", "Hausman's bound on riders' surplus, when chance decides who is served.", low=0),
    Column("surplus_sorted", "DOUBLE", "The same if the riders who would pay most were served first.", low=0),
    Column("surplus_frictionless", "DOUBLE", "The same if every rider were served.", low=0),
    Column("profit", "DOUBLE", "Fares less running costs, by where and when the driving starts."),
    Column("profit_frictionless", "DOUBLE", "The same if every rider were served, however many taxis that took."),
    Column("tax_revenue", "DOUBLE", "Taxes less subsidies."),
    _ASSUMED,
)
_RANKED = Rule(
    "ranked",
    "surplus_random <= surplus_sorted + 1e-6 AND surplus_sorted <= surplus_frictionless + 1e-6",
    "Better matching lowers surplus. Report this as a bug.",
)

WELFARE = Table(
    "welfare",
    "Riders' surplus under three ways of matching, and drivers' profit, in each scenario's long run.",
    (_SCENARIO, *_WELFARE),
    key=("scenario",),
    rules=(_RANKED,),
    min_rows=1,
)

WELFARE_BY_ZONE_HOUR = Table(
    "welfare_by_zone_hour",
    "As `welfare`, by the zone and hour in which trips start.",
    (_SCENARIO, ZONE, HOUR, *_WELFARE),
    key=("scenario", "zone", "hour"),
    rules=(_RANKED,),
)

_RING = Column("ring", "BIGINT", "Borders crossed from the nearest shocked zone; 3 for three or more.", low=0, high=3)
_TAXIS = (
    Column("baseline", "DOUBLE", "Available taxis today.", low=0),
    Column("value", "DOUBLE", "Available taxis under the scenario, in the short run.", low=0),
    _number("change_pct", "The change, in percent."),
)

SHOCK_RINGS = Table(
    "shock_rings",
    "Available taxis in the rings around a shock to demand, period by period.",
    (
        _SCENARIO,
        _RING,
        Column("minute", "BIGINT", "The period's start, in minutes after local midnight.", low=0, high=1440),
        Column("shocked", "BOOLEAN", "The shock lasts in this period."),
        *_TAXIS,
    ),
    key=("scenario", "ring", "minute"),
)

SHOCK_ZONES = Table(
    "shock_zones",
    "Available taxis in each zone, in a mean period of a shock to demand.",
    (_SCENARIO, ZONE, _RING, *_TAXIS),
    key=("scenario", "zone"),
)

PLANNER_OBJECTIVE = Table(
    "planner_objective",
    "The planner's objective, in money a day, in the market equilibrium and under the planner, with the same riders.",
    (
        _SCENARIO,
        Column(
            "part",
            "VARCHAR",
            "The parts add up to the objective. rider_surplus includes any tax. driver_tastes is the worth to drivers "
            "of searching where they like and choosing their bookings.",
            values=("fares_less_costs", "rider_surplus", "driver_tastes"),
        ),
        Column("market", "DOUBLE", "In the market equilibrium."),
        Column("planner", "DOUBLE", "Under the planner."),
        _ASSUMED,
    ),
    key=("scenario", "part"),
)
