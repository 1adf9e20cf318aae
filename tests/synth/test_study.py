import re
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flagfall
from flagfall import assets, synth
from flagfall.errors import InputError, UsageError
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse
from flagfall.study import file

TWO_DAYS = replace(synth.TINY, days=2)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synth") / "Ann's city [1]*"
    synth.write_study(folder, TWO_DAYS, seed=5)
    return folder


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_seed_always_gives_the_same_files(written, tmp_path):
    steps = []
    synth.write_study(tmp_path, TWO_DAYS, seed=5, progress=lambda *step: steps.append(step))
    assert contents(tmp_path) == contents(written) and steps == [(1, 2), (2, 2)]


def test_the_truth_accounts_for_every_row_written(written):
    ledger = synth.read_truth(written)["cleaning_ledger"]
    for source, pattern in synth.study.FEEDS.items():
        paths = sorted((written / "raw" / pattern).parent.iterdir())
        read = pl.read_parquet if source == "gps" else lambda content: pl.read_csv(content, infer_schema=False)
        assert len(paths) == 2
        assert sum(len(read(path.read_bytes())) for path in paths) == sum(ledger[source].values())
        assert min(ledger[source].values()) > 0


def test_the_study_file_is_labelled_and_states_the_tariff(written):
    settings = file.load(written)
    assert settings.city.synthetic and list(settings.tariffs) == [synth.build_city(TWO_DAYS, 5).tariff]


def test_wrong_calls_change_nothing(written, tmp_path):
    before = contents(written)
    with pytest.raises(UsageError, match="exists already"):
        synth.write_study(written, TWO_DAYS)
    with pytest.raises(UsageError, match="no city of size 'huge'"):
        synth.write_study(tmp_path, "huge")
    with pytest.raises(UsageError, match="seed"):
        synth.write_study(tmp_path, TWO_DAYS, seed=-1)
    with pytest.raises(InputError, match=r"truth\.json"):
        synth.read_truth(tmp_path)
    assert contents(written) == before and not contents(tmp_path)


def test_comparisons_show_what_differs(written):
    truth = synth.read_truth(written)
    tables = {"driver_costs": pl.DataFrame({"parameter": ["sigma_move"], "estimate": [3.3], "std_error": [0.1]})}
    assert synth.compare(truth, tables.get).rows() == [("driver_costs", "sigma_move", 3.0, 3.3, 0.1, None, None)]

    rows = [(source, *rule) for source, rules in truth["cleaning_ledger"].items() for rule in rules.items()]
    ledger = pl.DataFrame([*rows, ("gps", "ambiguous_time", 0)], ["source", "rule", "rows"], orient="row")
    assert synth.ledger_differences(truth, ledger).is_empty()
    wrong = ledger.with_columns(pl.col("rule").replace("jump", "other"))
    assert synth.ledger_differences(truth, wrong)["rule"].to_list() == ["jump", "other"]


def test_the_pipeline_counts_exactly_what_the_simulator_did(tiny_study):
    truth, warehouse = synth.read_truth(tiny_study), Warehouse(tiny_study)
    assert synth.ledger_differences(truth, warehouse.read("cleaning_ledger")).is_empty()
    imputed = warehouse.read("imputations").filter(source="street", rule="origin_from_gps")
    assert imputed["rows"].item() == truth["imputations"]["street"]["origin_from_gps"]

    counts = synth.count_city(synth.build_city(synth.Size(**truth["size"]), truth["seed"]))
    for name in "market_panel", "market_moves", "market_flows", "market_neighbours":
        table = declared()[name]
        assert_frame_equal(warehouse.read(name), table.conform(getattr(counts, name)).sort(table.key))
    legs = synth.compare(truth, warehouse.read).filter(table="pickup_legs")
    assert len(legs) == 4 and legs["estimate"].to_list() == pytest.approx(legs["truth"].to_list(), rel=0.05)


def test_simulated_shifts_are_like_the_observed_ones(tiny_study):
    warehouse = Warehouse(tiny_study)
    means = warehouse.read("shift_simulation").pivot("source", index="variable", values="mean")
    assert len(means) == 3 and means["model"].to_list() == pytest.approx(means["data"].to_list(), rel=0.1)
    shares = warehouse.read("shift_histograms").group_by("variable", "source").agg(pl.col("share").sum())
    assert shares["share"].to_list() == pytest.approx([1] * 6)


def test_no_stage_can_see_the_truth():
    packages = [
        Path(flagfall.__file__).parent / name for name in ("ingest", "panel", "estimate", "policy", "inference")
    ]
    sources = [path for folder in (*packages, Path(assets.__file__).parent) for path in folder.rglob("*.py")]
    assert len(sources) > 50
    assert not [
        path for path in sources if re.search(r"truth\.json|flagfall(\.| import )synth", path.read_text("utf-8"))
    ]
