"""Settings of the steps from staged logs to the estimation panel."""

from typing import Literal

from pydantic import Field

from flagfall.study.sections.base import Section


class Cleaning(Section):
    """Which jobs and pings are kept, and what is filled in. Every rule is counted in the ledger."""

    job_numbers: Literal["auto", "unique", "daily"] = "auto"
    """Whether job numbers are unique across the log, or restart each day. `auto` takes them to restart if some day
    shares a fifth of its numbers, and at least three, with other days.
    """
    products: tuple[str, ...] = ()
    """Keep only bookings of these products. Empty keeps all."""
    exclude_products: tuple[str, ...] = ()
    """Drop bookings of these products."""
    channels: tuple[str, ...] = ()
    """Keep only bookings made through these channels. Empty keeps all."""
    exclude_channels: tuple[str, ...] = ()
    """Drop bookings made through these channels."""
    min_duration_s: float = Field(default=10, gt=0)
    """Drop trips shorter than this many seconds."""
    max_duration_min: float = Field(default=180, gt=0)
    """Drop trips longer than this many minutes."""
    max_fare_ratio: float = Field(default=30, gt=1)
    """Drop trips whose fare is not positive, or is over this multiple of the day's median fare."""
    max_distance_km: float = Field(default=200, gt=0)
    """Drop trips whose distance is not positive, or is over this."""
    jump_km: float = Field(default=5, ge=0)
    """A step between pings, or a trip, is impossible if it is longer than this and faster than `jump_kmh`."""
    jump_kmh: float = Field(default=200, gt=0)
    """The speed above which a step or trip longer than `jump_km` is impossible."""
    jump_pings: int = Field(default=5, ge=1)
    """Drop a run of at most this many pings that impossible steps cut off from the track. Longer runs are kept."""
    silence_min: float = Field(default=10, gt=0, le=720)
    """A taxi that sends no ping for longer than this is off duty."""
    zone_from_gps_min: float = Field(default=3, ge=0, le=720)
    """Place an end of a trip that has no known place at the taxi's nearest ping within this many minutes. 0 turns it
    off.
    """
    keep_off_map: bool = True
    """Keep a trip with one end on the map and the other off it or blank. That end takes the nearest zone within a
    degree or, without a position, the zone of the other end. False drops the trip.
    """
    spread_rounded_times: bool = True
    """Where times are rounded to more than a period, move each job to a random instant within the rounding step that
    follows its time. It keeps its hour and day.
    """
    assumed_pickup_min: float = Field(default=5, ge=0)
    """The time from request to pickup assumed for a served booking that lacks one of the two. It is used only if no
    booking of that day has both; otherwise their median is.
    """
    impute_fare: bool = True
    """Give a trip without a fare the tariff's. Otherwise it is dropped."""
    impute_distance: bool = True
    """Give a trip without a distance `detour` times the straight line. Otherwise it is dropped."""
    detour: float = Field(default=1.3, ge=1)
    """Road distance over straight-line distance, where the logs give none."""
    spread_destinations: bool = True
    """Allocate bookings without a destination by their origin's destination shares. False leaves them out of flows."""
    advance_min: float = Field(default=15, ge=0)
    """A booking for more than this many minutes ahead is an advance booking. It is kept in `trips` and `bookings`, but
    is not spot demand: in the panel its taxi exits and enters again.
    """
    retry_min: float = Field(default=10, ge=0)
    """A rider's attempt within this many minutes of an unserved or cancelled one is the same request, which takes the
    period of the first attempt and the outcome of the last. 0 turns it off.
    """
    count_cancellations: bool = False
    """Count riders' cancellations as failed bookings. This inflates the gain from auto-accept."""
    shift_gap_hours: float = Field(default=6, gt=0, le=24)
    """A driver's shift ends at a gap between jobs of at least this many hours."""


class Merging(Section):
    """Merging of thin zones. The zone with the fewest pickups joins its thinnest neighbour, within its region if it
    can, or the nearest zone if it has no neighbour. A merged zone takes the name and region of its busiest member.
    """

    min_trips_per_day: float = Field(default=20, ge=0)
    """A zone with fewer pickups than this in a working day's window is merged. Queue zones never are."""
    min_zones: int = Field(default=4, ge=1)
    """Stop merging at this many zones, however thin."""
    max_zones: int = Field(default=60, ge=1)
    """Go on merging until there are no more zones than this."""
    min_rank_hails: float = Field(default=0, ge=0)
    """A queue zone with fewer street hails than this in a working day's window is an ordinary zone."""
    drop: tuple[str, ...] = ()
    """Zones to leave out of the market. A taxi that goes there exits."""


class Checks(Section):
    """When a day's data counts as faulty."""

    min_coverage: float = Field(default=0.5, ge=0, le=1)
    """A day fails if a smaller share of its jobs was made by a taxi with GPS."""
    min_agreement: float = Field(default=0.8, ge=0, le=1)
    """A day fails if GPS shows the taxi occupied at the middle of a smaller share of its trips."""
    min_count: int = Field(default=30, ge=1)
    """Shares and volumes are judged only where at least this many jobs, or taxis with GPS, are expected."""
    outage_share: float = Field(default=0.5, ge=0, lt=1)
    """A run of periods with under 80% of the usual pings is an outage if one of them has under this share. The usual
    count is the median of at least three days of the same kind, scaled to the day's level.
    """
    min_observed: float = Field(default=0.5, ge=0, le=1)
    """A day fails if outages leave less than this share of its work window."""
    max_volume_ratio: float = Field(default=2, gt=1)
    """A day fails if a feed has over this multiple of the median rows of days of its kind, or under its inverse.
    Working days are one kind, and each day of rest is another.
    """


class Pickups(Section):
    """Measurement of pickup legs: the drive from accepting a booking to reaching the rider."""

    radius_km: float = Field(default=1, gt=0)
    """Vacant taxis within this straight-line distance count as being around a booking."""
    prior_bookings: float = Field(default=20, gt=0)
    """The weight of the prior, in bookings, when a zone-hour is shrunk toward its zone, and a zone toward the city."""
    assumed_kmh: float = Field(default=25, gt=0)
    """The speed on the way to a rider, used only where there is no GPS."""
