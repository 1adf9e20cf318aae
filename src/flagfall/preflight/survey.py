"""Which inputs are there, which are missing, and what else lies in the raw folder. Nothing here opens a file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flagfall.ingest import discover
from flagfall.ingest.discover import RawFile
from flagfall.notes import Note
from flagfall.study.rules import discreet
from flagfall.study.sections.inputs import Inputs, Zones
from flagfall.study.settings import Settings

CLAIMANTS = ("zones", "demand.zone_file", "hours.panel", "hours.subsidies", "carpool.requests", "carpool.drivers")
"""The settings beside ``inputs`` that name files."""

_FILES_NAMED = 3
_ABSENCE = {
    "trips": "There are no trips, so nothing can be estimated.",
    "street": "Without street hails the market is its bookings alone.",
    "booking": "Without bookings there is no dispatch to study: the auto-accept scenarios are off, and what bookings "
    "would identify comes from the study file.",
    "gps": 'Without positions vacant taxis are not observed: set supply.source = "trips" and supply.fleet.',
    "postcodes": "Without postcodes a job is placed by its coordinates, its zone id or its taxi's pings.",
    "drivers": "Without a driver master there are no breakdowns by kind of driver.",
    "bus_stops": "Without their stops, bus trips cannot be placed.",
    "train_stops": "Without their stations, train trips cannot be placed.",
    "bus_trips": "Bus riders are left out of the market size; with no transit at all it is an assumed multiple.",
    "train_trips": "Train riders are left out of the market size; with no transit at all it is an assumed multiple.",
    "zones": "Nothing runs without a map: give --zones FILE, set zones.file, or draw zones.extra.",
}


@dataclass(frozen=True)
class InputFiles:
    """The files found for one kind of input."""

    kind: str
    files: tuple[RawFile, ...]
    looked_for: tuple[str, ...]
    consequence: str
    """What its absence disables; empty if it was found."""
    essential: bool

    def __str__(self) -> str:
        label = self.kind.replace("_", " ")
        if not self.files:
            return f"{label}: none found (looked for {', '.join(self.looked_for)}). {self.consequence}"
        what = self.files[0].name if len(self.files) == 1 else f"{len(self.files):,} files"
        return f"{label}: {what}, {sum(file.size for file in self.files) / 1e6:,.1f} MB"


@dataclass(frozen=True)
class Survey:
    root: Path
    """The folder to which file names are relative."""
    findings: tuple[InputFiles, ...]

    @property
    def found(self) -> list[InputFiles]:
        return [finding for finding in self.findings if finding.files]

    @property
    def missing(self) -> list[InputFiles]:
        return [finding for finding in self.findings if not finding.files]

    @property
    def ready(self) -> bool:
        """Whether every essential input was found."""
        return not any(finding.essential for finding in self.missing)


def survey(inputs: Inputs, zones: Zones, study_folder: Path) -> Survey:
    """What was found and what is missing, for every kind of input that the layout has."""
    findings, listing = [], discover.listing(inputs, study_folder)
    for kind, files in listing.items():
        patterns = getattr(inputs, kind).files
        has_trips = kind == ("gps" if inputs.gps.trips.enabled else "booking" if listing["booking"] else "street")
        if patterns or has_trips:
            absence = _ABSENCE["trips" if has_trips else kind]
            findings.append(InputFiles(kind, tuple(files), patterns, "" if files else absence, has_trips))
    maps = tuple(discover.zone_files(inputs, zones, study_folder)[:1])
    if maps or zones.file or len(zones.extra) < 2:
        looked_for = (zones.file,) if zones.file else zones.search
        findings.append(InputFiles("zones", maps, looked_for, "" if maps else _ABSENCE["zones"], True))
    return Survey(discover.raw_root(inputs, study_folder), tuple(findings))


def unread(settings: Settings, study_folder: Path) -> dict[str, str]:
    """Why each file or folder under the raw folder is not read. Needs ``inputs`` and the `CLAIMANTS`."""
    hours, carpool = settings.hours, settings.carpool
    named = (*hours.panel.files, *hours.subsidies.files, *carpool.requests.files, *carpool.drivers.files)
    claimed = [discover.resolve(name, study_folder) for name in (*named, settings.demand.zone_file)]
    inventory = discover.Inventory(settings.inputs, study_folder)
    for map_file in discover.zone_files(settings.inputs, settings.zones, study_folder)[:1]:
        claimed.append(path := map_file.path)
        if path.suffix.lower() == ".shp":  # with its index and its other companions
            claimed += (part for part in path.parent.iterdir() if part.name.startswith(f"{path.stem}."))
    return inventory.unread(claimed)


def overlooked(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """The unread files that the user may have meant to be read, by reason."""
    names = defaultdict(list)
    for name, reason in reasons.items():
        if reason not in (discover.CLUTTER, discover.IGNORED):
            names[reason].append(name)
    return dict(names)


def on_unread(reasons: Mapping[str, str], settings: Settings) -> Iterator[Note]:
    for reason, names in overlooked(reasons).items():
        shown = [] if settings.inputs.gps.vehicle_from_name else sorted({discreet(name) for name in names})
        examples = f" ({', '.join(shown[:_FILES_NAMED])}{', …' * (len(shown) > _FILES_NAMED)})" if shown else ""
        subject = (
            f"1 file{examples} was not read:"
            if len(names) == 1
            else f"{len(names):,} files{examples} were not read. Of each,"
        )
        advice = "Change the patterns under [inputs], or list such files in inputs.ignore."
        yield Note("warning", f"{subject} {reason}. {advice} The table unread_files has them all.")


def on_years(files: Iterable[Mapping[str, Any]]) -> Iterator[Note]:
    """Warn of dates read in the wrong order: 17/04/03 and 17/04/04 can pass for 17 April of two years. ``files`` are
    rows of ``raw_files``.
    """
    read = [file for file in files if file["date_order"] and file["first_day"]]
    days = {file[end] for file in read for end in ("first_day", "last_day")}
    if len({day.year for day in days}) > 1 and len({day.day for day in days}) == 1:
        text = "Every file holds the same day of the month, in different years."
        yield Note("warning", f'{text} If their dates start with the year, set inputs.date_order = "year_first".')
