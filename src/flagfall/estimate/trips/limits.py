"""The results that a sample of trips cannot support, because it is thin or because it has no GPS."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from flagfall.estimate.sample import Sample
from flagfall.estimate.trips.moments import FEWEST_SPELLS
from flagfall.estimate.trips.spells import Spells
from flagfall.estimate.trips.supply import SupplyFit
from flagfall.market.arrays import sum_by_hour

ENOUGH_TRIPS = 100
"""A Poisson count of this size has a standard error of a tenth."""
LARGE_ZONE_KM2 = 25.0
"""The largest area that a taxi could search in one period."""


def limits(found: SupplyFit, sample: Sample, spells: Spells, fleets: pl.DataFrame, urn_ball: bool) -> pl.DataFrame:
    """``sample_limits``. `fleets` is ``fleet_sensitivity``. Only the urn-ball form infers unserved riders."""
    rows = [(*row, False) for row in _of_its_kind(found, spells, fleets if urn_ball else fleets.clear())]
    rows += [(*row, True) for row in _thin(found, sample, urn_ball)]
    return pl.DataFrame(rows, ["subject", "reason", "thin"], orient="row").with_row_index("place", 1)


def _of_its_kind(found: SupplyFit, spells: Spells, fleets: pl.DataFrame) -> Iterator[tuple[str, str]]:
    reason = (
        "It comes from the study file, and trips cannot check it. Vacant taxis, waits and earnings an hour follow "
        "from it."
    )
    if fleets.height > 1:
        fewest, most = fleets.row(0, named=True), fleets.row(-1, named=True)
        reason += (
            f" With {fewest['on_duty']:,.0f} taxis, {fewest['unserved_share']:.0%} of street riders would have gone "
            f"unserved; with {most['on_duty']:,.0f} taxis, {most['unserved_share']:.0%}."
        )
    yield "The number of taxis on duty", reason
    if not len(found.moments.theta):
        why = "The study file holds every search parameter"
        if spells.counts.sum() < FEWEST_SPELLS:
            why = "Too few trips, or none, say which taxi made them"
        yield (
            "Where vacant taxis search",
            f"{why}. Drivers search as assumed, and intervals do not allow for error in that.",
        )


def _thin(found: SupplyFit, sample: Sample, urn_ball: bool) -> Iterator[tuple[str, str]]:
    trips = sample.pair_trips()
    by_cell = trips.sum(axis=2)
    if (median := np.median(by_cell)) < ENOUGH_TRIPS:
        yield (
            "Figures for one zone in one hour",
            f"The median one rests on {median:,.0f} trips over all {sample.days} days, and "
            f"{(by_cell < ENOUGH_TRIPS).mean():.0%} have under {ENOUGH_TRIPS}. Read totals, not single cells of a map.",
        )
    if (empty := (trips == 0).mean()) > 0.5:
        yield (
            "Fares and destinations between two zones",
            f"{empty:.0%} of zone pairs have no trip in a given hour, and are filled in from other hours and distance.",
        )
    if found.thin_regions and urn_ball:
        yield (
            "Riders who found no taxi",
            f"In {', '.join(found.thin_regions)}, a zone has under one hail a period, which says nothing of matching "
            "friction. The least is assumed, so the number of unserved riders is a lower bound.",
        )
    area = (2 * np.diag(sample.line_km)) ** 2 * ~sample.is_queue
    if (large := area > LARGE_ZONE_KM2).any():
        yield (
            "Waits in the largest zones",
            f"{large.sum()} of the {len(area)} zones, after merging, cover over {LARGE_ZONE_KM2:g} km², up to "
            f"{area.max():,.0f} km² around {sample.zones[area.argmax()]}. "
            "The model lets any taxi in a zone meet any of its riders.",
        )
    hours = len(sample.hour) * sample.period_minutes / 60
    hourly = sum_by_hour(sample.hour, found.inversion.matches).sum(axis=0) / hours
    if (idle := sample.is_queue & (hourly < 1)).any():
        yield "Queues at " + ", ".join(sample.zones[idle]), "There is under one pickup an hour."
