"""Taxi markets: would-be riders, fares, waits and the outside option for each hour, origin and destination."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio
from flagfall.market.waits import PeriodWaits
from flagfall.store.tables.demand import MODES
from flagfall.study.sections.demand import Demand, dimensions
from flagfall.typing import Flags, Floats, Ints

MARKET = "hour*origin*destination"
_LEAST_OWN_SHARE = 0.2
"""The least share of a market's street riders who chose to hail, and did not fall back from a failed booking."""


@dataclass(frozen=True)
class Travel:
    """The markets of a mean working day. The first three arrays are ``[hour, origin, destination, mode]``."""

    riders: Floats
    """Would-be riders: street arrivals, and bookings served or not."""
    fares: Floats
    waits: Floats
    street_served: Floats
    """``[hour, origin]``: the share of street riders who find a taxi."""
    outside: Floats
    """``[hour, origin, destination]``: public transport trips; all 0 when there are no counts."""
    outside_per_rider: float
    days: float

    @property
    def counted(self) -> bool:
        """Whether market size comes from public transport counts, and is not assumed."""
        return bool(self.outside.any())

    @property
    def size(self) -> Floats:
        taxi = self.riders.sum(-1)
        return taxi + (self.outside if self.counted else self.outside_per_rider * taxi)


def transit_array(trips: pl.DataFrame, sample: Sample) -> Floats:
    """``[hour, origin, destination]`` from rows of hour, origin, destination and trips.

    An hour that the work window only partly covers gets that part of its trips.
    """
    hours, zones = sample.clock_hours.tolist(), sample.zones.tolist()
    axes = {"hour": hours, "origin": zones, "destination": zones}
    trips = trips.filter(pl.col(name).is_in(labels) for name, labels in axes.items())
    places = (
        trips[name].replace_strict(labels, range(len(labels)), return_dtype=pl.Int64) for name, labels in axes.items()
    )
    transit = np.zeros((len(hours), len(zones), len(zones)))
    np.add.at(transit, tuple(place.to_numpy().astype(np.int64) for place in places), trips["trips"].to_numpy())
    return transit * (np.bincount(sample.hour) * sample.period_minutes / 60)[:, None, None]


def travel(
    sample: Sample,
    matching: MatchingFit,
    transit: Floats,
    usual_fares: Floats,
    settings: Demand,
    weights: Floats | None = None,
) -> Travel:
    """The markets when day d counts ``weights[d]`` times. ``usual_fares`` stand in where no trip was completed.

    Counts and fares are not shrunk: shrinking would erase the variation between hours that identifies demand.
    """
    weights = np.ones(sample.days) if weights is None else weights
    total = sample.pair_totals(weights)
    street, served, failed = total["street_trips"], total["bookings_served"], total["bookings_failed"]
    street_served = matching.street_served(sample.hour, np.tensordot(weights, sample.observed, 1) > 0)
    hailing, meeting = ratio(street, street_served[..., None]), matching.meeting
    if meeting:  # those who hail after a failed booking chose to book
        hailing = np.maximum(hailing - meeting.matching.fallback * failed, _LEAST_OWN_SHARE * hailing)
    would_be = np.stack([hailing, served + failed], axis=-1)
    riders = ratio(would_be, sample.days_observed(weights)[..., None, None])

    fare_sums = np.stack([total["street_fare_sum"], total["booking_fare_sum"]], axis=-1)
    waits = meeting.waits if meeting else PeriodWaits(settings.street_base_wait_min, sample.period_minutes)
    street_wait = waits.street(street_served)
    # (n + 1)/(served + 1) estimates 1/s almost without bias, where n/served overstates it in thin markets.
    booking_wait = waits.booking(sample.pickup_min[..., None], (served + 1) / (served + failed + 1))

    outside = transit * settings.transit_scale
    riders_where_counted = riders[outside > 0].sum()
    assumed = (settings.market_multiple - 1) * settings.transit_scale
    return Travel(
        riders=riders,
        fares=ratio(fare_sums, np.stack([street, served], axis=-1), usual_fares),
        waits=np.stack(np.broadcast_arrays(street_wait[..., None], booking_wait), axis=-1),
        street_served=street_served,
        outside=outside,
        outside_per_rider=float(outside.sum() / riders_where_counted) if riders_where_counted else assumed,
        days=float(weights.sum()),
    )


@dataclass(frozen=True)
class MarketSelection:
    """The markets to estimate on, and a count of the rest."""

    offered: Flags
    """``[hour, origin, destination, mode]``. A mode is not on offer in an origin where nobody ever asked for it."""
    large: Flags
    """``[hour, origin, destination]``: markets above the size threshold. Selection never depends on the taxi share."""

    @classmethod
    def of(cls, travel: Travel, min_market_size: float) -> "MarketSelection":
        offered = np.broadcast_to(travel.riders.any(axis=(0, 2), keepdims=True), travel.riders.shape)
        size = travel.size * travel.days * offered.any(-1)
        threshold = min(min_market_size, np.quantile(size[size > 0], 2 / 3)) if size.any() else 0.0
        return cls(offered, (size > 0) & (size >= threshold))

    def usable(self, travel: Travel) -> Flags:
        """Large markets in which every offered mode and the outside option have a positive share."""
        positive = ((travel.riders > 0) | ~self.offered).all(-1)
        return self.large & positive & ((travel.outside > 0) | (not travel.counted))

    def rows(self, travel: Travel) -> "ProductRows":
        return ProductRows(*np.nonzero(self.usable(travel)[..., None] & self.offered))

    def counts(self, travel: Travel) -> dict[str, int]:
        """The number of markets that are used, have a zero share, or are too small."""
        used, large = int(self.usable(travel).sum()), int(self.large.sum())
        return {"used": used, "zero_share": large - used, "small": self.large.size - large}


@dataclass(frozen=True)
class ProductRows:
    """Indices of the products in the dense arrays, sorted by market."""

    hour: Ints
    origin: Ints
    destination: Ints
    mode: Ints

    def __len__(self) -> int:
        return len(self.mode)

    def take(self, dense: Floats) -> Floats:
        """Each row's value from a dense ``[hour, origin, destination]`` array, with or without a last axis of modes."""
        return dense[(self.hour, self.origin, self.destination, self.mode)[: dense.ndim]]

    def levels(self, term: str) -> Ints:
        """An integer code for each level of a fixed effect such as ``hour*mode``."""
        parts = [getattr(self, name) for name in dimensions(term)]
        return np.ravel_multi_index(parts, [part.max(initial=0) + 1 for part in parts]).astype(np.int64)

    @property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.levels(MARKET), prepend=-1, append=-1))

    def by_mode(self, name: str, values: Floats) -> dict[str, Floats]:
        """``values`` times the dummy of each mode present."""
        return {f"{MODES[k]}_{name}": values * (self.mode == k) for k in np.unique(self.mode)}

    def describe(self, zones: Sequence[str], hours: Sequence[int], market: int) -> str:
        row = self.starts[market]
        origin, destination = zones[self.origin[row]], zones[self.destination[row]]
        return f"the market from {origin} to {destination} at {hours[self.hour[row]]:02d}:00"
