"""Local dates, working days and the periods of the work window."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from flagfall.errors import UsageError
from flagfall.study.sections.city import WEEK, CalendarSettings, CitySettings, minute_of_day

DAY_MIN = 24 * 60


@dataclass(frozen=True)
class WorkCalendar:
    """Periods count from 1 and follow the local wall clock."""

    city: CitySettings
    settings: CalendarSettings

    @property
    def period_minutes(self) -> int:
        return self.settings.period_minutes

    @property
    def start_minute(self) -> int:
        return minute_of_day(self.settings.window_start)

    @property
    def day_start(self) -> timedelta:
        """The time after midnight at which a day of the study begins."""
        return timedelta(minutes=self.settings.day_start_minute)

    @property
    def periods(self) -> int:
        minutes = (minute_of_day(self.settings.window_end) - self.start_minute) % DAY_MIN or DAY_MIN
        return minutes // self.period_minutes

    @property
    def period_hours(self) -> list[int]:
        """The hour of the day in which each period starts."""
        return [(self.start_minute + t * self.period_minutes) // 60 % 24 for t in range(self.periods)]

    def window(self, day: date) -> tuple[datetime, datetime]:
        """The instants, in UTC, at which the work window opens and closes."""
        opens = datetime.combine(day, time(0), ZoneInfo(self.city.timezone)) + timedelta(minutes=self.start_minute)
        closes = opens + timedelta(minutes=self.periods * self.period_minutes)
        return opens.astimezone(UTC), closes.astimezone(UTC)

    def clocks_change(self, day: date) -> bool:
        """Whether the clocks change within the day's work window, which makes it longer or shorter than usual."""
        opens, closes = self.window(day)
        return closes - opens != timedelta(minutes=self.periods * self.period_minutes)

    def local(self, instant: pl.Expr) -> pl.Expr:
        return instant.dt.convert_time_zone(self.city.timezone)

    def date_of(self, instant: pl.Expr) -> pl.Expr:
        return (self.local(instant).dt.replace_time_zone(None) - self.day_start).dt.date()

    def period_of(self, instant: pl.Expr) -> pl.Expr:
        """The period of an instant, null outside the work window."""
        return self.period_at(self.local(instant).dt.time().cast(pl.Int64) // 60_000_000_000)

    def period_at(self, minute: pl.Expr) -> pl.Expr:
        """The period of a minute on the local clock, counted from any midnight."""
        period = (minute - self.start_minute) % DAY_MIN // self.period_minutes + 1
        return pl.when(period.is_between(1, self.periods)).then(period)

    def holiday(self, day: date) -> str | None:
        """The name of the holiday on ``day``, if there is one."""
        return "listed holiday" if day in self.settings.holidays else self._public_holidays.get(day)

    def is_working(self, day: date) -> bool:
        return WEEK[day.weekday()] in self.settings.weekdays and self.holiday(day) is None

    @cached_property
    def _public_holidays(self) -> Any:
        if not self.settings.country:
            return {}
        import holidays

        country, _, subdivision = self.settings.country.upper().partition("-")
        try:
            return holidays.country_holidays(country, subdiv=subdivision or None)
        except NotImplementedError:
            raise UsageError(
                f"calendar.country: no holidays are known for {self.settings.country!r}. "
                'Write an ISO code such as "SG" or "US-CA", or leave it out and list calendar.holidays.'
            ) from None
