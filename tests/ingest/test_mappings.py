"""Layouts that need an expression, a duration, the file's path or JSON; and the encoding of text."""

import json
import unicodedata
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from flagfall.geo.zones import area_of
from flagfall.ingest import decoding

from support.logs import Operator, read, rows, text
from support.resaved import records
from support.town import ZONES

START = datetime(2024, 3, 4, 23, 55, tzinfo=UTC)
PING = {"vehicle_id": "7", "at": "2024-03-04 23:55:00", "lon": "103.81", "lat": "1.31", "status": "vacant"}


def mapped(folder, feed, cells, columns, name="a.csv", **source):
    """One row, read under a mapping."""
    operator = Operator(folder, "generic", **{f"inputs__{feed}": {"files": "*/*", "columns": columns, **source}})
    operator.write("log", pl.DataFrame([cells]).write_csv(), name)
    return operator.run()


def trip(folder, cells, columns, name="a.csv"):
    return mapped(folder, "street", {"origin_zone_id": 1, "destination_zone_id": 2, "fare": 9} | cells, columns, name)


@pytest.mark.parametrize(
    ("cells", "columns", "name"),
    [
        ({"start_at": "2024-03-04 23:55:00", "s": 600}, {"end_at": "start_at + s"}, "a.csv"),
        ({"t": 1709596500, "Ride (min)": 10}, {"start_at": "t", "end_at": 't + "ride min" * 60'}, "a.csv"),
        ({"start_at": 1709596500, "m": 10}, {"end_at": "start_at + m * interval '1 minute'"}, "a.csv"),
        ({"end_at": "5/3/2024 00:05:00", "took": "0:10:00"}, {"start_at": "end_at - took"}, "a.csv"),
        (
            {"a": "23:55:00", "b": "00:05:00"},
            {
                f"{end}_at": f"substr(file_name, 4, 10) || ' ' || {clock}"
                for end, clock in [("start", "a"), ("end", "b")]
            },
            "on_2024-03-04.csv",
        ),
        (
            {"day": 4, "a": "11:55:00 PM", "s": 600},
            {"start_at": "year || '-03-' || day || ' ' || a", "end_at": "start_at + s"},
            "year=2024/a.csv",
        ),
    ],
)
def test_a_trips_times_may_be_made_from_its_columns_its_name_and_its_folders(tmp_path, cells, columns, name):
    operator = trip(tmp_path, cells, columns, name)
    assert operator.staged("street").select("start_at", "end_at").rows() == [(START, START + timedelta(minutes=10))]


def test_a_duration_in_another_unit_stops(tmp_path):
    assert "minutes * 60" in trip(tmp_path, {"start_at": 1709596500, "d": 10}, {"end_at": "start_at + d"}).error


@pytest.mark.parametrize(
    ("cells", "columns"),
    [
        ({"p": "POINT (103.81 1.31)"}, {"lon": "p", "lat": "p"}),
        ({"p": "1.31,103.81"}, {"lon": "split_part(p, ',', 2)", "lat": "split_part(p, ',', 1)"}),
        ({"lon": 103810000, "lat": "-1,31"}, {"lon": "lon / 1e6", "lat": "-lat"}),
        ({"light": "on", "engine": 1}, {"status": "CASE WHEN light = 'on' AND engine = 1 THEN 'free' ELSE 'off' END"}),
        ({"status": "x", "job": None}, {"status": "if(job IS NULL, 'vacant', 'occupied')"}),
        ({"light": 1, "engine": 0}, {"status": "light + engine"}),
        ({"status": "x"}, {"status": "'vacant'"}),
    ],
)
def test_a_ping_may_be_made_from_other_columns(tmp_path, cells, columns):
    operator = mapped(tmp_path, "gps", PING | cells, columns, statuses={"vacant": ["vacant", "free", "1 0"]})
    assert operator.content("gps").rows() == [("7", START, pytest.approx(103.81), pytest.approx(1.31), "vacant")]


def test_a_hive_folder_is_a_column_unless_the_file_has_its_own(tmp_path):
    unnamed = {name: value for name, value in PING.items() if name != "vehicle_id"}
    for folder, cells, taxi in (tmp_path / "a", unnamed, "T 1"), (tmp_path / "b", PING, "7"):
        assert mapped(folder, "gps", cells, {}, "vehicle_id=T%201/a.csv").content("gps")["vehicle_id"].item() == taxi


