"""A platform's logs of requests and of drivers' searches: their layout, their cleaning, and the arrays estimated on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from flagfall.carpool.routes import length_km, to_plane
from flagfall.carpool.settings import ROUTE
from flagfall.carpool.simulation import CarpoolCity
from flagfall.errors import EstimationError, UsageError
from flagfall.typing import Flags, Floats, Ints

WINDOW_S = 1200.0
"""Logs are cut into windows of 20 minutes by the clock. A window is covered if a logged driver arrives in it."""
LARGEST_ROUTE_KM = 500.0

_TIME, _ROUTE = pl.Datetime("us"), dict.fromkeys(ROUTE, pl.Float64())
REQUESTS = pl.Schema(
    {
        "passenger_id": pl.String(),
        "created_at": _TIME,
        "answered_at": _TIME,
        "cancelled_at": _TIME,
        "driver_id": pl.String(),
        **_ROUTE,
        "fare": pl.Float64(),
        "alternative_fare": pl.Float64(),
        "took_alternative": pl.Boolean(),
    }
)
DRIVERS = pl.Schema({"driver_id": pl.String(), "arrived_at": _TIME, "left_at": _TIME, **_ROUTE})
OPTIONAL = ("passenger_id", "alternative_fare", "took_alternative", "left_at")


@dataclass(frozen=True)
class Logs:
    """Clean logs. Windows are [n, 2] rows of (arrival, end of search) in seconds of the local clock; routes are in km.

    ``choice`` is the request that each driver answered, or −1. ``alternative_fare`` is NaN where it is unknown.
    ``ledger`` has the columns source, rule and rows, which add up to the rows given.
    """

    requests: Floats
    request_routes: Floats
    fare: Floats
    alternative_fare: Floats
    answered: Flags
    switched: Flags
    drivers: Floats
    driver_routes: Floats
    choice: Ints
    ledger: pl.DataFrame
    centre: tuple[float, float]
    """The longitude and latitude from which routes are measured."""

    @classmethod
    def from_frames(cls, requests: pl.DataFrame, drivers: pl.DataFrame) -> "Logs":
        """Cleans frames in the layouts `REQUESTS` and `DRIVERS`, whose `OPTIONAL` columns may be absent."""
        ledger: list[tuple[str, str, int]] = []
        asked = _clean_requests(_conform(requests, REQUESTS, "request"), ledger)
        searches = _clean_drivers(_conform(drivers, DRIVERS, "driver"), ledger)
        ledger += [("requests", "kept", asked.height), ("drivers", "kept", searches.height)]
        if asked.is_empty() or searches.is_empty():
            counts = ", ".join(f"{source} {rule}: {rows}" for source, rule, rows in ledger if rows or rule == "kept")
            raise EstimationError(f"The carpool logs need usable rows of both requests and drivers ({counts}).")
        searches = _link(searches, asked)
        centre = float(asked["origin_lon"].to_numpy()[0]), float(np.median(asked["origin_lat"].to_numpy()))
        return cls(
            requests=_seconds(asked, "created_at", "ended_at"),
            request_routes=to_plane(asked.select(ROUTE).to_numpy(order="c"), centre),
            fare=asked["fare"].to_numpy(writable=True),
            alternative_fare=asked["alternative_fare"].to_numpy(writable=True),
            answered=asked["answered_at"].is_not_null().to_numpy(),
            switched=(asked["took_alternative"].fill_null(False) & asked["answered_at"].is_null()).to_numpy(),
            drivers=_seconds(searches, "arrived_at", "ended_at"),
            driver_routes=to_plane(searches.select(ROUTE).to_numpy(order="c"), centre),
            choice=searches["choice"].to_numpy(writable=True),
            ledger=pl.DataFrame(ledger, schema=["source", "rule", "rows"], orient="row"),
            centre=centre,
        )

    @property
    def duration(self) -> Floats:
        return self.requests[:, 1] - self.requests[:, 0]

    @cached_property
    def covered(self) -> Flags:
        """Marks requests made in a covered window. Earlier ones are a length-biased sample."""
        return np.isin(self.requests[:, 0] // WINDOW_S, self.drivers[:, 0] // WINDOW_S)

    def city(self) -> CarpoolCity:
        """The logged routes, fares and arrival rates, to simulate from. An unknown alternative is never taken."""
        if not self.covered.any():
            raise EstimationError("No request was made while the logged drivers arrived. Check the two logs' dates.")
        seconds = WINDOW_S * len(np.unique(self.drivers[:, 0] // WINDOW_S))
        keep = self.covered
        alternative = np.nan_to_num(self.alternative_fare[keep], nan=np.inf)
        rates = len(self.drivers) / seconds, int(keep.sum()) / seconds
        return CarpoolCity(self.driver_routes, self.request_routes[keep], self.fare[keep], alternative, *rates)


def _conform(frame: pl.DataFrame, schema: pl.Schema, name: str) -> pl.DataFrame:
    absent = [column for column in schema if column not in frame.columns]
    if missing := [column for column in absent if column not in OPTIONAL]:
        raise UsageError(f"The {name} log lacks {', '.join(missing)}. Its columns are {', '.join(schema)}.")
    frame = frame.with_columns(pl.lit(None).alias(column) for column in absent)
    frame = frame.with_columns(pl.selectors.datetime(time_zone="*").dt.replace_time_zone(None))
    try:
        frame = frame.select(pl.col(column).cast(dtype) for column, dtype in schema.items())
    except pl.exceptions.InvalidOperationError:
        wanted = ", ".join(f"{column}: {dtype.base_type()}" for column, dtype in schema.items())
        raise UsageError(f"A column of the {name} log has the wrong type. They should be {wanted}.") from None
    return frame.with_columns(pl.selectors.float().fill_nan(None))


def _drop(
    frame: pl.DataFrame, source: str, rules: dict[str, pl.Expr], ledger: list[tuple[str, str, int]]
) -> pl.DataFrame:
    for rule, fails in rules.items():
        kept = frame.filter(~fails.fill_null(False))
        ledger.append((source, rule, frame.height - kept.height))
        frame = kept
    return frame


def _bad_position(frame: pl.DataFrame) -> pl.Expr:
    """Marks routes that are out of range, implausibly long, or far from the log's median origin."""
    middle = frame.select(pl.col(ROUTE[:2]).median().fill_null(0.0)).row(0)
    routes = to_plane(frame.select(ROUTE).fill_null(0.0).to_numpy(order="c"), middle)
    far = pl.Series(~(np.maximum(np.hypot(*routes[:, :2].T), length_km(routes)) < LARGEST_ROUTE_KM))
    return pl.lit(far) | pl.any_horizontal(pl.col(ROUTE[1::2]).abs() > 90)


