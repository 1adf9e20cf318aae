"""Instruments for fares and waits: the regulated tariff, and what shifts the supply of taxis."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl

from flagfall.estimate.demand.effects import Absorber, Factor, group_sums
from flagfall.estimate.demand.markets import ProductRows, Travel
from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio, sum_by_hour
from flagfall.market.riders import BOOKING, STREET
from flagfall.study import tariff
from flagfall.study.sections.city import WEEK, Tariff
from flagfall.typing import Floats

DEFAULT_INSTRUMENTS = ("tariff", "fitted_wait", "tariff_squared", "fitted_share")


@dataclass(frozen=True)
class Shifters:
    """Variables assumed independent of a market's own demand shock ξ. Arrays are ``[hour, origin, destination]``."""

    distance_km: Floats
    """The pair's all-day mean distance, which has none of the noise in one hour's fares."""
    tariff: Floats
    """The meter's fare for that distance, by mode; 0 when the study file has no tariff."""
    dropoffs: Floats
    """The hour's drop-offs in the origin from other zones, in logs and less the origin's mean."""
    destination_match_rate: Floats
    """A vacant taxi's chance of a hail at the destination, which makes a booking worth taking."""
    of_supply: tuple[Floats, ...]
    """Supply shifters at the origin, which move the waits of both modes."""
    of_acceptance: tuple[Floats, ...]
    """Shifters of drivers' acceptance, which move the wait for a booking."""

    @classmethod
    def of(
        cls, sample: Sample, size: Floats, distance_km: Floats, tariffs: Sequence[Tariff], start_minute: int
    ) -> "Shifters":
        total, within = sample.pair_totals(), np.eye(len(distance_km), dtype=bool)
        fares = tariff_fares(sample, distance_km, tariffs, start_minute)
        trips = sample.pair_trips() * ~within
        trips = ratio(trips, sample.days_observed(np.ones(sample.days))[..., None])
        arrivals = trips.sum(1)
        hails, vacant = (
            sum_by_hour(sample.hour, x.sum(0)) for x in (sample.street_trips, sample.taxis - sample.booked_trips)
        )
        match_rate = ratio(hails, vacant)
        # Within a zone the destination is the origin, whose match rate answers to this market's own demand.
        elsewhere = np.where(within, match_rate.mean(1)[:, None, None], match_rate[:, None, :])
        moves = np.zeros(within.shape)
        moves[sample.can_move] = sample.moves.sum((0, 1), np.float64)
        moves[within] = 0
        sent = ratio(moves, moves.sum(1, keepdims=True))
        # Trips from the origin itself are left out of its neighbours' drop-offs, for the same reason.
        nearby = np.maximum(arrivals @ sent - np.einsum("hon,no->ho", trips, sent), 0)

        def for_the_zone(values: Floats) -> Floats:
            logs = np.log1p(values)
            return (logs - logs.mean(0))[..., None]

        dropoffs, travellers_nearby = for_the_zone(arrivals), for_the_zone(size.sum(2) @ sent)
        fee = (fares[..., BOOKING] - fares[..., STREET]).mean(2, keepdims=True)
        km, draw, fare = distance_km - distance_km.mean(), elsewhere - elsewhere.mean(), fares[..., BOOKING]
        # Waits are convex in supply: the same shift matters more in a zone whose taxis are busy all day.
        busy = ratio(hails.sum(0), vacant.sum(0))[:, None] - match_rate.mean()
        supply = [dropoffs, dropoffs**2, for_the_zone(nearby), travellers_nearby, fee]
        supply += [busy * dropoffs, busy * travellers_nearby]
        refused = _refused_elsewhere(total["bookings_served"], total["bookings_failed"]) * ~within
        acceptance = [draw, draw**2, draw * dropoffs, draw * km, km * dropoffs, fare, refused]
        acceptance += [busy * values for values in (draw, km, fare, refused)]

        def dense(values: Floats) -> Floats:
            return np.broadcast_to(values, trips.shape)

        return cls(
            dense(distance_km), fares, dense(dropoffs), elsewhere, (*map(dense, supply),), (*map(dense, acceptance),)
        )

    def controls(self, rows: ProductRows) -> dict[str, Floats]:
        return rows.by_mode("km", rows.take(self.distance_km))


