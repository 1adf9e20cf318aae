"""The hours model written out term by term, and logs small enough to check by eye."""

import math
from itertools import product

import duckdb
import numpy as np
import polars as pl

from flagfall import sql
from flagfall.hours.draws import normal_draws
from flagfall.hours.panel import COUNTS
from flagfall.hours.tables import HOURS_SPELLS

TIMEZONE = "America/Los_Angeles"
HEADER = ",".join(["driver_id", "date", *COUNTS, "fares"])


def utility(hours, gain, c2, c3, c4):
    """Equation 9 of the paper."""
    total = -c4 / 2 * sum(hours) ** 2
    for p in range(3):
        total += (gain[p] - c2 * sum(hours[:p])) * hours[p]
        if p > 0 and hours[p - 1] > 0 and hours[p] > 0:
            total -= c3
    return total


def enumerated(gain, c2, c3, c4):
    values = [utility(hours, gain, c2, c3, c4) for hours in product(range(7), repeat=3)]
    peak = max(values)
    weights = np.array([math.exp(value - peak) for value in values])
    return (weights / weights.sum()).reshape(7, 7, 7)


def slow_log_likelihood(block, net_gain, common, draws):
    """Equation 16, one day and one draw at a time."""
    alpha, c2, c3, c4, s21, s22, s31, s32, s33, *months = common
    factor = np.array([[1, 0, 0], [s21, s22, 0], [s31, s32, s33]])
    (normals, log_weight), total = normal_draws(block.shift, draws), 0.0
    for day, own in enumerate(np.repeat(net_gain, block.days, axis=0)):
        gain = own + alpha * block.income[day] - [0, *months][block.month[day]]
        chances = [enumerated(gain + factor @ v, c2, c3, c4)[tuple(block.hours[day])] for v in normals[:, day].T]
        total += math.log(np.exp(log_weight[day]) @ chances)
    return total


def at(clock, day=2):
    return f"2008-06-{day:02} {clock}"


def minutes(duty, driver):
    return dict(duty.hours.filter(driver_id=driver)["hour", "minutes"].rows())


def _instants(*names):
    return pl.col(names).str.to_datetime("%Y-%m-%d %H:%M").dt.replace_time_zone(TIMEZONE).dt.convert_time_zone("UTC")


def logs(spells, trips):
    """A `Query` over spells (cab, start, end) and trips (cab, driver, start, end) of fare 10, in local times."""
    spells = pl.DataFrame(spells, schema=dict.fromkeys(("vehicle_id", "start_at", "end_at"), pl.String), orient="row")
    names = dict.fromkeys(("vehicle_id", "driver_id", "taken_at", "end_at"), pl.String)
    jobs = pl.DataFrame(trips, schema=names, orient="row").with_columns(
        _instants("taken_at", "end_at"),
        asked_at=_instants("taken_at"),
        taken_date=pl.col("taken_at").str.head(10).str.to_date("%Y-%m-%d"),
        status=pl.lit("completed"),
        fare=10.0,
    )
    date = pl.col("start_at").str.head(10).str.to_date("%Y-%m-%d")
    spells = HOURS_SPELLS.conform(spells.with_columns(_instants("start_at", "end_at"), date=date))

    def query(name, **parameters):
        with duckdb.connect(config={"threads": 1}) as connection:
            connection.register("jobs", jobs.to_arrow())
            connection.register("hours_spells", spells.to_arrow())
            return connection.sql(sql.load(name), params=parameters).pl()

    return query
