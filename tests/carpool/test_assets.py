import duckdb
import polars as pl
import pytest

from flagfall.assets.companions.carpool import carpool_replay
from flagfall.assets.stage import Step
from flagfall.carpool import RULES
from flagfall.carpool.report import SECTION
from flagfall.errors import UsageError
from flagfall.report.blocks import Paragraph
from flagfall.report.results import Results
from flagfall.store.warehouse import Warehouse
from flagfall.study import file

from support.commands import in_process

pytestmark = pytest.mark.slow

QUICK = ("parameter_vectors=2", "agents=1000", "replay.draws=1", "thresholds=[1]", "batch_windows_s=[60]")


def test_the_group_replays_a_day_and_compares_the_published_market(study):
    assert Warehouse(study).read("carpool_outcomes").is_empty()
    in_process("run", study, "--select", "carpool", *(f"--set=carpool.{setting}" for setting in QUICK))
    warehouse = Warehouse(study)
    day = warehouse.read("carpool_replay").row(0, named=True)
    assert day["bookings"] == warehouse.read("days").filter(date=day["date"])["bookings"].item()
    outcomes = warehouse.read("carpool_outcomes")
    assert set(outcomes.select("market", "rule").rows()) == {(m, r) for m in ("published", "replay") for r in RULES}
    served = outcomes.filter(market="replay", rule="decentralised", outcome="passenger_match_rate")["value"].item()
    assert served == pytest.approx(day["served_share"], abs=0.01)
    assert warehouse.read("notes").filter(pl.col("text").str.contains("calibrated scenario")).height == 1

    pickup = outcomes.filter(market="replay", rule="decentralised", outcome="detour_km")["value"].item()
    frames = {name: warehouse.read(name) for name in warehouse.tables() if name.startswith("carpool_")}
    for ratio in (1.1, 2.0):
        frames["carpool_replay"] = frames["carpool_replay"].with_columns(pickup_line_km=ratio * pickup)
        blocks = SECTION.build(Results.from_frames(file.load(study), frames))
        assert any("much nearer" in block.text for block in blocks if isinstance(block, Paragraph)) == (ratio == 2.0)


def test_without_bookings_the_replay_says_so(study, tmp_path):
    with duckdb.connect(study / "warehouse.duckdb") as connection:
        connection.execute("UPDATE days SET bookings = 0")
    settings = file.load(study)
    output = carpool_replay.function(Step(study, settings, Warehouse(study), tmp_path))
    assert not output.tables and "has no spot bookings" in output.notes[0].text

    carpool = type(settings.carpool)(replay={"day": "2001-01-01"})
    with pytest.raises(UsageError, match="2001-01-01 is not a usable day"):
        carpool_replay.function(
            Step(study, settings.model_copy(update={"carpool": carpool}), Warehouse(study), tmp_path)
        )
