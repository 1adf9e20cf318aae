"""What became of every row, file and day, and which checks the tables passed."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Bullets, Heading, Paragraph, TableBlock
from flagfall.report.privacy import masked_paths
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.report.sections.assumptions import READING, main_assets
from flagfall.study.rules import DROPS, IMPUTATIONS

SOURCES = {"street": "Trips", "booking": "Bookings", "gps": "GPS positions"}
FILE_STATES = {
    "failed": "Could not be read; rows from an earlier version are kept",
    "vanished": "No longer in the raw folder; its rows are kept",
    "duplicate": "Repeats another file",
    "withdrawn": "Withdrawn from the study",
}
MOST_REMARKS, MOST_DATES, MOST_FILES = 40, 60, 20


def build(results: Results) -> Iterator[Block]:
    if results.has("cleaning_ledger"):
        yield Heading("Rows")
        yield _ledger(results.table("cleaning_ledger"))
        yield from _fares(results.table("cleaning_ledger"), results.currency)
        yield _imputations(results.table("imputations"), results.currency)
    if results.has("raw_files"):
        yield Heading("Files")
        yield from _files(results)
        yield _unread(results.table("unread_files"))
    if results.has("days"):
        yield Heading("Days and zones")
        yield from _days(results)
        yield _outages(results)
        yield _merges(results.table("zone_merges"))
    if results.has("check_results") or results.has("failures"):
        yield Heading("Checks")
        yield from _checks(results)
    if remarks := [note.text for note in results.notes(*main_assets(results)) if note.kind == "info"]:
        yield Heading("Other remarks")
        yield Bullets(remarks[:MOST_REMARKS])
        if len(remarks) > MOST_REMARKS:
            yield Paragraph(f"The table notes has {len(remarks) - MOST_REMARKS} more.")


def _ledger(ledger: pl.DataFrame) -> TableBlock:
    counts = {(source, rule): rows for source, rule, rows in ledger.select("source", "rule", "rows").rows() if rows}
    read = {source: total for source in SOURCES if (total := ledger.filter(source=source)["rows"].sum())}
    dropped = {rule for _, rule in counts} - {"kept"}
    rules = [rule for rule in DROPS if rule in dropped] + sorted(dropped - set(DROPS))
    columns: dict[str, list[str] | list[int | None]] = {}
    columns["Rows"] = ["Read", *map(_label, rules), "Kept"]
    for source, total in read.items():
        columns[SOURCES[source]] = [
            int(total),
            *(counts.get((source, rule)) for rule in rules),
            counts.get((source, "kept"), 0),
        ]
    shares = [
        f"{words.percent(100 * counts.get((source, 'kept'), 0) / float(total), 2)} of {_lower(SOURCES[source])}"
        for source, total in read.items()
    ]
    reading = f"Each row is counted once, under the first rule that dropped it. Kept: {words.listed(shares) or 'none'}."
    return TableBlock("cleaning_ledger", "The cleaning ledger, in rows", reading, pl.DataFrame(columns))


def _lower(label: str) -> str:
    return label if label[:2].isupper() else label.lower()


def _label(rule: str) -> str:
    return known.label if (known := DROPS.get(rule) or IMPUTATIONS.get(rule)) else words.label(rule)


def _fares(ledger: pl.DataFrame, currency: str) -> Iterator[Block]:
    paid = ledger.filter(pl.col("fares") != 0).group_by("rule").agg(pl.col("fares").sum())
    if not (kept := paid.filter(rule="kept")["fares"].sum()) or len(paid) == 1:
        return
    rows = [(_label(rule), fares, 100 * fares / kept) for rule, fares in paid.sort("fares", descending=True).rows()]
    frame = pl.DataFrame(rows, ["Rows", f"Fares ({currency})", "% of those kept"], orient="row")
    reading = "A rule that drops few rows may drop much of the money, since long trips cost the most."
    yield TableBlock(
        "fares_ledger",
        "The cleaning ledger, in fares",
        reading,
        frame,
        dict(zip(frame.columns[1:], (0, 2), strict=True)),
    )


def _imputations(stored: pl.DataFrame, currency: str) -> TableBlock:
    rows = [(SOURCES[source], _label(rule), n, fares) for source, rule, n, fares in stored.rows() if n]
    frame = pl.DataFrame(rows, ["Log", "Filled in", "Rows", money := f"Their fares ({currency})"], orient="row")
    reading = "These rows were kept, with a missing value supplied."
    return TableBlock("imputations", "Values filled in", reading, frame, {money: 0})


def _unread(unread: pl.DataFrame) -> TableBlock:
    frame = unread.group_by(Why="reason").agg(Files=pl.len()).sort("Why")
    frame = frame.with_columns(pl.Series("Why", [words.capital(reason) for reason in frame["Why"]], pl.String))
    return TableBlock(
        "unread_files", "Other files in the raw folder", "None was read. flagfall check names them.", frame
    )


def _files(results: Results) -> Iterator[Block]:
    files = results.read("raw_files", ["file", "feed", "state"])
    if (files["state"] == "ok").all():
        yield Paragraph(f"Every log file was read: {words.count(len(files), 'file')}.")
        return
    failed = len(files.filter(state="failed"))
    yield Paragraph(
        f"Of {words.count(len(files), 'log file')}, {failed or 'none'} could not be read.",
        tone="warning" if failed else "plain",
    )
    rows = []
    for (feed,), of_feed in files.sort("feed", "state", "file").group_by("feed", maintain_order=True):
        masked = of_feed.with_columns(file=pl.Series(masked_paths(of_feed["file"].to_list())))
        for (state,), group in masked.filter(pl.col("state") != "ok").group_by("state", maintain_order=True):
            names = words.listed(sorted(set(group["file"])), MOST_FILES)
            rows.append((SOURCES[feed], FILE_STATES.get(state, state), len(group), names))
    frame = pl.DataFrame(rows, ["Log", "What happened", "Files", "Names"], orient="row")
    reading = "Parts of a name that could identify a taxi are hidden; flagfall status gives full names and causes."
    yield TableBlock("raw_files", "Files that were not read as delivered", reading, frame)


def _days(results: Results) -> Iterator[Block]:
    days, used = results.table("days"), results.sample_days()
    skipped = dict(results.table("estimation_sample").select("date", "reason").rows())
    reasons: dict[str, list[str]] = {}
    for row in days.filter(~pl.col("date").is_in(used)).to_dicts():
        reason = row["reason"] or skipped.get(row["date"]) or "outside the estimation sample"
        reasons.setdefault(words.capital(reason), []).append(str(row["date"]))
    text = f"The logs span {words.count(len(days), 'day')}, of which the estimation uses {len(used)}."
    coverage = days.filter(pl.col("date").is_in(used))["coverage"].drop_nulls().to_list()
    if coverage:
        share = "all" if min(coverage) >= 1 else f"at least {words.percent(100 * min(coverage))} of"
        text += f" On each of those, {share} jobs were by a taxi with GPS."
    yield Paragraph(text)
    rows = [(reason, len(dates), words.listed(dates, MOST_DATES)) for reason, dates in reasons.items()]
    frame = pl.DataFrame(rows, ["Why", "Days", "Dates"], orient="row")
    yield TableBlock("days_left_out", "Days left out", "No estimate rests on these days.", frame)


def _outages(results: Results) -> TableBlock:
    local = results.calendar.local
    frame = results.table("outages").select(
        pl.col("date").alias("Date"),
        local(pl.col("start_at")).dt.strftime("%H:%M").alias("From"),
        local(pl.col("end_at")).dt.strftime("%H:%M").alias("To"),
        pl.col("feed").replace(SOURCES).alias("Log"),
        pl.col("rows").alias("Rows received"),
        pl.col("expected_rows").round().cast(pl.Int64).alias("Rows expected"),
    )
    reading = "These stretches, and the period after each, are treated as missing and not as a lack of demand."
    return TableBlock("outages", "Outages", reading, frame, folded=len(frame) > 12)


def _merges(merges: pl.DataFrame) -> TableBlock:
    changed = merges.filter(pl.col("zone").ne_missing(pl.col("market_zone")))
    frame = changed.select(
        pl.col("zone").alias("Zone"),
        pl.col("market_zone").fill_null("(left out)").alias("Joined to"),
        pl.col("trips_per_day").alias("Trips a day"),
    )
    reading = f"{len(changed)} of {words.count(len(merges), 'zone')} had too few trips to stand alone."
    return TableBlock("zone_merges", "Zones merged or left out", reading, frame, {"Trips a day": 1}, folded=True)


def _checks(results: Results) -> Iterator[Block]:
    checks = results.table("check_results").filter(pl.col("asset") != "report")
    by_table = checks.group_by("table_name").agg(
        pl.col("expectations").max(), pl.col("rows").sum(), failed=(~pl.col("passed")).sum()
    )
    failing = len(by_table.filter(pl.col("failed") > 0))
    outcome = f"{failing} failed, and the failing data was not stored" if failing else "all passed"
    yield Paragraph(
        "Before a table is stored, it is checked for missing and impossible values, repeated keys, and sums that must "
        f"agree. Of {words.count(len(by_table), 'table')} checked, {outcome}.",
        tone="warning" if failing else "plain",
    )
    failures = results.table("failures").filter(pl.col("asset") != "report")
    steps = failures.group_by("asset", maintain_order=True).agg(pl.col("date").drop_nulls())
    rows = [(asset, words.listed(map(str, dates), MOST_DATES) or "all") for asset, dates in steps.rows()]
    reading = "What these steps stored earlier, if anything, still stands; flagfall status gives the causes."
    yield TableBlock(
        "failures", "Steps whose last attempt failed", reading, pl.DataFrame(rows, ["Step", "Days"], orient="row")
    )
    frame = by_table.sort(pl.col("failed") == 0, "table_name").select(
        pl.col("table_name").alias("Table"),
        pl.col("expectations").alias("Checks"),
        pl.col("rows").alias("Rows checked"),
        pl.when(pl.col("failed") > 0).then(pl.lit("FAILED")).otherwise(pl.lit("passed")).alias("Result"),
    )
    yield TableBlock(
        "checks", "Checks by table", "The latest result of each table's checks, over all days.", frame, folded=True
    )


SECTION = ReportSection("cleaning", "Cleaning and checks", 90, build, notes_of=READING)
