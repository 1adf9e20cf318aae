"""A study of a few trips a day, and a state machine that holds it to the rule of what may remove stored rows."""

import itertools
import os
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from flagfall.assets.engine import checking, execution, graph, upkeep
from flagfall.expectations.validation import Verdict
from flagfall.ingest import manifest, staging
from flagfall.ingest.fragments import read_jobs
from flagfall.resources.study import Study
from flagfall.store import writer
from flagfall.store.warehouse import Warehouse

from support.commands import in_process

MONDAY = date(2024, 3, 4)
STUDY_FILE = """\
preset = "generic"
dask.workers = 1
supply = {{ source = "trips", fleet = 5 }}
city.timezone = "UTC"
zones.extra = [{{ name = "West", box = [10.0, 50.0, 10.1, 50.1] }}, {{ name = "East", box = [10.1, 50.0, 10.2, 50.1] }}]
[inputs.street]
fare_unit = {fare_unit}
timezone = "{timezone}"
"""
HEADER = "job_no,vehicle_id,start_at,end_at,origin_lon,origin_lat,destination_lon,destination_lat,fare,distance\n"
TRIPS_A_DAY = 4
THREE_DAYS = {0: 10, 1: 11, 2: 12}
TO_TRIPS = ("zones", "raw_files", "postcodes", "repeated_jobs", "raw_trips", "raw_bookings", "raw_pings", "jobs")
TO_TRIPS += ("shifts", "trips")
_CLOCK = itertools.count(1_700_000_000)


def day(number):
    return MONDAY + timedelta(number)


def trip(number, hour, fare):
    when = f"{day(number)} {hour:02}"
    return f"J{number}-{hour},cab{hour % 2},{when}:00:00,{when}:15:00,10.05,50.05,10.15,50.05,{fare},7.5\n"


def trips(fares):
    """A file with `TRIPS_A_DAY` trips on each of these days, at that day's fare."""
    return HEADER + "".join(trip(n, 8 + hour, fare) for n, fare in fares.items() for hour in range(TRIPS_A_DAY))


def write_settings(folder, fare_unit=1.0, timezone=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "flagfall.toml").write_text(STUDY_FILE.format(fare_unit=fare_unit, timezone=timezone))


def deliver(folder, name, text):
    (path := folder / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (moment := next(_CLOCK), moment))
    return path


def refresh(folder, assets=("zones", "raw_files")):
    """The engine's own steps for ``assets``, without Dagster and the suites, which take most of a run's time."""
    study = Study.load(folder)
    upkeep.follow_manifest(study)
    with patch.object(checking, "validate", lambda *_, **__: Verdict(0, ())):
        for name in assets:
            days = study.warehouse.read("raw_file_days")["date"].to_list() if graph.stages()[name].daily else []
            execution.bring_up_to_date(study, graph.stages()[name], days, None, lambda text: None)


def staged_fares(folder):
    """How many staged trips have each day and fare."""
    rows = read_jobs(folder, Warehouse(folder).read("raw_file_days"), "street")
    return Counter(((at.date() - MONDAY).days, fare) for at, fare in rows.select("start_at", "fare").rows())


def stored_fares(folder):
    """The same of the clean trips."""
    rows = Warehouse(folder).read("trips").select("date", "fare").rows()
    return Counter(((when - MONDAY).days, fare) for when, fare in rows)


def expected(fares):
    return Counter({(number, round(fare, 6)): TRIPS_A_DAY for number, fare in fares.items()})


class Killed(BaseException):
    """No handler for errors sees it, as none sees a kill."""


KILL_POINTS = {
    "before a file's fragments are named": (staging.FragmentWriter, "publish"),
    "before the catalog is saved": (manifest, "save"),
    "before the commit": (writer, "commit"),
    "after the commit": (upkeep, "drop_withdrawn_days"),
}
START = {"trips/a.csv": {0: 8}, "trips/b.csv": {1: 9}}
PICK = st.integers(0, 11)


