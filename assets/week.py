"""Results for all 24 hours of each kind of day, and yearly totals, when ``calendar.cover`` is ``week``."""

from __future__ import annotations

from calendar import month_name
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from flagfall import sql
from flagfall.assets import daily, panel, pickups, repeating, stored, supply
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import EstimationError
from flagfall.estimate import ESTIMATES
from flagfall.notes import PART_OF_A_YEAR, Note
from flagfall.store.overlay import Overlay
from flagfall.store.tables import week as tables
from flagfall.store.tables.daily import AVAILABILITY, MOVES, PICKUPS, PING_COUNTS
from flagfall.store.tables.panel import DAYS
from flagfall.store.tables.supply import ESTIMATION_SAMPLE
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.estimate.kinds import Kind
    from flagfall.estimate.sample import Sample
    from flagfall.inference.year import KindEstimates, SolvedKind
    from flagfall.store.schema import Table

_TWINS = {
    AVAILABILITY: tables.WHOLE_DAY_AVAILABILITY,
    MOVES: tables.WHOLE_DAY_MOVES,
    PING_COUNTS: tables.WHOLE_DAY_PING_COUNTS,
    PICKUPS: tables.WHOLE_DAY_PICKUPS,
}
_DAILY = (daily.availability, pickups.pickups)
_PANEL = (panel.days, panel.market_panel, pickups.pickup_legs)
_SETTINGS = {key for asset in (*_PANEL, supply.estimation_sample) for key in asset.settings}


def _covers_the_week(settings: Settings) -> bool:
    return settings.calendar.cover == "week"


def _counts_taxis_all_week(settings: Settings) -> bool:
    return _covers_the_week(settings) and settings.supply.source == "gps"


@stage(
    group="week",
    daily=True,
    waits=True,
    reads=sorted({name for asset in _DAILY for name in asset.reads}),
    settings=sorted({key for asset in _DAILY for key in asset.settings}),
    writes=tuple(_TWINS.values()),
    version=sum(asset.version for asset in _DAILY),
    on_request=_counts_taxis_all_week,
)
def whole_days(step: Step) -> Output:
    """A day's available taxis, their moves and their pickups, for all of its 24 hours."""
    whole = _round_the_clock(step, step.day, step.day)
    made = {table: rows for asset in _DAILY for table, rows in asset.function(whole).tables.items()}
    return Output({_TWINS[table]: rows for table, rows in made.items()})


@stage(
    group="week",
    reads=(*ESTIMATES, "market_zones", *sorted({name for asset in _PANEL for name in asset.reads} - {"market_zones"})),
    uses=("whole_days", "failures"),
    asks=lambda settings: ["whole_days"] * _counts_taxis_all_week(settings),
    settings=("week", "scenarios", *sorted({*_SETTINGS, *stored.ESTIMATES_SETTINGS, *stored.RANGE_SETTINGS})),
    writes=(
        tables.COUNTERFACTUALS_ANNUAL,
        tables.COUNTERFACTUALS_BY_KIND,
        tables.COUNTERFACTUALS_BY_KIND_HOUR,
        tables.DAY_KINDS,
    ),
    on_request=_covers_the_week,
)
def counterfactuals_annual(step: Step) -> Output:
    """Every scenario in every hour of each kind of day, at the work window's estimates, summed over a year."""
    from flagfall.assets.policy import result_notes
    from flagfall.inference.frames import counterfactual_table
    from flagfall.inference.year import run_year
    from flagfall.policy.scenarios import scenarios_to_run

    factor, hours = step.settings.week.city_factor, step.sql("week/hours")
    try:
        kinds, estimates = _kinds(step)
        modelled = [kind for kind in kinds if kind.modelled]
        weights = [factor * kind.days_a_year * kind.level for kind in modelled]
        has_bookings = any(kind.sample.has_bookings for kind in estimates.values())
        scenarios = scenarios_to_run(step.settings.scenarios, has_bookings=has_bookings)
        found, solved = run_year(estimates, weights, scenarios, step.map)
    except EstimationError as error:
        return Output(notes=[Note("warning", f"There are no yearly results. {error}")])
    listed = _listed(step, kinds, hours, dict(zip(estimates, solved, strict=True)))
    made = {
        tables.COUNTERFACTUALS_ANNUAL: counterfactual_table(found).with_columns(pl.col("assumed") | (factor != 1)),
        tables.DAY_KINDS: listed,
    }
    arrays = {
        f"{k}.{name}": array for k, kind in enumerate(solved) for name, array in kind.baseline.to_arrays().items()
    }
    notes = [*_notes(step, kinds, listed), *result_notes("the yearly results", found)]
    arrays |= {"weights": np.array(weights), "scaled": np.array(factor != 1)}
    return Output(made | _by_kind(estimates, solved), arrays, notes)


