"""The output of `flagfall check`."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import polars as pl

from flagfall.cli.display.console import say, table
from flagfall.ingest import discover
from flagfall.preflight import survey
from flagfall.preflight.sample import MOST_DAYS, FeedSample, RawSample, take_sample
from flagfall.preflight.support import supported
from flagfall.study.calendar import WorkCalendar
from flagfall.study.rules import DROPS, IMPUTATIONS
from flagfall.study.settings import Settings

_NAMES = {"street": "Trips", "booking": "Bookings", "gps": "Pings"}
_FILES_NAMED, _COLUMNS_NAMED, _BAR = 10, 30, 30


def show_check(settings: Settings, folder: Path) -> bool:
    """Print the preflight check, and return whether the study is ready to run."""
    found = survey.survey(settings.inputs, settings.zones, folder)
    _show_files(found, survey.unread(settings, folder))
    sample = take_sample(settings, folder)
    for log in sample.logs.values():
        _show_fields(log)
    if sample.days:
        _show_rows(sample, settings.city.currency)
        _show_hours(sample, WorkCalendar(settings.city, settings.calendar))
    if sample.zones and sample.days:
        table("What these feeds can support", ["Result", "", "Why"], supported(sample, settings), left=3)
    if sample.notes or sample.errors:
        say()
    for kind, text, _ in sample.notes:
        say(f"{kind.replace('_', ' ').capitalize()}: {text}", style="yellow" if kind == "warning" else None)
    for error in sample.errors:
        say(f"Error: {error}", style="red", stderr=True)
    return found.ready and not sample.errors


def _show_files(found: survey.Survey, unread: dict[str, str]) -> None:
    for heading, findings in (f"Found in {found.root}", found.found), ("Missing", found.missing):
        if findings:
            say(f"\n{heading}", style="bold")
            say("\n".join(f"  {finding}" for finding in findings))
    if unread:
        say("\nNot read", style="bold")
    for reason, count in sorted(Counter(unread.values()).items()):
        names = [name for name in unread if unread[name] == reason][:_FILES_NAMED]
        more = f" and {count - len(names):,} more" * (count > len(names))
        is_routine = reason in (discover.CLUTTER, discover.IGNORED)
        say(f"  {', '.join(names)}{more}: {reason}.", style=None if is_routine else "yellow")


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def _show_fields(log: FeedSample) -> None:
    if not log.fields:
        return
    rows = (
        [name, _short(made, 48), _short(written, 30), _short(value, 32)] for name, made, written, value in log.fields
    )
    table(f"{_NAMES[log.feed]}, as in {log.read[0]}", ["Field", "From", "Written", "Understood"], rows, left=4)
    if log.unused:
        say(f"Not used: {', '.join(log.unused[:_COLUMNS_NAMED])}{', ...' * (len(log.unused) > _COLUMNS_NAMED)}.")
    if not log.is_whole:
        say(f"The sample is the first rows of {len(log.read)} of {log.files:,} files, which a run reads in full.")


def _show_rows(sample: RawSample, currency: str) -> None:
    labels = {"kept": "Kept", "left": "Read, and left for a run to clean"}
    labels |= {rule: f"Dropped: {about.label} ({rule})" for rule, about in DROPS.items()}
    labels |= {rule: f"Filled in: {about.label}" for rule, about in IMPUTATIONS.items()}
    rows = []
    for feed, name in _NAMES.items():
        log, cleaned = sample.logs.get(feed) or FeedSample(feed, 0), sample.ledger.filter(source=feed)
        counts, fares = Counter[str](), defaultdict[str, float](float)
        in_reading = [(reject.rule, reject.rows, reject.fares) for reject in log.rejects]
        for rule, count, paid in in_reading + cleaned.select("rule", "rows", "fares").rows():
            counts[rule] += count
            fares[rule] += paid or 0
        counts["left"] = max(log.frame.height - int(cleaned.filter(~pl.col("imputed"))["rows"].sum()), 0)
        total = sum(count for rule, count in counts.items() if rule not in IMPUTATIONS)
        for rule in (rule for rule in labels if counts[rule]):
            money = f"{fares[rule]:,.0f}" if fares[rule] else ""
            rows.append([name, labels[rule], f"{counts[rule]:,}", f"{counts[rule] / total:.1%}", money])
    days = f"{len(sample.days)} day{'s' * (len(sample.days) > 1)} from {sample.days[0]} to {sample.days[-1]}"
    days += f", of which the fullest {MOST_DAYS} were cleaned" * (len(sample.days) > MOST_DAYS)
    table(f"Rows of the sample: {days}", ["Log", "Rule", "Rows", "Share", f"Fares ({currency})"], rows, left=2)


def _show_hours(sample: RawSample, calendar: WorkCalendar) -> None:
    feeds = [feed for feed in _NAMES if feed in sample.by_hour and sample.by_hour[feed].any()]
    drawn = np.sum([sample.by_hour[feed] for feed in feeds if feed != "gps" or len(feeds) == 1], axis=0)
    rows = [
        [
            f"{hour:02}{' *' * (hour in calendar.period_hours)}",
            "#" * round(_BAR * drawn[hour] / drawn.max()),
            *(f"{sample.by_hour[feed][hour]:,.0f}" for feed in feeds),
        ]
        for hour in range(24)
    ]
    title = f"By hour of the day in {calendar.city.timezone}; * marks the work window"
    table(title, ["Hour", "", *(_NAMES[feed] for feed in feeds)], rows, left=2)
