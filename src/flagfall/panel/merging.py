"""Joining near-empty zones, so that every zone of the model has enough trips to be estimated."""

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import polars as pl

from flagfall.errors import EstimationError, UsageError
from flagfall.geo import distance_km
from flagfall.study.sections.cleaning import Merging
from flagfall.typing import Flags, Floats, Ints


@dataclass(frozen=True)
class MarketZones:
    """The tables ``market_zones``, ``zone_merges`` and ``market_neighbours``."""

    zones: pl.DataFrame
    merges: pl.DataFrame
    neighbours: pl.DataFrame


def merge_zones(zones: pl.DataFrame, borders: pl.DataFrame, rules: Merging) -> MarketZones:
    """Merge ``zones``, which also has the columns ``trips_per_day`` and ``visited`` (by any taxi or job).

    The thinnest zone joins the thinnest that it borders, within its region if it can, and the nearest if it borders
    none. That repeats until none is thin. Queue zones take no part. Zones never visited are left out.
    """
    _check_names(rules.drop, zones["zone"].to_list())
    kept = zones.filter("visited", ~pl.col("zone").is_in(list(rules.drop))).sort("zone")
    if kept.is_empty():
        raise EstimationError(
            "No trip or taxi falls in a zone within the work window. Check that the zone file covers the city, and "
            "the settings city.timezone, calendar.window_start, calendar.window_end and merging.drop."
        )
    row = {zone: k for k, zone in enumerate(kept["zone"])}
    touch = np.zeros((kept.height, kept.height), dtype=bool)
    for zone, neighbour in borders.select("zone", "neighbour").iter_rows():
        if zone in row and neighbour in row:
            touch[row[zone], row[neighbour]] = True
    lon, lat = kept["lon"].to_numpy(), kept["lat"].to_numpy()
    apart = distance_km(lon[:, None], lat[:, None], lon, lat)
    head = _heads(kept, touch, apart, rules)

    members = kept.with_columns(market_zone=kept["zone"].gather(head))
    heads = np.unique(head)
    np.fill_diagonal(touch, False)
    for lonely in heads[~touch[np.ix_(heads, heads)].any(axis=1)] if len(heads) > 1 else ():
        nearest = min(heads[heads != lonely], key=lambda other: apart[lonely, other])
        touch[lonely, nearest] = touch[nearest, lonely] = True
    first, second = (kept["zone"].gather(heads[side]) for side in np.nonzero(touch[np.ix_(heads, heads)]))
    return MarketZones(
        _describe(members),
        zones.select("zone", "trips_per_day").join(members.select("zone", "market_zone"), on="zone", how="left"),
        pl.DataFrame({"zone": first, "neighbour": second}),
    )


def _heads(zones: pl.DataFrame, touch: Flags, apart: Floats, rules: Merging) -> Ints:
    """[Z]: the busiest member of each zone's group. ``touch`` and ``apart`` [Z, Z] are updated as groups merge."""
    own, region = zones["trips_per_day"].to_numpy(), zones["region"].to_numpy()
    trips, head = own.copy(), np.arange(zones.height)
    free = np.flatnonzero(~zones["is_queue"].to_numpy())
    queues = zones.height - len(free)
    while len(free) > 1:
        thin, count = free[np.argmin(trips[free])], len(free) + queues
        if count <= rules.max_zones and (trips[thin] >= rules.min_trips_per_day or count <= rules.min_zones):
            break
        others = free[free != thin]
        bordering = others[touch[thin, others]]
        if len(bordering):
            other = min(bordering, key=lambda k: (region[k] != region[thin], trips[k]))
        else:
            other = others[np.argmin(apart[thin, others])]
        stays, goes = sorted((thin, other), key=lambda k: (-own[k], k))
        head[head == goes] = stays
        trips[stays] += trips[goes]
        touch[stays] = touch[:, stays] = touch[stays] | touch[goes]
        apart[stays] = apart[:, stays] = np.minimum(apart[stays], apart[goes])
        free = free[free != goes]
    return head


def _describe(members: pl.DataFrame) -> pl.DataFrame:
    weight = pl.when(pl.col("trips_per_day").sum() > 0).then("trips_per_day").otherwise(pl.col("area_km2") + 1)
    return (
        members.group_by("market_zone", maintain_order=True)
        .agg(
            pl.col("region", "is_queue").filter(pl.col("zone") == pl.col("market_zone")).first(),
            *(((pl.col(axis) * weight).sum() / weight.sum()).round(8).alias(axis) for axis in ("lon", "lat")),
            pl.col("area_km2", "trips_per_day").sum().round(8),
            members=pl.len(),
        )
        .rename({"market_zone": "zone"})
    )


def _check_names(wanted: tuple[str, ...], names: list[str]) -> None:
    for name in wanted:
        if name not in names:
            close = get_close_matches(name, names, n=1) or get_close_matches(name.upper(), names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "Write it as the table `zones` has it."
            raise UsageError(f"merging.drop: there is no zone {name!r}. {hint}")
