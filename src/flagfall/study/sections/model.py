"""The form of the market model, and what is known of dispatch."""

from typing import Literal

from pydantic import Field

from flagfall.study.sections.base import Section


class ModelSettings(Section):
    """The form of the market model."""

    form: Literal["density", "urn-ball"] = "density"
    """`density`: hails and pickups follow the density of idle taxis. `urn-ball`: the matching of Buchholz (2015)."""


class Dispatch(Section):
    """How bookings reach drivers today, and what riders do when theirs fails. The urn-ball form reads only
    `commission`."""

    commission: float = Field(default=0.0, ge=0, le=0.9)
    """The operator's share of booked fares today. The logs' fares are what riders pay, before it is taken."""
    automatic: bool | None = None
    """Whether drivers must already accept every booking. Left out, it is inferred from the share served."""
    time_out_min: float | None = Field(default=None, ge=0, le=60)
    """How long a rider waits before a booking fails. Left out, it is read from failed bookings' end times, or is 3."""
    fallback_share: float | None = Field(default=None, ge=0, le=1)
    """The share of riders who hail after their booking fails. Left out, it is estimated, or is 0."""
    reach_share: float = Field(default=0.99, ge=0.5, lt=1)
    """The share of bookings that have an idle taxi in range. It is used only where GPS does not measure it."""
