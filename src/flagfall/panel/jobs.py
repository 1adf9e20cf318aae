"""Cleaning street hails and bookings into zoned jobs, with every dropped row and imputed value counted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from flagfall.ingest.times import local_dates, wall_clock
from flagfall.panel.clock import MINUTE, DayClock, micros, rows_by_day
from flagfall.panel.job_times import BOOKING, COMPLETED, FILE, fill_missing, minutes, ratio_of_sums, spread_rounded
from flagfall.panel.places import Geography, line_km, onto_map, place
from flagfall.panel.tracks import Tracks
from flagfall.study import tariff
from flagfall.study.calendar import WorkCalendar
from flagfall.study.rules import IMPUTATIONS
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.cleaning import Cleaning

NOMINAL_TARIFF = Tariff(flag_down=3, per_km=1.5)
"""The model needs a fare. This tariff is used where neither the logs nor the study give any."""
_SPENT = pl.selectors.ends_with("_postcode", "_zone_id")


@dataclass(frozen=True)
class Cleaned:
    """Rows of the tables ``jobs`` (but for search times), ``job_ledger`` and ``job_conflicts``."""

    jobs: pl.DataFrame
    ledger: pl.DataFrame
    conflicts: pl.DataFrame


def clean_days(
    street: pl.DataFrame,
    bookings: pl.DataFrame,
    gps: Mapping[date, Iterable[Tracks]],
    geography: Geography,
    calendar: WorkCalendar,
    rules: Cleaning,
    tariffs: Sequence[Tariff] = (),
) -> Cleaned:
    """Clean the two feeds as `job_numbers.within_days` marked them. A row falls to the first rule that it breaks.

    Medians and rates are taken within each ``date``, so a day's result does not depend on the days that come with it.
    """
    jobs = spread_rounded(_together(street, bookings, rules), calendar, rules)
    jobs = jobs.with_columns(rule=pl.coalesce("rule", _filtered(rules)))
    jobs = onto_map(place(jobs, geography, gps, rules.zone_from_gps_min), geography, rules.keep_off_map)
    km = _lengths(jobs, geography, rules)
    jobs = fill_missing(jobs, km, rules).with_columns(rule=pl.coalesce("rule", _implausible(rules)))
    jobs = _impute(jobs, km, geography, calendar, tariffs)
    unplaced = pl.col("origin").is_null() | (COMPLETED & pl.col("destination").is_null())
    unpriced = COMPLETED & ~(pl.col("fare") > 0).fill_null(False)
    last_rules = pl.when(unplaced).then(pl.lit("no_zone")).when(unpriced).then(pl.lit("bad_fare"))
    jobs = jobs.with_columns(rule=pl.coalesce("rule", last_rules), time_spread=pl.col("rounded_to").is_not_null())
    jobs = _join_retries(jobs, rules.retry_min)

    kept = jobs.drop(_SPENT).filter(pl.col("rule").is_null())
    conflicts = jobs.filter(pl.col("rule") == "conflicting").select("date", "channel", "job_no", "file", "line")
    return Cleaned(_timed(kept, calendar), _ledger(jobs), conflicts.sort(pl.all()))


def _together(street: pl.DataFrame, bookings: pl.DataFrame, rules: Cleaning) -> pl.DataFrame:
    """Concatenate both feeds. A dispatched trip is a served booking, or a duplicate if the booking log has it."""
    dispatched = pl.col("dispatched").fill_null(False)
    twice = pl.lit(False)
    if bookings.height and street["dispatched"].any():
        twice = dispatched & pl.struct("date", "job_no").is_in(bookings.select("date", "job_no").to_struct().implode())
    street = street.with_columns(
        feed=pl.lit("street"),
        channel=pl.when(dispatched).then(pl.lit("booking")).otherwise(pl.lit("street")),
        status=pl.lit("completed"),
        booked_at=pl.when(dispatched).then("booked_at"),
        requested_at=pl.when(dispatched & (minutes("booked_at", "start_at") > rules.max_duration_min)).then("start_at"),
        rule=pl.coalesce("rule", pl.when(twice).then(pl.lit("duplicate"))),
    )
    jobs = pl.concat([bookings.with_columns(feed=pl.lit("booking"), channel=pl.lit("booking")), street], how="diagonal")
    return jobs.with_columns(advance=(minutes("booked_at", "requested_at") > rules.advance_min).fill_null(False))


def _filtered(rules: Cleaning) -> pl.Expr:
    def among(column: str, words: Sequence[str]) -> pl.Expr:
        wanted = [word.strip().lower() for word in words]
        return pl.col(column).str.strip_chars().str.to_lowercase().is_in(wanted).fill_null(False)

    unwanted = pl.lit(False)
    for column, only, never in (
        ("product", rules.products, rules.exclude_products),
        ("booking_channel", rules.channels, rules.exclude_channels),
    ):
        if only:
            unwanted |= ~among(column, only)
        if never:
            unwanted |= among(column, never)
    return pl.when(BOOKING & unwanted).then(pl.lit("filtered_product"))


def _implausible(rules: Cleaning) -> pl.Expr:
    length, fare, km = minutes("start_at", "end_at"), pl.col("fare"), pl.col("distance_km")
    early = (pl.col("start_at") < pl.col("booked_at")).fill_null(False)
    bad_duration = ~length.is_between(rules.min_duration_s / 60, rules.max_duration_min).fill_null(False) | early
    usual = fare.filter(pl.col("rule").is_null() & COMPLETED & (fare > 0)).median().over("date")
    bad_fare = ((fare <= 0) | (fare > rules.max_fare_ratio * usual)).fill_null(not rules.impute_fare)
    too_fast = (km > rules.jump_km) & (km > rules.jump_kmh * length / 60)
    bad_distance = ((km <= 0) | (km > rules.max_distance_km) | too_fast).fill_null(not rules.impute_distance)
    return (
        pl.when(~COMPLETED)
        .then(None)
        .when(bad_duration)
        .then(pl.lit("bad_duration"))
        .when(bad_fare)
        .then(pl.lit("bad_fare"))
        .when(bad_distance)
        .then(pl.lit("bad_distance"))
    )


def _lengths(jobs: pl.DataFrame, geography: Geography, rules: Cleaning) -> pl.Series:
    """Each job's distance: as logged, else from its two ends, else its duration at the day's median speed."""
    if not jobs.select((COMPLETED & pl.col("distance_km").is_null()).any()).item():
        return jobs["distance_km"]
    # A column, since Polars cannot split a literal Series into the groups of `over`.
    jobs = jobs.with_columns(km=pl.col("distance_km").fill_null(rules.detour * line_km(jobs, geography.zones)))
    km, length = pl.col("km"), minutes("start_at", "end_at")
    unseen = pl.col("off_map") & (pl.col("origin_lon").is_null() | pl.col("destination_lon").is_null())
    speed = (km / length).filter(COMPLETED & ~unseen & (length > 0)).median().over("date")
    return jobs.select(pl.coalesce("distance_km", pl.when(unseen).then(speed * length), km)).to_series()


def _impute(
    jobs: pl.DataFrame, km: pl.Series, geography: Geography, calendar: WorkCalendar, tariffs: Sequence[Tariff]
) -> pl.DataFrame:
    """Impute trips' missing distances and fares, and null the trip fields of requests that were not served."""
    sound = COMPLETED & pl.col("rule").is_null()
    fare = pl.when(sound).then("fare")
    unpriced = pl.lit(False)
    if not tariffs and jobs.select((sound & pl.col("fare").is_null()).any()).item():
        unpriced = sound & (pl.col("fare").count().over(FILE) == 0)
    jobs = jobs.with_columns(
        *(pl.when(COMPLETED).then(name).alias(name) for name in ("start_at", "end_at", "fare")),
        distance_km=pl.when(COMPLETED).then(km),
        failed_after_min=pl.when(~COMPLETED & (pl.col("end_at") >= pl.col("booked_at"))).then(
            minutes("booked_at", "end_at")
        ),
        distance_from_line=COMPLETED & pl.col("distance_km").is_null(),
        fare_from_tariff=sound & pl.col("fare").is_null() & bool(tariffs),
        fare_from_other_trips=unpriced & (fare.count().over("date") > 0),
        fare_nominal=unpriced & (fare.count().over("date") == 0),
    )
    if jobs["fare_from_other_trips"].any():
        rate = ratio_of_sums(fare, pl.col("distance_km"), fare.is_not_null()).over("date")
        jobs = jobs.with_columns(
            fare=pl.when("fare_from_other_trips").then(pl.col("distance_km") * rate).otherwise("fare")
        )
    if (priced := jobs["fare_from_tariff"] | jobs["fare_nominal"]).any():
        metered = tariff.fare(
            tariffs or [NOMINAL_TARIFF],
            local_time=calendar.local(pl.col("start_at")),
            distance_km=pl.col("distance_km"),
            waiting_min=pl.lit(0.0),
            origin=pl.col("origin"),
            booked=BOOKING,
            destination=pl.col("destination"),
            regions=dict(geography.zones.select("zone", "region").rows()),
        )
        jobs = jobs.with_columns(fare=pl.when(priced).then(metered).otherwise("fare"))
    return jobs


