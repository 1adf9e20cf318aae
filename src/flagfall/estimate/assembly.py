"""From the rows of the panel's tables to the arrays of a `Sample`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.sample import PAIR_SUMS, Sample
from flagfall.typing import Floats, Ints

_COUNTS = ("taxis", "street_trips", "booked_trips", "moves_in", "job_ends", "entries", "exits")
_LEGS = ("pickup_km", "pickup_min", "nearest_km", "nearest_min")


def assemble_sample(
    *,
    zones: pl.DataFrame,
    neighbours: pl.DataFrame,
    panel: pl.DataFrame,
    moves: pl.DataFrame,
    flows: pl.DataFrame,
    pickup_legs: pl.DataFrame,
    period_hours: Sequence[int],
    period_minutes: float,
    rank_capacity_per_hour: Mapping[str, float] | None = None,
) -> Sample:
    """Build a `Sample` from the ``market_*`` tables and ``pickup_legs``, for the days that `panel` holds."""
    if panel.is_empty():
        raise EstimationError("The estimation sample has no days. Check estimation.from and estimation.to.")
    dates, names = panel["date"].unique().sort(), zones["zone"]
    hour = np.cumsum(np.diff(period_hours, prepend=period_hours[0]) != 0)
    clock_hours = np.asarray(period_hours)[np.diff(hour, prepend=-1) > 0]
    days, periods, size, hours = len(dates), len(hour), len(names), len(clock_hours)

    def places(column: pl.Series, labels: pl.Series = names) -> Ints:
        return column.replace_strict(labels, range(len(labels)), return_dtype=pl.Int64).to_numpy().astype(np.int64)

    def cells(frame: pl.DataFrame, *ends: str) -> tuple[Ints, ...]:
        period = frame["period"].to_numpy().astype(np.int64) - 1
        return places(frame["date"], dates), period, *(places(frame[end]) for end in ends)

    def numbers(frame: pl.DataFrame, column: str) -> Floats:
        return frame[column].cast(pl.Float64).fill_null(0).to_numpy()

    at = cells(panel, "zone")
    observed, coverage = np.zeros((days, periods, size), bool), np.ones(days)
    observed[at] = panel["observed"].to_numpy()
    coverage[at[0]] = panel["coverage"].cast(pl.Float64).fill_null(1).clip(0.01).to_numpy()
    counts = {name: _total(at, numbers(panel, name), observed.shape) * observed for name in _COUNTS}

    moves = moves.filter(pl.col("date").is_in(dates.implode()))
    d, t, i, j = cells(moves, "origin", "destination")
    seen = observed[d, t, i] & observed[d, np.minimum(t + 1, periods - 1), j]
    can_move = np.eye(size, dtype=bool)
    can_move[places(neighbours["zone"]), places(neighbours["neighbour"])] = can_move[i[seen], j[seen]] = True
    edge = np.maximum(np.cumsum(can_move).reshape(size, size) - 1, 0)
    move_counts = _total((d, t, edge[i, j]), numbers(moves, "moves") * seen, (days, periods, can_move.sum()))

    flows = flows.filter(pl.col("date").is_in(dates.implode()))
    d, t, i, j = cells(flows, "origin", "destination")
    seen, shape = observed[d, t, i], (days, hours, size, size)
    pairs = [_total((d, hour[t], i, j), numbers(flows, name) * seen, shape).astype(np.float32) for name in PAIR_SUMS]
    requests = np.stack([numbers(flows, name) for name in PAIR_SUMS[1:4]])
    booked = np.flatnonzero(seen & requests.any(axis=0))

    pickup_legs = pickup_legs.filter(pl.col("hour").is_in(clock_hours.tolist()))
    leg = places(pickup_legs["hour"], pl.Series(clock_hours)), places(pickup_legs["zone"])
    legs = {name: _total(leg, numbers(pickup_legs, name), (hours, size)) for name in _LEGS}
    by_name: dict[str, Any] = counts | legs
    return Sample(
        dates=dates.to_numpy(),
        zones=np.array(names.to_list(), str),
        regions=np.array(zones["region"].to_list(), str),
        is_queue=np.array(zones["is_queue"].to_list(), bool),
        rank_capacity=_rank_capacity(zones, rank_capacity_per_hour or {}) * period_minutes / 60,
        line_km=_line_km(zones),
        can_move=can_move,
        period_minutes=float(period_minutes),
        hour=hour,
        clock_hours=clock_hours,
        observed=observed,
        coverage=coverage,
        moves=move_counts.astype(np.float32),
        pairs=np.stack(pairs, axis=1),
        booking_day=d[booked].astype(np.int32),
        booking_cell=((t * size + i) * size + j)[booked].astype(np.int32),
        booking_counts=requests[:, booked].astype(np.float32),
        pickups_calibrated=bool(pickup_legs["calibrated"].any()),
        **by_name,
    )


def _total(places: tuple[Ints, ...], values: Floats, shape: tuple[int, ...]) -> Floats:
    flat = np.bincount(np.ravel_multi_index(places, shape), values, int(np.prod(shape)))
    return flat.reshape(shape).astype(np.float64, copy=False)


def _line_km(zones: pl.DataFrame) -> Floats:
    from flagfall.geo import distance_km  # here, so that workers never load the geometry libraries

    lon, lat = zones["lon"].to_numpy(), zones["lat"].to_numpy()
    between = np.array(distance_km(lon[:, None], lat[:, None], lon, lat), np.float64)
    np.fill_diagonal(between, np.sqrt(zones["area_km2"].to_numpy()) / 2)
    return between


def _rank_capacity(zones: pl.DataFrame, per_hour: Mapping[str, float]) -> Floats:
    queues = zones.filter("is_queue")["zone"].to_list()
    for name in per_hour.keys() - set(queues):
        raise UsageError(f"supply.rank_capacity_per_hour names {name!r}, but the queue zones are {queues}.")
    return np.array([per_hour.get(name, np.inf) for name in zones["zone"]], np.float64)
