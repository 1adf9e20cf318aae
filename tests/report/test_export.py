import csv
import json
import re
from xml.etree import ElementTree

import polars as pl
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import flagfall
from flagfall.errors import FlagfallError, UsageError
from flagfall.report import latex
from flagfall.report.blocks import TableBlock
from flagfall.report.export import Request, export
from flagfall.report.results import Results
from flagfall.report.spreadsheets import spreadsheet_safe, with_small_shapes

from support.exhibits import typeset
from support.stored_results import IDS, REGIONS, ZONES, counterfactuals, frames, results


def column(path, name):
    with path.open(encoding="utf-8", newline="") as stream:
        return [row[name] for row in csv.DictReader(stream)]


def test_csv_keeps_numbers_exact_and_formulas_inert(tmp_path):
    done = export(results(), tmp_path, Request())
    assert column(tmp_path / "alphas.csv", "region") == ["<script>", "'=1+1", "50% & more_"]
    assert done.guarded_cells > 0
    stored = pl.read_csv(tmp_path / "counterfactuals.csv")
    assert stored.select(counterfactuals().columns).equals(counterfactuals())


def test_verbatim_csv_and_parquet_change_no_text(tmp_path):
    export(results(synthetic=True), tmp_path, Request(["csv", "parquet"], ["alphas"], verbatim=True))
    assert column(tmp_path / "alphas.csv", "region") == REGIONS[:3]
    assert pl.read_parquet(tmp_path / "alphas.parquet").equals(results().table("alphas"))
    assert "Synthetic" in (tmp_path / "about-these-tables.txt").read_text(encoding="utf-8")


@given(st.lists(st.text("=+-@ \t\r\n1a.'", max_size=4) | st.none(), min_size=1, max_size=8))
def test_only_text_that_a_spreadsheet_would_run_is_guarded(texts):
    def runs(text):
        risky = text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r\n")
        return risky and not re.fullmatch(r"[+-]?\d+(\.\d+)?", text)

    frame = pl.DataFrame({"text": pl.Series(texts, dtype=pl.String), "number": -1.5})
    safe, guarded = spreadsheet_safe(frame)
    expected = ["'" + text if text and runs(text) else text for text in texts]
    assert safe.to_dict(as_series=False) == {"text": expected, "number": [-1.5] * len(texts)}
    assert guarded == sum(a != b for a, b in zip(texts, expected, strict=True))


@pytest.mark.parametrize("request_", [Request(), Request(everything=True), Request(tables=["trips"])])
def test_ids_are_left_out_unless_asked_for(tmp_path, request_):
    text = "".join(path.read_text(encoding="utf-8") for path in export(results(), tmp_path, request_).files)
    assert not any(private in text for private in IDS.values())


def test_ids_can_be_asked_for(tmp_path):
    export(results(), tmp_path, Request(tables=["trips"], private=True))
    assert column(tmp_path / "trips.csv", "driver_id") == [IDS["driver_id"]]


def test_latex_compiles_and_shows_awkward_names(tmp_path):
    export(results(synthetic=True), tmp_path, Request(["latex"]))
    assert r"50\% \& more\_" in (tmp_path / "alphas.tex").read_text(encoding="utf-8")
    text = typeset(tmp_path)
    for shown in ("<script>", "=1+1", "50% & more", "[U+5317]", "Synthetic data."):
        assert shown in text


def test_latex_takes_any_character_and_any_length(tmp_path):
    names = [f"{chr(code)}{chr(code + 1)}x" for code in (*range(1, 0x250), *range(0x390, 0x3CA), 0x2028, 0x1F695)]
    table = TableBlock("odd", "Odd % names", "See #1.", pl.DataFrame({"[Name]": names, "n": range(len(names))}))
    (tmp_path / "odd.tex").write_text(latex.table_source(table), encoding="utf-8")
    (tmp_path / "all_tables.tex").write_text(latex.document_source(["odd"]), encoding="utf-8")
    text = typeset(tmp_path)
    assert str(len(names) - 1) in text and not [letter for letter in "ıąșțđ" if f"U+{ord(letter):04X}" in text]


