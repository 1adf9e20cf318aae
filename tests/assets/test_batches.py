"""Days are validated and stored a few at a time, so that a long study needs no more memory than a short one."""

import gc
import weakref

from flagfall.assets.engine import execution
from flagfall.store.warehouse import Warehouse

from support.commands import in_process
from support.studies import assert_same_tables


def test_small_batches_give_the_same_tables_and_are_let_go(study, tiny_study, monkeypatch):
    largest_day = Warehouse(study).read("jobs")["date"].value_counts()["count"].max()
    compute, days, held = execution._compute_day, [], []

    def watched(*arguments):
        gc.collect()
        held.append(sum(day() is not None for day in days))
        computed = compute(*arguments)
        days.append(weakref.ref(computed))
        return computed

    monkeypatch.setattr(execution, "BATCH_ROWS", 2 * largest_day)
    monkeypatch.setattr(execution, "_compute_day", watched)
    in_process("run", study, "--select", "jobs", "--force")
    assert len(days) >= 10
    assert max(held) == 2  # a batch closes on its third day
    assert_same_tables(study, tiny_study, ["jobs", "job_ledger", "gps_coverage", "check_results"])
