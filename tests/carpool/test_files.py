import gzip

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from flagfall.carpool.files import read_logs
from flagfall.carpool.settings import Carpool, RequestLog
from flagfall.carpool.synthetic import write_logs
from flagfall.errors import InputError, UsageError
from flagfall.study import file

from support.carpool import synthetic_frames, synthetic_logs
from support.commands import in_process


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_logs(tmp_path_factory.mktemp("logs"), days=2)


def assert_same(found, logs):
    for name in ("requests", "request_routes", "fare", "alternative_fare", "switched", "drivers", "choice"):
        assert np.allclose(getattr(found, name), getattr(logs, name), rtol=0, atol=1e-5), name


def test_written_logs_are_read_back(files):
    found, warnings = read_logs(*files, timezone="Asia/Shanghai")
    assert_same(found, synthetic_logs(2))
    assert not warnings


def test_the_command_writes_a_study_that_names_its_logs(tmp_path):
    in_process("synth", tmp_path, "--model", "carpool")
    settings = file.load(tmp_path)
    found, _ = read_logs(settings.carpool.requests, settings.carpool.drivers, folder=tmp_path)
    assert_same(found, synthetic_logs(20))
    assert settings.city.synthetic and not settings.carpool.replay.enabled
    assert "exists already" in in_process("synth", tmp_path, "--model", "carpool", exit_code=2)


def test_other_spellings_give_the_same_logs_and_a_stray_row_is_counted(files, tmp_path):
    requests = synthetic_frames(2)[0].with_columns(
        took_alternative=pl.when("took_alternative").then(pl.lit("Yes")).otherwise(pl.lit("no"))
    )
    text = requests.rename({"fare": " Price "}).write_csv(
        separator=";", decimal_comma=True, null_value="NA", datetime_format="%d/%m/%Y %H:%M:%S%.6f"
    )
    text += text.splitlines()[1].replace("/2018", "/twenty") + "\n"
    (tmp_path / "asked [1].csv.gz").write_bytes(gzip.compress(text.encode()))
    found, _ = read_logs(
        RequestLog(files=("asked [1].csv.gz",), columns={"fare": ("price",)}), files[1], folder=tmp_path
    )
    assert_same(found, synthetic_logs(2))
    counts = dict(found.ledger.filter(pl.col("rows") > 0, source="requests").select("rule", "rows").rows())
    assert counts == {"unreadable": 1, "kept": requests.height}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop("answered_at"), "no column for answered_at"),
        (lambda frame: frame.with_columns(took_alternative=pl.lit("perhaps")), "line 2: took_alternative"),
        (
            lambda frame: frame.rename(
                {
                    "origin_lon": "origin_lat",
                    "origin_lat": "origin_lon",
                    "destination_lon": "destination_lat",
                    "destination_lat": "destination_lon",
                }
            ),
            "swapped",
        ),
        (lambda frame: frame.clear(), "no rows"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(files, tmp_path, spoil, message):
    spoil(synthetic_frames(2)[0]).write_csv(tmp_path / "bad.csv")
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        read_logs(tmp_path / "bad.csv", files[1])


def test_wrong_settings_are_refused(files):
    with pytest.raises(UsageError, match="no file at"):
        read_logs("absent.csv", files[1])
    with pytest.raises(ValidationError, match="give both"):
        Carpool(requests={"files": "requests.csv"})
    with pytest.raises(ValidationError, match=r"box\.noise_sd"):
        Carpool(estimation={"box": {"noise_sd": (-1, 2)}})
