"""The declaration of an asset, and its context and output when it runs. Nothing here imports Dagster."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from flagfall import sql
from flagfall.compiling import source_digest
from flagfall.health import Health
from flagfall.notes import Note
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.store import checksums
from flagfall.store.schema import Table
from flagfall.store.warehouse import Warehouse
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings

_MARKET = ("market", "estimate", "policy", "inference")
MODEL_SOURCE = {
    **dict.fromkeys(("estimates", "policy", "week", "backtest", "regulation"), _MARKET),
    **{companion: (companion,) for companion in ("hours", "carpool", "queues")},
}
"""The packages that hold the model behind each group of assets."""


@dataclass(frozen=True)
class Output:
    """An asset's result. It is validated, then stored in one transaction. A declared table left out is emptied."""

    tables: Mapping[Table, pl.DataFrame | Iterable[pl.DataFrame]] = field(default_factory=dict)
    """A large table comes as an iterable of frames, which is consumed one frame at a time, in this order. Of a
    `batches.ByDay`, only the days that have changed are computed and stored."""
    arrays: Arrays = field(default_factory=dict)
    """Fitted objects for downstream assets, which get them from `Step.arrays`."""
    notes: Sequence[Note] = ()
    day_notes: Mapping[date, Sequence[Note]] = field(default_factory=dict)
    """The notes of a ``batched`` asset, each under its day."""


