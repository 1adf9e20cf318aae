"""Every table beside the three logs is read, or refused, as the logs are."""

import gzip
import re

import polars as pl
import pytest

from flagfall.carpool.files import read_logs
from flagfall.errors import InputError
from flagfall.hours.files import read_panel, read_subsidies
from flagfall.hours.settings import PanelFiles, SubsidyFiles
from flagfall.ingest import reference
from flagfall.ingest.discover import RawFile

from support.logs import settings_of
from support.resaved import VARIANTS

INPUTS = settings_of().inputs
ROUTE = "origin_lon,origin_lat,destination_lon,destination_lat"
LAYOUTS = {
    "postcodes": ("postal,longitude,latitude", "0189{n},103.8{n},1.3{n}"),
    "stops": ("BusStopCode,Longitude,Latitude", "010{n},103.8{n},1.3{n}"),
    "masters": ("driver_id,driver_type,birth_date", "1{n},Café,03/04/19{n}"),
    "journeys": (
        "ORIGIN_PT_CODE,YEAR_MONTH,DAY_TYPE,TIME_PER_HOUR,DESTINATION_PT_CODE,TOTAL_TRIPS",
        "010{n},2021-08,WEEKDAY,8,99189,{n}",
    ),
    "subsidies": ("driver_id,subsidy,date,period", "1{n},1.{n},03/04/2017,night"),
    "panel": (
        "driver_id,date,fares,morning_hours,morning_orders,afternoon_hours,afternoon_orders,night_hours,night_orders",
        "1{n},03/04/2017,{n}.50,2,3,0,0,1,1",
    ),
    "requests": (
        f"driver_id,answered_at,cancelled_at,fare,{ROUTE},created_at",
        "1{n},03/04/2017 08:{n}:40,,{n}.50,103.8{n},1.3,103.9,1.3{n},03/04/2017 08:{n}:07",
    ),
    "searches": (f"driver_id,{ROUTE},arrived_at", "1{n},103.8{n},1.3,103.9,1.3{n},03/04/2017 08:{n}:20"),
}
RESAVED = (
    *("semicolons and decimal commas.csv", "a.csv.gz", "two members.zip", "a.parquet", "a.xlsx", "latin-1.csv"),
    *("utf-16.csv", "header case.csv", "title rows.csv", "empty rows.csv", "extra columns.csv", "columns reversed.csv"),
)


def clean(kind):
    header, row = LAYOUTS[kind]
    return "".join(f"{line}\n" for line in (header, *(row.format(n=n) for n in range(11, 41))))


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(kind, path):
    files, remarks = [RawFile(path.name, path, 0, 0)], reference.Remarks()
    if kind in ("requests", "searches"):
        paths = [path if log == kind else saved(path.parent, log, clean(log)) for log in ("requests", "searches")]
        logs, _ = read_logs(*paths)
        return pl.DataFrame({name: value for name, value in vars(logs).items() if name not in ("ledger", "centre")})
    frame = {
        "postcodes": lambda: reference.read_postcodes(files, INPUTS, None, remarks),
        "stops": lambda: reference.read_stops(files, "bus", INPUTS, None, remarks),
        "masters": lambda: reference.read_drivers(files, INPUTS, remarks),
        "journeys": lambda: reference.read_journeys(files, "bus", INPUTS, lambda stops: stops, remarks),
        "subsidies": lambda: read_subsidies(SubsidyFiles(files=path.name), path.parent, INPUTS),
        "panel": lambda: read_panel(PanelFiles(files=path.name), path.parent, INPUTS),
    }[kind]()
    assert not remarks.left_out
    return frame.sort(frame.columns)


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_resaved_table_gives_the_same_rows(tmp_path, kind):
    (folder := tmp_path / "Ann's logs [2017]*").mkdir()
    expected = read(kind, saved(folder, "clean.csv", clean(kind)))
    assert expected.height == 30
    for name in RESAVED:
        assert read(kind, saved(folder, name, VARIANTS[name](clean(kind)))).equals(expected), name


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_damaged_or_ambiguous_table_stops(tmp_path, kind):
    whole = clean(kind)
    key = whole.partition(",")[0]
    for cause, content in {
        "half copied": gzip.compress(whole.encode())[:-20],
        "in the middle of a row": whole.rpartition(",")[0],
        "line 2.*rounded": re.sub(r"\n\d+", "\n9.0072E+15", whole, count=1),
        "line 1.*both named": whole.replace("\n", f", {key.upper()}\n", 1),
        "line 1.*no column for": whole.replace("subsidy" if kind == "subsidies" else key, "other", 1),
    }.items():
        with pytest.raises(InputError, match=f"table.csv.*{cause}"):
            read(kind, saved(tmp_path, "table.csv", content))
