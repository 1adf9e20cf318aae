"""Which raw files there are. Nothing here opens a file or imports anything heavy."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from flagfall.errors import UsageError
from flagfall.study.sections.inputs import Inputs, Zones

FEEDS = ("street", "booking", "gps")
TRANSIT = ("bus_stops", "train_stops", "bus_trips", "train_trips")
KINDS = (*FEEDS, "postcodes", "drivers", *TRANSIT)
STAGED = "staged"

TABLE_SUFFIXES = frozenset(
    {".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".log", ".parquet", ".pq", ".fst"}
    | {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".xz", ".bz2", ".zst", ".zip"}
)
MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".zip")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_SEARCH_DEPTH = 3
_COPY = re.compile(r"(?: ?\((\d{1,3})\)| - copy(?: \((\d{1,3})\))?| copy(?: (\d{1,3}))?)$", re.IGNORECASE)
_PAPERWORK = re.compile(r"readme|licen[cs]e(?:[.-]|$)", re.IGNORECASE)

_ABSENCE = {
    "street": "There are no street-hail trips, so nothing can be estimated.",
    "booking": "Without bookings there is no dispatch to study: the auto-accept scenarios are off, and what bookings "
    "would identify comes from the study file.",
    "gps": 'Without positions vacant taxis are not observed: set supply.source = "trips" and supply.fleet.',
    "postcodes": "Without postcodes a job is placed by its coordinates, its zone id or its taxi's pings.",
    "drivers": "Without a driver master there are no breakdowns by kind of driver.",
    "bus_stops": "Without their stops, bus trips cannot be placed.",
    "train_stops": "Without their stations, train trips cannot be placed.",
    "bus_trips": "Bus riders are left out of the market size; with no transit at all it is an assumed multiple.",
    "train_trips": "Train riders are left out of the market size; with no transit at all it is an assumed multiple.",
    "zones": "Nothing runs without a map: give --zones FILE, or set zones.file.",
}


@dataclass(frozen=True, order=True)
class RawFile:
    name: str
    """Its path under the raw folder, with forward slashes."""
    path: Path
    size: int
    mtime_ns: int


@dataclass(frozen=True)
class Finding:
    """What there is of one kind of input."""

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
    """The folder that the patterns were matched under."""
    findings: tuple[Finding, ...]

    @property
    def found(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.files]

    @property
    def missing(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.files]

    @property
    def ready(self) -> bool:
        """Whether there is enough to run on."""
        return not any(finding.essential for finding in self.missing)


def _stem(name: str) -> str:
    """A file's name without its folder and its format's suffixes."""
    path = PurePosixPath(name)
    while path.suffix.lower() in TABLE_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def delivery(name: str) -> tuple[str, int]:
    """The name that re-deliveries share, and this one's rank: ``a/march (1).csv`` gives ``("a/march", 1)``."""
    base, rank = _stem(name), 0
    while match := _COPY.search(base):
        rank += int(next((number for number in match.groups() if number), 1))
        base = _stem(base[: match.start()] or "_")  # a browser names a second x.csv.gz "x.csv (1).gz"
    return str(PurePosixPath(name).with_name(base)), rank


def is_clutter(name: str) -> bool:
    """What systems, editors and people leave beside data."""
    return name.startswith((".", "~$", "__MACOSX", "_temporary")) or bool(_PAPERWORK.match(name))


def _matches(name: str, pattern: str) -> bool:
    """Only ``*`` and ``?`` are special. Case is ignored, and spaces, hyphens and underscores are alike."""
    name, pattern = (re.sub(r"[ -]", "_", text.casefold()) for text in (name, pattern))
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted((entry for entry in entries if not is_clutter(entry.name)), key=lambda entry: entry.name)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UsageError(f"The folder {folder} cannot be listed: {error.strerror}.") from None


def _walk(folder: Path, parts: Sequence[str], *, deep: bool, above: tuple[str, ...] = ()) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in above:  # a link back to a parent
        return
    for entry in _entries(folder):
        if not entry.is_dir():
            if len(parts) == 1 and _matches(entry.name, parts[0]) and entry.is_file():
                yield Path(entry.path)
        elif len(parts) > 1 and _matches(entry.name, parts[0]):
            yield from _walk(Path(entry.path), parts[1:], deep=True, above=(*above, real))
        elif len(parts) == 1 and deep:
            yield from _walk(Path(entry.path), parts, deep=True, above=(*above, real))


