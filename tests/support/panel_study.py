"""The panel's assets run on the town's logs in a real warehouse, without raw files, Dagster or the suites."""

import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from flagfall.assets import daily, panel, pickups, trips
from flagfall.assets.stage import Step
from flagfall.ingest.frames import DATED_BY
from flagfall.ingest.staging import FragmentWriter
from flagfall.store import fingerprint, writer
from flagfall.store.tables import reference
from flagfall.store.tables.operations import ARRAYS, MATERIALISATIONS
from flagfall.store.warehouse import Warehouse
from flagfall.study.settings import Settings

from support import town

STAGES = (
    *(daily.repeated_jobs, daily.raw_trips, daily.raw_bookings, daily.raw_pings, daily.jobs, daily.availability),
    *(pickups.pickups, trips.shifts, trips.trips, trips.bookings, trips.cleaning_ledger, panel.days),
    *(panel.market_zones, panel.market_panel, pickups.pickup_legs, panel.search_times, panel.summary_statistics),
)


@dataclass
class PanelStudy:
    folder: Path
    settings: Settings

    @classmethod
    def of(cls, folder, pings=(), street=(), bookings=(), drivers=None, **sections):
        files = []
        for feed, rows in (("gps", pings), ("street", street), ("booking", bookings)):
            with FragmentWriter(folder, feed) as fragments:
                dated = town.frame(rows, feed).with_columns(date=town.CALENDAR.date_of(pl.col(DATED_BY[feed])))
                fragments.add(feed, dated)
                files += [vars(fragment) | {"file": feed, "copy": 0} for fragment in fragments.publish()]
        data = {
            reference.RAW_FILE_DAYS: pl.DataFrame(files),
            reference.RAW_REJECTS: pl.DataFrame(),
            reference.ZONES: town.ZONES,
            reference.ZONE_BORDERS: town.BORDERS,
            reference.DEPOTS: town.DEPOTS,
            reference.POSTCODES: town.POSTCODES,
            reference.DRIVERS: pl.DataFrame(drivers),
        }
        entry = writer.Entry("reference", None, {}, {table: [table.conform(rows)] for table, rows in data.items()})
        writer.commit(Warehouse(folder), [entry])
        return cls(folder, Settings(city=town.CITY, calendar=town.CALENDAR.settings, **sections))

    def __getitem__(self, name):
        return Warehouse(self.folder).read(name)

    def run(self, *stages):
        warehouse = Warehouse(self.folder)
        for stage in stages or STAGES:
            days = self["raw_file_days"]["date"].unique().sort() if stage.daily else [None]
            writer.commit(warehouse, [self._entry(warehouse, stage, day) for day in days])
        return self

    def _entry(self, warehouse, stage, day):
        scratch = warehouse.staged(stage.name, day)
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        output = stage.function(Step(self.folder, self.settings, warehouse, scratch, day))
        for kept in list(scratch.iterdir()):
            kept.rename(scratch / "only")
        data = {
            table: [table.conform(part) for part in ([rows] if isinstance(rows, pl.DataFrame) else rows)]
            for table, rows in output.tables.items()
        }
        record = dict.fromkeys(("fingerprint", "digest", "inputs", "version"), "only")
        record |= {"rows": 0, "has_files": False, "seconds": 0.0, "made_at": datetime.now(UTC)}
        arrays = [{"npz": fingerprint.pack(output.arrays)}] if output.arrays else []
        return writer.Entry(stage.name, day, {MATERIALISATIONS: [record], ARRAYS: arrays}, data)
