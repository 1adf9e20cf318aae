"""The catalog of raw files, and the tables that do not change from day to day."""

from flagfall.store.schema import Column, Table
from flagfall.store.tables.columns import DATE, HOUR

FEEDS = ("street", "booking", "gps")
FILE_STATES = ("ok", "duplicate", "failed", "vanished", "withdrawn")
READING_RULES = (
    *("duplicate_file", "unreadable", "missing_value", "unknown_status", "ambiguous_time", "outside_study_period"),
    *("bad_position", "summary_row", "excluded", "open_trip", "flag_flicker", "gps_silence"),
)
"""Why a row is dropped while reading. The last three occur only for files that release 0.1.0 read."""
FARES = Column("fares", "DOUBLE", "The sum of those rows' fares, where they have any.", nullable=True)

_FILE = Column("file", "VARCHAR", "The file's path under the raw folder.", private=True)  # it may name a taxi
_LON = Column("lon", "DOUBLE", "Longitude in degrees.", low=-180, high=180)
_LAT = Column("lat", "DOUBLE", "Latitude in degrees.", low=-90, high=90)
_GEOMETRY = Column("geometry", "BLOB", "The outline, as WKB in WGS84 degrees.")
_COPY = Column("copy", "BIGINT", "Rank of the delivery: 0 for a.csv, 1 for a (1).csv, -1 if overwritten.", low=-1)
MANIFEST = "staged/catalog.json"
"""The master copy of the three tables of the catalog, relative to the study."""

RAW_FILES = Table(
    "raw_files",
    "Every log file seen, and what became of it.",
    (
        _FILE,
        Column("feed", "VARCHAR", "The log that it belongs to.", values=FEEDS),
        Column("state", "VARCHAR", "A failed or vanished file keeps the days last read from it.", values=FILE_STATES),
        Column("error", "VARCHAR", "Why it failed.", nullable=True, private=True),
        Column("warnings", "VARCHAR", "What was odd about it, one remark a line.", nullable=True),
        Column("size", "BIGINT", "Bytes.", low=0),
        Column("modified_at", "TIMESTAMPTZ", "When it was last written."),
        Column("content_hash", "VARCHAR", "SHA-256 of the file as last seen."),
        Column("stored_hash", "VARCHAR", "SHA-256 of the version whose rows are stored.", nullable=True),
        Column("reader", "VARCHAR", "Digest of the settings with which that version was read.", nullable=True),
        Column("rows", "BIGINT", "Rows in that version, dropped ones included.", low=0),
        Column("rows_digest", "VARCHAR", "Digest of its rows, equal between duplicates.", nullable=True),
        Column("first_day", "DATE", "Its earliest local date, in the study period or not.", nullable=True),
        Column("last_day", "DATE", "Its latest local date, in the study period or not.", nullable=True),
        Column(
            "date_order",
            "VARCHAR",
            "What its dates show. Null when they are written year first or are not text.",
            nullable=True,
            values=("day_first", "month_first", "undecidable"),
        ),
        Column("withdrawn_days", "VARCHAR", "Dates left out until the file changes, space-separated.", nullable=True),
        Column("encoding", "VARCHAR", "The encoding in which its text was read. Null if it is binary.", nullable=True),
        Column("read_with", "VARCHAR", "JSON: the settings that gave its stored rows their meaning.", nullable=True),
    ),
    key=("file",),
    role="data",
)

RAW_FILE_DAYS = Table(
    "raw_file_days",
    "Which file holds which day of which feed, and where those rows are staged.",
    (
        DATE,
        Column("feed", "VARCHAR", "The log that the rows belong to.", values=FEEDS),
        _FILE,
        _COPY,
        Column("rows", "BIGINT", "Rows staged.", low=1),
        Column("digest", "VARCHAR", "Digest of those rows, whatever their order and line numbers."),
        Column("fragment", "VARCHAR", "The Parquet file that holds them, relative to the study."),
        Column("fare_factor", "DOUBLE", "Turns the staged fares into today's unit.", nullable=True, low=0),
        Column("distance_factor", "DOUBLE", "Turns the staged distances into today's unit.", nullable=True, low=0),
        Column("unusable", "VARCHAR", "Why today's settings rule these rows out.", nullable=True, private=True),
        Column("numbered", "BIGINT", "Jobs that came with a job number; null if unknown.", nullable=True, low=0),
    ),
    key=("date", "feed", "file"),
    role="internal",
)

