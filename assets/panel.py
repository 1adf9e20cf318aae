"""The estimation panel: the days that can be used, the merged zones, and the counts between them."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from flagfall.assets.batches import ByDay
from flagfall.assets.daily import CLOCK
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.notes import Note
from flagfall.store import fingerprint
from flagfall.store.tables import daily, panel
from flagfall.store.tables.operations import FAILURES, MATERIALISATIONS
from flagfall.store.tables.reference import RAW_FILE_DAYS, ZONE_BORDERS
from flagfall.study.rules import DROPS

_DAY_CHECKS = ("checks.min_count", "checks.outage_share", "checks.min_observed", "checks.max_volume_ratio")
_REDUCERS = ["raw_trips", "raw_bookings", "raw_pings", "jobs", "availability"]
_CALENDAR = (*CLOCK, "calendar.weekdays", "calendar.country", "calendar.holidays")


@stage(
    group="panel",
    reads=("raw_files", "jobs", "availability"),
    uses=("failures",),
    settings=(*_CALENDAR, *_DAY_CHECKS),
    writes=(panel.DAYS, panel.OUTAGES),
    version=2,
)
def days(step: Step) -> Output:
    """Working days and holidays, outages, and each day's feeds and volume against days of its kind."""
    from flagfall.panel.days import Log, judge_days
    from flagfall.panel.remarks import on_clock

    files = step.read(RAW_FILE_DAYS, columns=["date", "feed", "file"])
    files = files.filter((pl.col("feed") == "gps") | ~(pl.col("feed") == "gps").any().over("file"))
    staged = {feed: set(rows["date"]) for (feed,), rows in files.group_by("feed")}
    reduced = set(step.read(MATERIALISATIONS, columns=["asset", "date"]).filter(asset="availability")["date"])
    broken = set(step.read(FAILURES, columns=["asset", "date"]).filter(pl.col("asset").is_in(_REDUCERS))["date"])
    pings, jobs, coverage = step.read(daily.PING_COUNTS), step.sql("panel/job_volumes"), step.read(daily.GPS_COVERAGE)
    log = Log(
        staged,
        reduced,
        broken,
        pl.concat([pings.select("date", pl.lit("gps").alias("feed"), "period", rows="pings"), jobs.drop("dispatched")]),
        dict(coverage.select("date", "coverage").rows()),
        dict(pings.drop_nulls().group_by("date").agg(pl.col("pings").sum() / pl.col("taxis").sum()).rows()),
        step.sql("panel/fleet", {"ping_counts": pings}).item(),
        dict(jobs.group_by("date").agg(pl.col("dispatched").sum()).rows()),
    )
    verdicts, outages = judge_days(log, step.calendar, step.settings.checks)
    notes = [*_day_notes(verdicts, coverage), *_outage_notes(outages, step.settings.city.timezone)]
    for (feed,), hours in step.sql("panel/job_hours").group_by("feed", maintain_order=True):
        notes += on_clock(feed, np.bincount(hours["hour"], hours["jobs"], 24).astype(np.float64))
    return Output({panel.DAYS: verdicts, panel.OUTAGES: outages}, notes=notes)


@stage(
    group="panel",
    reads=("days", "jobs", "availability", "zones", "cleaning_ledger"),
    settings=("merging",),
    writes=(panel.MARKET_ZONES, panel.ZONE_MERGES, panel.MARKET_NEIGHBOURS),
)
def market_zones(step: Step) -> Output:
    """The zones of the model: near-empty ones are joined to a neighbour, and those that nobody visits left out."""
    from flagfall.panel.merging import merge_zones

    activity = step.sql("panel/zone_activity", days=sample_days(step))
    rules = step.settings.merging
    unused = pl.col("is_queue") & (pl.col("hails_per_day") < rules.min_rank_hails)
    merged = merge_zones(activity.with_columns(is_queue=pl.col("is_queue") & ~unused), step.read(ZONE_BORDERS), rules)
    notes = []
    if ranks := activity.filter(unused, "visited")["zone"].to_list():
        text = f"These have under {rules.min_rank_hails:g} hails a day, so taxis are not taken to queue there"
        notes.append(Note("assumed", f"{text}: {', '.join(ranks)}. See merging.min_rank_hails."))
    if joined := int(merged.zones["members"].sum()) - merged.zones.height:
        text = (
            f"{joined} thin zones were joined to a neighbour, leaving {merged.zones.height}. The aim is at least "
            f"{rules.min_trips_per_day:g} pickups a day in each, and at most {rules.max_zones} zones."
        )
        notes.append(Note("info", text))
    if (out := merged.merges.filter(pl.col("market_zone").is_null())).height:
        text = (
            f"{out.height} zones are left out, because no taxi or job visits them or the study file drops them. "
            f"They have {out['trips_per_day'].sum():,.0f} pickups a day."
        )
        notes.append(Note("left_out", text))
    tables = {panel.MARKET_ZONES: merged.zones, panel.ZONE_MERGES: merged.merges}
    return Output({**tables, panel.MARKET_NEIGHBOURS: merged.neighbours}, notes=notes)


