"""Spells between a taxi's drop-off and its next job: as the trips show them, and as an equilibrium implies them.

They are counted by drop-off zone, time of day, how far the next job is (the same zone, a neighbour, or further) and
length. Axes are D days, T periods, Z zones, S stretches of the day and B bins of length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from flagfall.estimate.sample import Sample
from flagfall.market.arrays import Equilibrium, Market, Record, ratio
from flagfall.typing import Flags, Floats, Ints

LONGEST = 24
"""The longest spell counted, in periods. A longer one is taken to be time off duty."""
BIN_STARTS = (0, 2, 4, 8, 16)
"""The first bin holds two periods, because a real taxi can cross a border within the period of its drop-off."""
STRIDE = 3
"""To save time, the model starts spells only in the middle period of each block of this many."""
STRETCH = 4 * STRIDE
"""The periods pooled into one stretch of the day. Variation between stretches separates σ_m from a zone's appeal."""


def bins_of(periods: int) -> Ints:
    """The bin of each length that is counted, in a window of so many periods."""
    return np.searchsorted(BIN_STARTS, np.arange(min(LONGEST, max(periods // 3, 1))), side="right") - 1


def mean_periods(by_bin: Floats, periods: int) -> float:
    """The mean length of the spells counted in `by_bin` [B], each at the middle of its bin."""
    bins = bins_of(periods)
    return float(by_bin @ (np.bincount(bins, np.arange(len(bins))) / np.bincount(bins)) / by_bin.sum())


def _how_far(borders: Flags) -> Ints:
    """[Z, Z] 0 within a zone, 1 between neighbours, and 2 otherwise."""
    return np.where(np.eye(len(borders), dtype=bool), 0, np.where(borders, 1, 2))


@dataclass(frozen=True)
class Spells(Record):
    """The observed spells that cannot be cut short by the end of the window or by an outage."""

    starts: Floats
    """[D, T, Z] By the period and zone in which the taxi falls vacant."""
    counts: Floats
    """[D, Z, S, 3, B]"""

    @classmethod
    def of(cls, rows: pl.DataFrame, sample: Sample) -> Self:
        """`rows` has date, period (from 1, when the taxi is due), length in periods, origin, destination and spells."""
        days, periods, zones = sample.observed.shape
        bins = bins_of(periods)
        rows = rows.filter(pl.col("length") < len(bins), pl.col("period") + len(bins) <= periods)
        day = np.searchsorted(sample.dates, rows["date"].to_numpy())
        first, length = rows["period"].to_numpy() - 1, rows["length"].to_numpy()
        origin, destination = (
            rows[end].replace_strict(sample.zones.tolist(), range(zones), return_dtype=pl.Int64).to_numpy().astype(int)
            for end in ("origin", "destination")
        )
        masked = np.cumsum(np.pad(~sample.observed.all(axis=2), ((0, 0), (1, 0))), axis=1)
        seen = rows["spells"].to_numpy() * (masked[day, first + len(bins)] == masked[day, first])
        stretches = -(-max(periods - len(bins), 1) // STRETCH)
        starts, counts = np.zeros((days, periods, zones)), np.zeros((days, zones, stretches, 3, bins[-1] + 1))
        np.add.at(starts, (day, first, origin), seen)
        np.add.at(
            counts, (day, origin, first // STRETCH, _how_far(sample.can_move)[origin, destination], bins[length]), seen
        )
        return cls(starts, counts)

    def total(self, weights: Floats) -> tuple[Floats, Floats]:
        """`starts` and `counts`, summed over the weighted days."""
        return np.tensordot(weights, self.starts, 1), np.tensordot(weights, self.counts, 1)


def expected_spells(
    market: Market, found: Equilibrium, starts: Floats, borders: Flags, break_share: float = 0.0
) -> Floats:
    """[Z, S, 3, B] Where and when the spells of `starts` [T, Z] end, given that they are short enough to be counted.

    This is the exact mean over simulated taxis, so the optimiser meets no simulation noise. A spell that includes a
    break has a uniform length, and ends in a zone in proportion to its pickups.
    """
    periods, zones = starts.shape
    bins = bins_of(periods)
    blocks = np.arange(0, max(periods - len(bins), 1), STRIDE)
    begun, middle = np.add.reduceat(starts, blocks, axis=0), np.minimum(blocks + STRIDE // 2, periods - len(bins))
    jobs = found.street_trips + found.booked_trips
    hired = ratio(jobs, found.taxis)
    takes = np.ones((zones, zones), int) if market.move_periods is None else np.maximum(market.move_periods, 1)

    searching = np.zeros((len(bins), len(blocks), zones, zones))  # [length, start, drop-off zone, zone now]
    searching[0] = np.eye(zones)
    ends = np.zeros((bins[-1] + 1, len(blocks), zones, zones))
    for length, here in enumerate(searching):
        chance = hired[middle + length][:, None, :]
        ends[bins[length]] += here * chance
        left, moves = here * (1 - chance), found.moves[middle + length]
        for away in np.unique(takes[takes < len(bins) - length]):
            searching[length + away] += left @ (moves * (takes == away))

    searched = np.einsum("bsij,si->isjb", ends, ratio(begun, ends.sum(axis=(0, 3))))
    anywhere = np.outer(ratio(jobs.sum(axis=0), jobs.sum()), np.bincount(bins) / len(bins))
    by_pair = (1 - break_share) * searched + break_share * begun.T[..., None, None] * anywhere
    by_stretch = np.add.reduceat(by_pair, np.flatnonzero(blocks % STRETCH == 0), axis=1)
    return np.einsum("isjb,ijk->iskb", by_stretch, np.eye(3)[_how_far(borders)])


def headline_moments(counts: Floats, periods: int, period_minutes: float) -> dict[str, float]:
    """Three summary moments of `counts` [Z, S, 3, B], for the report."""
    by_bin = counts.sum(axis=(0, 1, 2)) / counts.sum()
    return {
        "same_zone_share": float(counts[:, :, 0].sum() / counts.sum()),
        "quick_share": float(by_bin[0]),
        "vacant_min": mean_periods(by_bin, periods) * period_minutes,
    }
