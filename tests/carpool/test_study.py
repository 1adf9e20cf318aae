import polars as pl

from flagfall.carpool import PUBLISHED, study, tables
from flagfall.carpool.report import SECTION
from flagfall.carpool.settings import Carpool
from flagfall.carpool.simulation import Economy
from flagfall.report.blocks import Figure, Paragraph, TableBlock
from flagfall.report.results import Results
from flagfall.study.settings import Settings

from support.carpool import synthetic_frames
from support.exhibits import exported, typeset


def test_from_logs_to_the_report_with_what_is_unidentified_marked(tmp_path):
    box = {name: (value, value) for name, value in vars(PUBLISHED.drivers).items()} | {"intercept": (14, 19)}
    requests, drivers = synthetic_frames(2)
    requests.drop("alternative_fare").write_parquet(tmp_path / "requests.parquet")
    drivers.write_parquet(tmp_path / "drivers.parquet")
    settings = Carpool(
        requests={"files": "requests.parquet"},
        drivers={"files": "drivers.parquet"},
        estimation={"box": box, "points": 3, "rounds": 2, "draws": 5},
        parameter_vectors=2,
        agents=1_000,
        thresholds=(5,),
        batch_windows_s=(60,),
    )
    estimated = study.carpool_estimates(Settings(carpool=settings), tmp_path)
    sources = dict(estimated.tables[tables.CARPOOL_PARAMETERS].select("parameter", "source").rows())
    assert (sources["driver_intercept"], sources["driver_noise_sd"], sources["passenger_value_sd"]) == (
        "estimated",
        "assumed",
        "assumed",
    )
    assert any(note.kind == "assumed" and "not identified" in note.text for note in estimated.notes)

    central = Economy.from_arrays(estimated.arrays).vectors[0]
    values = dict(estimated.tables[tables.CARPOOL_PARAMETERS].select("parameter", "value").rows())
    stored = central.drivers.discount, central.passengers.mean_short, central.passenger_horizon_rate
    assert stored == (values["driver_discount"], values["passenger_mean_short"], values["passenger_horizon_rate"])
    frames = {
        table.name: frame
        for table, frame in (estimated.tables | study.carpool_rules(estimated.arrays, settings).tables).items()
    }
    blocks = list(SECTION.build(Results.from_frames(Settings(), frames)))
    surplus = frames["carpool_outcomes"].filter(pl.col("rule") != "omniscient", outcome="surplus_per_agent")
    assert surplus.sort("value")["rule"][-1] == "hybrid"
    assert "“Hybrid” gives the most" in next(block.text for block in blocks if isinstance(block, Paragraph))
    warned = any("edge of the search" in block.text for block in blocks if isinstance(block, Paragraph))
    assert warned == frames["carpool_parameters"]["at_edge"].any()
    assert {"carpool_fit", "carpool_estimated_outcomes"} <= {
        b.name for b in blocks if isinstance(b, Figure | TableBlock)
    }

    figures = exported(Settings(), frames, tmp_path / "export")
    assert "Passengers' destinations" in figures["carpool_trip_ends"] and "Detour (km)" in figures["carpool_fit"]
    text = typeset(tmp_path / "export")
    assert all(shown in text for shown in ("What each rule achieves", "Departure-aware", "The carpool logs"))