def build_instruments(
    names: Sequence[str],
    shifters: Shifters,
    travel: Travel,
    rows: ProductRows,
    effects: Sequence[Factor],
    weighted: bool,
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The columns of the named instruments: unweighted, and as the estimator uses them.

    When ``weighted``, a column z becomes ``Ω⁻¹ z``, residualised on the fixed effects and controls, where Ω is the
    covariance of the demand shocks in a first, unweighted fit. Thin markets, and shocks shared by an hour and origin,
    then get the weight that generalised least squares would give them.
    """
    absorb, controls = Absorber(effects), np.column_stack(list(shifters.controls(rows).values()))
    logit = np.log(rows.take(travel.riders) / rows.take(travel.size - travel.riders.sum(-1)))
    columns = _candidates(shifters, travel, rows, logit, absorb, absorb)
    weigh: Callable[[Floats], Floats] = absorb
    if weighted:
        first = np.column_stack([columns["tariff"]["tariff"], *columns["fitted_wait"].values(), controls])
        regressors = np.column_stack([rows.take(travel.fares), rows.take(travel.waits), controls])
        fitted = first @ _slopes(first, absorb(first), regressors)
        shocks = absorb(logit - regressors @ _slopes(fitted, absorb(fitted), logit))
        weigh = _precision(shocks, rows.take(travel.size), rows.levels("hour*origin*mode"), effects)
        columns = _candidates(shifters, travel, rows, logit, absorb, weigh)
    plain = {label: column for name in names for label, column in columns[name].items()}
    if not weighted:
        return plain, plain
    stacked = np.column_stack(list(plain.values()))
    used = weigh(stacked - controls @ _slopes(controls, weigh(controls), stacked))
    return plain, dict(zip(plain, used.T, strict=True))


def _candidates(
    shifters: Shifters,
    travel: Travel,
    rows: ProductRows,
    logit: Floats,
    absorb: Absorber,
    weigh: Callable[[Floats], Floats],
) -> dict[str, dict[str, Floats]]:
    """Every available instrument, by name.

    The two for the random coefficients approximate the derivatives of δ at σ = 0. The derivative in σ_taxi² is linear
    in the market's taxi share, and that in σ_fare² is nearly quadratic in the fare.
    """
    fare, controls = rows.take(shifters.tariff), list(shifters.controls(rows).values())
    booking = rows.mode == BOOKING
    supply = [column for values in shifters.of_supply for column in rows.by_mode("", rows.take(values)).values()]
    supply += [rows.take(values) * booking for values in shifters.of_acceptance]
    columns = np.column_stack([*supply, fare, *controls])
    slopes = _slopes_without_own_group(
        columns, weigh(columns), rows.take(travel.waits), absorb, rows.levels("hour*origin")
    )
    fitted_wait = rows.by_mode("fitted_wait", (absorb(columns) * slopes)[:, : len(supply)].sum(1))

    exogenous = np.column_stack([fare, *controls, *fitted_wait.values()])
    residual = absorb(logit - exogenous @ _slopes(exogenous, absorb(exogenous), logit))
    appeal = np.repeat(np.add.reduceat(np.exp(logit - residual), rows.starts[:-1]), np.diff(rows.starts))
    return {
        "tariff": {"tariff": fare},
        "fitted_wait": fitted_wait,
        "dropoffs": rows.by_mode("dropoffs", rows.take(shifters.dropoffs)),
        "destination_match_rate": {"destination_match_rate": rows.take(shifters.destination_match_rate) * booking},
        "tariff_squared": {"tariff_squared": fare**2 / max(fare.mean(), 1e-300)},
        "fitted_share": {"fitted_share": appeal / (1 + appeal)},
    }


def _refused_elsewhere(served: Floats, failed: Floats) -> Floats:
    """The excess failure rate of bookings to a destination from other origins, relative to their origin and hour."""
    bookings = served + failed
    excess = failed - bookings * ratio(failed.sum(2, keepdims=True), bookings.sum(2, keepdims=True))
    return ratio(excess.sum(1, keepdims=True) - excess, bookings.sum(1, keepdims=True) - bookings)


def _slopes(columns: Floats, weighed: Floats, target: Floats) -> Floats:
    """Regression coefficients of ``target`` on ``columns``. ``weighed`` is the columns, residualised and weighted."""
    return np.asarray(np.linalg.solve(weighed.T @ columns + _ridge(columns), weighed.T @ target), np.float64)


def _slopes_without_own_group(
    columns: Floats, weighed: Floats, target: Floats, absorb: Absorber, groups: Factor
) -> Floats:
    """``[row, column]`` Leave-one-group-out (jackknife) regression coefficients.

    A first stage fitted on a group's own waits absorbs some of its demand shocks, and looks strong even if it is noise.
    """
    right = np.column_stack([absorb(columns), absorb(target)])
    parts = np.stack([group_sums(groups, right * column[:, None]) for column in weighed.T], axis=1)
    others = parts.sum(0) - parts
    slopes = np.linalg.solve(others[..., :-1] + _ridge(columns), others[..., -1:])[..., 0]
    return slopes[np.unique(groups, return_inverse=True)[1]]


def _ridge(columns: Floats) -> Floats:
    """A tiny ridge penalty, which zeroes the coefficient of a column that the fixed effects absorb."""
    return np.diag(1e-10 * (columns**2).sum(0) + 1e-100)


def _precision(shocks: Floats, size: Floats, groups: Factor, effects: Sequence[Factor]) -> Callable[[Floats], Floats]:
    """A function that multiplies by Ω⁻¹ and absorbs the fixed effects. Ω has three variance components: the group's,
    the market's, and sampling noise in proportion to 1/size.
    """
    total, square, count = group_sums(groups, np.column_stack([shocks, shocks**2, np.ones(len(shocks))])).T
    variance = max(float(np.mean(shocks**2)), 1e-12)
    shared = np.clip((total**2 - square).sum() / max((count * (count - 1)).sum(), 1), 0, 0.9 * variance)
    thinness = 1 / size / np.mean(1 / size)
    noise = np.cov(thinness, shocks**2)[0, 1] / max(thinness.var(), 1e-12)
    noise = np.clip(noise, 0, 0.9 * (variance - shared))
    own = (variance - shared - noise + noise * thinness) / variance
    absorb = Absorber(effects, 1 / own, (groups, float(shared / variance)))
    return lambda columns: absorb(columns) / own[:, None]


def tariff_fares(
    sample: Sample, distance_km: Floats, tariffs: Sequence[Tariff], start_minute: int, waiting_min: Floats | None = None
) -> Floats:
    """Tariff fares by hour, zone pair and mode, averaged over the sample's days. Leave out `waiting_min` for an
    instrument, since waiting time depends on traffic.
    """
    zones, kinds = len(distance_km), Counter[tuple[object, ...]]()
    examples: dict[tuple[object, ...], date] = {}
    for day in sample.dates.astype("datetime64[D]").tolist():
        if rule := tariff.in_force(tariffs, day):
            kind = (rule.since, *(WEEK[day.weekday()] in extra.weekdays for extra in rule.surcharges))
            kinds[kind] += 1
            examples.setdefault(kind, day)
    waiting = np.zeros(distance_km.size) if waiting_min is None else waiting_min.ravel()
    ends = {"origin": np.repeat(sample.zones, zones), "destination": np.tile(sample.zones, zones)}
    pairs = pl.DataFrame(ends | {"km": distance_km.ravel(), "waiting": waiting})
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
                waiting_min=pl.col("waiting"),
                origin=pl.col("origin"),
                booked=pl.lit(booked),
                destination=pl.col("destination"),
                regions=dict(zip(sample.zones.tolist(), sample.regions.tolist(), strict=True)),
            ).alias(str(booked))
            for booked in (False, True)
        )
        fares += days / kinds.total() * priced.collect().to_numpy().reshape(fares.shape)
    return sum_by_hour(sample.hour, fares) / np.bincount(sample.hour)[:, None, None, None]