@stage(group="estimates", reads=("estimation_sample", "jobs", "days"), writes=(tables.WINDOW_SHARE,))
def window_share(step: Step) -> Output:
    """The share of a mean week's fares that falls in the work window of working days."""
    used, days = step.read(ESTIMATION_SAMPLE)["date"], step.read(DAYS).filter("usable").select("date", "working")
    weeks = pl.col("date").is_between(used[0] - timedelta(6), used[-1] + timedelta(6))
    by_day = step.sql("week/hours").filter(weeks).join(days, "date").group_by("date", "working").sum()
    weekdays = by_day.group_by(pl.col("date").dt.weekday()).agg(
        pl.col("fares").mean(), inside=(pl.col("fares_in_window") * pl.col("working")).mean()
    )
    share = (pl.col("inside").sum() / pl.col("fares").sum()).fill_nan(None).round(6)
    return Output({tables.WINDOW_SHARE: weekdays.select(fare_share=share, weekdays_logged=pl.len())})


def _round_the_clock(step: Step, first: date, last: date) -> Step:
    """A copy of the step whose work window is the whole day."""
    calendar = step.settings.calendar
    views = {table.name: f"FROM main.{twin.name}" for table, twin in _TWINS.items()} | {"jobs": sql.load("week/jobs")}
    bound = {
        "start_minute": calendar.day_start_minute,
        "period_length": calendar.period_minutes,
        "zone_name": step.settings.city.timezone,
    }
    overlay = Overlay.on(step.warehouse, first, last, views=views, bound=bound)
    return repeating.on(step, overlay, calendar=calendar.whole_day())


def _kinds(step: Step) -> tuple[list[Kind], dict[str, KindEstimates]]:
    """The kinds of day, and the estimates of those that can be modelled. They share the study's zones."""
    from flagfall.estimate.carrying import with_fleet_like
    from flagfall.estimate.days import FEWEST_DAYS
    from flagfall.estimate.kinds import kinds_of
    from flagfall.inference.year import KindEstimates

    window, settings, logged = stored.with_assumptions(step), step.settings, step.read(DAYS)["date"]
    first = window.sample.dates[0].item() if settings.estimation.last_days else settings.estimation.from_
    whole = _round_the_clock(step, first or logged[0], settings.estimation.to or logged[-1])
    assert isinstance(whole.warehouse, Overlay)
    list(repeating.repeat(_PANEL[:1], whole, "of the week"))
    days = whole.read(DAYS)
    if (usable := days.filter("usable")).height < FEWEST_DAYS:
        raise EstimationError(f"They need {FEWEST_DAYS} whole days, and the logs cover {usable.height}.")
    kinds = kinds_of(usable, step.calendar, settings.week)
    chosen = pl.col("date").is_in([day for kind in kinds for day in kind.modelled])
    whole.warehouse.keep(DAYS, days.with_columns(usable=chosen, working=chosen))
    list(repeating.repeat(_PANEL[1:], whole, "of the week"))

    @cache
    def sample_of(days: tuple[date, ...], working: bool) -> Sample:
        """Kinds that are pooled onto the same days get the same object, which `run_year` then solves once."""
        from_trips = window.sample.on_duty is not None
        sample = supply.read_sample(whole, list(days), from_trips=from_trips)
        return with_fleet_like(sample, window.sample, working) if from_trips else sample

    estimates = {}
    for kind in (kind for kind in kinds if kind.modelled):
        sample = sample_of(kind.modelled, kind.working and window.sample.on_duty is not None)
        start_minute = settings.calendar.day_start_minute
        estimates[kind.name] = KindEstimates.of(window, sample, start_minute, kind.weekdays, settings.week.draws)
    return kinds, estimates


