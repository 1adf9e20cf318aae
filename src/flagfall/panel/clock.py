"""One day's periods as integers, for arithmetic on millions of instants."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from flagfall.study.calendar import WorkCalendar
from flagfall.typing import Flags, Ints

MINUTE = 60_000_000
"""Instants are microseconds since 1970."""


def micros(instants: pl.Series) -> Ints:
    """Instants as microseconds since 1970. A null becomes 0, far from any ping."""
    return instants.dt.epoch("us").fill_null(0).to_numpy()


def rows_by_day(frame: pl.DataFrame) -> dict[date, Ints]:
    """The row indices of each date."""
    days = frame.select("date").with_row_index("row").group_by("date").agg("row")
    return {day: rows.to_numpy() for day, rows in zip(days["date"], days["row"], strict=True)}


@dataclass(frozen=True)
class DayClock:
    """The edges [T + 1] of a day's periods. Where the clocks change, a period may be long or empty."""

    day: date
    edges: Ints
    length: int

    @classmethod
    def of(cls, calendar: WorkCalendar, day: date) -> Self:
        midnight = datetime.combine(day, time(0), ZoneInfo(calendar.city.timezone))
        minutes = calendar.start_minute + calendar.period_minutes * np.arange(calendar.periods + 1)
        if calendar.clocks_change(day):
            edges = np.array([int((midnight + timedelta(minutes=int(m))).timestamp()) for m in minutes]) * 1_000_000
        else:
            edges = int(calendar.window(day)[0].timestamp()) * 1_000_000 + (minutes - minutes[0]) * MINUTE
        return cls(day, np.minimum.accumulate(edges[::-1])[::-1].copy(), calendar.period_minutes * MINUTE)

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    def slot(self, at: Ints) -> Ints:
        """The zero-based period of each instant: negative before the work window, and T or more after it."""
        opens, closes = self.edges[0], self.edges[-1]
        if closes - opens == self.periods * self.length:
            return (at - opens) // self.length
        inside = np.searchsorted(self.edges, at, side="right") - 1
        after = self.periods + (at - closes) // self.length
        return np.where(at < opens, (at - opens) // self.length, np.where(at >= closes, after, inside))

    def within(self, at: Ints) -> Flags:
        return (at >= self.edges[0]) & (at < self.edges[-1])
