"""Synthetic logs of a decentralised market with known parameters, in the layout that estimation reads."""

import json
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from flagfall.carpool.outcomes import search_ends
from flagfall.carpool.parameters import PUBLISHED, Fare, Parameters
from flagfall.carpool.routes import to_degrees
from flagfall.carpool.rules import Options, match
from flagfall.carpool.sample import DRIVERS, REQUESTS, WINDOW_S
from flagfall.carpool.settings import ROUTE
from flagfall.carpool.simulation import CarpoolCity, paper_city, simulate
from flagfall.study import file
from flagfall.study.folder import new_study
from flagfall.typing import Floats

FIRST_WINDOW = datetime(2018, 7, 2, 16, 40)
CENTRE = (113.0, 23.0)
SWITCHING_FARE = Fare(8.0, 3.0, 2.0)
"""An alternative cheap enough that about 0.1% switch at once, as in the paper. Their share identifies ϑ."""
_SETTLING_S = 3_600.0


def simulate_logs(
    city: CarpoolCity | None = None, parameters: Parameters = PUBLISHED, *, days: int = 20, seed: int = 0
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Requests and drivers, as the paper observes them: drivers who arrive from 16:40 to 17:00, and requests then open.

    The days are separate stretches of one long stationary market.
    """
    city = city or paper_city(alternative_fare=SWITCHING_FARE)
    opens = _SETTLING_S + 2 * WINDOW_S * np.arange(days)
    agents = int(1.05 * (opens[-1] + WINDOW_S + _SETTLING_S) * (city.driver_rate + city.passenger_rate)) + 100
    drawn = simulate(city, parameters, agents=agents, seed=seed)
    market = drawn.market
    matching = match(
        "decentralised", market, Options(beliefs=drawn.beliefs, check_rate=parameters.check_rate, seed=seed)
    )
    driver_end, passenger_end = search_ends(market, matching)
    answered_by = np.full(len(market.passengers), -1)
    answered_by[market.passenger[matching.pairs]] = market.driver[matching.pairs]

    answered = pl.col("answered_by") >= 0
    requests = pl.DataFrame(
        {
            "start": market.passengers[:, 0],
            "end": passenger_end,
            "answered_by": answered_by,
            "fare": city.fare[drawn.requests],
            "alternative_fare": city.alternative_fare[drawn.requests],
            "took_alternative": (answered_by < 0) & (market.outside_value > 0),
            **_route_columns(city.passenger_routes[drawn.requests]),
        }
    ).with_columns(
        passenger_id=pl.format("P{}", pl.int_range(pl.len())),
        driver_id=pl.when(answered).then(pl.format("D{}", "answered_by")),
    )
    drivers = pl.DataFrame({"start": market.drivers[:, 0], "end": driver_end, **_route_columns(drawn.driver_routes)})
    drivers = drivers.with_columns(driver_id=pl.format("D{}", pl.int_range(pl.len())))

    request_days, driver_days = [], []
    for day, start in enumerate(opens):
        clock = pl.lit(FIRST_WINDOW) + pl.duration(days=day)
        began, ended = (clock + pl.duration(microseconds=((pl.col(c) - start) * 1e6).round()) for c in ("start", "end"))
        present = requests.filter(pl.col("start") < start + WINDOW_S, pl.col("end") >= start)
        request_days.append(
            present.with_columns(
                created_at=began, answered_at=pl.when(answered).then(ended), cancelled_at=pl.when(~answered).then(ended)
            )
        )
        arriving = drivers.filter(pl.col("start").is_between(start, start + WINDOW_S, closed="left"))
        driver_days.append(arriving.with_columns(arrived_at=began, left_at=ended))
    return pl.concat(request_days).select(REQUESTS.names()), pl.concat(driver_days).select(DRIVERS.names())


def write_logs(
    folder: str | PathLike[str],
    city: CarpoolCity | None = None,
    parameters: Parameters = PUBLISHED,
    *,
    days: int = 20,
    seed: int = 0,
) -> tuple[Path, Path]:
    """Writes `simulate_logs` to ``requests.csv`` and ``drivers.csv`` in ``folder``, and returns the two paths."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = Path(folder, "requests.csv"), Path(folder, "drivers.csv")
    for frame, path in zip(simulate_logs(city, parameters, days=days, seed=seed), paths, strict=True):
        frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S%.6f")
    return paths


def write_platform(folder: str | PathLike[str], *, days: int = 20, seed: int = 0) -> None:
    """Writes a study of `write_logs` at the published parameters: ``logs/``, ``truth.json`` and the study file."""
    folder = Path(folder)
    with new_study(folder, ("logs", "truth.json")):
        write_logs(folder / "logs", days=days, seed=seed)
        (folder / "truth.json").write_text(json.dumps(asdict(PUBLISHED), indent=2), encoding="utf-8")
    settings = {
        "city.name": f"Synthetic carpool platform (seed {seed})",
        "city.synthetic": True,
        "city.currency": "¥",
        "carpool.requests.files": ["logs/requests.csv"],
        "carpool.drivers.files": ["logs/drivers.csv"],
        "carpool.estimation.answer_hazard": PUBLISHED.passengers.answer_hazard,
        "carpool.replay.enabled": False,
    }
    file.create(folder, "singapore", settings)


def _route_columns(routes: Floats) -> dict[str, Floats]:
    return dict(zip(ROUTE, to_degrees(routes, CENTRE).T, strict=True))
