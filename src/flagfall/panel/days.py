"""Deciding which days estimation may use. Verdicts depend on the stored data, never on its order of arrival."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from flagfall.panel import outages
from flagfall.panel.clock import DayClock
from flagfall.store.tables.panel import DAYS, OUTAGES
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.cleaning import Checks
from flagfall.typing import Flags, Floats

NOT_REACHED = "the log does not reach this day's work window"
STRAY_SHARE = 0.05
"""A day with under this share of a feed's typical rows does not extend the span that the feed covers."""
_ROWS = {"gps": "pings", "street": "street trips", "booking": "bookings"}
_Volumes = dict[date, Floats]


@dataclass(frozen=True)
class Log:
    """A summary of the daily assets' results."""

    staged: Mapping[str, Collection[date]]
    """The days that some file holds, by feed."""
    reduced: Collection[date]
    """The days whose availability is stored."""
    broken: Collection[date]
    """The days on which a daily step failed. One that is also reduced keeps its earlier version."""
    volumes: pl.DataFrame
    """date, feed, period, rows: clean pings, street trips and spot requests."""
    coverage: Mapping[date, float]
    pings_per_taxi: Mapping[date, float] = field(default_factory=dict)
    """The mean pings of a taxi in one period."""
    fleet: float | None = None
    """The median daily fleet size, if the logs name their taxis."""
    dispatched: Mapping[date, int] = field(default_factory=dict)
    """Each day's number of street-feed rows that are bookings."""


