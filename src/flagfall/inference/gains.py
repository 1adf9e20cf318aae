"""Who gains and who loses: changes in money by zone and by group of zones, ranked and with ranges."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import polars as pl

from flagfall.estimate.drawn import FEWEST_DRAWS
from flagfall.inference.changes import PARTIES
from flagfall.inference.counterfactuals import Counterfactuals
from flagfall.inference.ranges import band, size
from flagfall.market.arrays import Record, ratio
from flagfall.typing import Floats, Names

FEWEST_TRIPS = 400
"""A group with fewer trips is not ranked. A Poisson count of 400 has a 95% interval of ±10%."""


@dataclass(frozen=True)
class ZoneMoney(Record):
    """R results, P `PARTIES` and Z zones."""

    scenario: Names
    """[R]"""
    horizon: Names
    change: Floats
    """[R, P, Z]"""
    draws: Floats
    """[draws, R, P, Z]"""
    stake: Floats
    """[R, P, Z] What the change would be if the party's total moved by the scenario's root mean square change."""
    allowance: Floats
    """[P] The allowance for model error."""

    @classmethod
    def of(cls, found: Counterfactuals) -> Self:
        estimate, today = found.changes.estimate, found.today.totals
        assert estimate.money is not None, "every estimate has it"
        draws = [draw.money for draw in found.changes.succeeded if draw.money is not None]
        riders, drivers = (np.abs(today[name]).sum(axis=0) for name in ("rider_surplus", "fares"))
        scenario, horizon = np.array(list(found.results)).T
        return cls(
            scenario,
            horizon,
            estimate.money,
            np.reshape(draws, (-1, *estimate.money.shape)),
            size(estimate.percent)[..., None] / 100 * np.array([riders, drivers, np.hypot(riders, drivers)]),
            np.array([found.allowance[kind] for kind in ("surplus", "other", "surplus")]),
        )


def each_zone(zones: pl.DataFrame) -> pl.DataFrame:
    """``market_zones`` as the `members` of `gains`, each a group of its own."""
    return zones.select(grouping=pl.lit("zone"), name="zone", market_zone="zone", trips_per_day="trips_per_day")


def gains(money: ZoneMoney, zones: list[str], members: pl.DataFrame, days: int) -> pl.DataFrame:
    """The table ``gains``. `members` lists ``grouping``, ``name``, ``market_zone`` and ``trips_per_day``.

    A market zone that lies in several groups is shared between them by its trips.
    """
    frames = []
    for (grouping,), rows in members.group_by("grouping", maintain_order=True):
        names = rows["name"].unique().sort().to_list()
        trips = np.zeros((len(zones), len(names)))
        places = [zones.index(zone) for zone in rows["market_zone"]], [names.index(name) for name in rows["name"]]
        np.add.at(trips, places, rows["trips_per_day"].to_numpy() + 1e-9)
        share = ratio(trips, trips.sum(axis=1, keepdims=True))
        change = money.change @ share
        ends = np.full((2, *change.shape), np.nan)
        if len(money.draws) >= FEWEST_DRAWS:
            low, high = band(money.draws @ share)
            error = money.allowance[:, None] * np.hypot(change, money.stake @ share)
            ends[:] = (
                change - np.hypot((change - low).clip(0), error),
                change + np.hypot((high - change).clip(0), error),
            )
        results, counted = zip(money.scenario.tolist(), money.horizon.tolist(), strict=True), trips.sum(axis=0).tolist()
        keys = [
            (*result, party, grouping, name, count)
            for result, party, (name, count) in product(results, PARTIES, zip(names, counted, strict=True))
        ]
        frame = pl.DataFrame(keys, ["scenario", "horizon", "party", "grouping", "name", "trips"], orient="row")
        frames.append(frame.with_columns(gain=change.ravel(), range_low=ends[0].ravel(), range_high=ends[1].ravel()))
    thin = pl.col("trips") * days < FEWEST_TRIPS
    rank = pl.when(~thin).then("gain").rank("ordinal", descending=True).over("scenario", "horizon", "party", "grouping")
    return pl.concat(frames).filter(pl.col("scenario") != "no_change").with_columns(thin=thin, rank=rank).fill_nan(None)