class History(RuleBasedStateMachine):
    """An operator's doings, beside a plain model: a run adds or corrects each day of each new or changed file, and
    only `withdraw` removes one. Every day has one name that delivers it, which a rename passes on.
    """

    template: Path
    """A study that has read the files of `START`. See `prepare`."""
    whole_runs = False
    """Run the command and compare the clean trips, in place of the catalog's step and the staged trips."""
    done: Counter[str] = Counter()  # noqa: RUF012 (it counts over all histories)

    @classmethod
    def prepare(cls, folder):
        write_settings(folder)
        for name, fares in START.items():
            deliver(folder, name, trips(fares))
        refresh(folder)
        cls.template = folder

    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.folder = shutil.copytree(self.template, Path(self.scratch.name) / "study")
        self.files = dict(START)  # name: the fare of each of its days, or None if it is garbled
        self.read = []  # what the files held when runs read them
        self.stored = {}  # day: its fare as written
        self.moved = set()  # names that no run has seen yet
        self.unit, self.deleted = 1.0, False
        self.days, self.fares, self.names = itertools.count(2), itertools.count(10), itertools.count()
        self.needs_zones = False
        self.absorb()
        self.done["histories"] += 1

    def write(self, name, days):
        if name in self.moved:  # under a name that is not known yet, a correction would be a rival delivery
            self.run()
        self.files[name] = {number: next(self.fares) for number in days}
        deliver(self.folder, name, trips(self.files[name]))

    def pick(self, choice, sound=False):
        names = [name for name, fares in self.files.items() if fares or not sound]
        return names[choice % len(names)]

    def absorb(self):
        self.moved.clear()
        for fares in self.files.values():
            if fares and fares not in self.read:
                self.stored |= fares
                self.read.append(fares)

    @rule(days=st.integers(1, 2))
    def deliver_days(self, days):
        self.write(f"trips/{next(self.names)}.csv", [next(self.days) for _ in range(days)])

    @precondition(lambda self: any(self.files.values()))
    @rule(choice=PICK, then_run=st.booleans())
    def correct(self, choice, then_run):
        name = self.pick(choice, sound=True)
        self.write(name, self.files[name])
        self.did("corrections", then_run)

    @precondition(lambda self: self.files)
    @rule(choice=PICK, rolling=st.booleans(), then_run=st.booleans())
    def overwrite(self, choice, rolling, then_run):
        """With a new day, as ``latest.csv`` is. A rolling window also corrects the newest day that it had."""
        name = self.pick(choice)
        self.write(name, [*list(self.files[name] or ())[-1:] * rolling, next(self.days)])
        self.did("overwrites", then_run)

    @precondition(lambda self: self.files)
    @rule(choice=PICK, then_run=st.booleans())
    def garble(self, choice, then_run):
        self.files[name := self.pick(choice)] = None
        deliver(self.folder, name, trips({next(self.days): "garbled"}))
        self.did("garbled files", then_run)

    @precondition(lambda self: any(self.files.values()))
    @rule(choice=PICK, then_run=st.booleans())
    def rename(self, choice, then_run):
        name, new = self.pick(choice, sound=True), f"trips/archive/{next(self.names)}.csv"
        if self.files[name] not in self.read:  # as in `write`
            self.run()
        (self.folder / "raw/trips/archive").mkdir(exist_ok=True)
        (self.folder / "raw" / name).rename(self.folder / "raw" / new)
        self.files[new] = self.files.pop(name)
        self.moved.add(new)
        self.did("renames", then_run)

    @precondition(lambda self: self.files)
    @rule(choice=PICK, then_run=st.booleans())
    def rotate(self, choice, then_run):
        del self.files[name := self.pick(choice)]
        (self.folder / "raw" / name).unlink()
        self.did("rotations", then_run)

    @precondition(lambda self: self.stored)
    @rule(choice=PICK)
    def withdraw(self, choice):
        number = sorted(self.stored)[choice % len(self.stored)]
        in_process("withdraw", self.folder, "--from", day(number))
        del self.stored[number]
        self.did("withdrawals", False)

    @rule(unit=st.sampled_from([0.5, 1.0, 2.0]), then_run=st.booleans())
    def change_the_unit(self, unit, then_run):
        self.unit = unit
        write_settings(self.folder, fare_unit=unit)
        self.needs_zones = True
        self.did("changes of unit", then_run)

    @precondition(lambda self: not self.deleted)
    @rule()
    def delete_the_warehouse(self):
        Warehouse(self.folder).path.unlink()
        self.needs_zones = True
        self.deleted = True
        self.did("deleted warehouses", True)

    @rule(point=st.sampled_from(list(KILL_POINTS)))
    def kill_a_run(self, point):
        self.deliver_days(1)
        with ExitStack() as stack, suppress(Killed):
            refresh(self.folder, ["zones"] * self.needs_zones)
            stack.enter_context(patch.object(*KILL_POINTS[point], side_effect=Killed))
            refresh(self.folder, ["raw_files"])
            raise AssertionError(f"The run did not come {point}.")
        if point.endswith("the commit"):
            self.absorb()
        self.did("kills", False)

    def did(self, what, then_run):
        self.done[what] += 1
        if then_run:
            self.run()

    def run(self):
        self.absorb()
        if self.whole_runs:
            in_process("run", self.folder, "--select", "trips", exit_code=int(None in self.files.values()))
        else:
            refresh(self.folder, ["zones"] * self.needs_zones + ["raw_files"])
        self.needs_zones = False
        found = (stored_fares if self.whole_runs else staged_fares)(self.folder)
        assert found == expected({number: fare * self.unit for number, fare in self.stored.items()})
        self.done["runs"] += 1

    def teardown(self):
        try:
            self.run()
        finally:
            self.scratch.cleanup()
