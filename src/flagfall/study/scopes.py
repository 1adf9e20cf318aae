"""The periods in which a time-limited lever applies, and checks that those periods are modelled."""

import difflib
from calendar import day_name
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flagfall.errors import UsageError
from flagfall.study.calendar import DAY_MIN, WorkCalendar
from flagfall.study.sections.city import WEEK, minute_of_day
from flagfall.study.sections.scenarios import EXPERIMENTS, STANDARD, Scenario, Scope
from flagfall.typing import Floats


@dataclass(frozen=True)
class Modelled:
    """The periods and weekdays that a mean day covers."""

    start_minute: int
    period_minutes: float
    periods: int
    weekdays: Sequence[int]
    """The weekday of each day in the mean, 0 for Monday."""
    in_week: bool = False
    """The rest of the week is modelled too, so a lever may lie outside these hours."""

    @classmethod
    def of(cls, calendar: WorkCalendar) -> Self:
        days, in_week = [WEEK.index(day) for day in calendar.settings.weekdays], calendar.settings.cover == "week"
        return cls(calendar.start_minute, calendar.period_minutes, calendar.periods, days, in_week)

    def share(self, scope: Scope) -> Floats:
        """[T] For each period, the share of days on which it starts within the scope. A night counts under the weekday
        of its evening.
        """
        minute = self.start_minute + self.period_minutes * np.arange(self.periods)
        start, length = _span(scope)
        begun_yesterday = (minute < start) & (start + length > DAY_MIN)
        weekday = (np.array(self.weekdays)[:, None] - begun_yesterday) % 7
        on_the_day = np.isin(weekday, [WEEK.index(day) for day in scope.weekdays]).mean(axis=0)
        return np.asarray(on_the_day * ((minute - start) % DAY_MIN < length))

    def require(self, scope: Scope) -> Floats:
        """As `share`, but a scope wholly outside the window is a usage error, unless the whole week is modelled."""
        if not (share := self.share(scope)).any() and not self.in_week:
            raise UsageError(
                f"No period starts {_when(scope)}. Choose times within the work window, {self.window}, or set "
                'calendar.cover = "week".'
            )
        return share

    @property
    def window(self) -> str:
        closes = self.start_minute + self.period_minutes * self.periods
        names = [day_name[day] for day in sorted(set(self.weekdays))]
        in_a_row = len(names) > 2 and len(names) == max(self.weekdays) - min(self.weekdays) + 1
        days = f"{names[0]} to {names[-1]}" if in_a_row else ", ".join(names)
        return f"{_clock(self.start_minute)} to {_clock(closes)}, {days}"

    def check_all(self, scenarios: Mapping[str, Scenario], zones: Collection[str] | None) -> None:
        """Raise for a name that is taken, a time that is not modelled or, if `zones` are given, an unknown zone."""
        check_names(scenarios)
        for name, scenario in scenarios.items():
            try:
                for scope in scenario.scopes():
                    self.require(scope)
                    check_zones(scope, scope.zones if zones is None else zones)
            except UsageError as error:
                raise UsageError(f"Scenario {name}: {error}") from None

    def check(self, scenario: Scenario, subject: str) -> Iterator[str]:
        """A warning for each lever that lies outside these hours, in part or whole."""
        for scope in scenario.scopes():
            share, named = self.share(scope), {WEEK.index(day) for day in scope.weekdays}
            fewer_hours = (np.count_nonzero(share) + 1) * self.period_minutes <= _span(scope)[1]
            if (scope.start != scope.end and fewer_hours) or (len(named) < 7 and not named <= set(self.weekdays)):
                part = "partly" if share.any() else "wholly"
                rest = "Only the yearly results have all of it." if self.in_week else "The rest is left out."
                yield f"{subject} has a lever {_when(scope)}, {part} outside the work window, {self.window}. {rest}"


def check_names(own: Mapping[str, Scenario]) -> None:
    for name, scenario in own.items():
        if name in STANDARD and scenario != STANDARD[name]:
            raise UsageError(f"scenarios.{name} has the name of a standard scenario. Give it another.")
        if name in EXPERIMENTS:
            raise UsageError(
                f"scenarios.{name} has the name of an experiment of the group regulation. Give it another."
            )


def check_zones(scope: Scope, names: Collection[str]) -> None:
    for zone in scope.zones:
        if zone not in names:
            spelled = {name.lower(): name for name in names}
            close = difflib.get_close_matches(zone.lower(), spelled, 1)
            raise UsageError(
                f"There is no zone {zone!r} in the model. {f'Did you mean {spelled[close[0]]!r}? ' if close else ''}"
                "The table market_zones lists them; a merged zone has the name of its busiest member."
            )


def _span(scope: Scope) -> tuple[int, int]:
    """A scope's start and length, in minutes."""
    start = minute_of_day(scope.start)
    return start, (minute_of_day(scope.end) - start) % DAY_MIN or DAY_MIN


def _when(scope: Scope) -> str:
    days = f" on {', '.join(scope.weekdays)}" * (len(set(scope.weekdays)) < 7)
    return f"from {scope.start:%H:%M} to {scope.end:%H:%M}{days}"


def _clock(minute: float) -> str:
    return "24:00" if minute == DAY_MIN else "{:02d}:{:02d}".format(*divmod(int(minute) % DAY_MIN, 60))
