"""The estimation panel: merged zones, counts by period, and what is known of each day."""

from dataclasses import replace

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, HOUR, PERIOD, ZONE, amount, count, share
from flagfall.store.tables.daily import BALANCE, BOOKS
from flagfall.store.tables.reference import FEEDS

ORIGIN = Column("origin", "VARCHAR", "Market zone of the start.")
DESTINATION = Column("destination", "VARCHAR", "Market zone of the end.")

DAYS = Table(
    "days",
    "Every date from the log's first to its last, and whether estimation may use it.",
    (
        DATE,
        Column("working", "BOOLEAN", "A working day that is not a holiday."),
        Column("usable", "BOOLEAN", "The day's data is whole. Estimation uses days that are working and usable."),
        Column("failed", "BOOLEAN", "The day is unusable through a fault, and not because the log misses it."),
        Column("reason", "VARCHAR", "Why the day is not working or not usable.", nullable=True),
        share("coverage", "Share of the window's jobs whose taxi has GPS.", nullable=True),
        share("observed_share", "Share of the window's periods outside outages."),
        count("street_trips", "Street trips in the window."),
        count("bookings", "Spot requests in the window, served or not."),
        count("pings", "Clean pings in the window."),
    ),
    key=("date",),
    rules=(Rule("failed_is_unusable", "NOT (failed AND usable)", "A failed day is marked usable."),),
)

OUTAGES = Table(
    "outages",
    "Stretches of the work window in which a feed was missing or had collapsed.",
    (
        DATE,
        Column("feed", "VARCHAR", "The feed. Within a GPS outage, no other is listed.", values=FEEDS),
        Column("first_period", "BIGINT", "First period of the outage.", low=1),
        Column("last_period", "BIGINT", "Last period of the outage. The one after it is masked too.", low=1),
        Column("start_at", "TIMESTAMPTZ", "Start of the first period."),
        Column("end_at", "TIMESTAMPTZ", "End of the last period."),
        count("rows", "Pings or jobs received."),
        amount("expected_rows", "Those usual in these periods."),
    ),
    key=("date", "feed", "first_period"),
    rules=(Rule("ordered", "first_period <= last_period", "An outage ends before it starts."),),
)

MARKET_ZONES = Table(
    "market_zones",
    "The zones of the model. A merged zone keeps the name and region of its busiest member.",
    (
        ZONE,
        Column("region", "VARCHAR", "Region, whose zones share one α in the urn-ball form."),
        Column("is_queue", "BOOLEAN", "Taxis queue here, as at an airport."),
        Column("lon", "DOUBLE", "Longitude of the members' centres, weighted by pickups.", low=-180, high=180),
        Column("lat", "DOUBLE", "Latitude of the same point.", low=-90, high=90),
        amount("area_km2", "Area of all members."),
        count("members", "Zones of the zone file that it joins."),
        amount("trips_per_day", "Pickups in a working day's window."),
    ),
    key=("zone",),
    min_rows=1,
)

ZONE_MERGES = Table(
    "zone_merges",
    "The market zone of each zone in the zone file.",
    (
        Column("zone", "VARCHAR", "Zone as in the file.", refers="zones.zone"),
        Column("market_zone", "VARCHAR", "Its market zone; null if it is left out.", nullable=True),
        amount("trips_per_day", "Its own pickups in a working day's window."),
    ),
    key=("zone",),
)

MARKET_NEIGHBOURS = Table(
    "market_neighbours",
    "Market zones that share a border, both ways round. A zone that borders none is joined to the nearest.",
    (ZONE, Column("neighbour", "VARCHAR", "A neighbouring market zone.")),
    key=("zone", "neighbour"),
    rules=(Rule("distinct", "zone <> neighbour", "A zone is its own neighbour."),),
)

MARKET_PANEL = Table(
    "market_panel",
    "Taxis and what became of them, for every usable day, period and market zone. With GPS, the taxis' columns count "
    "only vehicles that have it (divide by coverage for the fleet); without, all but the trips are null.",
    (
        DATE,
        PERIOD,
        ZONE,
        *(replace(column, nullable=not column.name.endswith("_trips")) for column in BOOKS),
        count("failed_bookings", "Spot requests that no driver took, in the whole fleet."),
        Column("observed", "BOOLEAN", "False in an outage and in the period after it."),
        share("coverage", "Share of the day's jobs whose taxi has GPS.", nullable=True),
    ),
    key=("date", "period", "zone"),
    rules=BALANCE,
    min_rows=1,
    role="data",
)

