"""A day of taxi bookings and free taxis as a matching market. Preferences are assumed: it is a calibrated scenario.

A taxi has no destination of its own, so equation (9) becomes u = intercept + fare − cost·pickup distance + σ·ε.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl
from scipy.optimize import brentq

from flagfall.carpool.compare import Comparison, Trial, try_all
from flagfall.carpool.market import Market
from flagfall.carpool.parameters import PUBLISHED
from flagfall.carpool.routes import to_plane
from flagfall.carpool.rules import Options, match
from flagfall.carpool.shocks import pair_shocks
from flagfall.carpool.values import Beliefs
from flagfall.errors import EstimationError
from flagfall.parallel import Mapper, serial
from flagfall.study.sections.carpool import Replay
from flagfall.typing import Flags, Floats, Ints

SLICE_S = 30.0
"""Taxis are placed afresh for the bookings of each such stretch."""
TOLERANCE = 0.01
_TAIL_S = 3_600.0
_KEY_S = 1e6


@dataclass(frozen=True)
class Day:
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
    ) -> "Day":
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
        """How long a taxi stays free if no booking takes it: exponential, with bookings as censoring."""
        return float(np.diff(self.spells).sum()) / max(int((~self.ended_by_booking).sum()), 1)

    def place_of(self, spells: Ints, time: float) -> Floats:
        """Each spell's last position by ``time``, or its first if it has not begun."""
        wanted = spells * _KEY_S + np.maximum(time, self.spells[spells, 0])
        return self.ping_places[np.searchsorted(self.ping_keys, wanted, side="right") - 1]


def _since(column: str, opens: datetime) -> pl.Expr:
    return (pl.col(column).dt.epoch("us") - round(opens.timestamp() * 1e6)) / 1e6


def _free_pings(pings: pl.DataFrame, opens: datetime, length: float, silence_s: float) -> pl.DataFrame:
    """The vacant pings, each with when it stops holding, whether it starts a spell, and whether a booking follows."""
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


@dataclass(frozen=True)
class Offers:
    """One draw of the day: who is offered which booking, before the intercept decides who would accept."""

    market: Market
    """Its pairs are all offers, and its utilities lack the intercept."""
    pickup_km: Floats

    def accepted(self, intercept: float) -> tuple[Market, Floats]:
        """The market proper, and its pairs' pickup distances."""
        offered = self.market
        keep = np.flatnonzero(offered.utility + intercept > 0)
        pairs = {"driver": offered.driver[keep], "passenger": offered.passenger[keep]}
        return replace(offered, **pairs, utility=offered.utility[keep] + intercept), self.pickup_km[keep]  # type: ignore[arg-type]


def draw_offers(day: Day, assumed: Replay, seed: int) -> Offers:
    """Draws the riders' horizons, the pairs' ε, and how much longer the taxis that took a booking would have stayed."""
    rng = np.random.default_rng([seed, 5])
    riders = np.column_stack([day.asked, day.asked + rng.exponential(60 * assumed.rider_horizon_min, len(day.asked))])
    taxis = day.spells.copy()
    taxis[:, 1] += day.ended_by_booking * rng.exponential(day.mean_spell_s, len(taxis))
    arrival, deadline = np.ascontiguousarray(taxis.T)
    found = []
    for group in np.split(np.arange(len(riders)), np.flatnonzero(np.diff(day.asked // SLICE_S)) + 1):
        start, end = riders[group, :1], riders[group, 1:]
        near = np.flatnonzero((arrival <= end.max()) & (deadline >= start.min()))
        (x, y), (rider_x, rider_y) = day.place_of(near, float(start.mean())).T, day.places[group].T[:, :, None]
        squared = np.square(x - rider_x) + np.square(y - rider_y)
        j, i = np.nonzero((squared <= assumed.radius_km**2) & (arrival[near] <= end) & (deadline[near] >= start))
        queue = 2 * j + (arrival[near[i]] > start[j, 0])
        order = np.argsort(queue + squared[j, i] / (2 * assumed.radius_km**2), kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(queue[order], queue[order])
        j, i = j[order[rank < assumed.candidates]], i[order[rank < assumed.candidates]]
        found.append((near[i], group[j], np.sqrt(squared[j, i])))
    i, j, km = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((j, i))
    i, j, km = i[order], j[order], km[order]
    utility = day.fare[j] + day.fare.mean() * (assumed.noise_sd * pair_shocks(i, j, seed) - assumed.pickup_cost * km)
    value, discounts = assumed.ride_value * day.fare, (assumed.driver_discount, assumed.rider_discount)
    return Offers(Market(taxis, riders, i, j, utility, value, np.zeros(len(riders)), *discounts), km)


def _with_beliefs(options: Options, market: Market, day: Day, assumed: Replay) -> Options:
    """Drivers expect bookings to vanish at the rate that the riders' horizon and the share served imply."""
    vanish_rate = 1 / (60 * assumed.rider_horizon_min * max(1 - float(day.served.mean()), 0.05))
    beliefs = replace(Beliefs.from_market(market), vanish_rate=vanish_rate)
    return replace(options, beliefs=beliefs, check_rate=PUBLISHED.check_rate)


@dataclass(frozen=True)
class Calibration:
    """What today's rule serves at the ``intercept``, and whether that has ``met`` the observed share."""

    intercept: float
    served_share: float
    met: bool


def calibrate(day: Day, assumed: Replay, options: Options) -> Calibration:
    """The intercept at which today's rule serves the observed share of bookings, at most one mean fare."""
    offers, observed = draw_offers(day, assumed, options.seed), float(day.served.mean())
    tried: dict[float, float] = {}

    def excess(intercept: float) -> float:
        if intercept not in tried:
            market = offers.accepted(intercept)[0]
            matching = match(assumed.today, market, _with_beliefs(options, market, day, assumed))
            tried[intercept] = len(matching.pairs) / len(day.asked)
        return 0.0 if abs(tried[intercept] - observed) < TOLERANCE / 5 else tried[intercept] - observed

    highest = float(day.fare.mean())
    if excess(highest) > 0:
        brentq(excess, -float(offers.market.utility.max()), highest, xtol=1e-3 * highest)
    intercept = min(tried, key=lambda level: abs(tried[level] - observed))
    return Calibration(intercept, tried[intercept], abs(tried[intercept] - observed) <= TOLERANCE)


@dataclass(frozen=True)
class _Replay:
    day: Day
    assumed: Replay
    intercept: float
    trials: tuple[Trial, ...]
    options: Options
    commission: float


def _one_draw(job: _Replay, seed: int) -> Floats:
    market, pickup_km = draw_offers(job.day, job.assumed, seed).accepted(job.intercept)
    options = _with_beliefs(replace(job.options, seed=seed), market, job.day, job.assumed)
    span = 0.0, job.day.length_s
    return try_all(
        job.trials, market, options, fare=job.day.fare, detour_km=pickup_km, span=span, commission=job.commission
    )


def replay(
    day: Day,
    assumed: Replay,
    intercept: float,
    trials: Sequence[Trial],
    *,
    options: Options,
    commission: float,
    mapper: Mapper = serial,
) -> Comparison:
    """Each trial on each draw of the day. A "driver" is a free spell, and the "detour" is the line to the rider."""
    job = _Replay(day, assumed, intercept, tuple(trials), options, commission)
    seeds = [options.seed + draw for draw in range(assumed.draws)]
    return Comparison(job.trials, np.array(mapper(_one_draw, job, seeds, label="replays")))
