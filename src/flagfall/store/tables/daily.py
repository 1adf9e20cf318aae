"""What one day's logs are reduced to. Zones are those of the zone file."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, PERIOD, amount, count, share
from flagfall.store.tables.reference import FARES, FEEDS

CHANNELS = ("street", "booking")
STATUSES = ("completed", "unserved", "cancelled", "no_show")


def position(prefix: str, what: str) -> tuple[Column, Column]:
    return (
        Column(f"{prefix}_lon", "DOUBLE", f"Longitude of {what}.", nullable=True, low=-180, high=180, private=True),
        Column(f"{prefix}_lat", "DOUBLE", f"Latitude of {what}.", nullable=True, low=-90, high=90, private=True),
    )


ANY_PERIOD = Column("period", "BIGINT", "Period of the work window, from 1; null outside it.", nullable=True, low=1)
SOURCE = Column("source", "VARCHAR", "The feed.", values=FEEDS)
CHANNEL = Column("channel", "VARCHAR", "How the rider sought a taxi.", values=CHANNELS)
STATUS = Column("status", "VARCHAR", "How the job ended.", values=STATUSES)
JOB_NO = Column("job_no", "VARCHAR", "The operator's job number.", private=True)
VEHICLE_ID = Column("vehicle_id", "VARCHAR", "The taxi.", nullable=True, private=True)
DRIVER_ID = Column("driver_id", "VARCHAR", "The driver.", nullable=True, private=True)
RIDER_ID = Column("rider_id", "VARCHAR", "The rider.", nullable=True, private=True)
ORIGIN = Column("origin", "VARCHAR", "Zone of the start.", refers="zones.zone")
DESTINATION = Column("destination", "VARCHAR", "Zone of the end.", refers="zones.zone")
SEARCH = amount("search_min", "How long GPS shows the taxi vacant before it took the job.", nullable=True)
OFF_MAP = Column("off_map", "BOOLEAN", "One end is off the map or blank, so its zone was filled in.", nullable=True)

BOOKS = (
    count("taxis", "Available taxis: vacant at some time in the period, or starting a job in it."),
    count("street_trips", "Available taxis that took a street hail."),
    count("booked_trips", "Available taxis that accepted a booking."),
    count("moves_out", "Available taxis that found no job."),
    count("moves_in", "Taxis due here after a vacant move in the previous period, including those that then exit."),
    count("job_ends", "Taxis due here after a job, including those that then exit."),
    count("entries", "Available taxis that were not due. In period 1, all of them."),
    count("exits", "Taxis that were due and are not available."),
)
BALANCE = (
    Rule(
        "books_in",
        "taxis = moves_in + job_ends + entries - exits",
        "Arrivals do not add up to the available taxis. This is a fault in Flagfall: please report it.",
    ),
    Rule(
        "books_out",
        "taxis = street_trips + booked_trips + moves_out",
        "Outcomes do not add up to the available taxis. This is a fault in Flagfall: please report it.",
    ),
)

REPEATED_JOBS = Table(
    "repeated_jobs",
    "Jobs to drop because their number also occurs on another day.",
    (DATE, CHANNEL, JOB_NO, Column("rule", "VARCHAR", "The ledger's rule.", values=("superseded", "conflicting"))),
    key=("date", "channel", "job_no"),
    role="internal",
)

TRIP_PINGS = Table(
    "trip_pings",
    "Where trips are read off pings: the pings behind each day's trips, which reach into the days beside it.",
    (DATE, Column("digest", "VARCHAR", "Digest of the staged pings of the three days.")),
    key=("date",),
    role="internal",
)

RAW_TRIPS, RAW_BOOKINGS = (
    Table(
        name,
        f"The {what} of each day. With repeated job numbers marked, the rows themselves stay in Parquet.",
        (DATE, count("rows", "Rows staged."), count("repeats", "Rows dropped for their job number.")),
        key=("date",),
        role="internal",
    )
    for name, what in (("raw_trips", "street hails"), ("raw_bookings", "bookings"))
)

RAW_PINGS = Table(
    "raw_pings",
    "The pings of each day. Cleaned, zoned and sorted, they stay in Parquet.",
    (
        DATE,
        count("rows", "Pings staged."),
        count("duplicate", "Dropped as a second ping of one taxi at one instant."),
        count("superseded", "Dropped because a later delivery covers the same time of the taxi."),
        count("jump", "Dropped as out of the taxi's reach."),
        count("kept", "Pings kept."),
        count("vehicles", "Taxis heard from."),
        count("vacant", "Kept pings sent as vacant."),
        count("parked", "Of those, in a depot, and so off duty."),
        count("outside", "Of those, outside all zones, and so off duty."),
    ),
    key=("date",),
    rules=(Rule("counted", '"rows" = duplicate + superseded + jump + kept', "Pings were lost without being counted."),),
    role="internal",
)

PING_COUNTS = Table(
    "ping_counts",
    "The fleet's clean pings in each period that has any, from which outages are found.",
    (DATE, PERIOD, count("pings", "Pings."), count("taxis", "Taxis that sent them.", nullable=True)),
    key=("date", "period"),
    role="internal",
)

JOBS = Table(
    "jobs",
    "Clean, zoned street trips and booking requests, on the day of the hail or of the request.",
    (
        DATE,
        CHANNEL,
        JOB_NO,
        STATUS,
        VEHICLE_ID,
        DRIVER_ID,
        RIDER_ID,
        Column("booking_channel", "VARCHAR", "App, phone and so on.", nullable=True),
        Column("product", "VARCHAR", "The product booked.", nullable=True),
        Column("advance", "BOOLEAN", "Booked well ahead, and so not spot demand."),
        Column("attempts", "BIGINT", "Rows that the request joins.", low=1),
        Column("asked_at", "TIMESTAMPTZ", "The hail, or the request's first attempt."),
        Column("taken_at", "TIMESTAMPTZ", "When a spot booking was accepted; otherwise the pickup.", nullable=True),
        Column("start_at", "TIMESTAMPTZ", "Pickup.", nullable=True),
        Column("end_at", "TIMESTAMPTZ", "Drop-off.", nullable=True),
        ANY_PERIOD,
        Column("hour", "BIGINT", "Local hour of asked_at.", low=0, high=23),
        Column("taken_date", "DATE", "Local date of taken_at.", nullable=True),
        Column("taken_period", "BIGINT", "Period of taken_at; null outside the window.", nullable=True, low=1),
        Column("away", "BIGINT", "max(1, drop-off period - period of taken_at).", nullable=True, low=1),
        ORIGIN,
        Column("destination", "VARCHAR", "Zone of the end.", nullable=True, refers="zones.zone"),
        *position("origin", "the pickup"),
        amount("fare", "Fare paid.", nullable=True),
        amount("distance_km", "Distance with the passenger.", nullable=True),
        SEARCH,
        *position("destination", "the drop-off"),
        amount("failed_after_min", "How long a request that made no trip lasted, if the log says.", nullable=True),
        OFF_MAP,
        Column("feed", "VARCHAR", "The log that it came from. A trip log may hold dispatched trips.", nullable=True),
    ),
    key=("date", "channel", "job_no"),
    rules=(
        Rule(
            "whole_trip",
            "status <> 'completed' OR coalesce(taken_at <= start_at AND start_at < end_at AND fare > 0 "
            "AND distance_km > 0 AND destination IS NOT NULL, false)",
            "A completed trip lacks a time, fare, distance or destination.",
        ),
    ),
    role="internal",
)

JOB_LEDGER = Table(
    "job_ledger",
    "Each day's jobs by the rule that dropped or kept them, and the values filled in.",
    (
        DATE,
        SOURCE,
        Column("rule", "VARCHAR", "The rule, or what was filled in."),
        Column("imputed", "BOOLEAN", "Counts filled values, not rows."),
        count("rows", "Rows."),
        FARES,
        Column("file", "VARCHAR", "The raw file; null for trips read off pings.", nullable=True, private=True),
        Column("status", "VARCHAR", "How the jobs ended.", nullable=True, values=STATUSES),
    ),
    key=("date", "source", "rule", "file", "status"),
    role="internal",
)

JOB_CONFLICTS = Table(
    "job_conflicts",
    "Rows dropped because their job number occurs with other contents, and where they are.",
    (
        DATE,
        CHANNEL,
        JOB_NO,
        Column("file", "VARCHAR", "The raw file.", private=True),
        Column("line", "BIGINT", "Its line.", nullable=True),
    ),
    role="data",
)

AVAILABILITY = Table(
    "availability",
    "Available taxis and their flows in and out, for every period and zone of each day with GPS.",
    (DATE, PERIOD, Column("zone", "VARCHAR", "Zone as in the zone file.", refers="zones.zone"), *BOOKS),
    key=("date", "period", "zone"),
    rules=BALANCE,
    role="data",
)

MOVES = Table(
    "moves",
    "Unmatched taxis that are available in the next period, by zone pair.",
    (DATE, PERIOD, ORIGIN, DESTINATION, Column("moves", "BIGINT", "Taxis.", low=1)),
    key=("date", "period", "origin", "destination"),
    role="internal",
)

GPS_COVERAGE = Table(
    "gps_coverage",
    "How well each day's GPS and trips describe the same taxis, within the work window.",
    (
        DATE,
        count("jobs", "Street trips and served spot bookings."),
        count("covered_jobs", "Those whose taxi sent a ping in the window. The rest are left out of `availability`."),
        count("second_jobs", "Covered jobs that followed another in one period. A taxi counts once a period."),
        share("coverage", "covered_jobs / jobs; 1 without jobs, or when hires are read from GPS statuses."),
        count("compared_trips", "Trips with a ping between pickup and drop-off."),
        share("agreement", "Share of them whose middle ping is occupied.", nullable=True),
        Column("from_statuses", "BOOLEAN", "Trips name no vehicle, so hires were read from GPS statuses."),
        share("min_coverage", "The limit in force; 0 with too few jobs or pings to judge."),
        share("min_agreement", "The limit in force; 0 with too few trips to judge."),
    ),
    key=("date",),
    rules=(
        Rule(
            "gps_coverage",
            "coverage >= min_coverage",
            "Too few of the day's jobs were made by a taxi with GPS. Look for a missing GPS file, or vehicle ids "
            "written differently in the two feeds; or lower checks.min_coverage.",
        ),
        Rule(
            "trips_against_gps",
            "agreement >= min_agreement",
            "GPS shows too many taxis without a passenger during their trips. Check that both feeds use the same "
            "clock and that the status words are mapped rightly; or lower checks.min_agreement.",
        ),
    ),
)

PICKUPS = Table(
    "pickups",
    "Each spot request in the work window: where rider and driver were, and the vacant taxis around.",
    (
        DATE,
        JOB_NO,
        PERIOD,
        ORIGIN,
        Column("served", "BOOLEAN", "The request became a trip."),
        *position("rider", "the pickup"),
        *position("driver", "the last ping before acceptance"),
        count("taxis_around", "Vacant taxis within pickups.radius_km of the rider.", nullable=True),
        amount("nearest_line_km", "Straight line from the nearest vacant taxi.", nullable=True),
        amount("line_km", "Straight line from the taxi that came.", nullable=True),
        amount("pickup_km", "Length of its GPS path to the rider.", nullable=True),
        amount("pickup_min", "Time from acceptance to pickup.", nullable=True),
        amount("nearest_then_km", "As nearest_line_km, with each taxi moved on toward its next ping.", nullable=True),
        amount("line_then_km", "As line_km, with the taxi moved on toward its next ping.", nullable=True),
    ),
    key=("date", "job_no"),
    rules=(Rule("nearest", "nearest_line_km <= line_km", "The nearest taxi is farther than the one that came."),),
    role="data",
)
