"""Files that were saved differently must give the rows of the clean file, in every log."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from datetime import UTC, datetime

import polars as pl
import pytest
import xlsxwriter

from flagfall.ingest import formats
from flagfall.ingest import text as text_reader

from support.logs import HEADERS, Operator, read, rows, text

FEEDS = list(HEADERS)
TIME = r"(\d\d)/(\d\d)/(\d{4}) (\d\d):(\d\d):(\d\d)"


def moment(cell):
    return datetime.strptime(cell, "%d/%m/%Y %H:%M:%S")


def times_as(write):
    return lambda clean: re.sub(TIME, lambda match: write(moment(match[0])), clean)


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as out:
        for name, content in members.items():
            out.writestr(f"logs/{name}.csv", content)
        out.writestr("__MACOSX/logs/._a.csv", b"\0\5")
    return archive.getvalue()


def halves(clean):
    header, *lines = clean.splitlines(keepends=True)
    return header + "".join(lines[:10]), header + "".join(lines[10:])


def parquet(clean):
    frame = pl.read_csv(clean.encode()).with_columns(pl.col("^.*_dt$").str.to_datetime("%d/%m/%Y %H:%M:%S"))
    frame.write_parquet(out := io.BytesIO(), row_group_size=7)
    return out.getvalue()


def workbook(clean):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        book.add_worksheet("Notes").write(0, 0, "Exported on Monday")
        sheet, style = book.add_worksheet("Log"), book.add_format({"num_format": "dd/mm/yyyy hh:mm"})
        sheet.write(0, 0, "April")
        for row, line in enumerate(clean.splitlines(), start=2):
            for column, cell in enumerate(line.split(",")):
                if re.fullmatch(TIME, cell):
                    sheet.write_datetime(row, column, moment(cell), style)
                else:
                    sheet.write(row, column, float(cell) if re.fullmatch(r"[\d.]{1,9}", cell) else cell)
    return out.getvalue()


def each_line(change):
    return lambda clean: "".join(change(line, number) + "\n" for number, line in enumerate(clean.splitlines()))


def split_times(clean):
    header, body = clean.split("\n", 1)
    positions = [n for n, name in enumerate(header.split(",")) if name.endswith("_dt")]
    cells = [line.split(",") for line in body.splitlines()]
    lines = [",".join((c or " ").replace(" ", ",") if n in positions else c for n, c in enumerate(r)) for r in cells]
    return "\n".join([re.sub(r"(\w+)_dt", r"\1_date,\1_time", header), *lines, ""])


VARIANTS = {
    "semicolons and decimal commas.csv": lambda clean: clean.replace(",", ";").replace(".", ","),
    "quoted decimal commas.csv": lambda clean: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', clean),
    "tabs.tsv": lambda clean: clean.replace(",", "\t"),
    "sep line.csv": lambda clean: "sep=|\n" + clean.replace(",", "|"),
    "CAPITALS.CSV": lambda clean: clean,
    "a.csv.gz": lambda clean: gzip.compress(clean.encode()),
    "a.csv.xz": lambda clean: lzma.compress(clean.encode()),
    "a.csv.bz2": lambda clean: bz2.compress(clean.encode()),
    "gzip in disguise.csv": lambda clean: gzip.compress(clean.encode()),
    "a.zip": lambda clean: zipped(a=clean),
    "two members.zip": lambda clean: zipped(**dict(zip("ab", halves(clean), strict=True))),
    "a.parquet": parquet,
    "a.parquet.gz": lambda clean: gzip.compress(parquet(clean)),
    "a.xlsx": workbook,
    "bom.csv": lambda clean: clean.encode("utf-8-sig"),
    "latin-1.csv": lambda clean: clean.encode("latin-1"),
    "utf-16.csv": lambda clean: clean.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without mark.csv": lambda clean: clean.encode("utf-16-be"),
    "carriage returns.csv": lambda clean: clean.replace("\n", "\r"),
    "no last line break.csv": str.rstrip,
    "header case.csv": each_line(lambda line, n: line if n else f" {line.title().replace('_', ' ')} "),
    "title rows.csv": lambda clean: "Trips, April 2017\n\n,,,\n" + clean,
    "empty rows.csv": lambda clean: clean.replace("\n", "\n\n,,,\n  \n"),
    "joined files.csv": lambda clean: "\ufeff".join(halves(clean)),
    "extra columns.csv": each_line(lambda line, n: f"{n or 'index'},{line},note"),
    "trailing commas.csv": each_line(lambda line, n: line + ",,," * bool(n)),
    "trailing commas left off.csv": each_line(lambda line, n: line.rstrip(",")),
    "columns reversed.csv": each_line(lambda line, n: ",".join(line.split(",")[::-1])),
    "all quoted.csv": each_line(lambda line, n: '"' + line.replace(",", '","') + '"'),
    "padded and quoted.csv": each_line(lambda line, n: '" ' + line.replace(",", ' ", "') + '"'),
    "note over two lines.csv": each_line(lambda line, n: line + (',"left, a\nbag"' if n % 4 == 1 else ",x")),
    "stray quotes.csv": each_line(lambda line, n: line + (',"12 inch' if n in (3, 6) else ',5" wide' if n else ",x")),
    "missing words.csv": lambda clean: clean.replace(",,,", ",NA,null,"),
    "lost zeros.csv": lambda clean: clean.replace("018999", "18999").replace("520123", "520123.0"),
    "grouped digits.csv": lambda clean: clean.replace("520123", '"520,123"').replace("018999", "18.999"),
    "decomposed accents.csv": lambda clean: clean.replace("é", "e\u0301").replace("FREE", "ＦＲＥＥ"),
    "status case.csv": lambda clean: clean.replace("FREE", " free ").replace("COMPLETED", "Completed"),
    "currency.csv": lambda clean: re.sub(r",(\d\d\.50),", r",S$ \1,", clean),
    "iso.csv": times_as(lambda at: at.isoformat()),
    "offsets.csv": times_as(lambda at: f"{at}.000+08:00"),
    "utc.csv": times_as(lambda at: f"{at.replace(hour=at.hour - 8):%Y-%m-%dT%H:%M:%SZ}"),
    "dots.csv": times_as(lambda at: f"{at.day}.{at.month}.{at:%y} {at.hour}:{at:%M:%S}"),
    "month names.csv": times_as(lambda at: f'"{at:%a %b %d, %Y %I:%M:%S %p}"'),
    "dotted clock.csv": times_as(lambda at: f"{at:%d-%b-%y %H.%M.%S}"),
    "digits.csv": times_as(lambda at: f"{at:%Y%m%d%H%M%S}"),
    "unix.csv": times_as(lambda at: f"{at.replace(tzinfo=UTC).timestamp() - 8 * 3600:.0f}"),
    "unix milliseconds.csv": times_as(lambda at: f"{at.replace(tzinfo=UTC).timestamp() - 8 * 3600:.0f}000"),
    "serial days.csv": times_as(lambda at: f"{(at - datetime(1899, 12, 30)).total_seconds() / 86400:.8f}"),
    "date and time apart.csv": split_times,
}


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
