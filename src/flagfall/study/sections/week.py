"""The kinds of day that make up a year, and groups of zones."""

from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.city import WEEK, Weekday

DayName = Weekday | Literal["holiday"]


class Week(Section):
    """How `calendar.cover = "week"` models every hour of the year."""

    kinds: dict[str, tuple[DayName, ...]] = {  # noqa: RUF012 - pydantic copies defaults
        "working": WEEK[:4],
        "friday": ("fri",),
        "saturday": ("sat",),
        "sunday": ("sun", "holiday"),
    }
    """The kinds of day, each with its weekdays. Every weekday comes once. Unless listed, `holiday` goes with `sun`."""
    days_per_kind: int = Field(default=12, ge=2)
    """The most days of a kind that are modelled, spread evenly over the sample. Totals are scaled to all its days."""
    draws: int = Field(default=10, ge=0)
    """Yearly intervals and ranges use this many of the bootstrap draws. With under 3 there are none. Without GPS each
    draw infers vacant taxis for 24 hours, so fewer draws save much time.
    """
    city_factor: PositiveFloat = 1.0
    """Scales yearly totals from the logs to the city: 4 for an operator with a quarter of the city's trips. With any
    other value than 1, every yearly row is marked `assumed`.
    """

    @field_validator("kinds")
    @classmethod
    def _each_day_once(cls, kinds: dict[str, tuple[DayName, ...]]) -> dict[str, tuple[DayName, ...]]:
        listed: list[str] = [day for days in kinds.values() for day in days]
        if wrong := [day for day in (*WEEK, "holiday") if listed.count(day) > 1 or (day in WEEK and day not in listed)]:
            raise ValueError(f"list each weekday under exactly one kind, which {', '.join(wrong)} is not")
        if not all(kinds.values()):
            raise ValueError("a kind needs at least one day")
        return kinds


class Groups(Section):
    """Groups of zones, such as boroughs or income bands, by which gains and losses are added up. The map's regions
    are one grouping already."""

    columns: tuple[str, ...] = ()
    """Columns of `file`, or without one of the zone map, each of which gives the zones' groups."""
    file: str = ""
    """A table with a column `zone`, by name or id, and the `columns`, or by default a column `group`."""
