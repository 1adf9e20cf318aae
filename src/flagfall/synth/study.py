"""A study folder for a synthetic city: raw files, the study file and the truth."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow.parquet

from flagfall.errors import UsageError
from flagfall.study import file
from flagfall.study.folder import new_study
from flagfall.synth import dirt, logs, tracks
from flagfall.synth.city import PRESET, City, build_city
from flagfall.synth.comparison import TRUTH_FILE
from flagfall.synth.counts import PICKUP_DAYS, true_pickup_legs
from flagfall.synth.day import simulate_day
from flagfall.synth.reference import write_reference
from flagfall.synth.sizes import SIZES, Size
from flagfall.synth.truth import Truth, describe

FEEDS = {
    "street": "street hails/street_hails_{:%Y%m%d}.csv",
    "booking": "booking jobs/booking_jobs_{:%Y%m%d}.csv",
    "gps": "vehicle location fst/vehicle_location_{:%Y%m%d}.parquet",
}
"""Each feed's file of a day, under the raw folder."""


def write_study(
    folder: Path, size: Size | str = "small", seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Truth:
    """Write ``raw/``, ``truth.json`` and, last, ``flagfall.toml``. ``progress`` gets the days done and the total."""
    folder, raw = Path(folder), Path(folder) / "raw"
    size = prepare(folder, size, seed, FEEDS)
    city = build_city(size, seed)
    write_reference(city, raw)
    planted: Counter[tuple[str, str, str]] = Counter()
    for done, day in enumerate(city.dates, 1):
        planted.update(write_day(city, day, raw))
        if progress:
            progress(done, size.days)
    truth = describe(city, true_pickup_legs(city, (simulate_day(city, day) for day in city.dates[-PICKUP_DAYS:])))
    for (table, source, rule), rows in planted.items():
        truth.setdefault(table, {}).setdefault(source, {})[rule] = rows
    (folder / TRUTH_FILE).write_text(json.dumps(truth, indent=1), encoding="utf-8")

    file.create(folder, PRESET, city.study_keys)
    return truth


def prepare(folder: Path, size: Size | str, seed: int, feeds: Iterable[str]) -> Size:
    """Check the call, and make the raw folders of `feeds`."""
    if isinstance(size, str):
        if size not in SIZES:
            raise UsageError(f"There is no city of size {size!r}. Choose one of {', '.join(SIZES)}.")
        size = SIZES[size]
    if seed < 0:
        raise UsageError(f"The seed must be 0 or more, not {seed}.")
    with new_study(folder, (TRUTH_FILE, "raw")):
        for feed in feeds:
            (folder / "raw" / FEEDS[feed]).parent.mkdir(parents=True)
    return size


def write_day(city: City, when: date, raw: Path) -> dict[tuple[str, str, str], int]:
    """Write a day's three files. Returns the rows that the pipeline should count, by table, source and rule."""
    day, rng = simulate_day(city, when), np.random.default_rng([city.seed, when.toordinal(), 1])
    breaks = tracks.plan_breaks(city, day, rng)
    street, lost = dirt.lose_postcodes(logs.street_log(city, day, breaks), rng)
    bookings, retries = logs.booking_log(city, day, breaks, rng)
    pings = logs.ping_log(city, day, tracks.send_pings(tracks.lay_track(city, day, breaks), city.size.ping_seconds))

    ledger: dict[tuple[str, str, str], int] = {}
    for source, clean in ("street", street), ("booking", bookings), ("gps", pings):
        path = raw / FEEDS[source].format(when)
        if source == "gps":
            soiled = dirt.soil_pings(clean, rng)
            # Without Arrow's own schema, the enums read back as the plain text that an operator would deliver.
            words = ["vehicle_id", "veh_status"]
            pyarrow.parquet.write_table(soiled.rows.to_arrow(), path, store_schema=False, use_dictionary=words)
        else:
            soiled = dirt.soil_jobs(clean, rng)
            soiled.rows.write_csv(path, float_precision=2)
        repeated = {"retry": retries} if source == "booking" else {}
        rules = {**soiled.planted, **repeated, "kept": len(clean) - sum(repeated.values())}
        ledger |= {("cleaning_ledger", source, rule): rows for rule, rows in rules.items()}
    return ledger | {("imputations", "street", "origin_from_gps"): lost}