RAW_REJECTS = Table(
    "raw_rejects",
    "Rows dropped while reading. With the rows of raw_file_days they add up to the rows read.",
    (
        _FILE,
        Column("source", "VARCHAR", "The log that the rows belong to.", values=FEEDS),
        Column("rule", "VARCHAR", "Why they were dropped.", values=READING_RULES),
        Column("rows", "BIGINT", "How many.", low=1),
        Column("first_line", "BIGINT", "The line, or row, of the first.", nullable=True, low=1),
        FARES,
    ),
    key=("file", "source", "rule"),
    role="data",
)

UNREAD_FILES = Table(
    "unread_files",
    "Every file and folder under the raw folder that no input reads, and why.",
    (_FILE, Column("reason", "VARCHAR", "Why it is not read.")),
    key=("file",),
    role="data",
)

ZONES = Table(
    "zones",
    "The zones of the map, before near-empty ones are merged.",
    (
        Column("zone", "VARCHAR", "Its name in the zone file."),
        Column("zone_id", "VARCHAR", "What logs that give zone ids call it."),
        Column("region", "VARCHAR", "The region that it lies in."),
        Column("is_queue", "BOOLEAN", "Taxis wait in line here, as at an airport."),
        _LON,
        _LAT,
        Column("area_km2", "DOUBLE", "Its area.", low=0),
        _GEOMETRY,
    ),
    key=("zone",),
    min_rows=1,
    role="data",
)

ZONE_BORDERS = Table(
    "zone_borders",
    "Pairs of zones that touch, each in both directions. An island is paired with the zone nearest to it.",
    (
        Column("zone", "VARCHAR", "A zone.", refers="zones.zone"),
        Column("neighbour", "VARCHAR", "Another zone.", refers="zones.zone"),
    ),
    key=("zone", "neighbour"),
    role="data",
)

DEPOTS = Table(
    "depots",
    "Yards in which a vacant taxi is off duty.",
    (Column("depot", "VARCHAR", "Its name."), _GEOMETRY),
    key=("depot",),
    role="data",
)

POSTCODES = Table(
    "postcodes",
    "The position and zone of each postcode.",
    (
        Column("postcode", "VARCHAR", "In capitals and without spaces, with its leading zeros."),
        _LON,
        _LAT,
        Column("zone", "VARCHAR", "Null outside all zones.", nullable=True, refers="zones.zone"),
    ),
    key=("postcode",),
    role="data",
)

DRIVERS = Table(
    "drivers",
    "Each driver, as the latest master file that lists them has it.",
    (
        Column("driver_id", "VARCHAR", "The operator's id.", private=True),
        Column("work_since", "DATE", "When they started.", nullable=True, private=True),
        Column("birth_date", "DATE", "When they were born.", nullable=True, private=True),
        Column("gender", "VARCHAR", "As the operator records it.", nullable=True, private=True),
        Column("race", "VARCHAR", "As the operator records it.", nullable=True, private=True),
        Column("driver_type", "VARCHAR", "Full-time, relief and so on.", nullable=True),
    ),
    key=("driver_id",),
    role="data",
)

TRANSIT = Table(
    "transit",
    "Public transport trips on a working day, averaged over the months delivered.",
    (
        Column("mode", "VARCHAR", "Bus or train.", values=("bus", "train")),
        HOUR,
        Column("origin", "VARCHAR", "The zone of the first stop.", refers="zones.zone"),
        Column("destination", "VARCHAR", "The zone of the last stop.", refers="zones.zone"),
        Column("trips", "DOUBLE", "Trips per working day.", low=0),
    ),
    key=("mode", "hour", "origin", "destination"),
    role="data",
)
