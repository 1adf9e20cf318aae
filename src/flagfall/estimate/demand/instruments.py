"""Instruments for fares and waits: the regulated tariff, and what shifts the supply of taxis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl

from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.inversion import Floats
from flagfall.estimate.demand.markets import Rows, by_hour, days_observed, divide
from flagfall.estimate.sample import Sample
from flagfall.study import tariff
from flagfall.study.sections.city import WEEK, Tariff

DEFAULT_INSTRUMENTS = ("tariff", "fitted_wait", "tariff_squared", "fitted_share")


@dataclass(frozen=True)
class Shifters:
    """What is taken as unrelated to a market's own demand shock, ``[hour, origin, destination]`` (and mode)."""

    distance_km: Floats
    """The pair's all-day mean, so that it holds none of the noise in one hour's fares."""
    tariff: Floats
    """The meter's fare for that distance; 0 when the study file has no tariff."""
    dropoffs: Floats
    """Log of one more than the hour's drop-offs in the origin from other zones."""
    destination_match_rate: Floats
    """A vacant taxi's chance of a hail at the destination, which makes a booking worth taking."""

    @classmethod
    def of(cls, sample: Sample, distance_km: Floats, tariffs: Sequence[Tariff], start_minute: int) -> "Shifters":
        total = sample.pair_totals()
        trips = total["street_trips"] + total["bookings_served"]
        trips = divide(trips, days_observed(sample, np.ones(sample.days))[..., None])
        within = np.eye(len(distance_km), dtype=bool)
        vacant = by_hour(sample, (sample.taxis - sample.booked_trips).sum(0))
        match_rate = divide(by_hour(sample, sample.street_trips.sum(0)), vacant)
        # Within a zone the destination is the origin, whose match rate answers to this market's own demand.
        elsewhere = np.where(within, match_rate.mean(1)[:, None, None], match_rate[:, None, :])
        return cls(
            distance_km=np.broadcast_to(distance_km, trips.shape).copy(),
            tariff=_tariff_fares(sample, distance_km, tariffs, start_minute),
            dropoffs=np.broadcast_to(np.log1p((trips * ~within).sum(1))[..., None], trips.shape).copy(),
            destination_match_rate=elsewhere,
        )

    def controls(self, rows: Rows) -> dict[str, Floats]:
        return rows.by_mode("km", rows.take(self.distance_km))

    def instruments(
        self, names: Sequence[str], rows: Rows, absorb: Absorber, wait: Floats, logit: Floats
    ) -> dict[str, Floats]:
        """The columns of the named instruments. ``wait`` and ``logit``, the plain logit's δ, are fitted here.

        The two that serve the spreads follow the derivatives of δ at σ = 0: in σ_taxi² that is linear in the
        market's taxi share, and in σ_fare² nearly quadratic in the fare.
        """
        fare, controls = rows.take(self.tariff), list(self.controls(rows).values())
        dropoffs, match_rate = rows.take(self.dropoffs), rows.take(self.destination_match_rate)
        dropoffs_by_mode = rows.by_mode("dropoffs", dropoffs)
        acceptance = match_rate * (rows.mode == 1)
        # Waits are convex in supply, so the fit allows a square and a product.
        unusual = absorb(dropoffs)
        supply = [*dropoffs_by_mode.values(), *rows.by_mode("square", unusual**2).values()]
        supply += [acceptance, acceptance * match_rate, acceptance * unusual]
        slopes = _slopes(absorb, [*supply, fare, *controls], wait)
        fitted_wait = rows.by_mode("fitted_wait", np.column_stack(supply) @ slopes[: len(supply)])

        exogenous = [fare, *controls, *fitted_wait.values()]
        residual = absorb(logit - np.column_stack(exogenous) @ _slopes(absorb, exogenous, logit))
        appeal = np.repeat(np.add.reduceat(np.exp(logit - residual), rows.starts[:-1]), np.diff(rows.starts))
        columns = {
            "tariff": {"tariff": fare},
            "fitted_wait": fitted_wait,
            "dropoffs": dropoffs_by_mode,
            "destination_match_rate": {"destination_match_rate": acceptance},
            "tariff_squared": {"tariff_squared": fare**2 / max(fare.mean(), 1e-300)},
            "fitted_share": {"fitted_share": appeal / (1 + appeal)},
        }
        return {label: column for name in names for label, column in columns[name].items()}


def _slopes(absorb: Absorber, columns: Sequence[Floats], target: Floats) -> Floats:
    raw = np.column_stack(columns)
    scale = np.maximum(np.linalg.norm(raw, axis=0), 1e-300)
    # The ridge gives no weight to a column that the effects absorb, which would otherwise be rounding noise.
    absorbed = absorb(raw) / scale
    return np.linalg.solve(absorbed.T @ absorbed + 1e-12 * np.eye(len(scale)), absorbed.T @ target) / scale


def _tariff_fares(sample: Sample, distance_km: Floats, tariffs: Sequence[Tariff], start_minute: int) -> Floats:
    """The mean over the sample's days and each hour's periods. Time spent standing is left out: traffic sets it."""
    zones, kinds = len(distance_km), Counter[tuple[object, ...]]()
    examples: dict[tuple[object, ...], date] = {}
    for day in sample.dates.astype("datetime64[D]").tolist():
        if rule := tariff.in_force(tariffs, day):
            kind = (rule.since, *(WEEK[day.weekday()] in extra.weekdays for extra in rule.surcharges))
            kinds[kind] += 1
            examples.setdefault(kind, day)
    pairs = pl.DataFrame({"origin": np.repeat(sample.zones, zones), "km": distance_km.ravel()})
    minutes = start_minute + (np.arange(len(sample.hour)) + 0.5) * sample.period_minutes
    fares = np.zeros((len(minutes), zones, zones, 2))
    for kind, days in kinds.items():
        times = [datetime.combine(examples[kind], time(0)) + timedelta(minutes=minute) for minute in minutes]
        trips = pl.DataFrame({"at": times}).join(pairs, how="cross", maintain_order="left_right")
        priced = trips.lazy().select(
            tariff.fare(
                tariffs,
                local_time=pl.col("at"),
                distance_km=pl.col("km"),
                waiting_min=pl.lit(0.0),
                origin=pl.col("origin"),
                booked=pl.lit(booked),
            ).alias(str(booked))
            for booked in (False, True)
        )
        fares += days / kinds.total() * priced.collect().to_numpy().reshape(fares.shape)
    return by_hour(sample, fares) / np.bincount(sample.hour)[:, None, None, None]
