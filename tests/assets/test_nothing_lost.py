"""Stored rows go only by `withdraw`, or by a correction of the same days."""

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test

from flagfall.store.tables.reference import MANIFEST
from flagfall.store.warehouse import Warehouse

from support import histories
from support.commands import in_process
from support.histories import (
    HEADER,
    THREE_DAYS,
    TO_TRIPS,
    day,
    deliver,
    expected,
    refresh,
    staged_fares,
    stored_fares,
    trip,
    trips,
)
from support.studies import configure


def rotate(small_study, number=0):
    (small_study / f"raw/2023/trips/{number}.csv").unlink()


def fares_after_a_run(small_study):
    refresh(small_study, TO_TRIPS)
    assert Warehouse(small_study).read("failures").is_empty()
    return stored_fares(small_study)


def test_a_rotated_day_outlives_the_warehouse(small_study):
    rotate(small_study)
    refresh(small_study)
    Warehouse(small_study).path.unlink()
    assert fares_after_a_run(small_study) == expected(THREE_DAYS)


def test_a_rotated_day_outlives_the_warehouse_and_the_catalog(small_study):
    rotate(small_study)
    deliver(small_study, "2023/trips/1.csv", trips({1: 21}))
    refresh(small_study)
    for path in (Warehouse(small_study).path, small_study / MANIFEST):
        path.unlink()
    refresh(small_study)
    assert staged_fares(small_study) == expected(THREE_DAYS | {1: 21})
    assert "recovered from staged/" in " ".join(Warehouse(small_study).read("notes")["text"])


def test_a_warehouse_from_a_backup_takes_up_the_days_that_came_and_went_since(small_study):
    backup = Warehouse(small_study).path.read_bytes()
    passing = deliver(small_study, "2023/trips/3.csv", trips({3: 13}))
    refresh(small_study)
    passing.unlink()
    Warehouse(small_study).path.write_bytes(backup)
    refresh(small_study)
    assert staged_fares(small_study) == expected(THREE_DAYS | {3: 13})


def test_a_file_overwritten_with_another_day_keeps_the_earlier_one(small_study):
    deliver(small_study, "2023/trips/2.csv", trips({3: 13}))
    assert f"Its earlier rows of {day(2)} are kept" in in_process("run", small_study, "--select", "trips")
    assert stored_fares(small_study) == expected(THREE_DAYS | {3: 13})
    deliver(small_study, "2023/trips/2.csv", trips({2: 22}))
    refresh(small_study)
    assert staged_fares(small_study) == expected(THREE_DAYS | {2: 22, 3: 13})


def hours(*spans):
    return [(number, hour) for number, first, last in spans for hour in range(first, last)]


@pytest.mark.parametrize(
    "versions",
    [
        pytest.param([hours((3, 0, 20)), hours((4, 8, 11))], id="a quiet day"),
        pytest.param([hours((3, 0, 20), (4, 0, 1)), hours((4, 1, 20), (5, 0, 1))], id="past midnight"),
        pytest.param([hours((3, 0, 22)), hours((3, 22, 23), (4, 0, 22))], id="before midnight"),
        pytest.param([hours((3, 12, 24), (4, 0, 12)), hours((4, 12, 24), (5, 0, 12))], id="noon to noon"),
        pytest.param([hours((n, 6, 24), (n + 1, 0, 24), (n + 2, 0, 6)) for n in (3, 4)], id="the last 48 hours"),
    ],
)
def test_a_day_that_two_versions_of_a_file_share_keeps_the_rows_of_both(small_study, versions):
    for version in versions:
        deliver(small_study, "2023/trips/latest.csv", HEADER + "".join(trip(*when, 20) for when in version))
        refresh(small_study, ["raw_files"])
    refresh(small_study, ["repeated_jobs", "raw_trips"])
    kept = {
        when: rows - repeats for when, rows, repeats in Warehouse(small_study).read("raw_trips").rows() if when > day(2)
    }
    delivered = [number for number, _ in {when for version in versions for when in version}]
    assert kept == {day(number): delivered.count(number) for number in delivered}


