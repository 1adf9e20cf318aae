"""Imputation of times that a log rounds or leaves out."""

import polars as pl

from flagfall.panel.clock import MINUTE
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.cleaning import Cleaning

COMPLETED = pl.col("status") == "completed"
BOOKING = pl.col("channel") == "booking"
FILE = ("date", "feed", "file")
"""The columns that group one file's jobs of one day."""
ASSUMED_KMH = 25.0
"""The speed of a trip without a drop-off time, on a day when no trip has one."""

_STEPS = (60, 30, 15, 10, 5)
_FEWEST_JOBS, _FEWEST_TIMES = 10, 5
_TIMES = ("booked_at", "requested_at", "start_at", "end_at")


def minutes(start: str | pl.Expr, end: str | pl.Expr) -> pl.Expr:
    first, last = (pl.col(at) if isinstance(at, str) else at for at in (start, end))
    return (last - first).dt.total_microseconds() / MINUTE


def ratio_of_sums(above: pl.Expr, below: pl.Expr, rows: pl.Expr) -> pl.Expr:
    """The ratio of two sums over ``rows``, added in whole millionths so that row order cannot change it."""
    return (above.filter(rows) * 1e6).round().sum() / (below.filter(rows) * 1e6).round().sum()


def _later(at: str | pl.Expr, by_minutes: pl.Expr) -> pl.Expr:
    return (pl.col(at) if isinstance(at, str) else at) + pl.duration(seconds=(60 * by_minutes).floor(), time_unit="us")


def spread_rounded(jobs: pl.DataFrame, calendar: WorkCalendar, rules: Cleaning) -> pl.DataFrame:
    """Jitter the times of files that round them. ``rounded_to`` is the step in minutes, on the rows changed.

    A job moves to a random instant of the step that follows its time, so it keeps its hour and its day. Where the
    drop-offs are rounded too, a trip's length is its distance at the file's mean pace, within a step of the logged one.
    """
    logged = pl.when(pl.col("feed") == "street").then("start_at").otherwise("booked_at")

    def on_the_step(at: pl.Expr, step: int | pl.Expr) -> pl.Expr:
        return (calendar.local(at).dt.time().cast(pl.Int64) % (pl.lit(1000 * MINUTE) * step) == 0).all().over(FILE)

    has_ties = logged.n_unique().is_between(_FEWEST_TIMES, pl.len() - 1) & (pl.len() >= _FEWEST_JOBS)
    is_round = logged.dt.epoch("us") % (_STEPS[-1] * MINUTE) == 0
    files = jobs.group_by(FILE).agg(is_round=is_round.all())
    if not rules.spread_rounded_times or not files["is_round"].any():
        return jobs.with_columns(rounded_to=pl.lit(None, pl.Int64), length_estimated=False)
    largest = pl.coalesce(pl.when(on_the_step(logged, step)).then(pl.lit(step, pl.Int64)) for step in _STEPS)
    jobs = jobs.with_columns(rounded_to=pl.when(has_ties.over(FILE)).then(largest))

    step, length = pl.col("rounded_to"), minutes("start_at", "end_at")
    km = pl.when(COMPLETED & pl.col("distance_km").is_between(0, rules.max_distance_km, "right")).then("distance_km")
    sound = km.is_not_null() & length.is_between(0, rules.max_duration_min)
    pace = ratio_of_sums(length, km, sound).over(FILE)
    estimate = (km * pace).fill_nan(None).clip(pl.max_horizontal(length - step, 1), length + step)
    estimate = estimate.fill_null(pl.max_horizontal(length, step / 3))  # the mean of those that fit into one step
    lost = step.is_not_null() & on_the_step(pl.col("end_at"), step) & (COMPLETED & (length == 0)).any().over(FILE)
    lost &= COMPLETED & (length >= 0)
    is_coarse = step > calendar.period_minutes
    shift = pl.when(is_coarse).then(step * (pl.col("job_no").hash(0) % 3600) / 3600).otherwise(0)
    return jobs.with_columns(
        end_at=pl.when(lost).then(_later("start_at", estimate)).otherwise("end_at"), length_estimated=lost
    ).with_columns(
        *(_later(name, shift) for name in _TIMES), pl.when(is_coarse | pl.col("length_estimated")).then(step)
    )


def fill_missing(jobs: pl.DataFrame, km: pl.Series, rules: Cleaning) -> pl.DataFrame:
    """Impute the missing request, pickup or drop-off times of served bookings. ``km`` is each job's length.

    The pickup leg takes the median of the day's other bookings, but at most half the time up to the drop-off.
    """
    served, from_trips = BOOKING & COMPLETED, pl.col("feed") == "street"
    lead, length = minutes("booked_at", "start_at"), minutes("start_at", "end_at")
    usual_lead = (
        lead.filter(served & ~pl.col("advance") & (lead >= 0)).median().over("date").fill_null(rules.assumed_pickup_min)
    )
    pace = length / pl.col("km")
    usual_pace = pace.filter(COMPLETED & pace.is_finite() & (pace > 0)).median().over("date")
    jobs = jobs.with_columns(
        request_time_assumed=served & from_trips & (lead < 0).fill_null(True),
        pickup_time_assumed=served & pl.col("start_at").is_null(),
        drop_off_time_assumed=served & pl.col("end_at").is_null(),
    )
    in_time = pl.col("advance") & (pl.col("requested_at") < pl.col("end_at")).fill_null(True)
    driven = _later("booked_at", pl.min_horizontal(usual_lead, minutes("booked_at", "end_at") / 2))
    pickup = pl.when(in_time).then("requested_at").otherwise(driven)
    filled = {}
    if jobs["request_time_assumed"].any():
        filled["booked_at"] = (
            pl.when("request_time_assumed").then(_later("start_at", -usual_lead)).otherwise("booked_at")
        )
    if jobs["pickup_time_assumed"].any():
        filled["start_at"] = pl.when("pickup_time_assumed").then(pickup).otherwise("start_at")
    if not jobs["drop_off_time_assumed"].any():
        return jobs.with_columns(**filled)
    ride_min = pl.col("km") * usual_pace.fill_null(60 / ASSUMED_KMH)
    jobs = jobs.with_columns(km=km).with_columns(**filled, ride_min=ride_min)
    return jobs.with_columns(
        end_at=pl.when("drop_off_time_assumed").then(_later("start_at", pl.col("ride_min"))).otherwise("end_at")
    ).drop("km", "ride_min")
