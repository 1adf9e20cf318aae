"""The kinds of day in a year: how many days each has, and which logged days it is modelled on."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import polars as pl

from flagfall.estimate.days import FEWEST_DAYS
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import WEEK
from flagfall.study.sections.week import Week


@dataclass(frozen=True)
class Kind:
    name: str
    weekdays: tuple[int, ...]
    """0 for Monday. Holidays on their own count as Sundays."""
    working: bool
    days_a_year: int
    logged: tuple[date, ...]
    """Its own usable days."""
    modelled: tuple[date, ...] = ()
    """The days that it is modelled on; empty if the log has no similar day."""
    pooled_with: str | None = None
    level: float = 1.0
    """The mean jobs of its own logged days, divided by those of the days modelled."""


def kind_of(day: date, calendar: WorkCalendar, settings: Week) -> str:
    names = {listed: kind for kind, days in settings.kinds.items() for listed in days}
    return names.get("holiday", names["sun"]) if calendar.holiday(day) else names[WEEK[day.weekday()]]


def kinds_of(days: pl.DataFrame, calendar: WorkCalendar, settings: Week) -> list[Kind]:
    """The kinds of day in the 365 days that end with the sample. `days` are the usable rows of the table ``days``."""
    dates = days["date"].sort().to_list()
    year = [kind_of(dates[-1] - timedelta(back), calendar, settings) for back in range(365)]
    of_day = [kind_of(day, calendar, settings) for day in dates]
    kinds = [
        Kind(
            name,
            tuple(WEEK.index(day) for day in listed if day != "holiday") or (6,),
            set(listed) <= set(calendar.settings.weekdays),
            year.count(name),
            tuple(day for day, kind in zip(dates, of_day, strict=True) if kind == name),
        )
        for name, listed in settings.kinds.items()
    ]
    return [_with_days(kind, kinds, days, settings.days_per_kind) for kind in kinds if kind.days_a_year]


def _with_days(kind: Kind, kinds: list[Kind], days: pl.DataFrame, most: int) -> Kind:
    """`kind` with the days that it is modelled on.

    A kind with too few days is pooled with others, the most similar first. A kind with none borrows only working days
    if it is working, and days of rest if not, since working days say nothing about a weekend.
    """
    pool, lenders = set(kind.logged), list[str]()
    others = [other for other in kinds if other is not kind and other.logged]
    for other in sorted(others, key=lambda other: (other.working != kind.working, -len(other.logged))):
        if len(pool) < FEWEST_DAYS and (pool or other.working == kind.working):
            pool, lenders = pool | set(other.logged), [*lenders, other.name]
    if len(pool) < FEWEST_DAYS:
        return kind
    count = min(len(pool), most)
    chosen = tuple(sorted(pool)[(2 * k + 1) * len(pool) // (2 * count)] for k in range(count))

    def jobs(among: tuple[date, ...]) -> float:
        whole = days.filter(pl.col("date").is_in(list(among)), observed_share=1)
        return float(whole.select((pl.col("street_trips") + pl.col("bookings")).mean()).item() or 0)

    own, modelled = jobs(kind.logged or tuple(pool)), jobs(chosen)
    level = own / modelled if own and modelled else 1.0
    return replace(kind, modelled=chosen, pooled_with=", ".join(lenders) or None, level=level)