def _matching(root: Path, patterns: Sequence[str]) -> Iterator[Path]:
    for pattern in patterns:
        parts = [part for part in pattern.replace("\\", "/").split("/") if part not in ("", ".")]
        yield from _walk(root, [part for part in parts if part != "**"] or ["*"], deep="**" in parts)


def _tables(root: Path, patterns: Sequence[str]) -> Iterator[Path]:
    return (path for path in _matching(root, patterns) if path.suffix.lower() in TABLE_SUFFIXES)


def _describe(path: Path, name: str) -> list[RawFile]:
    try:
        status = path.stat()
    except FileNotFoundError:  # rotated away since it was listed
        return []
    name = os.fsencode(name).decode(errors="backslashreplace")  # a name need not be valid text
    return [RawFile(name, path, status.st_size, status.st_mtime_ns)]


def resolve(path: str, study_folder: Path) -> Path:
    """A path of the study file, made absolute."""
    return Path(os.path.abspath(study_folder / Path(path).expanduser()))  # noqa: PTH100 (links stay as written)


def raw_root(inputs: Inputs, study_folder: Path) -> Path:
    """``inputs.raw``, or else the nearest folder below it that holds logs."""
    top = resolve(inputs.raw, study_folder)
    if top.is_file():
        return top.parent
    staged = resolve(STAGED, study_folder)
    for kinds in (FEEDS, KINDS):
        patterns = [pattern for kind in kinds for pattern in getattr(inputs, kind).files]
        level = [top]
        for _ in range(_SEARCH_DEPTH + 1):
            roots = [folder for folder in level if any(_tables(folder, patterns))]
            if len(roots) > 1:  # yearly folders, say
                return Path(os.path.commonpath(roots))
            if roots:
                return roots[0]
            below = (entry for folder in level for entry in _entries(folder) if entry.is_dir())
            level = [Path(e.path) for e in below if Path(e.path) != staged and os.access(e.path, os.R_OK | os.X_OK)]
    return top


def listing(inputs: Inputs, study_folder: Path, kinds: Sequence[str] = KINDS) -> dict[str, list[RawFile]]:
    """The files of each kind, by name. A kind without files, or a missing folder, gives an empty list."""
    given, root = resolve(inputs.raw, study_folder), raw_root(inputs, study_folder)
    found = {}
    for kind in kinds:
        paths = set(_tables(root, getattr(inputs, kind).files))
        if kind in FEEDS and given.is_file():
            paths &= {given}
        found[kind] = sorted(file for path in paths for file in _describe(path, path.relative_to(root).as_posix()))
    return found


def zone_files(inputs: Inputs, zones: Zones, study_folder: Path) -> list[RawFile]:
    """The zone file, followed by the other parts of a shapefile. Empty if there is none."""
    if zones.file:
        named = resolve(zones.file, study_folder)
        searches = [_matching(named, ["**"])] if named.is_dir() else []
        path = named if named.is_file() else None
    else:
        root, path = raw_root(inputs, study_folder), None
        searches = [_matching(root, [pattern]) for pattern in zones.search]
    for search in searches:
        if maps := [found for found in search if found.suffix.lower() in MAP_SUFFIXES]:
            path = min(maps, key=lambda found: (MAP_SUFFIXES.index(found.suffix.lower()), found))
            break
    if path is None:
        return []
    parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    paths = [path, *(path.with_suffix(suffix) for part in parts for suffix in (part, part.upper()))]
    return [file for path in paths for file in _describe(path, path.name)]


def fingerprint(files: Sequence[RawFile]) -> list[tuple[str, int, int]]:
    """JSON that changes when a file does, and not when the study is moved."""
    return [(file.name, file.size, file.mtime_ns) for file in files]


def survey(inputs: Inputs, zones: Zones, study_folder: Path) -> Survey:
    """What was found and what is missing, for every kind of input that the layout has."""
    findings = []
    for kind, files in listing(inputs, study_folder).items():
        patterns = getattr(inputs, kind).files
        has_trips = kind == ("gps" if inputs.gps.trips.enabled else "street")
        if patterns or has_trips:
            absence = _ABSENCE["street" if has_trips else kind]
            findings.append(Finding(kind, tuple(files), patterns, "" if files else absence, has_trips))
    maps = tuple(zone_files(inputs, zones, study_folder)[:1])
    looked_for = (zones.file,) if zones.file else zones.search
    findings.append(Finding("zones", maps, looked_for, "" if maps else _ABSENCE["zones"], True))
    return Survey(raw_root(inputs, study_folder), tuple(findings))
