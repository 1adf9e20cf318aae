"""The record of runs: what made each result, what was checked and what failed."""

from flagfall.store.schema import Column, Table

_ASSET = Column("asset", "VARCHAR", "The asset.")
_DATE = Column("date", "DATE", "The day, for a daily asset.", nullable=True)

MATERIALISATIONS = Table(
    "materialisations",
    "What made each stored asset and day.",
    (
        _ASSET,
        _DATE,
        Column("fingerprint", "VARCHAR", "A hash of `inputs`. The asset is stale when it would now differ."),
        Column("digest", "VARCHAR", "A hash of what was stored, which later assets depend on."),
        Column("inputs", "VARCHAR", "JSON: the code version, settings, upstream digests and files that were read."),
        Column("seed", "BIGINT", "The study's seed.", nullable=True),
        Column("version", "VARCHAR", "The version of Flagfall."),
        Column("rows", "BIGINT", "Rows in the asset's main table."),
        Column("has_files", "BOOLEAN", "Whether it keeps files under `staged/`."),
        Column("seconds", "DOUBLE", "How long it took to compute."),
        Column("made_at", "TIMESTAMPTZ", "When it was stored."),
    ),
    key=("asset", "date"),
    role="data",
)

NOTES = Table(
    "notes",
    "What each asset assumed, fixed or left out, in words.",
    (
        _ASSET,
        _DATE,
        Column("kind", "VARCHAR", "The kind of note.", values=("assumed", "fixed", "left_out", "warning", "info")),
        Column("text", "VARCHAR", "The note."),
        Column("code", "VARCHAR", "Identifies a note that `what-if` or the memo repeats.", nullable=True),
    ),
    key=("asset", "date", "kind", "text"),
)

CHECK_RESULTS = Table(
    "check_results",
    "The latest outcome of each table's suite.",
    (
        _ASSET,
        _DATE,
        Column("table_name", "VARCHAR", "The table that was checked."),
        Column("expectations", "BIGINT", "How many expectations its suite has."),
        Column("rows", "BIGINT", "How many rows were checked."),
        Column("passed", "BOOLEAN", "Whether all held. Rows that fail are never stored."),
        Column("detail", "VARCHAR", "Which expectations failed, and on how many rows.", nullable=True),
    ),
    key=("asset", "date", "table_name"),
)

FAILURES = Table(
    "failures",
    "Assets and days whose latest attempt failed. What they stored earlier is still there.",
    (
        _ASSET,
        _DATE,
        Column("fingerprint", "VARCHAR", "The fingerprint of the attempt."),
        Column("message", "VARCHAR", "The cause, and what to do."),
        Column("final", "BOOLEAN", "The data itself failed, so the day is not tried again until an input changes."),
    ),
    key=("asset", "date"),
)

FAILED_ROWS = Table(
    "failed_rows",
    "Rows that failed a check in the latest attempt, up to 1,000 for each expectation.",
    (
        _ASSET,
        _DATE,
        Column("table_name", "VARCHAR", "The table that they were meant for."),
        Column("expectation", "VARCHAR", "What they failed."),
        Column("row", "VARCHAR", "The row, as JSON.", private=True),
    ),
    key=("asset", "date", "table_name", "expectation", "row"),
    role="data",
)

ESTIMATE_HISTORY = Table(
    "estimate_history",
    "Every estimate and scenario result ever stored, so that drift between runs can be seen.",
    (
        Column("made_at", "TIMESTAMPTZ", "When it was stored."),
        _ASSET,
        Column("fingerprint", "VARCHAR", "The fingerprint of that run of the asset."),
        Column("quantity", "VARCHAR", "The region, the parameter, or scenario/horizon/outcome."),
        Column("estimate", "DOUBLE", "The estimate; for a scenario, its change in percent.", nullable=True),
        Column("std_error", "DOUBLE", "Its standard error.", nullable=True),
        Column("low", "DOUBLE", "The low end of a scenario's 95% interval.", nullable=True),
        Column("high", "DOUBLE", "The high end of a scenario's 95% interval.", nullable=True),
    ),
    key=("made_at", "asset", "quantity"),
    role="data",
)

RUN_HISTORY = Table(
    "run_history",
    "The inputs behind each entry of `estimate_history`.",
    tuple(column for column in MATERIALISATIONS.columns if column.name not in ("date", "has_files")),
    key=("made_at", "asset"),
    role="data",
)

DAY_DIGESTS = Table(
    "day_digests",
    "What made each day of an incremental table, so that a run replaces only the days that have changed.",
    (
        _ASSET,
        _DATE,
        Column("table_name", "VARCHAR", "The table."),
        Column("day", "DATE", "The day of its rows."),
        Column("fingerprint", "VARCHAR", "A hash of all that those rows depend on."),
        Column("digest", "VARCHAR", "The sum of their hashes."),
        Column("rows", "BIGINT", "How many they are."),
    ),
    key=("asset", "table_name", "day"),
    role="internal",
)

ARRAYS = Table(
    "arrays",
    "Fitted objects that later assets start from.",
    (_ASSET, _DATE, Column("npz", "BLOB", "A NumPy .npz archive, without pickles.")),
    key=("asset",),
    role="internal",
)
