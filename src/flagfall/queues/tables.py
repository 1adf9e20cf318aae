"""The tables of the queues model. Zones are market zones, and figures are those of a mean working day."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, INTERVAL, PERIOD, amount, count, number

_OUTCOMES = (
    *("trips", "served_share", "mean_fare", "rider_hours", "driver_hours"),
    *("burnt_value", "rider_surplus", "driver_surplus"),
)
VALUES = ("rider_hour_value", "rider_money_utility", "driver_hour_value", "driver_money_utility")

_BAND = Column("band", "VARCHAR", "The time band, as local times from and to.")
_ZONE = Column("zone", "VARCHAR", "Market zone: of the pickup for riders, and where they became free for taxis.")
_PAIR = (
    Column("rider_zone", "VARCHAR", "Market zone of the pickup."),
    Column("taxi_zone", "VARCHAR", "Market zone in which the taxi became free."),
)
_PAIR_KEY = ("band", "rider_zone", "taxi_zone")
_SCENARIO = Column("scenario", "VARCHAR", "`today`, a change by its name, or `no_queues` for the clearing fares.")
_BURNT = (
    amount("trips", "Booked trips that pick up here."),
    amount("taxi_trips", "Booked trips of the taxis that became free here."),
    amount("rider_hours", "Time that riders here queue for taxis."),
    amount("driver_hours", "Time that taxis from here queue for booked riders."),
)


QUEUES_SPELLS = Table(
    "queues_spells",
    "Taxis' free spells that end in the work window, by where they began and how they ended. Zones are unmerged.",
    (
        DATE,
        PERIOD,
        Column("taxi_zone", "VARCHAR", "Where the taxi became free.", refers="zones.zone"),
        Column("ending", "VARCHAR", "A spot booking, a hail, or anything else.", values=("booking", "street", "other")),
        Column("rider_zone", "VARCHAR", "The booking's pickup.", nullable=True, refers="zones.zone"),
        count("spells", "Spells."),
        amount("taxi_min", "Their total length."),
        amount("rider_min", "Their riders' total wait, from the first attempt until a free taxi had the booking."),
        amount("job_min", "Total length of the jobs that ended them."),
        amount("fares", "Total fare of those jobs."),
    ),
    key=("date", "period", "taxi_zone", "ending", "rider_zone"),
    role="internal",
)

QUEUES_PAIRS = Table(
    "queues_pairs",
    "Booked trips and waits for each pair of zones that has any in a time band.",
    (
        _BAND,
        *_PAIR,
        count("bookings", "Bookings behind the row, over all days."),
        amount("trips", "Booked trips a day."),
        amount("logged_rider_min", "Mean time from the first attempt until a free taxi had the booking."),
        amount("logged_taxi_min", "Mean time for which that taxi had been free."),
        amount("rider_wait_min", "The riders' queue: how much longer they wait than the taxis."),
        amount("taxi_wait_min", "The taxis' queue: how much longer they wait than the riders."),
        Column("pooled", "BOOLEAN", "Too few bookings, so the waits are the pair's over all bands."),
    ),
    key=_PAIR_KEY,
    rules=(Rule("one_side", "rider_wait_min = 0 OR taxi_wait_min = 0", "Both sides queue. Report this bug."),),
)

QUEUES_ZONES = Table(
    "queues_zones",
    "Riders who book and taxis that become free in each time band and zone, and each side's time in queues.",
    (
        _BAND,
        _ZONE,
        amount("unserved", "Riders here whose booking failed."),
        amount("street_spells", "Taxis from here that took a street hail."),
        amount("other_spells", "Taxis from here that took a break, logged off or did other work."),
        *_BURNT,
        Column("pooled", "BOOLEAN", "One side had nobody unmatched, so a count of 0.5 over all days is assumed."),
    ),
    key=("band", "zone"),
)

QUEUES_LEDGER = Table(
    "queues_ledger",
    "The booking requests of the days used, by how each enters the queues or why it does not.",
    (Column("rule", "VARCHAR", "What became of them."), count("bookings", "Requests, over all days.")),
    key=("rule",),
)

QUEUES_VALUES = Table(
    "queues_values",
    "The values of time and money. One cross-section of queues identifies none of them.",
    (
        Column("parameter", "VARCHAR", "Its key under `[queues]`.", values=VALUES),
        amount("value", "Money per hour, or utility per unit of money."),
        Column("source", "VARCHAR", "Where it comes from."),
        Column("assumed", "BOOLEAN", "It is not an estimate from this study's data."),
    ),
    key=("parameter",),
)

QUEUES_UTILITIES = Table(
    "queues_utilities",
    "The utilities at which the observed trips and waits are the logit equilibrium. Other pairs cannot match.",
    (
        _BAND,
        *_PAIR,
        number("alpha", "A rider's utility before waiting, relative to no ride."),
        number("gamma", "A driver's utility before waiting, relative to a street hail or a break."),
    ),
    key=_PAIR_KEY,
)

QUEUES_OUTCOMES = Table(
    "queues_outcomes",
    "The whole booking market under each change. Intervals bootstrap days, and hold `queues_values` fixed.",
    (
        _SCENARIO,
        *(amount(f"{lever}_factor", f"Factor on {lever}.", nullable=True) for lever in ("fare", "fleet", "demand")),
        Column("outcome", "VARCHAR", "What is measured. Values and surpluses are money.", values=_OUTCOMES),
        number("value", "Its level."),
        *INTERVAL,
        number("change", "The level less today's."),
        number("change_low", "Lower end of its 95% interval.", nullable=True),
        number("change_high", "Upper end of its 95% interval.", nullable=True),
        Column("assumed", "BOOLEAN", "Rests on an assumed value of time or money."),
    ),
    key=("scenario", "outcome"),
    rules=(Rule("ordered", "low <= high AND change_low <= change_high", "Low exceeds high. Report this bug."),),
)

QUEUES_OUTCOMES_BY_ZONE = Table(
    "queues_outcomes_by_zone",
    "Trips and time in queues in each time band and zone under each change.",
    (_SCENARIO, _BAND, _ZONE, *_BURNT),
    key=("scenario", "band", "zone"),
)

QUEUES_FARES = Table(
    "queues_fares",
    "The market-clearing fares by pair of zones: if all applied together, neither side would queue.",
    (
        _BAND,
        *_PAIR,
        amount("fare", "Today's mean booked fare from the rider's zone."),
        number("clearing_fare", "The fare without queues. Below zero, drivers would pay for the trip."),
        amount("trips", "Booked trips today."),
        amount("clearing_trips", "Booked trips at the clearing fares."),
    ),
    key=_PAIR_KEY,
)
