"""Inferred supply as table rows."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from flagfall.errors import ConvergenceError
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.frames import by_hour_and_zone, frame, unless_fixed
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply import fit as fits
from flagfall.estimate.supply.parameters import ASKED, NAMES
from flagfall.estimate.trips.inversion import Inversion, invert_day
from flagfall.estimate.trips.sample import hired_by_hour
from flagfall.estimate.trips.search import SEARCH
from flagfall.estimate.trips.spells import Spells, expected_spells, headline_moments, mean_periods
from flagfall.estimate.trips.supply import InferredSupply, SupplyFit
from flagfall.market.arrays import Equilibrium, ratio, sum_by_hour
from flagfall.typing import Floats

PARAMETERS = tuple(dict.fromkeys((*NAMES, *SEARCH)))
FLEET_FACTORS = (0.8, 1.0, 1.25)
FEWEST_WAITS = 100
GUESSES = {"like_pickups": "pickups", "like_pickups_and_dropoffs": "pickups plus drop-offs"}


def parameter_values(supply: InferredSupply) -> Floats:
    """In the order of `PARAMETERS`."""
    values = vars(supply.costs.drivers) | vars(supply.search)
    return np.array([values[name] for name in PARAMETERS])


def driver_costs(
    supplies: Drawn[InferredSupply],
    days: int,
    estimated: Collection[str],
    at_bound: Collection[str],
    asked: float | None = None,
) -> pl.DataFrame:
    """``driver_costs``. The density form has a row for the drivers `asked`."""
    fixed = np.array([name not in estimated for name in PARAMETERS])
    rows = frame(
        parameter=PARAMETERS,
        estimate=parameter_values(supplies.estimate),
        fixed=fixed,
        **unless_fixed(fixed, supplies.interval(parameter_values, days)),
        at_bound=[name in at_bound for name in PARAMETERS],
    )
    extra = frame(parameter=[ASKED], estimate=[asked], fixed=[True], at_bound=[False])
    return pl.concat([rows, extra], how="diagonal") if asked else rows


def search_moments(found: SupplyFit, sample: Sample, spells: Spells) -> pl.DataFrame:
    """``search_moments``. The wait at ranks is that of taxis hired at the rank where they dropped off."""
    starts, counts = spells.total(np.ones(sample.days))
    rank, periods, minutes = sample.is_queue, len(sample.hour), sample.period_minutes
    if not counts[~rank].any():
        return pl.DataFrame()
    inversion, breaks = found.inversion, found.supplies.estimate.search.break_share
    expected = expected_spells(inversion.market, inversion.equilibrium, starts, sample.can_move, breaks)
    seen, model = (headline_moments(spell[~rank], periods, minutes) for spell in (counts, expected))
    rows = [(name, seen[name], model[name]) for name in seen]
    if (waited := counts[rank][:, :, 0].sum(axis=(0, 1))).sum() >= FEWEST_WAITS:
        waits = waited, expected[rank][:, :, 0].sum(axis=(0, 1))
        rows.append(
            ("rank_wait_min", minutes * mean_periods(waits[0], periods), minutes * mean_periods(waits[1], periods))
        )
    return pl.DataFrame(rows, ["statistic", "observed", "predicted"], orient="row")


def wait_in_line(taxis: Floats, pickups: Floats) -> Floats:
    """[T] Whole periods that the last taxi in line waits before it is hired, first in, first out.

    At a steady rate that is v / m - 1. After the window, pickups go on at the day's mean rate.
    """
    rate, clock = pickups.mean() + 1e-9, np.arange(len(pickups) + 1)
    hired = np.cumsum([0, *(pickups + 1e-9)])
    turn = hired[:-1] + taxis
    return np.maximum(np.interp(turn, hired, clock) + np.maximum(turn - hired[-1], 0) / rate - clock[1:], 0)


def rank_queues(found: Inversion, sample: Sample) -> pl.DataFrame:
    waiting, pickups = (sum_by_hour(sample.hour, cells) for cells in (found.vacant, found.equilibrium.street_trips))
    periods, minutes = np.bincount(sample.hour)[:, None], sample.period_minutes
    waits = np.column_stack(list(map(wait_in_line, found.vacant.T, found.equilibrium.street_trips.T)))
    busy = pickups >= periods * minutes / 60
    return by_hour_and_zone(
        sample,
        taxis=waiting / periods,
        pickups=pickups,
        processing_min=np.where(np.isfinite(sample.rank_capacity), minutes / sample.rank_capacity, np.nan),
        wait_min=np.where(busy, minutes * sum_by_hour(sample.hour, waits) / periods, np.nan),
    ).filter(np.tile(sample.is_queue, len(periods)))


def fleet_sensitivity(found: SupplyFit, sample: Sample) -> pl.DataFrame:
    """``fleet_sensitivity``. A fleet that could not have made the trips, or that has no equilibrium, gets no row."""
    assert sample.on_duty is not None, "only a trips-only sample has a fleet"
    supply, rows = found.supplies.estimate, []
    for factor in FLEET_FACTORS:
        on_duty = factor * sample.on_duty
        if (hired_by_hour(sample) >= sum_by_hour(sample.hour, on_duty) / np.bincount(sample.hour)).any():
            continue
        day = replace(sample, on_duty=on_duty).weighted()
        try:
            other = invert_day(day, supply.costs.drivers, supply.costs.pull, found.inversion.equilibrium, 1e-6)
        except ConvergenceError:
            continue
        riders = float((other.market.street_rate * supply.matching.zone_alpha).sum())
        rows.append(
            {
                "factor": factor,
                "on_duty": on_duty.mean(),
                "available": other.equilibrium.taxis.sum(axis=1).mean(),
                "riders": riders,
                "unserved_share": max(1 - other.matches.sum() / riders, 0.0) if riders else 0.0,
                "capped_share": other.capped_share,
            }
        )
    return pl.DataFrame(rows)


def compare_supply(sample: Sample, found: Equilibrium, gps: Floats | None) -> tuple[fits.FitTables, pl.DataFrame]:
    """The model's fit, and ``supply_comparison``. `gps` [T, Z] is the mean day's available taxis, if any were seen."""
    day = sample.weighted()
    inferred = fits.hourly("taxis", found, day)
    pickups = sum_by_hour(day.hour, day.street_trips + day.booked_trips)
    dropoffs = sum_by_hour(day.hour, sample.fleet_mean(sample.job_ends, np.ones(sample.days)))
    guesses = {
        name: inferred.sum(axis=1, keepdims=True)
        * ratio(trips, trips.sum(axis=1, keepdims=True), 1 / len(day.is_queue))
        for name, trips in zip(GUESSES, (pickups, pickups + dropoffs), strict=True)
    }
    if gps is None:
        fit = fits.compare(sample, day, found, "estimation", fits.statistics(day, found))
        unseen = replace(fit, cells=fit.cells.filter(pl.col("measure") != "taxis"))
        return unseen, by_hour_and_zone(sample, inferred=inferred, **guesses)
    day = replace(day, taxis=gps)
    seen = fits.hourly("taxis", day, day)
    rivals = [
        (f"vacant_r2_{name}", fits.r_squared(seen, guesses[name]), f"R² of available taxis if spread like {words}.")
        for name, words in GUESSES.items()
    ]
    fit = fits.compare(sample, day, found, "estimation", [*fits.statistics(day, found), *rivals])
    return fit, by_hour_and_zone(sample, inferred=inferred, gps=seen, **guesses)
