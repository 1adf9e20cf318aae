"""Studies that earlier releases stored must open whole. See `stored/README.md`."""

import json
import tarfile
from pathlib import Path

import pytest

import flagfall
from flagfall.store.migrations import FORMAT

from support.commands import in_process

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_study_opens_whole(version, tmp_path):
    with tarfile.open(STORED / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    written = json.loads((tmp_path / "contents.json").read_text())

    study = flagfall.open(tmp_path)
    assert len(written["tables"]) > 40
    for name, stored in written["tables"].items():
        table = study.table(name)
        assert table.height == stored["rows"], name
        assert {column: table[column].null_count() for column in stored["nulls"]} == stored["nulls"], name
        assert {column: table[column].sum() for column in stored["sums"]} == pytest.approx(stored["sums"]), name

    found = study.what_if(fleet=1.1).filter(horizon="long_run", outcome="trips")["change_pct"].item()
    assert found == pytest.approx(written["fleet_up_10_trips"], abs=1e-3)
    in_process("report", tmp_path)
    assert "The answer" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
