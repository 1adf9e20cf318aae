"""The batched event log against Dagster's own, which stores one event at a time."""

from datetime import date

import dagster as dg
import pytest

from flagfall.assets.engine import partitions
from flagfall.resources.instance import instance_in

DAYS = [f"2024-03-{day:02}" for day in range(1, 8)]


def history(home, opened, describe):
    """Materialise a range of days, and read it back through Dagster's own storage."""

    @dg.asset(code_version="1", partitions_def=partitions.DAYS, backfill_policy=dg.BackfillPolicy.single_run())
    def counts(context):
        describe(context)
        return dg.MaterializeResult(data_version=dg.DataVersion("one"))

    home.mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}\nnux: {enabled: false}")
    with opened(home) as instance:
        instance.add_dynamic_partitions(partitions.NAME, DAYS)
        days = [date.fromisoformat(day) for day in DAYS]
        (tags,) = partitions.ranges(days, days[1:6])
        run = dg.materialize([counts], instance=instance, tags=tags).run_id
    with dg.DagsterInstance.local_temp(str(home)) as instance:
        events = [record.asset_materialization for record in instance.fetch_materializations(counts.key, 99).records]
        return {
            "events": [(event.partition, event.metadata, event.tags) for event in events],
            "latest": instance.get_latest_materialization_event(counts.key).asset_materialization.partition,
            "tags": instance.event_log_storage.get_event_tags_for_asset(counts.key),
            "status": instance.get_status_by_partition(counts.key, DAYS, partitions.DAYS),
            "log": [entry.dagster_event_type for entry in instance.all_logs(run)],
        }


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "3")


def test_a_range_of_days_leaves_the_history_that_dagster_would(tmp_path, capsys):
    def singly(context):
        for day in context.partition_keys:
            context.add_asset_metadata({"day": day}, partition_key=day)

    def at_once(context):
        partitions.describe(context, "counts", {day: {"day": day} for day in context.partition_keys})

    ours = history(tmp_path / "ours", instance_in, at_once)
    assert ours == history(tmp_path / "theirs", lambda home: dg.DagsterInstance.local_temp(str(home)), singly)
    assert len(ours["events"]) == 5
    assert "Falling back" not in capsys.readouterr().err
