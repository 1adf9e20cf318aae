"""The settings and the map that determine how a log file is read."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl
from numpy.typing import ArrayLike

from flagfall.errors import UsageError
from flagfall.ingest.positions import Box
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.inputs import Inputs

READER_VERSION = 3
"""Raise it, with the version of the asset ``raw_files``, when the same file would now give other rows."""
FEWER_DATES = "Set calendar.first_day and last_day, or raise inputs.limits.days."
_CONVENTIONS = {"date_order", "decimal", "encoding", "missing", "max_unreadable_share"}


@dataclass(frozen=True)
class Area:
    """The parts of the map that the readers need."""

    box: Box
    """A bounding box in whole degrees, well outside the zones."""
    zone_of: Callable[[ArrayLike, ArrayLike], pl.Series]
    to_wgs84: Callable[[pl.Series, pl.Series, str], tuple[pl.Series, pl.Series]] | None = None
    """Converts positions to WGS84 from the given coordinate system."""


@dataclass(frozen=True)
class Context:
    """The settings and the map, as the readers of logs see them."""

    inputs: Inputs
    timezone: str
    area: Area | None = None
    first_day: date | None = None
    last_day: date | None = None
    tariffs: tuple[Tariff, ...] = ()
    day_start_minute: int = 0
    """The minute after midnight at which a day starts; 0 unless the work window crosses midnight."""
    dates: set[date] = field(default_factory=set, compare=False)
    """The dates seen in the files read so far."""

    def count_dates(self, more: Iterable[date]) -> None:
        """Add to `dates`, and refuse logs that pass ``inputs.limits.days``."""
        self.dates.update(more)
        if len(self.dates) > (most := self.inputs.limits.days):
            raise UsageError(f"The logs hold more than {most:,} dates. {FEWER_DATES}")

    def reader_key(self, feed: str, first_seen: date | None, last_seen: date | None) -> str:
        """A hash of exactly those settings that affect a file of this feed and these dates."""
        source = getattr(self.inputs, feed)
        parts: list[Any] = [
            READER_VERSION,
            self.inputs.model_dump(include=_CONVENTIONS),
            source.model_dump(exclude={"files"}),
            self.timezone,
            self.area and self.area.box,
            first_seen and max(first_seen, self.first_day or first_seen),
            last_seen and min(last_seen, self.last_day or last_seen),
        ]
        if feed != "gps":
            parts.append(self.inputs.postcode_digits)
        if self.day_start_minute:
            parts.append({"day_start_minute": self.day_start_minute})
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]