def _join_retries(jobs: pl.DataFrame, retry_min: float) -> pl.DataFrame:
    """Merge a rider's retries: keep the last attempt, at the time of the first, and mark the others ``retry``."""
    jobs = jobs.with_columns(asked_at=pl.coalesce("booked_at", "start_at"), attempts=pl.lit(1, pl.Int64))
    known = pl.col("rule").is_null() & pl.col("rider_id").is_not_null() & ~pl.col("advance") & (retry_min > 0)
    gave_up = pl.col("status").is_in(["unserved", "cancelled"])
    same_rider = (pl.col("rider_id") == pl.col("rider_id").shift(-1)) & (pl.col("date") == pl.col("date").shift(-1))
    soon = minutes("booked_at", pl.col("booked_at").shift(-1)) <= retry_min
    if not jobs["rider_id"].count():
        return jobs
    attempts = (
        jobs.filter(known)
        .sort("date", "rider_id", "booked_at", ~gave_up, "job_no")  # in one minute, failure comes before success
        .with_columns(again=(gave_up & same_rider & soon).fill_null(False), row=pl.int_range(pl.len()))
        .with_columns(first=pl.when(~pl.col("again").shift(fill_value=False)).then("row").forward_fill())
        .with_columns(
            asked_at=pl.col("booked_at").gather("first"),
            attempts=pl.col("row") - pl.col("first") + 1,
            rule=pl.when("again").then(pl.lit("retry")),
        )
    )
    return pl.concat([jobs.filter(~known), attempts.select(jobs.columns)])


