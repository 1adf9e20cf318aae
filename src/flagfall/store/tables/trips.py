"""Trips, bookings and shifts of all days, and the account of what cleaning did."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, amount, count
from flagfall.store.tables.daily import (
    ANY_PERIOD,
    CHANNEL,
    DESTINATION,
    DRIVER_ID,
    JOB_NO,
    OFF_MAP,
    ORIGIN,
    RIDER_ID,
    SEARCH,
    SOURCE,
    STATUS,
    VEHICLE_ID,
)
from flagfall.store.tables.reference import FARES

ORDERED = Rule("ordered", "start_at < end_at", "The end is not after the start.")

SHIFTS = Table(
    "shifts",
    "A driver's jobs up to a gap of `cleaning.shift_gap_hours`, across days and vehicles. Jobs that name no driver "
    "follow their vehicle. Vacant time before a job belongs to that job's shift.",
    (
        Column(
            "shift_id",
            "BIGINT",
            "A hash of the driver and the shift's start, or of the midnight that the shift comes within three hours "
            "of, so that a backfill leaves ids unchanged unless it moves a daytime start or joins two shifts.",
            private=True,
        ),
        DRIVER_ID,
        Column("vehicle_id", "VARCHAR", "The taxi of the first job.", nullable=True, private=True),
        DATE,
        Column("start_at", "TIMESTAMPTZ", "When the first job was taken."),
        Column("end_at", "TIMESTAMPTZ", "The last drop-off."),
        Column("trips", "BIGINT", "Trips.", low=1),
        count("booked_trips", "Of those, booked."),
        amount("earnings", "Fares."),
        amount("distance_km", "Distance with a passenger."),
        amount("duration_min", "From start to end."),
        amount("occupied_min", "Time with a passenger."),
        amount("pickup_min", "Time on the way to spot bookings."),
        amount("vacant_min", "The rest of the shift, breaks included."),
        amount(
            "search_min",
            "Time that GPS shows the taxi vacant just before its jobs, apart from the first job.",
            nullable=True,
        ),
    ),
    key=("shift_id",),
    rules=(ORDERED,),
    role="data",
)

TRIPS = Table(
    "trips",
    "Every clean, completed trip, in the work window or not. Date and period are those in which the taxi took the "
    "job: the acceptance of a spot booking, otherwise the pickup.",
    (
        JOB_NO,
        CHANNEL,
        VEHICLE_ID,
        DRIVER_ID,
        Column("shift_id", "BIGINT", "The shift; null without driver and vehicle.", nullable=True, private=True),
        Column("start_at", "TIMESTAMPTZ", "Pickup."),
        Column("end_at", "TIMESTAMPTZ", "Drop-off."),
        DATE,
        ANY_PERIOD,
        ORIGIN,
        DESTINATION,
        amount("fare", "Fare paid."),
        amount("distance_km", "Distance with the passenger."),
        Column("advance", "BOOLEAN", "Booked well ahead."),
        SEARCH,
        OFF_MAP,
    ),
    key=("date", "channel", "job_no", "start_at"),
    rules=(ORDERED,),
    role="data",
)

BOOKINGS = Table(
    "bookings",
    "Every clean booking request, with a rider's retries joined. Date and period are the first attempt's.",
    (
        JOB_NO,
        DATE,
        ANY_PERIOD,
        STATUS,
        Column("advance", "BOOLEAN", "Booked well ahead, and so not spot demand."),
        Column("attempts", "BIGINT", "Attempts joined. The job number is the last one's.", low=1),
        Column("booked_at", "TIMESTAMPTZ", "The first attempt."),
        RIDER_ID,
        VEHICLE_ID,
        DRIVER_ID,
        Column("booking_channel", "VARCHAR", "App, phone and so on.", nullable=True),
        Column("product", "VARCHAR", "The product booked.", nullable=True),
        ORIGIN,
        Column("destination", "VARCHAR", "Zone of the end, if given.", nullable=True, refers="zones.zone"),
        amount(
            "fare",
            "Fare paid. Without a trip, the mean fare of its hour and zone pair, or else of its pair or its origin.",
            nullable=True,
        ),
        amount("pickup_min", "Time from acceptance to pickup of a served spot booking.", nullable=True),
    ),
    key=("date", "job_no"),
    role="data",
)

CLEANING_LEDGER = Table(
    "cleaning_ledger",
    "Rows by the first rule that dropped them. With the rule `kept`, a source's rows add up to the rows read.",
    (SOURCE, Column("rule", "VARCHAR", "The rule."), count("rows", "Rows."), FARES),
    key=("source", "rule"),
)

IMPUTATIONS = Table(
    "imputations",
    "Values filled in on rows that were kept.",
    (SOURCE, Column("rule", "VARCHAR", "What was filled in, and from where."), count("rows", "Rows."), FARES),
    key=("source", "rule"),
)
