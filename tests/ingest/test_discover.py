import subprocess
import sys

import pytest
from pydantic import ValidationError

from flagfall.ingest import discover

from support.logs import settings_of


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("x")


@pytest.mark.parametrize("raw", ["Ann's [1]*", "Ann's [1]*/data", "Ann's [1]*/data/raw data"])
def test_the_raw_folder_is_found_below_the_one_given(tmp_path, raw):
    root = tmp_path / "Ann's [1]*/data/raw data"
    touch(root, "Street_Hails/2017/a.CSV", "Street_Hails/README.txt", "Street_Hails/b.csv.part", "driver_master.csv")
    touch(root, *(f"map_of_singapore/MasterPlan/MP14_PLNG_AREA_WEB_PL.{part}" for part in ("shp", "dbf")))
    study = settings_of(inputs__raw=raw)
    survey = discover.survey(study.inputs, study.zones, tmp_path)
    assert survey.root == root and survey.ready
    assert {finding.kind: [file.name for file in finding.files] for finding in survey.found} == {
        "street": ["Street_Hails/2017/a.CSV"],
        "drivers": ["driver_master.csv"],
        "zones": ["MP14_PLNG_AREA_WEB_PL.shp"],
    }
    assert "auto-accept scenarios are off" in str(survey.missing[0])
    assert len(discover.zone_files(study.inputs, study.zones, tmp_path)) == 2


def test_without_trips_or_a_map_a_study_is_not_ready(tmp_path):
    study = settings_of("cabspotting")
    survey = discover.survey(study.inputs, study.zones, tmp_path)
    assert [finding.kind for finding in survey.missing if finding.essential] == ["gps", "zones"]


def test_raw_may_name_one_file(tmp_path):
    touch(tmp_path, "green_tripdata_2025-11.parquet", "yellow_tripdata_2025-11.parquet")
    inputs = settings_of("nyc-tlc", inputs__raw="green_tripdata_2025-11.parquet").inputs
    assert [file.name for file in discover.listing(inputs, tmp_path)["street"]] == ["green_tripdata_2025-11.parquet"]


@pytest.mark.parametrize(
    ("name", "rank"),
    [
        ("march.csv", 0),
        ("march (1).csv", 1),
        ("march.csv (2).gz", 2),
        ("march - Copy.xlsx", 1),
        ("march copy 3.csv", 3),
    ],
)
def test_redeliveries_share_a_name(name, rank):
    assert discover.delivery(f"trips/{name}") == ("trips/march", rank)


def test_listing_imports_nothing_heavy():
    code = "import sys, flagfall.ingest.discover; sys.exit(bool({'polars', 'numpy', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("inputs__street__columns__price", "x", "no field price"),
        ("inputs__gps__statuses__off", ["free"], "both vacant and off"),
        ("inputs__gps__timezone", "Mars", "not a time zone"),
        ("inputs__encoding", "klingon", "not an encoding"),
        ("zones__extra", [{"name": "A", "box": [1.2, 103.6, 1.4, 104.0]}], "longitude first"),
    ],
)
def test_a_wrong_mapping_is_refused(key, value, message):
    with pytest.raises(ValidationError, match=message):
        settings_of(**{key: value})


def test_a_licence_is_clutter_and_the_logs_of_licensed_taxis_are_not(tmp_path):
    touch(tmp_path / "raw/street hails", "LICENSE.txt", "Licence-CC.txt", "licensed/a.csv", "licence_1234.csv")
    found = discover.listing(settings_of().inputs, tmp_path)["street"]
    assert [file.name for file in found] == ["street hails/licence_1234.csv", "street hails/licensed/a.csv"]