@dataclass(frozen=True)
class Step:
    """The context of one run of an asset: of all days, of one partition, or of a batch of partitions."""

    folder: Path
    """The study folder."""
    settings: Settings
    """Only the sections that the stage declares are present, so that an undeclared read cannot go stale unnoticed."""
    warehouse: Warehouse
    scratch: Path
    """An empty folder for temporary files."""
    partition: date | None = None
    map: Mapper = serial
    """Runs tasks on Dask, with progress. Results that are `Arrays` are kept until the asset is stored."""
    progress: Callable[[str], None] = lambda text: None
    held_files: frozenset[str] = frozenset()
    """Absolute paths of raw files that are still growing, and must be left as they were last stored."""
    health: Callable[[], Health] = Health
    """Returns the study's health report, to a stage that `uses` it."""
    workers_see_files: bool = False
    """Whether the tasks of `map` may open the study's files, as ``dask.ingest`` allows."""
    batch: tuple[date, ...] = ()
    """The days of a ``batched`` asset, which has no ``partition``."""

    @property
    def days(self) -> tuple[date, ...]:
        """The partitions that a daily asset is computing; empty for an unpartitioned asset."""
        return (self.partition,) if self.partition else self.batch

    def on(self, day: date) -> "Step":
        """A copy of this step, limited to one day."""
        return replace(self, partition=day)

    def folder_of(self, day: date) -> Path:
        """A new folder for the files that a daily asset keeps with ``day``. Downstream assets call `files`."""
        (folder := self.scratch / str(day)).mkdir()
        return folder

    @property
    def day(self) -> date:
        """The day that a daily asset is working on."""
        assert self.partition is not None, "only a daily asset has a day"
        return self.partition

    @property
    def calendar(self) -> WorkCalendar:
        """The study's work calendar. The stage must declare the settings ``city`` and ``calendar``."""
        return WorkCalendar(self.settings.city, self.settings.calendar)

    def read(
        self, table: Table, *, days: Sequence[date] | None = None, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        """A table, sorted by its key. In a daily asset, a table with a ``date`` column gives the rows of its days."""
        if days is None and self.days and "date" in table.schema:
            days = self.days
        return self.warehouse.read(table.name, days=days, columns=columns)

    def previous(self, table: Table) -> pl.DataFrame:
        """The table as this asset last stored it; empty on its first run."""
        return self.read(table)

    def sql(self, name: str, frames: Mapping[str, pl.DataFrame] | None = None, **parameters: Any) -> pl.DataFrame:
        """Run the query in ``sql/<name>.sql`` on the warehouse, with ``$parameters`` bound and ``frames`` as views."""
        return self.warehouse.query(sql.load(name), parameters, frames)

    def digests(self, asset: str) -> dict[date, str]:
        """The content hash of each stored partition of a daily ``asset``."""
        return dict(self.sql("panel/day_digests", asset=asset).rows())

    def arrays(self, asset: str) -> Arrays:
        """The arrays that ``asset`` stored."""
        return self.warehouse.arrays(asset)

    def files(self, asset: str, day: date | None = None) -> Path:
        """The folder of the files that a daily ``asset`` kept, for this day unless another is given.

        The folder is gone if retention deleted it or it was damaged. The caller must then rebuild the files.
        """
        checksums.discard_if_damaged(folder := self.warehouse.files(asset, day or self.day))
        return folder


@dataclass(frozen=True)
class Stage:
    """An asset: a function and everything that decides whether it must run again. See `stage`."""

    name: str
    description: str
    function: Callable[[Step], Output]
    group: str
    writes: tuple[Table, ...]
    reads: tuple[str, ...]
    uses: tuple[str, ...]
    asks: Callable[[Settings], Sequence[str]] | None
    settings: tuple[str, ...]
    version: int
    daily: bool
    batched: bool
    marks_rows: bool
    feeds: tuple[str, ...]
    waits: bool
    makes: tuple[str, ...]
    watch: Callable[[Path, Settings], object] | None
    on_request: Callable[[Settings], bool] | None

    @property
    def code_version(self) -> int | str:
        """`version` and, for a model's assets, a digest of its source, so that any edit makes their results stale."""
        digests = [source_digest(package)[:8] for package in MODEL_SOURCE.get(self.group, ())]
        return "-".join([str(self.version), *digests]) if digests else self.version


def stage(
    *,
    group: str,
    writes: Sequence[Table] = (),
    reads: Sequence[str] = (),
    uses: Sequence[str] = (),
    asks: Callable[[Settings], Sequence[str]] | None = None,
    settings: Sequence[str] = (),
    version: int = 1,
    daily: bool = False,
    batched: bool = False,
    marks_rows: bool = False,
    feeds: Sequence[str] = (),
    waits: bool = False,
    makes: Sequence[str] = (),
    watch: Callable[[Path, Settings], object] | None = None,
    on_request: Callable[[Settings], bool] | None = None,
) -> Callable[[Callable[[Step], Output]], Stage]:
    """Declare the function as the asset of its name.

    Args:
        group: Its group in the UI, which ``--select`` also takes.
        writes: The tables that it replaces, the main one first.
        reads: Its upstream assets. It runs again when the content hash of one changes. A daily asset that reads
            another sees the same day; any other asset sees all days that are stored.
        uses: Optional upstream assets or groups: read if they have run, but never triggered. ``failures`` stands
            for the failures of upstream assets, and ``health`` for overdue feeds and stale upstream assets.
        asks: Returns the assets among ``uses`` that these settings make required.
        settings: The sections or dotted keys of the study file that it reads, by their names in the code.
        version: Raise it when the same input would now give another output. An edit under `MODEL_SOURCE` needs none.
        daily: It is partitioned by the days of ``raw_file_days``.
        batched: For a daily asset: the function takes many days at once (`Step.days`). Each day's
            rows must be the same as if it came alone. If a batch fails, it is split until the faulty days are found.
        marks_rows: Downstream assets read staged rows that its tables only count, so they rerun whenever it does.
        feeds: For a daily asset that reads ``raw_files``: the feeds whose rows of the day it depends on.
        waits: For a daily asset: a day is skipped until it has every feed that the study has.
        makes: Files that it writes itself, relative to the study. It runs again when one is gone.
        watch: For an asset that reads outside files: returns JSON that changes when they do. It must be quick.
        on_request: It runs only when selected, or when this function of the settings is true.
    """

    def declare(function: Callable[[Step], Output]) -> Stage:
        return Stage(
            name=function.__name__,
            description=" ".join((inspect.getdoc(function) or "").split()),
            function=function,
            group=group,
            writes=tuple(writes),
            reads=tuple(reads),
            uses=tuple(uses),
            asks=asks,
            settings=tuple(settings),
            version=version,
            daily=daily,
            batched=batched,
            marks_rows=marks_rows,
            feeds=tuple(feeds),
            waits=waits,
            makes=tuple(makes),
            watch=watch,
            on_request=on_request,
        )

    return declare