def _timed(jobs: pl.DataFrame, calendar: WorkCalendar) -> pl.DataFrame:
    spot = BOOKING & ~pl.col("advance")
    jobs = jobs.with_columns(taken_at=pl.when(COMPLETED).then(pl.when(spot).then("booked_at").otherwise("start_at")))
    taken, ended, away = micros(jobs["taken_at"]), micros(jobs["end_at"]), np.ones(jobs.height, dtype=np.int64)
    for day, rows in rows_by_day(jobs).items():
        clock = DayClock.of(calendar, day)
        away[rows] = np.maximum(1, clock.slot(ended[rows]) - clock.slot(taken[rows]))
    zone = calendar.city.timezone
    asked_minute, taken_minute = (pl.lit(wall_clock(jobs[at], zone) // MINUTE) for at in ("asked_at", "taken_at"))
    return jobs.with_columns(
        period=calendar.period_at(asked_minute),
        hour=asked_minute // 60 % 24,
        taken_date=local_dates(jobs["taken_at"], zone, calendar.settings.day_start_minute),
        taken_period=calendar.period_at(taken_minute),
        away=pl.when(COMPLETED).then(pl.Series(away)),
    )


def _ledger(jobs: pl.DataFrame) -> pl.DataFrame:
    """The rows of ``job_ledger``. Fares are added as decimals, so that row order cannot change their last digits."""
    keys, paid = ["date", "feed", "file", "status"], pl.col("fare").clip(-1e15, 1e15).cast(pl.Decimal(38, 6))
    kinds = jobs.group_by(*keys, "rule", *IMPUTATIONS).agg(rows=pl.len(), priced=paid.count(), fares=paid.sum())
    kept, sums = kinds.filter(pl.col("rule").is_null()), ["rows", "priced", "fares"]
    dropped = kinds.select(*keys, *sums, pl.col("rule").fill_null("kept"), imputed=False)
    filled = (kept.filter(rule).select(*keys, *sums, rule=pl.lit(rule), imputed=True) for rule in IMPUTATIONS)
    return (
        pl.concat([dropped, *filled])
        .group_by(*keys, "rule", "imputed")
        .agg(pl.col(sums).sum())
        .with_columns(
            pl.col("rows").cast(pl.Int64), fares=pl.when(pl.col("priced") > 0).then(pl.col("fares").cast(pl.Float64))
        )
        .drop("priced")
        .rename({"feed": "source"})
        .sort("date", "source", "rule", "file", "status")
    )
