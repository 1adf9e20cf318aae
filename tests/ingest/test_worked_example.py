"""The worked example of the manual, run as it is printed."""

import gzip
import json
import re
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import pytest
import shapely

from flagfall.assets import reference, staged
from flagfall.assets.stage import Step
from flagfall.ingest.fragments import read_pings
from flagfall.store.tables import declared
from flagfall.store.tables.reference import POSTCODES, RAW_FILES
from flagfall.study.file import load

MANUAL = (Path(__file__).parents[2] / "docs/how-to/your-data.md").read_text(encoding="utf-8")


class Tables(dict):
    """Stands in for the warehouse."""

    def read(self, name, days=None, columns=None):
        return self.get(name, declared()[name].empty()).select(columns or "*")


def run(step, asset):
    output = asset.function(step)
    step.warehouse.update({table.name: table.conform(frame) for table, frame in output.tables.items()})
    return output


@pytest.fixture
def step(tmp_path):
    (tmp_path / "flagfall.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1], encoding="utf-8")
    for log in re.search(r"```text\n(.*?)```", MANUAL, re.S)[1].split("\n\n"):
        name, content = log.split("\n", 1)
        (path := tmp_path / "raw" / name).parent.mkdir(parents=True)
        path.write_bytes(gzip.compress(content.encode()) if name.endswith(".gz") else content.encode())
    outline = shapely.geometry.mapping(shapely.box(-9.2, 38.7, -9.1, 38.8))
    feature = {"type": "Feature", "properties": {"nome": "Baixa", "codigo": 12}, "geometry": outline}
    (tmp_path / "freguesias.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    step = Step(tmp_path, load(tmp_path), Tables(), tmp_path)
    run(step, reference.zones)
    return step


def test_the_worked_example_is_read_and_deleted_pings_come_back(step):
    output = run(step, reference.raw_files)
    assert output.tables[RAW_FILES]["state"].to_list() == ["ok", "ok"]
    assert [note.text for note in output.notes] == [
        "1 street file: There is no driver_id column, so drivers who share a taxi cannot be told apart."
    ]
    day = replace(step, partition=date(2024, 3, 4))
    trip = staged.jobs(day, "street").row(0, named=True)
    assert (trip["end_at"], trip["fare"]) == (datetime(2024, 3, 5, 0, 10, tzinfo=UTC), 12.5)
    assert trip["origin_zone_id"] == step.warehouse["zones"]["zone_id"].item()
    shutil.rmtree(step.folder / "staged/gps")
    files = staged.fragments(day, "gps")
    assert staged.read(day, files, lambda: next(read_pings(day.folder, files)))["state"].to_list() == ["vacant"]


def test_absent_reference_files_give_empty_tables(step):
    for asset in (reference.postcodes, reference.drivers, reference.transit):
        output = run(step, asset)
        assert [frame.height for frame in output.tables.values()] == [0] and not output.notes


def test_a_reference_table_outlives_its_file(step):
    (path := step.folder / "raw/postcodes.csv").write_text("postcode,lon,lat\n110000,-9.14,38.71\n120000,-9.5,38.71\n")
    stored = run(step, reference.postcodes).tables[POSTCODES]
    assert stored["zone"].to_list() == ["Baixa", None]
    path.unlink()
    output = run(step, reference.postcodes)
    assert output.tables[POSTCODES].equals(stored) and "stays as last read" in output.notes[0].text
