"""Supply inferred from trips, and log-linear demand. They are empty in a study that uses neither."""

from flagfall.store.schema import Column, Table
from flagfall.store.tables.columns import HOUR, INTERVAL, ZONE, amount, share

_GROUP = Column("trips", "VARCHAR", "The group: a length of trip and the stations at its origin, or a rank.")
SOURCES = ("tariff change", "tariff change, all groups", "cross-section", "study file")

FLEET_SENSITIVITY = Table(
    "fleet_sensitivity",
    "What the same trips imply with other numbers of taxis on duty. Search parameters and α are held.",
    (
        amount("factor", "Multiplies supply.fleet."),
        amount("on_duty", "Taxis on duty, on average over the window."),
        amount("available", "Of those, available in a period."),
        amount("riders", "Would-be street riders a working day, under the urn-ball form."),
        share("unserved_share", "Share of them who find no taxi."),
        share("capped_share", "Share of street hails in cells that too few taxis reach."),
    ),
    key=("factor",),
)

SEARCH_MOMENTS = Table(
    "search_moments",
    "Spells from a drop-off to the taxi's next job, in the trips and in the model. Empty without vehicle ids.",
    (
        Column("statistic", "VARCHAR", "Name of the moment."),
        amount("observed", "In the trips."),
        amount("predicted", "In the model."),
    ),
    key=("statistic",),
)

RANK_QUEUES = Table(
    "rank_queues",
    "The inferred line of taxis at each queue zone on a working day.",
    (
        HOUR,
        ZONE,
        amount("taxis", "Taxis in line."),
        amount("pickups", "Street riders picked up in the hour."),
        amount("processing_min", "Time to load one taxi, from supply.rank_capacity_per_hour.", nullable=True),
        amount("wait_min", "From the back of the line to a rider; null under one pickup an hour.", nullable=True),
    ),
    key=("hour", "zone"),
)

SAMPLE_LIMITS = Table(
    "sample_limits",
    "The results that a sample of trips cannot support, because it is thin or has no GPS.",
    (
        Column("place", "BIGINT", "The order in which the report lists it.", low=1),
        Column("subject", "VARCHAR", "What cannot be supported."),
        Column("reason", "VARCHAR", "Why not."),
        Column("thin", "BOOLEAN", "More trips would remove this limit."),
    ),
    key=("place",),
)

SUPPLY_COMPARISON = Table(
    "supply_comparison",
    "Available taxis as inferred from trips, beside two guesses with the same hourly totals, and any GPS.",
    (
        HOUR,
        ZONE,
        amount("inferred", "The model's."),
        amount("like_pickups", "Spread over zones like the hour's pickups."),
        amount("like_pickups_and_dropoffs", "Spread like the hour's pickups plus drop-offs."),
        amount("gps", "Counted from pings, which the inference does not see.", nullable=True),
    ),
    key=("hour", "zone"),
)

ZONE_TRAITS = Table(
    "zone_traits",
    "Each zone's train stations, and the covariates of demand.zone_file.",
    (
        Column("zone", "VARCHAR", "Zone as in the file.", refers="zones.zone"),
        Column("trait", "VARCHAR", "`stations`, or a covariate."),
        Column("value", "DOUBLE", "Its value."),
    ),
    key=("zone", "trait"),
    role="data",
)

DEMAND_GROUPS = Table(
    "demand_groups",
    "The fare elasticities of log-linear demand, and where each comes from.",
    (
        _GROUP,
        Column("place", "BIGINT", "The order in which the report lists it.", low=1),
        amount("riders", "Would-be riders a working day."),
        Column("elasticity", "DOUBLE", "The elasticity that scenarios use.", high=0),
        amount(
            "std_error", "Bootstrap standard error, or without draws the analytic one; null when fixed.", nullable=True
        ),
        *INTERVAL,
        Column("fixed", "BOOLEAN", "Assumed, not estimated."),
        Column("source", "VARCHAR", "Where it comes from.", values=SOURCES),
        Column("fare_change_pct", "DOUBLE", "From the sample's first tariff to its last.", nullable=True),
        Column("tariff_change", "DOUBLE", "The group's own estimate from that change.", nullable=True),
        amount("tariff_change_error", "Its standard error, clustered by day.", nullable=True),
        Column("cross_section", "DOUBLE", "The estimate from comparing markets.", nullable=True),
        amount("cross_section_error", "Its standard error, clustered by origin or pair.", nullable=True),
    ),
    key=("trips",),
)

DEMAND_COEFFICIENTS = Table(
    "demand_coefficients",
    "Cross-section regressions of would-be riders, by group. Collinear terms have no row.",
    (
        _GROUP,
        Column("term", "VARCHAR", "`log fare`, a covariate of the origin, or `km` from a rank."),
        Column("estimate", "DOUBLE", "The slope."),
        amount("std_error", "Its standard error, clustered by origin or pair."),
    ),
    key=("trips", "term"),
)