@pytest.mark.parametrize("rows", [3, 60])
def test_a_wide_table_is_centred_on_a_plain_articles_page(tmp_path, rows):
    table = TableBlock("wide", "Wide", "", pl.DataFrame({f"Column {k}": [1e8] * rows for k in range(7)}))
    (tmp_path / "wide.tex").write_text(latex.table_source(table), encoding="utf-8")
    paper = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}\input{wide}\end{document}"
    (tmp_path / "all_tables.tex").write_text(paper, encoding="utf-8")
    assert typeset(tmp_path).count("100,000,000") == 7 * rows


def test_a_table_of_the_report_can_be_chosen_by_the_name_of_its_file(tmp_path):
    study = results(days=frames()["days"].with_columns(working=False))
    assert "days_left_out" not in study.stored
    done = export(study, tmp_path, Request(["latex"], ["days_left_out"]))
    assert [path.name for path in done.files] == ["days_left_out.tex", "all_tables.tex"]
    with pytest.raises(UsageError, match="no table 'days_left_out'"):
        export(study, tmp_path, Request(["latex", "csv"], ["days_left_out"]))


def test_geojson_joins_results_to_shapes(tmp_path):
    export(results(), tmp_path, Request(["geojson"]))
    features = json.loads((tmp_path / "zones.geojson").read_text(encoding="utf-8"))["features"]
    (second,) = [feature for feature in features if feature["properties"]["zone"] == ZONES[1]]
    assert len(features) == len(ZONES)
    assert second["properties"]["available_taxis"] == 30
    assert second["properties"]["fare_up_10.long_run.trips_change_pct"] == -10
    assert second["properties"]["fleet_up_10.long_run.net_earnings_per_hour_change"] == pytest.approx(-1.2)
    shape = shapely.geometry.shape(second["geometry"])
    assert shape.contains(shapely.Point(103.83, 1.31))
    assert shape.exterior.is_ccw


def test_figures_come_as_svg_and_pdf_with_units(tmp_path):
    study = results(synthetic=True, model_fit=None, driver_cost_starts=None, counterfactuals_by_hour=None)
    export(study, tmp_path, Request(["svg", "pdf"]))
    for name, unit in (("headline", "Change from today (%)"), ("map_today", "Taxis available in 5 minutes")):
        text = " ".join(ElementTree.parse(tmp_path / f"{name}.svg").getroot().itertext())
        assert unit in text
        assert "Synthetic data." in text
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (Request(["csv", "xlsx"]), "no format 'xlsx'"),
        (Request(tables=["alphas", "alfas"]), "Did you mean alphas"),
        (Request(["svg"], ["alphas"]), "needs --format"),
    ],
)
def test_a_wrong_request_writes_nothing(tmp_path, request_, message):
    with pytest.raises(UsageError, match=message):
        export(results(), tmp_path, request_)
    assert not list(tmp_path.iterdir())


def test_having_nothing_to_export_is_an_error(tmp_path):
    with pytest.raises(FlagfallError, match="nothing to export as geojson"):
        export(results(zones=None), tmp_path, Request(["geojson"]))


@pytest.mark.slow
def test_the_demo_exports_without_ids_and_typesets(demo_study, tmp_path):
    done = export(Results.open(demo_study), tmp_path, Request(["csv", "latex", "geojson"]))
    bookings = flagfall.open(demo_study).bookings
    ids = {value for name in ("driver_id", "vehicle_id", "rider_id") for value in bookings[name].drop_nulls()}
    assert len(ids) > 100
    for path in done.files:
        assert not ids & set(re.findall(r"[\w-]+", path.read_text(encoding="utf-8"))), path.name
    assert "Outcomes by scenario" in typeset(tmp_path)


def test_an_outline_is_simplified_only_as_far_as_a_cell_needs():
    shapes = [shapely.Point(-74, 40.7).buffer(0.01, quad_segs=2000), shapely.box(0, 0, 1, 1)]
    frame, simplified = with_small_shapes(pl.DataFrame({"geometry": [*(shape.wkb for shape in shapes), None]}))
    assert simplified == 1 and frame["geometry"][1:].to_list() == [shapes[1].wkb, None]
    assert len(frame["geometry"][0].hex()) <= 32_767
    assert shapely.from_wkb(frame["geometry"][0]).area == pytest.approx(shapes[0].area, rel=1e-3)
