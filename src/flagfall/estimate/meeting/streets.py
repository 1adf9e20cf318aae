"""The street curve: how many street riders find a taxi today, how long they wait, and how both follow idle taxis."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from flagfall.estimate.meeting.patience import GAP_EDGES_MIN, Patience, Visits, by_gap, fit_patience
from flagfall.estimate.shrink import shrink
from flagfall.market.arrays import Record
from flagfall.study.sections.demand import MatchingSettings
from flagfall.study.sections.spans import ASSUMABLE
from flagfall.typing import Floats

ASSUMED_SHARE, ASSUMED_WAIT_MIN = ASSUMABLE["street_served_share"].fallback, ASSUMABLE["street_wait_min"].fallback
FEWEST_HAILS = 500
LEAST_RISE = 2.0
"""The least ratio of the chance of a hail after a long gap to that after a short one that shows riders waiting."""
CREDIBLE_SHARES = (0.3, 0.98)
_SHORT, _LONG = slice(0, 2), slice(4, None)
"""Bands of `GAP_EDGES_MIN`: under 2 minutes, and from 8."""
_PRIOR_HAILS = 20.0
_MORE_TAXIS = 1.05


@dataclass(frozen=True)
class StreetCurve(Record):
    """Street matching outside taxi ranks. An assumed curve has exponential patience, so γ = η = 1."""

    served_share: float
    wait_min: float
    """Minutes of waiting per ride obtained, those of riders who give up included."""
    why_assumed: str
    """Why the curve is assumed; empty if it is measured."""
    wait_assumed: bool = True
    steepness: float = 1.0
    wait_exponent: float = 1.0
    served: Floats | None = None
    """[H, Z] The measured share."""
    patience_min: float | None = None
    curve: str = "logistic"
    """One of `flagfall.market.matching.CURVES`."""

    @classmethod
    def assumed(cls, settings: MatchingSettings, why: str) -> Self:
        return cls(settings.street_served_share or ASSUMED_SHARE, settings.street_wait_min or ASSUMED_WAIT_MIN, why)


def measure_streets(
    visits: Visits, shape: tuple[int, int], settings: MatchingSettings
) -> tuple[StreetCurve, pl.DataFrame]:
    """The street curve, assumed if the visits do not identify it, and ``street_gaps``. `shape` is (H, Z)."""
    if (total := int(visits.hails.sum())) < FEWEST_HAILS:
        why = f"GPS places only {total:,} street hails outside ranks, and {FEWEST_HAILS} are needed"
        return StreetCurve.assumed(settings, why), pl.DataFrame()
    count, hails, chance = by_gap(visits, visits.hails)
    gaps = pl.DataFrame({"gap_min": GAP_EDGES_MIN, "visits": count, "hails": hails.round(), "chance": chance})
    short, long = ((count[band] @ chance[band]) / max(count[band].sum(), 1) for band in (_SHORT, _LONG))
    if settings.street_served_share:
        curve = StreetCurve.assumed(settings, "the study file sets it")
    elif not long >= LEAST_RISE * short > 0:
        curve = StreetCurve.assumed(
            settings,
            f"a vacant taxi finds a rider only {long / max(short, 1e-9):.1f} times as often after a long gap between "
            "taxis as after a short one, so the logs do not show riders waiting",
        )
    else:
        patience = fit_patience(visits)
        gaps = gaps.with_columns(fitted_chance=by_gap(visits, patience.picked_up(visits)[0])[2])
        curve = _curve_of(patience, visits, shape)
        if not CREDIBLE_SHARES[0] <= curve.served_share <= CREDIBLE_SHARES[1]:
            why = f"the gaps between vacant taxis would have {curve.served_share:.0%} served, which is not credible"
            curve = StreetCurve.assumed(settings, why)
        elif settings.street_wait_min:
            curve = replace(curve, wait_min=settings.street_wait_min, wait_assumed=True)
    return curve, gaps.filter(pl.col("visits") > 0)


def _curve_of(patience: Patience, visits: Visits, shape: tuple[int, int]) -> StreetCurve:
    """The curve that `patience` implies. Each hail represents 1/s riders of its square and hour, and the elasticities
    come from shortening every gap by 5%.
    """

    def by_place(values: Floats) -> Floats:
        return np.bincount(visits.place, values, shape[0] * shape[1]).reshape(shape).astype(np.float64)

    (share, stood), (share_after, stood_after) = (patience.riders(visits, more) for more in (1.0, _MORE_TAXIS))
    hails = visits.total(visits.hails)
    riders, step = hails / share, np.log(_MORE_TAXIS)
    served_share, wait, wait_after = (
        float(hails.sum() / riders.sum()),
        float(riders @ stood / hails.sum()),
        float(riders @ stood_after / (riders @ share_after)),
    )
    by_zone = shrink(by_place(hails).sum(axis=0), by_place(riders).sum(axis=0), served_share, _PRIOR_HAILS)
    served = shrink(by_place(hails), by_place(riders), by_zone, _PRIOR_HAILS)
    steepness = float(riders @ (share_after - share) / step / (by_place(riders) * served * (1 - served)).sum())
    steepness = float(np.clip(steepness, 0.3, 3))
    exponent = float(np.clip(np.log(wait / wait_after) / step / steepness, 0.2, 3))
    return StreetCurve(served_share, wait, "", False, steepness, exponent, served, patience.mean_min)
