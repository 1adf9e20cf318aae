"""The small tables beside the logs: postcodes, driver masters, stops and public transport trips."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from flagfall.errors import InputError
from flagfall.ingest.discover import RawFile, delivery
from flagfall.ingest.layout import Field, Layout
from flagfall.ingest.positions import Box, Positions
from flagfall.ingest.reading import Reading
from flagfall.ingest.times import MONTHS
from flagfall.study.sections.inputs import Inputs, Journeys, Stops


@dataclass
class Remarks:
    """The notes from reading a table, as sentences."""

    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _in_order(files: Sequence[RawFile]) -> list[RawFile]:
    """Sort files oldest first by the numbers and months in their names. File times do not survive a copy."""

    def key(file: RawFile) -> tuple[object, ...]:
        name, rank = delivery(file.name)
        tokens = re.findall(r"[0-9]+|[a-z]+", name.lower())
        years = [token for token in tokens if re.fullmatch(r"(19|20)\d\d", token)]
        return years, [(str(MONTHS.get(token, token)).rjust(20, "0")) for token in tokens], rank, file.name

    return sorted(files, key=key)


def _read(
    file: RawFile,
    layout: Layout,
    inputs: Inputs,
    remarks: Remarks,
    reduce: Callable[[Reading, pl.DataFrame], pl.DataFrame] = lambda reading, frame: frame,
) -> pl.DataFrame | None:
    """A file's rows, or None if it has none."""
    reading = Reading(file.path, file.name, layout, inputs)

    def gather(batches: Iterator[pl.DataFrame]) -> list[pl.DataFrame]:
        return [reduce(reading, batch) for batch in batches]

    frames = reading.run(gather)
    tally = reading.tally
    counts = [f"{n:,} {rule.replace('_', ' ')} (line {tally.first_line[rule]})" for rule, n in tally.dropped.items()]
    if counts:
        remarks.left_out.append(f"{file.name}: of {tally.rows:,} rows, these were left out: {', '.join(counts)}.")
    remarks.warnings += [f"{file.name}: {warning}" for warning in reading.warnings]
    return pl.concat(frames, how="diagonal") if frames else None


def _places(
    files: Sequence[RawFile], layout: Layout, inputs: Inputs, box: Box | None, remarks: Remarks
) -> pl.DataFrame:
    """Codes with a position each. The latest file that lists a code wins; its repeats there give their medoid."""
    code = next(iter(layout.fields))
    places = pl.DataFrame(schema={code: pl.String, "lon": pl.Float64, "lat": pl.Float64})
    for file in _in_order(files):
        positions = Positions(box)

        def placed(reading: Reading, frame: pl.DataFrame, positions: Positions = positions) -> pl.DataFrame:
            return reading.tally.drop(frame, "bad_position", positions.bad(frame["lon"], frame["lat"]))

        rows = _read(file, layout, inputs, remarks, placed)
        positions.judge(file.name, layout.section)
        if rows is None:
            continue
        off_centre = sum((pl.col(axis) - pl.col(axis).median().over(code)).abs() for axis in ("lon", "lat"))
        distinct = rows.sort(off_centre, "lon", "lat").unique(code, keep="first").select(places.columns)
        if repeats := rows.height - distinct.height:
            remarks.left_out.append(f"{file.name}: {repeats:,} rows repeat a {code}; each keeps its central position.")
        places = pl.concat([places, distinct]).unique(code, keep="last")
    return places.sort(code)


def _position_fields(code: str, digits: int) -> dict[str, Field]:
    position = dict.fromkeys(("lon", "lat"), Field("degrees", essential=True))
    return {code: Field("code", essential=True, digits=digits)} | position


def read_postcodes(files: Sequence[RawFile], inputs: Inputs, box: Box | None, remarks: Remarks) -> pl.DataFrame:
    """Columns postcode, lon, lat."""
    layout = Layout("inputs.postcodes", inputs.postcodes, _position_fields("postcode", inputs.postcode_digits))
    return _places(files, layout, inputs, box, remarks)


def read_stops(files: Sequence[RawFile], mode: str, inputs: Inputs, box: Box | None, remarks: Remarks) -> pl.DataFrame:
    """Columns stop, lon, lat."""
    source: Stops = getattr(inputs, f"{mode}_stops")
    layout = Layout(f"inputs.{mode}_stops", source, _position_fields("stop", source.digits))
    return _places(files, layout, inputs, box, remarks)