@stage(
    group="panel",
    reads=("days", "market_zones", "jobs", "availability"),
    settings=(*CLOCK, "cleaning.count_cancellations", "cleaning.spread_destinations"),
    writes=(panel.MARKET_PANEL, panel.MARKET_MOVES, panel.MARKET_FLOWS),
)
def market_panel(step: Step) -> Output:
    """Taxis, trips, failed bookings, moves and flows by day, period and market zone. Estimation reads nothing finer."""
    usable, counts = step.read(panel.DAYS).filter("usable"), step.sql("panel/job_counts")
    counting, spread = step.settings.cleaning.count_cancellations, step.settings.cleaning.spread_destinations
    vague = set(counts.filter("lacks_destination")["date"]) if spread else set()
    shares = step.sql("panel/destination_shares", days=sample_days(step) if vague else [])

    merges = fingerprint.of_rows(step.read(panel.ZONE_MERGES, columns=["zone", "market_zone"]))
    jobs, available, gaps = (
        step.digests("jobs"),
        step.digests("availability"),
        fingerprint.of_days(step.read(panel.OUTAGES).select("date", "first_period", "last_period")),
    )
    keys = {
        day: [merges, jobs.get(day), available.get(day), gaps.get(day), seen]
        for day, seen in usable["date", "coverage"].rows()
    }
    destinations, periods = fingerprint.of_rows(shares), step.calendar.periods
    cell_count = periods * step.read(panel.MARKET_ZONES).height
    sizes = {day: cell_count + rows for day, rows in counts["date", "jobs"].rows()}

    def by_day(query: str, keys: Mapping[date, object], **parameters: object) -> ByDay:
        return ByDay(keys, sizes, lambda days: step.sql(query, {"shares": shares}, days=days, **parameters))

    cells = by_day("panel/market_panel", keys, periods=periods, count_cancellations=counting)
    moves = by_day("panel/market_moves", keys)
    spread_keys = {day: [key, day in vague and destinations] for day, key in keys.items()}
    flows = by_day("panel/market_flows", spread_keys, count_cancellations=counting, spread=spread)
    notes = [Note("assumed", "Bookings that the rider cancelled are counted as failed.")] if counting else []
    return Output({panel.MARKET_PANEL: cells, panel.MARKET_MOVES: moves, panel.MARKET_FLOWS: flows}, notes=notes)


@stage(group="panel", reads=("days", "market_zones", "jobs"), writes=(panel.SEARCH_TIMES,))
def search_times(step: Step) -> Output:
    """How long GPS shows taxis vacant before a street hail, by hour and zone."""
    from flagfall.panel.summary import describe

    times = describe(step.sql("panel/search_times", days=sample_days(step)), "hour", "zone")
    return Output(
        {panel.SEARCH_TIMES: times.rename({"n": "trips", "mean": "search_min", "median": "median_search_min"})}
    )


@stage(group="panel", reads=("days", "trips", "shifts", "drivers"), writes=(panel.SUMMARY_STATISTICS,))
def summary_statistics(step: Step) -> Output:
    """Trips, shifts and drivers of the usable working days, with groups of under ten people hidden."""
    from flagfall.panel.summary import summarise

    sample = sample_days(step)
    frames = {"segments": step.sql("panel/driver_segments", days=sample)}
    histogram = pl.concat(step.sql(f"panel/summary_{name}", frames, days=sample) for name in ("trips", "shifts"))
    people = step.sql("panel/summary_people", frames, days=sample)
    return Output({panel.SUMMARY_STATISTICS: summarise(histogram, people)})


def sample_days(step: Step) -> list[date]:
    """The usable working days, or all usable days if none is a working day."""
    verdicts = step.read(panel.DAYS)
    usable = verdicts.filter("usable")
    if usable.is_empty():
        raise EstimationError(_why_no_day(verdicts, step.sql("panel/cleaning_ledger")))
    return usable.filter(pl.col("working") | ~pl.col("working").any())["date"].to_list()


def _why_no_day(verdicts: pl.DataFrame, ledger: pl.DataFrame) -> str:
    reasons = [f"{n} because {reason}" for reason, n in verdicts["reason"].value_counts().sort("reason").iter_rows()]
    text = f"None of the log's {verdicts.height} days can be used: {'; '.join(reasons) or 'it is empty'}."
    most = ledger.filter(2 * pl.col("rows") > pl.col("rows").sum().over("source"), pl.col("rule") != "kept")
    causes = [
        f"{rows:,} {source} rows were dropped as {rule}. {DROPS[rule].advice_for(source)}."
        for source, rule, rows in most.select("source", "rule", "rows").rows()
    ]
    usual = "The table `days` lists them. Check the raw files, city.timezone and the work window in [calendar]."
    return " ".join([text, *(causes or [usual])])


def _day_notes(verdicts: pl.DataFrame, coverage: pl.DataFrame) -> Iterator[Note]:
    for day, reason in verdicts.filter("failed").select("date", "reason").iter_rows():
        yield Note("warning", f"{day} is left out: {reason}.")
    if unreached := verdicts.filter("working", ~pl.col("usable"), ~pl.col("failed")).height:
        yield Note("left_out", f"Working days that the logs do not cover in full: {unreached}.")
    if coverage["from_statuses"].any():
        yield Note("assumed", "Trips name no vehicle, so the start and end of each hire are read from GPS statuses.")
    named = coverage.filter(~pl.col("from_statuses"))
    total, covered = int(named["jobs"].sum()), int(named["covered_jobs"].sum())
    if covered < total:
        text = f"{total - covered:,} of {total:,} jobs were made by taxis without GPS that day."
        yield Note("left_out", f"{text} Those taxis are left out of matches and supply, and the rest scaled up.")


def _outage_notes(outages: pl.DataFrame, timezone: str) -> Iterator[Note]:
    clock = pl.col("start_at", "end_at").dt.convert_time_zone(timezone).dt.strftime("%H:%M")
    spans = [f"{day} {start}-{end}" for day, start, end in outages.select("date", clock).iter_rows()]
    if spans:
        more = f", and {len(spans) - 10} more in the table `outages`" if len(spans) > 10 else ""
        yield Note("left_out", f"A feed was missing, and its periods are masked: {', '.join(spans[:10])}{more}.")