def _clean_requests(frame: pl.DataFrame, ledger: list[tuple[str, str, int]]) -> pl.DataFrame:
    frame = frame.with_columns(ended_at=pl.coalesce("answered_at", "cancelled_at"), far=_bad_position(frame))
    rules = {
        "missing_value": pl.any_horizontal(pl.col("created_at", "ended_at", "fare", *ROUTE).is_null()),
        "duplicate": ~pl.struct(pl.all()).is_first_distinct(),
        "bad_position": pl.col("far"),
        "bad_duration": pl.col("ended_at") < pl.col("created_at"),
        "bad_fare": ~pl.col("fare").is_between(0, 1e12, closed="none"),
    }
    frame = _drop(frame, "requests", rules, ledger).sort("passenger_id", *ROUTE, "created_at", "ended_at")
    # A passenger who gives up and asks again for the same route that day makes one search, from the first arrival.
    same = pl.all_horizontal(pl.col("passenger_id", *ROUTE) == pl.col("passenger_id", *ROUTE).shift())
    gave_up = (pl.col("answered_at").is_null() & ~pl.col("took_alternative").fill_null(False)).shift()
    again = (same & gave_up & (pl.col("created_at").dt.date() == pl.col("created_at").dt.date().shift())).fill_null(
        False
    )
    frame = frame.with_columns(search=(~again).cum_sum()).with_columns(pl.col("created_at").min().over("search"))
    return _drop(frame, "requests", {"retry": ~pl.col("search").is_last_distinct()}, ledger).sort(
        "created_at", "ended_at", *ROUTE
    )


def _clean_drivers(frame: pl.DataFrame, ledger: list[tuple[str, str, int]]) -> pl.DataFrame:
    frame = frame.sort("arrived_at", "driver_id", "left_at", *ROUTE)
    rules = {
        "missing_value": pl.any_horizontal(pl.col("driver_id", "arrived_at", *ROUTE).is_null()),
        "duplicate": ~pl.struct("driver_id", "arrived_at").is_first_distinct(),
        "bad_position": pl.col("far"),
        "bad_duration": pl.col("left_at") < pl.col("arrived_at"),
    }
    return _drop(frame.with_columns(far=_bad_position(frame)), "drivers", rules, ledger)


def _link(searches: pl.DataFrame, requests: pl.DataFrame) -> pl.DataFrame:
    """Link each answer to its driver's latest search of the last three hours. A search keeps its first answer."""
    searches = searches.with_row_index("search")
    answers = (
        requests.select("driver_id", "answered_at", choice=pl.int_range(pl.len()))
        .drop_nulls()
        .sort("answered_at", "choice")
        .join_asof(
            searches,
            left_on="answered_at",
            right_on="arrived_at",
            by="driver_id",
            tolerance="3h",
            check_sortedness=False,
        )
        .unique("search", keep="first", maintain_order=True)
    )
    linked = searches.join(
        answers.select("search", "choice", "answered_at"), on="search", how="left", maintain_order="left"
    )
    return linked.with_columns(
        pl.col("choice").fill_null(-1), ended_at=pl.coalesce("answered_at", "left_at", "arrived_at")
    )


def _seconds(frame: pl.DataFrame, *columns: str) -> Floats:
    return frame.select(pl.col(columns).dt.epoch("us")).to_numpy(order="c") / 1e6
