"""Notes on a log's cleaning: rules that affect much of it, a suspect clock, and booking outcomes."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from flagfall.notes import Note
from flagfall.study.rules import ANNOUNCED_SHARE, DROPS, IMPUTATIONS, WITHOUT_FARES, discreet
from flagfall.typing import Floats

_ROWS = {"street": "trips", "booking": "bookings", "gps": "pings"}
_NIGHT_STARTS, _NIGHT_HOURS = 2, 4
"""Taxis are least busy from about 02:00 to 06:00."""
_FEWEST_JOBS = 200
_LEAST_HOURS_OFF = 3
"""A fleet that serves early flights has its lull two hours earlier."""
_TOLD_ELSEWHERE = ["kept", "time_spread"]


def on_rules(ledger: pl.DataFrame) -> Iterator[Note]:
    """A note for each rule that drops or imputes over 5% of a file's rows or fares, or most rows of one status.

    ``ledger`` has rows of ``job_ledger``.
    """
    ledger = ledger.with_columns(fares=pl.when(pl.col("rule") != "bad_fare").then("fares").clip(0))

    def shares(*group: str) -> pl.DataFrame:
        sums = ledger.group_by("rule", "imputed", *group).agg(pl.col("rows", "fares").sum())
        whole = {name: _total(name, group) for name in ("rows", "fares")}
        return sums.with_columns(**{f"of_{name}": (pl.col(name) / total).fill_nan(0) for name, total in whole.items()})

    files = shares("source", "file").filter(pl.max_horizontal("of_rows", "of_fares") > ANNOUNCED_SHARE)
    statuses = shares("source", "status").filter(pl.col("of_rows") > 0.5, source="booking")
    for row in (
        shares("source").filter(~pl.col("rule").is_in(_TOLD_ELSEWHERE)).sort("source", "imputed", "rule").to_dicts()
    ):
        rule, source = row["rule"], row["source"]
        names = files.filter(source=source, rule=rule)["file"]
        kinds = statuses.filter(source=source, rule=rule)["status"].drop_nulls().sort().to_list()
        if names.is_empty() and not kinds:
            continue
        about = (IMPUTATIONS if row["imputed"] else DROPS)[rule]
        money = f" and {row['of_fares']:.1%} of the fares" if row["fares"] else ""
        done = "filled in a value for" if row["imputed"] else "dropped"
        text = (
            f"The rule {rule} {done} {row['rows']:,} of the {_ROWS[source]}: {row['of_rows']:.1%} of the rows{money}."
        )
        if kinds and row["of_rows"] < 0.5:
            text += f" That is most of the {' and '.join(kinds)} bookings."
        elif names.count() and row["of_rows"] <= ANNOUNCED_SHARE:
            where = discreet(names[0]) if len(names) == 1 else f"{len(names):,} files"
            text += f" That is over {ANNOUNCED_SHARE:.0%} of the rows or fares of {where}."
        yield Note(about.kind, f"{text} {about.advice_for(source)}.")


def _total(column: str, group: tuple[str, ...]) -> pl.Expr:
    """The denominator of a rule's share: the rows read or, for an imputation, the rows kept."""
    read, kept = (
        pl.col(column).filter(rows).sum().over(group) for rows in (~pl.col("imputed"), pl.col("rule") == "kept")
    )
    return pl.when("imputed").then(kept).otherwise(read)


def on_fares(ledger: pl.DataFrame) -> Iterator[Note]:
    if (
        2 * ledger.filter(rule="fare_nominal")["rows"].sum()
        > ledger.filter(rule="kept", status="completed")["rows"].sum()
    ):
        yield Note("warning", WITHOUT_FARES)


def on_vacant_pings(vacant: int, outside: int) -> Iterator[Note]:
    if outside > ANNOUNCED_SHARE * vacant:
        text = f"{outside / vacant:.1%} of the vacant pings lie outside all zones, so those taxis count as off duty."
        yield Note("left_out", f"{text} If they work there, draw it in zones.extra.")


def on_rounding(jobs: pl.DataFrame, period_minutes: int) -> Iterator[Note]:
    """A note for each step to which times were rounded. ``jobs`` come from `clean_days`."""
    for step, estimated in (
        jobs.drop_nulls("rounded_to")
        .group_by("rounded_to")
        .agg(pl.col("length_estimated").any())
        .sort("rounded_to")
        .rows()
    ):
        text = f"Times are rounded to {step} minutes, and periods last {period_minutes}."
        if step > period_minutes:
            text += f" Each job was moved to a random instant of the {step} minutes that follow its time."
        if estimated:
            text += ' Trips\' lengths were estimated. If the log has them, map end_at = "start_at + seconds".'
        yield Note("warning", f"{text} See cleaning.spread_rounded_times.")


def on_clock(feed: str, by_hour: Floats) -> Iterator[Note]:
    """Warn of a wrong time zone if the small hours are busy and the lull is elsewhere. ``by_hour`` is [24]."""
    stretches = np.convolve(np.append(by_hour, by_hour[: _NIGHT_HOURS - 1]), np.ones(_NIGHT_HOURS), "valid")
    night, lull = stretches[_NIGHT_STARTS], int(stretches.argmin())
    hours_off = (lull - _NIGHT_STARTS + 12) % 24 - 12
    is_busy = night > max(2 * stretches[lull], 0.6 * stretches.mean())
    if by_hour.sum() >= _FEWEST_JOBS and is_busy and abs(hours_off) >= _LEAST_HOURS_OFF:
        guess = (
            f"about {abs(hours_off)} hours {'ahead' if hours_off > 0 else 'behind'}" if stretches[lull] else "hours off"
        )
        yield Note(
            "warning",
            f"The {_ROWS[feed]} are fewest from {lull:02}:00 to {(lull + _NIGHT_HOURS) % 24:02}:00, and many from "
            f"02:00 to 06:00, so their clock may be {guess}. Check city.timezone, inputs.{feed}.timezone and "
            f"inputs.{feed}.ignore_time_zone_labels.",
        )


def on_outcomes(requests: Mapping[str, int], count_cancellations: bool) -> Iterator[Note]:
    """Notes on how the model's share served differs from a plain count. ``requests`` are counts by status."""
    total, served, cancelled = sum(requests.values()), requests.get("completed", 0), requests.get("cancelled", 0)
    failed = requests.get("unserved", 0) + cancelled * count_cancellations
    if not served:
        return
    plain = f"Of {total:,} requests, {served / total:.1%} became trips and {cancelled / total:.1%} were cancelled."
    advice = (
        "If riders cancelled for want of a taxi, set cleaning.count_cancellations, or list those words under "
        "inputs.booking.statuses.unserved."
    )
    if not failed and cancelled:
        yield Note("warning", f"{plain} None is marked unserved, so the model takes 100% to be served. {advice}")
    elif not failed:
        text = "The logs hold no failed booking, so the share served is 100% by construction"
        yield Note("warning", f"{text}, and what a change would do to failed bookings cannot be answered.")
    elif not count_cancellations and cancelled > ANNOUNCED_SHARE * total:
        text = f"The model leaves cancellations out, so its share served is {served / (served + failed):.1%}."
        yield Note("left_out", f"{plain} {text} {advice}")