def judge_days(log: Log, calendar: WorkCalendar, checks: Checks) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Build the tables ``days`` and ``outages``."""
    return _Judge(log, calendar, checks).tables()


@dataclass(frozen=True)
class _Judge:
    log: Log
    calendar: WorkCalendar
    checks: Checks

    def tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        days, found = [], []
        for day in self._dates():
            observed, its_outages = self._outages(day)
            reason, failed = self._verdict(day, observed)
            found += its_outages
            holiday, working = self.calendar.holiday(day), self.calendar.is_working(day)
            rest = f"holiday: {holiday}" if holiday else None if working else "not a working day"
            total = {feed: int(self._counts(feed, day).sum()) for feed in _ROWS}
            days.append(
                {
                    "date": day,
                    "working": working,
                    "usable": reason is None,
                    "failed": failed,
                    "reason": reason or rest,
                    "coverage": self.log.coverage.get(day),
                    "observed_share": float(observed.mean()) if any(total.values()) else 0.0,
                    "street_trips": total["street"] - self.log.dispatched.get(day, 0),
                    "bookings": total["booking"] + self.log.dispatched.get(day, 0),
                    "pings": total["gps"],
                }
            )
        return pl.DataFrame(days, schema=DAYS.schema), pl.DataFrame(found, schema=OUTAGES.schema)

    @cached_property
    def _volumes(self) -> dict[str, _Volumes]:
        volumes: dict[str, _Volumes] = {feed: {} for feed in _ROWS}
        for (feed, day), rows in self.log.volumes.group_by("feed", "date"):
            counts = np.bincount(rows["period"].to_numpy() - 1, rows["rows"].to_numpy(), self.calendar.periods)
            volumes[feed][day] = counts.astype(np.float64)
        return {feed: days for feed, days in volumes.items() if days}

    def _counts(self, feed: str, day: date) -> Floats:
        return self._volumes.get(feed, {}).get(day, np.zeros(self.calendar.periods))

    @cached_property
    def _spans(self) -> dict[str, tuple[date, date]]:
        """Each feed's first and last day, leaving aside days that hold only stray rows."""
        spans = {}
        for feed, days in self._volumes.items():
            totals = np.sort([counts.sum() for counts in days.values()])
            typical = totals[np.searchsorted(totals.cumsum(), totals.sum() / 2)]  # the day of the median row
            whole = [day for day, counts in days.items() if counts.sum() >= STRAY_SHARE * typical]
            spans[feed] = min(whole), max(whole)
        return spans

    def _dates(self) -> list[date]:
        dates = {day for days in self.log.staged.values() for day in days}
        for first, last in self._spans.values():
            dates.update(first + timedelta(ahead) for ahead in range((last - first).days))
        return sorted(dates)

    def _reaches(self, feed: str, day: date) -> bool:
        return feed in self._spans and self._spans[feed][0] <= day <= self._spans[feed][1]

    def _kind(self, day: date) -> str:
        """The day's peer group. Working days form one, each weekday of rest another, and each holiday its own."""
        if self.calendar.holiday(day):
            return day.isoformat()
        return "working" if self.calendar.is_working(day) else str(day.weekday())

    @cached_property
    def _usual(self) -> dict[tuple[str, str], tuple[Floats, float]]:
        """The median profile [T] and the median total of each feed and kind that has enough days."""
        peers = defaultdict(list)
        for feed, days in self._volumes.items():
            for day, counts in days.items():
                if self._reaches(feed, day):
                    peers[feed, self._kind(day)].append(counts)
        return {
            key: (np.median(days, axis=0), float(np.median(np.sum(days, axis=1))))
            for key, days in peers.items()
            if len(days) >= outages.MIN_PEERS
        }

    def _outages(self, day: date) -> tuple[Flags, list[dict[str, Any]]]:
        """[T]: the periods that are observed; and the day's rows of ``outages``."""
        observed = np.ones(self.calendar.periods, dtype=bool)
        edges = DayClock.of(self.calendar, day).edges
        found = []
        for feed in () if self._fleet_is_small else self._volumes:
            counts, (usual, _) = self._counts(feed, day), self._usual.get((feed, self._kind(day)), (None, 0))
            due = outages.expected(counts, usual, self.calendar.period_minutes) * (np.diff(edges) > 0)
            if feed == "gps":
                gaps = outages.in_pings(counts, due, self.checks, self.log.pings_per_taxi.get(day) or 1)
            else:
                gaps = outages.in_jobs(counts, due, observed, self.checks)
            for gap in gaps:
                observed[gap.start : gap.stop + 1] = False
                found.append(
                    {
                        "date": day,
                        "feed": feed,
                        "first_period": gap.start + 1,
                        "last_period": gap.stop,
                        "start_at": int(edges[gap.start]),
                        "end_at": int(edges[gap.stop]),
                        "rows": int(counts[gap].sum()),
                        "expected_rows": float(due[gap].sum()),
                    }
                )
        return observed, found

    def _verdict(self, day: date, observed: Flags) -> tuple[str | None, bool]:
        """The reason why the day is unusable, or None; and whether that counts as a failure."""
        if day in self.log.broken and day not in self.log.reduced:
            return "its data failed a check or could not be read (`flagfall status` says why)", True
        feeds = sorted(self.log.staged)
        lacking = [feed for feed in feeds if day not in self.log.staged[feed]]
        if not lacking and day not in self.log.reduced:
            return "it has not been processed yet", False
        empty = [feed for feed in feeds if not (self._counts(feed, day).any() and self._reaches(feed, day))]
        if (lacking or empty) == feeds:
            return NOT_REACHED, False
        if lacking := lacking or [feed for feed in empty if self._dense(feed)]:
            if inside := [_ROWS[feed] for feed in lacking if self._reaches(feed, day)]:
                reason = f"it has no {' or '.join(inside)}, which days before and after have"
                return reason, self.calendar.is_working(day)
            return f"the log of {_ROWS[lacking[0]]} does not reach this day", False
        if self.calendar.clocks_change(day):
            return "the clocks change within its work window", False
        if observed.mean() < self.checks.min_observed:
            reason = f"outages leave {observed.mean():.0%} of the work window"
            return (NOT_REACHED, False) if self._cut_short(day, observed) else (reason, True)
        for feed in () if self._fleet_is_small else self._volumes:
            ratio = self._volume_ratio(feed, day, observed)
            if not 1 / self.checks.max_volume_ratio <= ratio <= self.checks.max_volume_ratio:
                if ratio < 1 and self._cut_short(day, self._counts(feed, day) > 0):
                    return NOT_REACHED, False
                return f"it has {ratio:.2f} times the {_ROWS[feed]} of days of its kind", True
        return None, False

    @property
    def _fleet_is_small(self) -> bool:
        """Whether the fleet is so small that a quiet spell or day may be drivers' time off, and not an outage."""
        return self.log.fleet is not None and self.log.fleet < outages.SMALL_FLEET * self.checks.min_count

    def _dense(self, feed: str) -> bool:
        """Whether a day without any row of the feed cannot be chance."""
        totals = [counts.sum() for counts in self._volumes.get(feed, {}).values()]
        return feed == "gps" or bool(totals and np.median(totals) >= self.checks.min_count)

    def _cut_short(self, day: date, seen: Flags) -> bool:
        """Whether a feed's first day lacks its first period in ``seen`` [T], or its last day its last."""
        return any(
            (day == first and not seen[0]) or (day == last and not seen[-1]) for first, last in self._spans.values()
        )

    def _volume_ratio(self, feed: str, day: date, observed: Flags) -> float:
        """The ratio of the day's rows to the usual number in its observed periods; 1 if too few to judge."""
        if (usual := self._usual.get((feed, self._kind(day)))) is None:
            return 1.0
        profile, total = usual
        due = total * (profile[observed].sum() / profile.sum() if profile.any() else observed.mean())
        return float(self._counts(feed, day)[observed].sum() / due) if due >= self.checks.min_count else 1.0
