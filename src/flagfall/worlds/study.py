"""A study folder for a world: raw logs, the map, the study file and the truth."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from flagfall.errors import UsageError
from flagfall.study.file import FILE_NAME
from flagfall.study.folder import new_study
from flagfall.typing import Floats
from flagfall.worlds.catalogue import POLICIES, World, named
from flagfall.worlds.living import Life, Records
from flagfall.worlds.roads import BLOCK_KM, SIDE, ZONE_SIDE, ZONES
from flagfall.worlds.travellers import FEE, FLAG, PEAK, PER_KM, Population
from flagfall.worlds.truth import outcomes, true_effects

TRUTH_FILE = "truth.json"
FIRST_LOGGED_DAY = 40
"""The number of the first day with logs. It is at least every world's burn-in."""
_DEGREE_KM = 111.195


def write_world(
    folder: str | PathLike[str], world: World | str, days: int = 10, replicates: int = 0, change: str | None = None
) -> dict[str, Any]:
    """Write a study of `days` days, and return the contents of its ``truth.json``. Only a night world has weekends.

    The truth holds ``logged_days`` and, given two or more `replicates`, ``baseline`` and ``change_pct``. A `change`
    names a policy that starts halfway through the days, on the date ``changed_on``. The study file does not mention it.
    """
    world = named(world) if isinstance(world, str) else world
    if days < 1 or replicates < 0 or replicates == 1 or world.seed < 0:
        raise UsageError("A world needs 1 day or more, a seed of 0 or more, and either no replicates or at least 2.")
    if change is not None and (change not in POLICIES or replicates):
        raise UsageError(f"A world that changes has no replicates, and its change is one of {', '.join(POLICIES)}.")
    folder, answers = Path(folder), dict[str, Any]()
    with new_study(folder, (TRUTH_FILE, "raw")):
        (folder / "raw").mkdir(parents=True)
    city, life, rng, logged = Population(world), Life.new(world), np.random.default_rng([world.seed, 2]), []
    for number in range(world.warm_up):
        life.live(city.day(number))
    weekdays = "1111111" if world.round_the_clock else "1111100"
    for number in range(days):
        date = np.busday_offset(np.datetime64("2024-03-04"), number, weekmask=weekdays)
        if change and number == days // 2:
            life.world, answers["changed_on"] = replace(world, **POLICIES[change]), str(date)
        totals, records = life.live(city.day(FIRST_LOGGED_DAY + number), trace=True)
        for feed, frame in (_jobs(city, date, records) | {"gps": _pings(date, records["marks"], rng)}).items():
            (folder / "raw" / feed).mkdir(exist_ok=True)
            frame.write_parquet(folder / "raw" / feed / f"{date}.parquet")
        logged.append(totals)
    answers["logged_days"] = {name: round(value, 3) for name, value in outcomes(world, logged).items()}
    if replicates:
        answers |= true_effects(city, life, replicates)
    (folder / TRUTH_FILE).write_text(json.dumps(answers, separators=(",", ":")) + "\n", encoding="utf-8")
    (folder / "raw" / "zones.geojson").write_text(json.dumps(_zones()), encoding="utf-8")
    (folder / FILE_NAME).write_text(_study_file(city), encoding="utf-8")
    return answers


def _lon(blocks: Any) -> Any:
    return 10 + np.round((blocks + 0.5) * BLOCK_KM / _DEGREE_KM, 6)


def _lat(blocks: Any) -> Any:
    return _lon(blocks) - 10


def _clock(date: np.datetime64, minutes: Floats) -> pl.Series:
    return pl.Series(date + (np.floor(minutes * 60) * 1000).astype("timedelta64[ms]"))


def _jobs(city: Population, date: np.datetime64, r: Records) -> dict[str, pl.DataFrame]:
    world, x, y, served = city.world, city.roads.x, city.roads.y, r["taxi"] >= 0
    jobs = pl.DataFrame(
        {
            "job_no": [f"{date}-{k}" for k in range(len(served))],
            "vehicle_id": r["taxi"],
            "booked_at": _clock(date, r["at"]),
            "status": np.where(served, "completed", "unserved"),
            "start_at": _clock(date, r["start"]),
            "end_at": _clock(date, np.where(served | (not world.logs_time_out), r["end"], r["at"] + r["wait"])),
            "origin_lon": _lon(x[r["origin"]]),
            "origin_lat": _lat(y[r["origin"]]),
            "destination_lon": _lon(x[r["goal"]]),
            "destination_lat": _lat(y[r["goal"]]),
            "fare": r["fare"].round(2),
            "distance": r["km"],
        }
    ).with_columns(pl.when(pl.col("vehicle_id") >= 0).then(pl.col("vehicle_id", "fare", "distance")))
    hails = jobs.filter(served & ~r["books"]).drop("booked_at", "status")
    return {"bookings": jobs.filter(r["books"])} | ({"trips": hails} if world.hails else {})


def _pings(date: np.datetime64, marks: Floats, rng: np.random.Generator) -> pl.DataFrame:
    """A ping a minute from each taxi, with 10 m of error."""
    marks, pings = marks[np.argsort(marks[:, 0], kind="stable")], []
    for own in np.split(marks, np.flatnonzero(np.diff(marks[:, 0])) + 1):
        t = np.arange(own[0, 1] + rng.random(), own[-1, 1] + 1)
        x, y = (np.interp(t, own[:, 1], own[:, c]) + rng.normal(0, 0.04, len(t)) for c in (2, 3))
        status = own[np.searchsorted(own[:, 1], t, "right") - 1, 4]
        pings.append(np.stack([np.full(len(t), own[0, 0]), t, x, y, status]))
    k, t, x, y, status = np.concatenate(pings, axis=1)
    words = np.array(["vacant", "booked", "occupied", "off"])[status.astype(int)]
    columns = {"vehicle_id": k.astype(int), "at": _clock(date, t), "lon": _lon(x), "lat": _lat(y), "status": words}
    return pl.DataFrame(columns)


def _zones() -> dict[str, Any]:
    features, corners = [], ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    for zone in range(ZONES):
        x, y = (np.array(divmod(zone, SIDE // ZONE_SIDE)) * ZONE_SIDE - 0.5).tolist()
        ring = [[_lon(x + a * ZONE_SIDE), _lat(y + b * ZONE_SIDE)] for a, b in corners]
        shape = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": f"Z{zone:02d}"}, "geometry": shape})
    return {"type": "FeatureCollection", "features": features}


def _study_file(city: Population) -> str:
    """The study file. It gives only the tariff, which an operator would know, and the hours that are scored."""
    text = 'preset = "generic"\n\n[city]\nname = "Street city"\nsynthetic = true\n\n'
    text += '[calendar]\nwindow_start = "20:00"\nwindow_end = "03:00"\n\n' * city.world.round_the_clock
    text += f"[[tariffs]]\nflag_down = {FLAG}\nper_km = {PER_KM}\nsurcharges = [\n"
    text += f'  {{ share = {PEAK.max()}, start = "07:00", end = "09:00" }},\n'
    text += f'  {{ amount = {FEE}, channel = "booking" }},\n'
    for h, amount in np.ndindex(city.world.hours, 3):
        if amount and (zones := [f"Z{zone:02d}" for zone in np.flatnonzero(city.extra_fee[h] == amount)]):
            when = f'start = "{(h + 5) % 24:02d}:00", end = "{(h + 6) % 24:02d}:00"'
            text += f'  {{ amount = {amount}, channel = "booking", {when}, origins = {json.dumps(zones)} }},\n'
    return text + "]\n"
