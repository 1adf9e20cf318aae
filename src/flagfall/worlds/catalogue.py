"""The worlds, the policies whose true effects are measured, and the clock that they share.

These are the test set, so their values never change. Add a world instead of editing one.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from flagfall.errors import UsageError
from flagfall.typing import Flags, Floats

# Times are minutes after midnight, and arrays by hour run from 05:00. A world that closes at night uses the first 12.
OPEN = 300.0
KMH = np.array([30, 27, 21, 19, 22, 24, 24, 23, 24, 24, 23, 21.0, 20, 21, 24, 27, 29, 31, 33, 34, 35, 35, 35, 33])

POLICIES: dict[str, dict[str, Any]] = {
    "auto_accept": {"assigned_share": 1.0},
    "fleet_up_10": {"fleet": 1.1},
    "fare_up_10": {"fare": 1.1},
    "hide_destination": {"hidden": True},
    "assign_30": {"assigned_share": 0.3},
    "refusal_penalty_1": {"penalty": 1.0},
}
"""The change that each policy makes to a `World`."""
SCORED = ("auto_accept", "fleet_up_10", "fare_up_10")

Offers = Literal["in_turn", "broadcast", "longest_idle"]


@dataclass(frozen=True)
class World:
    """A city's roads, riders and dispatch, and the policy in force."""

    seed: int = 0
    taxis: int = 500
    travellers: float = 8000
    """Travellers an hour, before the hourly profile. Most take no taxi."""
    hail_appeal: float = -1.35
    booking_appeal: float = -1.9
    hails: bool = True
    fallback: float = 0.0
    """The share of riders who hail after their booking fails."""
    radius_km: float = 2.0
    """The range of dispatch, by road."""
    bother: float = 6.0
    """What taking a booking costs a driver, in money."""
    warm_up: int = 40
    """Burn-in days simulated before the logs begin."""
    policies: tuple[str, ...] = SCORED
    assigned_share: float = 0.0
    """The share of bookings that the nearest taxi must take."""
    hidden: bool = False
    """An offer shows neither destination nor fare."""
    penalty: float = 0.0
    """What a driver pays for refusing an offer."""
    fleet: float = 1.0
    fare: float = 1.0
    roads: Literal["grid", "river", "rings"] = "grid"
    offers: Offers = "in_turn"
    """Who gets an offer: the nearest taxis in turn, all in range at once, or those in range by longest idle time."""
    asked: int = 3
    """The most drivers asked in turn about one booking."""
    time_out_min: float = 3.0
    logs_time_out: bool = False
    """A failed booking's row says when it ended."""
    choice: Literal["logit", "nested", "probit"] = "logit"
    patience_min: float = 10.0
    """A hailer's mean patience, which has a gamma distribution."""
    patience_shape: float = 4.0
    round_the_clock: bool = False

    @property
    def hours(self) -> int:
        return 24 if self.round_the_clock else 12

    def in_window(self, minutes: Floats) -> Flags:
        """Outcomes are counted from 06:00 to 16:00, or round the clock from 20:00 to 03:00."""
        opens, closes = (20, 27) if self.round_the_clock else (6, 16)
        return (minutes >= 60 * opens) & (minutes < 60 * closes)


WORLDS = {
    "calm": World(policies=tuple(POLICIES)),
    "busy": World(seed=1, travellers=10_000, hail_appeal=-1.65, booking_appeal=-1.55, radius_km=4.0, bother=5.5),
    "fallback": World(fallback=1.0, warm_up=25),
    "assigned": World(assigned_share=1.0, warm_up=20),
    "platform": World(hails=False, booking_appeal=-1.05, radius_km=3.0, policies=tuple(POLICIES)),
    "river": World(
        seed=2,
        hail_appeal=-0.95,
        booking_appeal=-1.15,
        radius_km=1.5,
        bother=8.0,
        roads="river",
        offers="broadcast",
        time_out_min=4.0,
        logs_time_out=True,
        choice="nested",
        patience_min=6.0,
        patience_shape=1.0,
    ),
    "rings": World(
        seed=3,
        taxis=400,
        hail_appeal=-0.9,
        booking_appeal=-1.1,
        fallback=0.5,
        radius_km=1.75,
        bother=5.0,
        roads="rings",
        offers="longest_idle",
        asked=4,
        time_out_min=5.0,
        choice="probit",
        patience_min=14.0,
        patience_shape=2.0,
    ),
    "night": World(seed=4, taxis=700, travellers=6500, warm_up=25, round_the_clock=True),
}


def named(name: str, seed: int = 0) -> World:
    """One of `WORLDS`. A `seed` is added to its own, which gives another city of the same kind."""
    if name not in WORLDS:
        raise UsageError(f"There is no world {name!r}. Choose one of {', '.join(WORLDS)}.")
    return replace(WORLDS[name], seed=WORLDS[name].seed + seed)
