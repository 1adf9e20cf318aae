"""The data of a replay: a day's bookings, and the taxis' vacant spells from GPS."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from flagfall.carpool.routes import to_plane
from flagfall.errors import EstimationError
from flagfall.typing import Flags, Floats, Ints

_TAIL_S = 3_600.0
_KEY_S = 1e6


@dataclass(frozen=True)
class ReplayDay:
    """Bookings and spells of free taxis, in seconds from the opening of the work window and km from the city's middle.

    ``spells`` is [spell, 2]. ``ping_keys`` (spell·10⁶ + time, rising) and ``ping_places`` give the taxis' tracks.
    """

    length_s: float
    asked: Floats
    places: Floats
    fare: Floats
    served: Flags
    spells: Floats
    ended_by_booking: Flags
    ping_keys: Floats
    ping_places: Floats

    @classmethod
    def from_frames(
        cls, bookings: pl.DataFrame, pings: Iterable[pl.DataFrame], window: tuple[datetime, datetime], silence_s: float
    ) -> "ReplayDay":
        """``bookings`` has asked_at, lon, lat, fare and served, in order of time.

        Each frame of ``pings`` holds whole vehicles' vehicle_id, at, lon, lat and state, by vehicle and time.
        """
        opens, length = window[0], (window[1] - window[0]).total_seconds()
        parts = [_free_pings(frame, opens, length, silence_s) for frame in pings]
        if bookings.is_empty() or not any(part.height for part in parts):
            raise EstimationError("A replay needs spot bookings and free taxis within the work window.")
        free = pl.concat(parts).with_columns(spell=pl.col("first").cum_sum().cast(pl.Int64) - 1)
        spells = free.group_by("spell", maintain_order=True).agg(
            pl.col("time").first(), pl.col("until", "booked").last()
        )
        places = bookings.select("lon", "lat").to_numpy(order="c")
        centre = float(places[0, 0]), float(np.median(places[:, 1]))
        return cls(
            length_s=length,
            asked=bookings.select(_since("asked_at", opens)).to_series().to_numpy(),
            places=to_plane(places, centre),
            fare=bookings["fare"].to_numpy(),
            served=bookings["served"].to_numpy(),
            spells=spells.select("time", "until").to_numpy(order="c"),
            ended_by_booking=spells["booked"].to_numpy(),
            ping_keys=(free["spell"] * _KEY_S + free["time"]).to_numpy(),
            ping_places=to_plane(free.select("lon", "lat").to_numpy(order="c"), centre).astype(np.float32),
        )

    @property
    def mean_spell_s(self) -> float:
        """The mean of an exponential vacant spell, by maximum likelihood with bookings as censoring."""
        return float(np.diff(self.spells).sum()) / max(int((~self.ended_by_booking).sum()), 1)

    def place_of(self, spells: Ints, time: float) -> Floats:
        """Each spell's last position by ``time``, or its first if it has not begun."""
        wanted = spells * _KEY_S + np.maximum(time, self.spells[spells, 0])
        return self.ping_places[np.searchsorted(self.ping_keys, wanted, side="right") - 1]


def _since(column: str, opens: datetime) -> pl.Expr:
    return (pl.col(column).dt.epoch("us") - round(opens.timestamp() * 1e6)) / 1e6


def _free_pings(pings: pl.DataFrame, opens: datetime, length: float, silence_s: float) -> pl.DataFrame:
    """The vacant pings, each with the end of its interval, whether it starts a spell, and whether a booking follows."""
    time, vehicle, vacant = pl.col("time"), pl.col("vehicle_id"), pl.col("state") == "vacant"
    linked = ((vehicle == vehicle.shift(-1)) & (time.shift(-1) - time <= silence_s)).fill_null(False)
    return (
        pings.with_columns(time=_since("at", opens))
        .filter(time.is_between(-silence_s, length + _TAIL_S))
        .with_columns(
            until=pl.when(linked).then(time.shift(-1)).otherwise(time),
            first=~(linked & vacant).shift().fill_null(False),
            booked=linked & (pl.col("state").shift(-1) == "booked"),
        )
        .filter(vacant)
        .select("time", "until", "first", "booked", "lon", "lat")
    )
