"""Estimating today's dispatch rule from single requests: its range, its time-out, and where its taxis come from."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from flagfall.estimate.sample import Sample
from flagfall.estimate.shrink import shrink
from flagfall.market.arrays import Record, ratio
from flagfall.market.dispatch import NEAREST_ELASTICITY
from flagfall.study.sections.model import Dispatch
from flagfall.study.sections.spans import ASSUMABLE
from flagfall.typing import Floats, Names

AUTOMATIC_SHARE, AUTOMATIC_DRIVE = 0.98, 0.9
"""Dispatch counts as automatic if two things hold. `AUTOMATIC_SHARE` is served of the requests whose nearest taxi is
closer than the median. And the drive from the nearest taxi would be at least `AUTOMATIC_DRIVE` of today's.
"""
OWN_ZONE_SHARE = 0.75
"""The prior share of bookings whose taxi comes from the rider's own zone."""
FEWEST_REQUESTS = 100
_PRIOR_REQUESTS = 20.0
_RANGE_QUANTILE = 0.999
_LEAST_SHARE = 0.005
"""A zone that supplies a smaller share of another zone's taxis is taken to supply none."""
PARAMETERS = (
    *("automatic", "time_out_min", "fallback", "reach_share", "range_km"),
    *("boarding_min", "nearest_drive", "leg_elasticity", "asked_elasticity"),
)
REQUESTS = pl.Schema(
    {
        **dict.fromkeys(("hour", "zone", "driver_zone"), pl.Int64),
        "served": pl.Boolean,
        **dict.fromkeys(("around", "nearest_km", "line_km", "pickup_min", "failed_after_min"), pl.Float64),
    }
)
"""Served and failed requests. Hours and zones are indices. ``around`` counts the vacant taxis near the rider."""


@dataclass(frozen=True)
class DispatchRule(Record):
    """The estimated dispatch rule. Fields without a docstring are as in `NearbyOffers`."""

    sources: Floats
    """[Z, Z] For each rider's zone, the share of taxis that come from each zone."""
    time_out_min: float
    automatic: bool
    fallback: float
    assumed: Names
    """The names in ``dispatch_parameters`` of what the logs do not show."""
    boarding_min: float = 0.0
    leg_elasticity: float = NEAREST_ELASTICITY
    asked_elasticity: float = 0.0
    reach_share: float = 1.0
    """The share of requests with a taxi in range."""
    range_km: float | None = None
    out_of_range: Floats | None = None
    """[H, Z] The share of failures that had no taxi in range."""
    nearest: Floats | None = None
    """[H, Z] The drive from the nearest taxi to served riders, as a share of today's drive."""
    farther: Floats | None = None
    """[H, Z] The drive from the nearest taxi to all riders in range, relative to that for served riders."""
    nearest_drive: float | None = None
    """The mean of ``nearest * farther``. It is only reported."""

    @classmethod
    def of(cls, sample: Sample, requests: pl.DataFrame, fallback: float | None, settings: Dispatch) -> Self:
        """Estimate the rule. `fallback` is the measured share, if any. The study file overrides measured values."""
        total, located = sample.pair_totals(), requests.drop_nulls("around")
        served, failed = total["bookings_served"].sum(), total["bookings_failed"].sum()
        seen = located.filter("served").drop_nulls(["nearest_km", "line_km", "pickup_min"])
        ended = requests.filter(~pl.col("served"))["failed_after_min"]
        logged = ended.filter(ended.is_between(0, 60, "right")).to_numpy()
        measured: dict[str, object] = {}
        if len(logged) > len(ended) / 2:
            measured["time_out_min"] = float(logged.mean())
        if fallback is not None:
            measured["fallback"] = fallback
        if seen.height >= FEWEST_REQUESTS and seen["nearest_km"].to_numpy().any():
            measured |= _range(sample, located, seen)
        given = {
            "time_out_min": settings.time_out_min,
            "fallback": settings.fallback_share,
            "automatic": settings.automatic,
        }
        given = {name: value for name, value in given.items() if value is not None}
        defaults = {
            "time_out_min": ASSUMABLE["time_out_min"].fallback,
            "fallback": ASSUMABLE["fallback_share"].fallback,
        }
        defaults["reach_share"] = settings.reach_share
        defaults["automatic"] = bool(served >= AUTOMATIC_SHARE * (served + failed) > 0)
        assumed = [name for name in PARAMETERS if name in given or name not in measured]
        values: dict[str, Any] = defaults | measured | given
        if values["automatic"]:
            values |= {"nearest_drive": None, "leg_elasticity": NEAREST_ELASTICITY}
            assumed.append("leg_elasticity")
        return cls(sources=_sources(sample, seen), assumed=np.array(assumed, str), **values)