def test_a_new_yearly_folder_is_read_and_a_withdrawal_follows_its_file(small_study):
    in_process("withdraw", small_study, "--file", "1.csv")
    deliver(small_study, "2024/trips/3.csv", trips({3: 13}))
    refresh(small_study)
    assert staged_fares(small_study) == expected({0: 10, 2: 12, 3: 13})


def test_a_rotated_day_is_converted_to_a_new_unit_and_back(small_study):
    rotate(small_study)
    configure(small_study, {"inputs.street.fare_unit": 2.0, "inputs.street.distance_unit": "mi"})
    assert fares_after_a_run(small_study) == expected({0: 20, 1: 22, 2: 24})
    assert Warehouse(small_study).read("trips")["distance_km"].unique().to_list() == [12.07008]
    for unit in (1e-9, 1.0):
        configure(small_study, {"inputs.street.fare_unit": unit})
        refresh(small_study)
    assert staged_fares(small_study) == expected(THREE_DAYS)


def test_a_rotated_day_fails_by_name_after_a_change_that_cannot_be_applied_to_it(small_study):
    rotate(small_study)
    configure(small_study, {"inputs.street.timezone": "Europe/Berlin"})
    printed = in_process("run", small_study, "--select", "raw_trips", exit_code=1)
    assert f"on {day(0)}" in printed and "0.csv was read before inputs.street.timezone changed" in printed
    assert stored_fares(small_study) == expected(THREE_DAYS)
    assert "1 file are kept as they were read" in in_process("repair", small_study, "--keep-as-read")
    refresh(small_study, TO_TRIPS[:5])
    assert Warehouse(small_study).read("failures").is_empty()


@pytest.mark.parametrize(
    ("change", "objection"),
    [
        ({"inputs.street.columns.fare": ["fare", "total"], "inputs.date_order": "month_first"}, None),
        ({"inputs.street.columns.fare": "distance"}, "inputs.street.columns.fare changed"),
        ({"calendar.first_day": day(1)}, "outside calendar.first_day"),
    ],
)
def test_only_a_change_that_bears_on_a_rotated_day_rules_it_out(small_study, change, objection):
    rotate(small_study)
    configure(small_study, change)
    refresh(small_study)
    found = Warehouse(small_study).read("raw_file_days").filter(date=day(0))["unusable"].item()
    assert objection in found if objection else found is None


def cut_short(data):
    return data[: len(data) // 2]


def flip_a_fare(data):
    """The file still decodes, and only a checksum tells."""
    assert b"\x24\x40" in data  # the high bytes of 10.0
    return data.replace(b"\x24\x40", b"\x25\x40", 1)


@pytest.mark.parametrize("damage", [cut_short, flip_a_fare])
def test_damaged_staged_files_are_made_again_from_the_raw_file(small_study, damage):
    [fragment] = small_study.glob(f"staged/street/{day(0)}/*")
    whole = fragment.read_bytes()
    fragment.write_bytes(damage(whole))
    configure(small_study, {"cleaning.silence_min": 11})
    assert fares_after_a_run(small_study) == expected(THREE_DAYS)
    assert fragment.read_bytes() == whole


def test_a_damaged_fragment_without_its_raw_file_fails_its_day_alone(small_study):
    rotate(small_study)
    next(small_study.glob(f"staged/street/{day(0)}/*")).write_bytes(b"PAR1")
    deliver(small_study, "2023/trips/3.csv", trips({3: 13}))
    configure(small_study, {"cleaning.silence_min": 11})
    refresh(small_study, TO_TRIPS)
    [(when, message)] = Warehouse(small_study).read("failures").select("date", "message").rows()
    assert when == day(0) and "0.csv, which is gone" in message and "is damaged" in message
    assert stored_fares(small_study) == expected(THREE_DAYS | {3: 13})


def test_random_histories_lose_nothing(tmp_path):
    """`benchmarks/histories.py` runs 500."""
    histories.History.prepare(tmp_path)
    few = settings(max_examples=5, stateful_step_count=8, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(histories.History, settings=few)
