"""Files that were saved differently must give the rows of the clean file, in every log."""

from datetime import UTC, datetime

import pytest

from flagfall.ingest import formats
from flagfall.ingest import text as text_reader

from support.logs import HEADERS, Operator, read, rows, text
from support.resaved import VARIANTS

FEEDS = list(HEADERS)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    operator = Operator(tmp_path_factory.mktemp("clean"))
    for feed in FEEDS:
        operator.write(feed)
    return operator.run()


def test_the_clean_files_say_what_was_written(clean):
    trip = clean.staged("street").row(0, named=True)
    assert trip["start_at"] == datetime(2017, 4, 3, 0, 5, 7, tzinfo=UTC)
    assert (trip["driver_id"], trip["origin_postcode"]) == ("9007199254740993", "018999")
    assert (trip["fare"], trip["distance_km"], trip["file"], trip["line"]) == (12.5, 3.4, "street hails/april.csv", 2)
    failed = clean.staged("booking").row(3, named=True)
    assert (failed["status"], failed["booking_channel"], failed["vehicle_id"]) == ("unserved", "Café", None)
    assert clean.staged("gps")["state"][:4].to_list() == ["vacant", "occupied", "booked", "off"]
    assert clean.catalog.days["rows"].to_list() == [30, 30, 30]
    assert not clean.dropped and not clean.warnings


@pytest.mark.parametrize("name", VARIANTS)
def test_a_resaved_file_gives_the_same_rows(tmp_path, clean, name):
    operator = Operator(tmp_path / "Ann's logs [2017]*")
    for feed in FEEDS:
        operator.write(feed, VARIANTS[name](text(feed)), name)
        operator.write(feed, b"\0\1", ".DS_Store")
        operator.write(feed, b"\0\1", "~$april.xlsx")
    operator.run()
    assert not operator.error and not operator.dropped
    for feed in FEEDS:
        assert operator.content(feed).equals(clean.content(feed))
        assert operator.digests(feed) == clean.digests(feed)


@pytest.mark.parametrize("name", ["utf-16.csv", "note over two lines.csv", "a.parquet", "bom.csv"])
def test_the_size_of_a_batch_changes_nothing(tmp_path, monkeypatch, name):
    content = VARIANTS[name](text("booking", rows("booking", 130)))
    whole = read(tmp_path, "booking", content, name)
    monkeypatch.setattr(text_reader, "BLOCK_BYTES", 1501)
    monkeypatch.setattr(formats, "BATCH_ROWS", 50)
    pieces = read(tmp_path, "booking", content, name)
    assert whole.staged("booking").height == 130
    assert pieces.staged("booking").equals(whole.staged("booking"))
    assert pieces.digests("booking") == whole.digests("booking")


def test_thousands_follow_the_other_numbers(tmp_path):
    body = rows("street")
    body[0][5] = '"1,250"'
    assert read(tmp_path, "street", body).staged("street")["fare"][0] == 1250
    body[0][5] = "1#250"
    european = text("street", body, ";").replace(".", ",")
    assert read(tmp_path, "street", european.replace("#", ".")).staged("street")["fare"][0] == 1250
    assert read(tmp_path, "street", european.replace("#", ",")).staged("street")["fare"][0] == 1.25


def test_the_layout_may_change_between_months(tmp_path):
    operator = Operator(tmp_path)
    operator.write("booking")
    without_riders = [[row[0], *row[2:]] for row in rows("booking", first=30)]
    operator.write(
        "booking", text("booking", without_riders, ";", HEADERS["booking"].replace("rider_id,", "")), "b.csv"
    )
    assert operator.run().staged("booking")["rider_id"].null_count() == 30
    assert "no rider_id column, so a rider's retries count as separate requests" in operator.warnings


def test_another_operator_needs_only_a_mapping(tmp_path):
    content = "Corrida;Dia;Início;Fim;De;Para;Cêntimos;Metros\n7;3/4/2017;23:55:00;00:10:00;12;31;1250;3400\n"
    columns = {"job_no": "Corrida", "start_at": "Dia + Início", "end_at": "Dia + Fim", "fare": "Cêntimos"}
    columns |= {"origin_zone_id": "De", "destination_zone_id": "Para", "distance": "Metros"}
    street = {"files": "street hails/*", "columns": columns, "distance_unit": "m", "fare_unit": 0.01}
    operator = read(tmp_path, "street", content, inputs__street=street, city__timezone="Europe/Lisbon")
    trip = operator.staged("street").row(0, named=True)
    assert trip["start_at"] == datetime(2017, 4, 3, 22, 55, tzinfo=UTC)
    assert (trip["end_at"] - trip["start_at"]).seconds == 15 * 60
    assert (trip["origin_zone_id"], trip["fare"], trip["distance_km"]) == ("12", 12.5, 3.4)
    assert operator.catalog.days["date"].cast(str).to_list() == ["2017-04-03"]