def _by_kind(estimates: dict[str, KindEstimates], solved: list[SolvedKind]) -> dict[Table, pl.DataFrame]:
    from flagfall.policy.frames import breakdown, comparison

    days, hours = [], []
    for (name, kind), found in zip(estimates.items(), solved, strict=True):
        days.append(comparison(found.today, found.results).with_columns(kind=pl.lit(name)))
        by_hour = breakdown(found.today, found.results, hours=kind.sample.clock_hours.tolist())
        hours.append(by_hour.with_columns(kind=pl.lit(name)))
    return {tables.COUNTERFACTUALS_BY_KIND: pl.concat(days), tables.COUNTERFACTUALS_BY_KIND_HOUR: pl.concat(hours)}


def _listed(step: Step, kinds: list[Kind], hours: pl.DataFrame, solved: dict[str, SolvedKind]) -> pl.DataFrame:
    rows = []
    for place, kind in enumerate(kinds, 1):
        seen = set(hours.filter(pl.col("date").is_in(list(kind.modelled)))["hour"])
        fares = float(solved[kind.name].today.outcome("fare_revenue")) if kind.modelled else None
        rows.append(
            {
                "kind": kind.name,
                "place": place,
                "weekdays": ", ".join(step.settings.week.kinds[kind.name]),
                "days_a_year": kind.days_a_year,
                "days_logged": len(kind.logged),
                "days_modelled": len(kind.modelled),
                "pooled_with": kind.pooled_with,
                "hours_unseen": ", ".join(str(hour) for hour in range(24) if hour not in seen) or None,
                "fare_share": fares and fares * kind.days_a_year * kind.level,
            }
        )
    return pl.DataFrame(rows).with_columns(pl.col("fare_share") / pl.col("fare_share").sum())


def _notes(step: Step, kinds: list[Kind], listed: pl.DataFrame) -> Iterator[Note]:
    yield Note("assumed", "Riders and drivers are taken to behave at all hours as they do in the work window.")
    if step.settings.supply.source == "trips":
        text = "Outside the work window the fleet is not known, so taxis are taken to be as busy as they are within it."
        yield Note("assumed", text)
    if (factor := step.settings.week.city_factor) != 1:
        yield Note("assumed", f"Yearly totals are those of the logs times {factor:g}, which is week.city_factor.")
    for kind in (kind for kind in kinds if kind.pooled_with):
        text = f"The kind {kind.name!r} has too few usable days, so it is pooled with {kind.pooled_with}."
        yield Note("assumed", text)
    if unseen := [kind for kind in kinds if not kind.modelled]:
        names, days = ", ".join(kind.name for kind in unseen), sum(kind.days_a_year for kind in unseen)
        text = f"Yearly totals leave out {days} days, since the logs have none of the kinds {names}."
        yield Note("warning", text, PART_OF_A_YEAR)
    for (hours,), rows in (
        listed.filter(pl.col("days_modelled") > 0)
        .drop_nulls("hours_unseen")
        .group_by("hours_unseen", maintain_order=True)
    ):
        yield Note("left_out", f"The logs have no trip in the hours {hours} on days of {', '.join(rows['kind'])}.")
    months = {day.month for kind in kinds for day in kind.logged}
    if len(months) < 12:
        seen = ", ".join(month_name[month] for month in sorted(months))
        yield Note("assumed", f"The logs show only {seen}. The other {12 - len(months)} months are taken to be alike.")