MARKET_MOVES = Table(
    "market_moves",
    "Unmatched taxis that are available in the next period, by where they were and where they are. Staying counts.",
    (DATE, PERIOD, ORIGIN, DESTINATION, Column("moves", "BIGINT", "Taxis.", low=1)),
    key=("date", "period", "origin", "destination"),
    role="data",
)

MARKET_FLOWS = Table(
    "market_flows",
    "The whole fleet's street trips and spot requests by zone pair. A request counts in its first attempt's period.",
    (
        DATE,
        PERIOD,
        ORIGIN,
        DESTINATION,
        amount("street_trips", "Street hails."),
        amount("bookings_served", "Requests that became a trip."),
        amount(
            "bookings_failed",
            "Requests that no driver took. Those without a destination are allocated by their origin's shares.",
        ),
        amount("bookings_cancelled", "Requests that the rider cancelled, unless they are counted as failed."),
        amount("bookings_no_show", "Requests whose rider did not turn up."),
        amount("street_fare_sum", "Fares of the street trips."),
        amount("booking_fare_sum", "Fares of the served bookings."),
        amount("distance_km_sum", "Distance with a passenger, both channels."),
        amount("duration_min_sum", "Time with a passenger, both channels."),
        amount("pickup_min_sum", "Time from acceptance to pickup, served bookings."),
        amount("street_periods_sum", "Periods that street trips kept taxis away: max(1, drop-off - start) each."),
        amount("booking_periods_sum", "The same for served bookings, which start when accepted."),
    ),
    key=("date", "period", "origin", "destination"),
    role="data",
)

PICKUP_LEGS = Table(
    "pickup_legs",
    "The drive to a booked rider, today and if the nearest vacant taxi were sent, for every hour and market zone. "
    "Empty without served bookings.",
    (
        HOUR,
        ZONE,
        count("bookings", "Served bookings behind the row, before shrinking."),
        amount("pickup_km", "Road distance today."),
        amount("pickup_min", "Time today."),
        amount("nearest_km", "Road distance from the nearest taxi."),
        amount("nearest_min", "Time from the nearest taxi."),
        amount("line_km", "Straight-line distance today.", nullable=True),
        amount("nearest_line_km", "Straight-line distance from the nearest taxi.", nullable=True),
        amount("taxis_around", "Vacant taxis within the radius.", nullable=True),
        Column("calibrated", "BOOLEAN", "False without positions: speed is then assumed, and nearest equals today."),
    ),
    key=("hour", "zone"),
    rules=(Rule("nearest", "nearest_km <= pickup_km + 1e-9", "The nearest taxi is farther than the one sent."),),
)

SEARCH_TIMES = Table(
    "search_times",
    "How long taxis had been vacant when hailed, by GPS, for the hours and market zones that have hails. Searches "
    "that end without a rider are not counted.",
    (
        HOUR,
        ZONE,
        count("trips", "Street trips whose search was seen."),
        amount("search_min", "Mean vacant time before the hail."),
        amount("median_search_min", "Its median."),
    ),
    key=("hour", "zone"),
)

SUMMARY_STATISTICS = Table(
    "summary_statistics",
    "Trips, shifts and drivers of the usable working days. A group of under ten people is hidden, with the next "
    "smallest, so that subtraction from the total cannot reveal it. Quartiles are exact to two decimals.",
    (
        Column("subject", "VARCHAR", "What is counted.", values=("trips", "shifts", "drivers")),
        Column("segment", "VARCHAR", "`all`, a channel, or a driver attribute and its value."),
        Column("variable", "VARCHAR", "What is measured."),
        count("n", "Observations.", nullable=True),
        Column("mean", "DOUBLE", "Mean.", nullable=True),
        amount("std_dev", "Standard deviation.", nullable=True),
        Column("p25", "DOUBLE", "Lower quartile.", nullable=True),
        Column("median", "DOUBLE", "Median.", nullable=True),
        Column("p75", "DOUBLE", "Upper quartile.", nullable=True),
        Column("hidden", "BOOLEAN", "The group is too small to show, or would give away one that is."),
    ),
    key=("subject", "segment", "variable"),
    rules=(Rule("hidden", "NOT hidden OR (n IS NULL AND mean IS NULL)", "A hidden group shows its figures."),),
)