def _sources(sample: Sample, seen: pl.DataFrame) -> Floats:
    size = len(sample.zones)
    near = sample.can_move * (1 - np.eye(size)) / (sample.line_km + 0.1) ** 2
    prior = OWN_ZONE_SHARE * np.eye(size) + (1 - OWN_ZONE_SHARE) * ratio(near, near.sum(axis=1, keepdims=True))
    pairs = seen.drop_nulls("driver_zone")
    counts = np.bincount(pairs["zone"] * size + pairs["driver_zone"], minlength=size**2).reshape(size, size)
    share = shrink(counts.astype(np.float64), counts.sum(axis=1, keepdims=True), prior, _PRIOR_REQUESTS)
    share = np.where((share >= _LEAST_SHARE) | np.eye(size, dtype=bool), share, 0.0)
    return share / share.sum(axis=1, keepdims=True)


def _range(sample: Sample, located: pl.DataFrame, seen: pl.DataFrame) -> dict[str, object]:
    """The parameters that come from each request's distance to the nearest vacant taxi. `seen` are served requests."""

    def mean(rows: pl.DataFrame, values: Floats) -> Floats:
        """[H, Z] The mean of `values`, shrunk toward the zone's mean, and that toward the city's."""
        place, shape = (rows["hour"] * len(sample.zones) + rows["zone"]).to_numpy(), sample.pickup_km.shape
        sums = [np.bincount(place, weights, sample.pickup_km.size) for weights in (None, values)]
        count, total = np.array(sums, np.float64).reshape(2, *shape)
        zone = shrink(total.sum(axis=0), count.sum(axis=0), total.sum() / max(len(place), 1), _PRIOR_REQUESTS)
        return shrink(total, count, zone, _PRIOR_REQUESTS)

    nearest, line, minutes = (seen[name].to_numpy() for name in ("nearest_km", "line_km", "pickup_min"))
    range_km = float(np.quantile(nearest, _RANGE_QUANTILE))
    located = located.with_columns(reached=(pl.col("nearest_km") <= range_km).fill_null(False) | pl.col("served"))
    failed, reached = located.filter(~pl.col("served")), located.filter("reached").drop_nulls("nearest_km")
    close = located.filter(pl.col("nearest_km") <= np.median(nearest))["served"].to_numpy()

    # The taxi that looks nearest in GPS often is not, by road. So the time from the nearest taxi is not worked out
    # from a speed, but read from the requests to which the taxi that looked nearest did come.
    came = line <= nearest * (1 + 1e-3) + 1e-3
    came = came if came.sum() >= FEWEST_REQUESTS else np.ones(len(line), bool)
    pace = max(_slope(line[came], minutes[came], np.ones(came.sum())), 1e-3)
    level = float(minutes[came].mean() - pace * line[came].mean())
    boarding_min = float(np.clip(min(level, np.quantile(minutes, 0.01)), 0, None))
    today, by_nearest, by_all = (
        np.maximum(drive - boarding_min, 1e-3)
        for drive in (
            mean(seen, minutes),
            level + pace * mean(seen, nearest),
            level + pace * mean(reached, reached["nearest_km"].to_numpy()),
        )
    )
    bookings = sample.pair_totals()["bookings_served"].sum(axis=2) + 1e-9
    logs = [np.log(drive) - np.average(np.log(drive), 1, bookings)[:, None] for drive in (by_nearest, today)]
    follows = _slope(logs[0].ravel(), logs[1].ravel(), bookings.ravel(), otherwise=1.0)
    nearest_drive = float(np.average(by_all / today, weights=bookings))
    return {
        "automatic": bool(close.mean() >= AUTOMATIC_SHARE and nearest_drive >= AUTOMATIC_DRIVE),
        "reach_share": float(located["reached"].to_numpy().mean()),
        "range_km": range_km,
        "out_of_range": mean(failed, 1.0 - failed["reached"].to_numpy()),
        "boarding_min": boarding_min,
        "asked_elasticity": _asked_elasticity(located),
        "leg_elasticity": NEAREST_ELASTICITY * float(np.clip(follows, 0, 1)),
        "nearest": by_nearest / today,
        "farther": by_all / by_nearest,
        "nearest_drive": nearest_drive,
    }


def _asked_elasticity(located: pl.DataFrame) -> float:
    """ν, the elasticity of drivers asked to idle taxis. If a failure is k refusals, log(-log(failure rate)) rises one
    for one with log k. It is regressed on the log of the taxis around, within zones and hours.
    """
    cell, around = ("hour", "zone"), pl.col("around").log()
    failed = 1.0 - pl.col("served")
    usual = failed.mean().over(cell).clip(0.01, 0.99)
    spread = around - around.mean().over(cell)
    rows = located.filter(pl.col("around") > 0).select(top=spread * failed, bottom=spread**2 * usual * usual.log())
    top, bottom = rows.sum().row(0)
    return float(np.clip(top / bottom, 0, 1)) if bottom < -1e-9 else 0.0


def _slope(x: Floats, y: Floats, weight: Floats, otherwise: float = 0.0) -> float:
    """The slope of the weighted regression of y on x, or `otherwise` if x does not vary."""
    spread = x - np.average(x, weights=weight)
    return float((weight * spread) @ y / size) if (size := weight @ spread**2) > 1e-9 * weight.sum() else otherwise
