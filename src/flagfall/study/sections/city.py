"""The place, its calendar and its tariffs."""

from datetime import date, time
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, Field, field_validator, model_validator

from flagfall.study.sections.base import Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _clock(value: object) -> object:
    """Accept ``6:00`` and ``24:00`` as people type them. A bare number would be read as seconds, so refuse it."""
    if isinstance(value, int | float):
        raise ValueError('write a time of day such as "06:00"')
    if isinstance(value, str):
        value = value.strip()
        return "00:00" if value == "24:00" else value.zfill(5)
    return value


Clock = Annotated[time, BeforeValidator(_clock)]


def minute_of_day(clock: time, *, is_end: bool = False) -> int:
    """Minutes since midnight. An end of 00:00 is the midnight that closes the day."""
    return clock.hour * 60 + clock.minute or (1440 if is_end else 0)


class CitySettings(Section):
    """The place that the logs come from."""

    name: str = "Unnamed city"
    """Shown in the report."""
    timezone: str = "UTC"
    """The IANA zone of the logs' wall-clock times, such as "Asia/Singapore"."""
    currency: str = "$"
    """Printed before amounts of money."""
    synthetic: bool = False
    """Labels every result as coming from a simulated city."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('not a time zone; write an IANA name such as "Asia/Singapore"') from None
        return name


class CalendarSettings(Section):
    """Which days and hours are studied."""

    first_day: date | None = None
    """Rows before this local date are dropped and counted."""
    last_day: date | None = None
    """Rows after this local date are dropped and counted."""
    window_start: Clock = time(6)
    """The work window opens at this local time."""
    window_end: Clock = time(16)
    """The work window closes at this local time. If that is on the next day, every day of the study runs until then, so
    a night belongs to the day on which it began, and changing the time reads the raw files again. The same time as
    `window_start` gives 24 hours.
    """
    period_minutes: int = Field(default=5, ge=1, le=60)
    """The length of a period. It must divide an hour."""
    weekdays: tuple[Weekday, ...] = Field(default=WEEK[:5], min_length=1)
    """The days of the week that count as working days."""
    country: str | None = None
    """Whose public holidays are left out: an ISO code such as "SG", or with a subdivision, "US-CA"."""
    holidays: tuple[date, ...] = ()
    """Further days to leave out of the working days."""
    cover: Literal["window", "week"] = "window"
    """`window` models the work window of working days. `week`, which `flagfall init` writes, also models every hour of
    each kind of day and adds yearly totals.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        start, end = minute_of_day(self.window_start), minute_of_day(self.window_end, is_end=True)
        if 60 % self.period_minutes:
            raise ValueError("period_minutes must divide 60")
        if end <= start and start % 60 and start // 60 == (end - 1) // 60:
            raise ValueError("a window may not end in the hour in which it starts; start it on the hour")
        if self.cover == "week" and self.day_start_minute % 60:
            raise ValueError('with cover = "week", a window that crosses midnight must end on the hour')
        if start % self.period_minutes or end % self.period_minutes:
            raise ValueError("window_start and window_end must fall on whole periods")
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self

    @property
    def day_start_minute(self) -> int:
        """When a day of the study begins: at midnight, or when a window that crosses midnight closes."""
        end = minute_of_day(self.window_end)
        return end if end <= minute_of_day(self.window_start) else 0

    def whole_day(self) -> Self:
        """The same days, with a window of 24 hours."""
        start = time(*divmod(self.day_start_minute, 60))
        return self.model_copy(update={"window_start": start, "window_end": start})


class Surcharge(Section):
    """An addition to the metered fare, for trips that start at certain times or places."""

    name: str = ""
    """A label for the reader of the study file."""
    share: float = Field(default=0.0, ge=0)
    """The part of the metered fare that is added: 0.25 for 25%."""
    amount: float = 0.0
    """The sum that is added."""
    start: Clock = time(0)
    """It applies from this local time."""
    end: Clock = time(0)
    """It applies until this local time, which may be on the next day."""
    weekdays: tuple[Weekday, ...] = WEEK
    """The days on which it applies."""
    origins: tuple[str, ...] = ()
    """The pickup zones to which it applies; none means all."""
    channel: Literal["any", "street", "booking"] = "any"
    """The kind of trip to which it applies. A booking fee is a surcharge on bookings."""


class FlatFare(Section):
    """One price, in place of the meter, for trips between a zone and certain places, in either direction."""

    zone: str
    """One end of the trip, such as an airport."""
    between: tuple[str, ...] = Field(min_length=1)
    """The other end: names of zones or regions."""
    amount: float = Field(gt=0)
    """The fare. Surcharges come on top."""


class Tariff(Section):
    """The meter's rule from a given day."""

    since: date = Field(default=date(1900, 1, 1), alias="from")
    """The first day of this tariff."""
    flag_down: float = Field(ge=0)
    """The fare on boarding."""
    flag_down_km: float = Field(default=0.0, ge=0)
    """The distance that the flag-down fare includes."""
    per_km: float = Field(ge=0)
    """The fare for each further kilometre."""
    long_trip_km: float | None = Field(default=None, gt=0)
    """Beyond this distance `per_km_long` applies."""
    per_km_long: float | None = Field(default=None, ge=0)
    """The fare for each kilometre beyond `long_trip_km`."""
    per_waiting_min: float = Field(default=0.0, ge=0)
    """The fare for a minute spent standing."""
    surcharges: tuple[Surcharge, ...] = ()
    """Additions by time and place."""
    flat_fares: tuple[FlatFare, ...] = ()
    """Trips that the meter does not price."""