def test_a_feed_may_have_a_coordinate_system_of_its_own(tmp_path):
    operator = Operator(tmp_path, inputs__gps__crs="EPSG:3414")
    operator.area = area_of(ZONES)
    operator.write("gps", [["7", "03/04/2017 08:00:07", x, y, "FREE"] for x, y in [("28001.64", "38744.57"), "00"]])
    assert operator.run().content("gps")["lon", "lat"].row(0) == pytest.approx((103.833333, 1.366667))
    assert operator.dropped == {"bad_position": 1}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_ping_that_cannot_be_converted_is_dropped_and_counted(tmp_path):
    operator = Operator(tmp_path, inputs__gps__crs="GCJ-02")
    operator.area = area_of(ZONES)
    operator.write("gps", [*rows("gps"), ["7", "03/04/2017 08:00:07", "1e300", "1e300", "FREE"]])
    assert operator.run().dropped == {"bad_position": 1}
    assert operator.content("gps").height == 30


def test_an_expression_reads_numbers_as_a_column_does_and_counts_those_that_it_cannot(tmp_path):
    body = [[*row[:5], f"S$ {row[5].replace('.', ',')}", *row[6:]] for row in rows("street")]
    body[4][5] = "free"
    fare = {
        "inputs__street__columns__fare": "total_trip_fare * 2 - coalesce(tip, 1)",
        "inputs__street__optional": "tip",
    }
    operator = read(tmp_path, "street", text("street", body, ";"), **fare)
    assert operator.staged("street")["fare"][0] == 24 and operator.dropped == {"unreadable": 1}


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1 + (SELECT max(fare) FROM read_csv('other.csv'))", "only the columns of its own row"),
        ("no_such_function(fare, 2)", "unsupported function"),
        ("CASE WHEN fare > 1 THEN", "neither a header nor a SQL expression"),
        ("price * 2", "no column for fare"),
    ],
)
def test_a_wrong_expression_stops_with_its_cause(tmp_path, expression, cause):
    assert cause in read(tmp_path, "street", inputs__street__columns__fare=expression).error


def test_a_broken_line_of_json_is_counted_and_a_broken_document_stops(tmp_path):
    lines = [json.dumps(record) for record in records(text("street"))]
    for broken in (0, 1, 20):
        content = "\n".join(line[:40] if n == broken else line for n, line in enumerate(lines))
        operator = read(tmp_path, "street", content, "a.log")
        assert operator.catalog.rejects.select("rule", "rows", "first_line").rows() == [("unreadable", 1, broken + 1)]
    assert "not whole JSON" in read(tmp_path, "street", f"[{', '.join(lines)}", "a.json").error


@pytest.mark.parametrize(("word", "encoding"), [("Łódź", "cp1250"), ("电话叫车", "gb18030"), ("Café", "utf-16")])
def test_text_is_read_in_the_studys_encoding_and_a_guess_is_recorded(tmp_path, word, encoding):
    content = text("booking").replace("Café", word).encode(encoding)
    told = read(tmp_path, "booking", content, inputs__encoding=encoding)
    assert told.staged("booking")["booking_channel"][0] == word and not told.warnings
    assert "not utf-8 text. Set inputs.encoding" in read(tmp_path, "booking", content, inputs__encoding="utf-8").error
    guessed = read(tmp_path, "booking", content)
    guess = guessed.catalog.files["encoding"].item()
    assert guessed.staged("booking")["booking_channel"][0] in unicodedata.normalize("NFKC", content.decode(guess))
    assert (f"read as {guess}, which is a guess" in guessed.warnings) == (encoding != "utf-16")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_guess_does_not_depend_on_where_the_sample_ends(monkeypatch, encoding):
    content = text("booking").replace("Café", "粤B电话").encode(encoding)
    for size in range(2000, 2200, 7):
        monkeypatch.setattr(decoding, "SAMPLE_BYTES", size)
        assert decoding.encoding_of(content[:size], "auto") == encoding
