"""Days as Dagster partitions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from typing import Any

import dagster as dg
from dagster._core.execution.context.metadata_logging import AssetMetadataHandle, OutputMetadataAccumulator

NAME = "days"
DAYS = dg.DynamicPartitionsDefinition(name=NAME)


def synchronise(instance: dg.DagsterInstance, days: Sequence[date]) -> None:
    """Set the dynamic partitions to ``days``. Ranges follow insertion order, so days after a late one are re-added."""
    wanted, known = [day.isoformat() for day in days], instance.get_dynamic_partitions(NAME)
    same = next(
        (i for i, (a, b) in enumerate(zip(wanted, known, strict=False)) if a != b), min(len(wanted), len(known))
    )
    for key in known[same:]:
        instance.delete_dynamic_partition(NAME, key)
    instance.add_dynamic_partitions(NAME, wanted[same:])


def ranges(days: Sequence[date], chosen: Collection[date | None]) -> Iterator[dict[str, str]]:
    """The partition-range run tags of each unbroken stretch of ``chosen`` among ``days``."""
    for wanted, group in groupby(days, key=lambda day: day in chosen):
        if wanted:
            stretch = [day.isoformat() for day in group]
            yield {"dagster/asset_partition_range_start": stretch[0], "dagster/asset_partition_range_end": stretch[-1]}


def describe(context: dg.AssetExecutionContext, asset: str, days: Mapping[date | None, Mapping[str, Any]]) -> None:
    """``context.add_asset_metadata`` for many days. That method lists the whole range again for each of them."""
    handles: dict[Any, Any] = {
        AssetMetadataHandle(asset_key=dg.AssetKey(asset), partition_key=str(day)): days[day] for day in days
    }
    context.get_step_execution_context()._metadata_accumulator = OutputMetadataAccumulator(per_output_metadata=handles)