def read_drivers(files: Sequence[RawFile], inputs: Inputs, remarks: Remarks) -> pl.DataFrame:
    """A row for each driver, from the latest master that lists them."""
    fields = {"driver_id": Field("id", essential=True)} | dict.fromkeys(("work_since", "birth_date"), Field("date"))
    fields |= dict.fromkeys(("gender", "race", "driver_type"), Field("word"))
    layout, drivers = Layout("inputs.drivers", inputs.drivers, fields), pl.DataFrame(schema={"driver_id": pl.String})
    for file in _in_order(files):
        if (rows := _read(file, layout, inputs, remarks)) is None:
            continue
        rows = rows.select(name for name in fields if name in rows.columns)
        distinct = rows.sort(rows.columns).unique("driver_id", keep="last")
        if repeats := rows.height - distinct.height:
            remarks.left_out.append(f"{file.name}: {repeats:,} rows repeat a driver; the latest start date is kept.")
        drivers = pl.concat([drivers, distinct], how="diagonal").unique("driver_id", keep="last")
    return drivers.sort("driver_id")


def _month(text: str) -> date | None:
    """The first day of the month in 2021-08, 202108, 08/2021, Aug-21, 2021-08-01 or 1/8/2021."""
    text = text.lower()
    if (named := re.search(r"([a-z]{3,9})[\W_]*(?:20)?(\d\d)(?!\d)", text)) and named[1] in MONTHS:
        return date(2000 + int(named[2]), MONTHS[named[1]], 1)
    if match := re.search(r"(?<!\d)(20\d\d)[-_/. ]?(1[0-2]|0?[1-9])(?:\d\d)?(?!\d)", text):
        return date(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(?:0?1[-/.])?(1[0-2]|0?[1-9])[-/.](?:0?1[-/.])?(20\d\d)", text):
        return date(int(match[2]), int(match[1]), 1)
    return None


def read_journeys(
    files: Sequence[RawFile],
    mode: str,
    inputs: Inputs,
    zones_of: Callable[[pl.Series], pl.Series],
    remarks: Remarks,
) -> pl.DataFrame:
    """Trips on working days, totalled by month, hour, origin and destination. A stop in no zone gives a null.

    Each month comes from the latest file that has it, so that a re-delivery is not counted twice.
    """
    source: Journeys = getattr(inputs, f"{mode}_trips")
    stop = Field("code", essential=True, digits=getattr(inputs, f"{mode}_stops").digits)
    day_types = {"working_day": source.working_day, "other_day": source.other_day}
    fields = {"origin_stop": stop, "destination_stop": stop, "month": Field("word")}
    fields |= dict.fromkeys(("hour", "trips"), Field("count", essential=True))
    fields["day_type"] = Field("status", essential=True, words=day_types)
    layout, keys = Layout(f"inputs.{mode}_trips", source, fields), ("month", "hour", "origin", "destination")

    def by_zone(reading: Reading, frame: pl.DataFrame) -> pl.DataFrame:
        wrong = ~pl.col("hour").is_in([float(hour) for hour in range(25)]) | (pl.col("trips") < 0)
        frame = reading.tally.drop(frame, "impossible", wrong).filter(pl.col("day_type") == "working_day")
        spelled = (
            frame["month"].fill_null("") if "month" in frame.columns else pl.Series([""] * len(frame), dtype=pl.String)
        )
        months = {text: _month(text) or _month(reading.path.name) for text in spelled.unique()}
        if None in months.values():
            remedy = f"Put it in the file's name, as in _202108, or map {layout.section}.columns.month."
            raise InputError(reading.file, "nothing says which month its totals are for", remedy)
        frame = frame.with_columns(
            month=spelled.replace_strict(months, return_dtype=pl.Date).cast(pl.Date),
            hour=pl.col("hour").cast(pl.Int64) % 24,
            origin=zones_of(frame["origin_stop"]),
            destination=zones_of(frame["destination_stop"]),
        )
        return frame.group_by(keys).agg(pl.col("trips").sum())

    schema = dict(zip((*keys, "trips"), (pl.Date, pl.Int64, pl.String, pl.String, pl.Float64), strict=True))
    totals = pl.DataFrame(schema=schema)
    for file in _in_order(files):
        if (rows := _read(file, layout, inputs, remarks, by_zone)) is None:
            continue
        again = totals["month"].is_in(rows["month"].unique().implode())
        if again.any():
            remarks.left_out.append(f"{file.name} replaces an earlier file's {mode} trips for the same month.")
        totals = pl.concat([totals.filter(~again), rows])
    return totals
