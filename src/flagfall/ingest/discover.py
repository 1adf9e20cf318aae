"""Listing and classifying the raw files. Nothing here opens a file or imports anything heavy."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path, PurePosixPath

from flagfall.errors import UsageError
from flagfall.study.file import FILE_NAME
from flagfall.study.sections.base import MAX_NESTING
from flagfall.study.sections.inputs import Inputs, Zones

FEEDS = ("street", "booking", "gps")
TRANSIT = ("bus_stops", "train_stops", "bus_trips", "train_trips")
KINDS = (*FEEDS, "postcodes", "drivers", *TRANSIT)
STAGED = "staged"

TABLE_SUFFIXES = frozenset(
    {".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".log", ".parquet", ".pq", ".fst", ".json", ".jsonl", ".ndjson"}
    | {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".xz", ".bz2", ".zst", ".zip"}
)
MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".zip")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_DATED = re.compile(r"[\d\W_]+|.+=.+")
_STUDYS_OWN = re.compile(rf"{FILE_NAME}|{STAGED}$|report$|export$|warehouse\.|truth\.json")
_COPY = re.compile(r"(?: ?\((\d{1,3})\)| - copy(?: \((\d{1,3})\))?| copy(?: (\d{1,3}))?)$", re.IGNORECASE)
_PAPERWORK = re.compile(
    r"readme|licen[cs]e(?:[.-]|$)|_[^.]*$|thumbs\.db|desktop\.ini|.*\.(?:part|tmp|crdownload)$", re.IGNORECASE
)

CLUTTER, IGNORED = "it is hidden, temporary or paperwork", "it matches inputs.ignore"
"""The reasons for not reading a file that call for no warning."""
UNMATCHED = "it matches the patterns of no input"
Folders = tuple[str, ...]


@dataclass(frozen=True, order=True)
class RawFile:
    name: str
    """The file's path under the raw folder, with forward slashes."""
    path: Path
    size: int
    mtime_ns: int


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
    """Whether ``name`` is a hidden, temporary or documentation file, and so is no data."""
    return name.startswith((".", "~$", "__MACOSX", "_temporary")) or bool(_PAPERWORK.match(name))


def is_table(name: str) -> bool:
    """Whether the suffix may be a table's. An unclear name, such as ``part-00000`` or ``trips.csv.1``, is tried."""
    suffix = os.path.splitext(name)[1].lower()  # noqa: PTH122 (many thousands of names)
    return suffix in TABLE_SUFFIXES or not re.search("[a-z]", suffix)


def _plain(text: str) -> str:
    return text.casefold().replace(" ", "_").replace("-", "_")


@cache
def _compiled(patterns: tuple[str, ...]) -> re.Pattern[str]:
    """Compile globs. Only ``*`` and ``?`` are special; case is ignored; spaces, hyphens and underscores are alike.

    The group holds the folders above the place where a pattern starts to match.
    """
    options, any_folders = [], "(?:[^/]+/)*"
    for pattern in patterns:
        parts = [part for part in _plain(pattern).replace("\\", "/").split("/") if part not in ("", ".")] or ["*"]
        *folders, name = (re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]") for part in parts)
        above = "".join(any_folders if part == "**" else f"{folder}/" for part, folder in zip(parts, folders))  # noqa: B905
        options.append(above + any_folders * (len(parts) > 1 or parts == ["**"]) + name)
    return re.compile(f"({any_folders}?)(?:{'|'.join(options) or '(?!)'})", re.DOTALL)


def _walk(folder: Path, levels: int = MAX_NESTING, prefix: str = "", above: Folders = ()) -> Iterator[tuple[str, str]]:
    """Yield each file below ``folder``, and each skipped folder, with the reason if it is plainly no input."""
    if (real := os.path.realpath(folder)) in above:
        yield prefix, CLUTTER  # a link back to a parent
        return
    try:
        with os.scandir(folder) as scan:
            entries = sorted(scan, key=lambda entry: entry.name)
    except OSError as error:
        if prefix:
            yield prefix, f"the folder cannot be listed ({error.strerror})"
        elif not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise UsageError(f"The folder {folder} cannot be listed: {error.strerror}.") from None
        return
    is_a_study = any(entry.name == FILE_NAME for entry in entries)
    for entry in entries:
        name = prefix + entry.name
        if is_a_study and (_STUDYS_OWN.match(entry.name) or entry.name.startswith(".")):
            continue
        if is_clutter(entry.name + "." * entry.is_dir()):  # _SUCCESS is clutter, and a folder _2024 is not
            yield name, CLUTTER
        elif not entry.is_dir():
            yield name, "" if entry.is_file() else "it is a broken link, or no regular file"
        elif levels:
            yield from _walk(Path(entry.path), levels - 1, f"{name}/", (*above, real))
        else:
            yield f"{name}/", f"the folder lies over {MAX_NESTING} levels deep"


def _undated(folders: Folders) -> int:
    return sum(not _DATED.fullmatch(folder) for folder in folders)


class Inventory:
    """Everything under ``inputs.raw``: the files of each kind, and why each other file is not read.

    Patterns match below any folder. Of several such folders the least deep count, and a folder named for a date, such
    as ``2024`` or ``year=2024``, adds no depth. So ``2024/trips`` is read beside ``trips``, and ``old/trips`` is not.
    """

    def __init__(self, inputs: Inputs, study_folder: Path) -> None:
        given = resolve(inputs.raw, study_folder)
        self.only = given.name if given.is_file() else None
        self.top = given.parent if self.only else given
        self.names: list[str] = []
        self.reasons: dict[str, str] = {}
        for name, reason in _walk(self.top, 1 if self.only else MAX_NESTING):
            if reason or _compiled(inputs.ignore).fullmatch(_plain(name)):
                self.reasons[name] = reason or IGNORED
            else:
                self.names.append(name)
            if len(self.names) + len(self.reasons) > inputs.limits.files:
                remedy = "Point inputs.raw at the logs alone, or raise inputs.limits.files."
                raise UsageError(f"{self.top} holds more than {inputs.limits.files:,} files. {remedy}")
        self.matches = {kind: self._matching(getattr(inputs, kind).files, self.names) for kind in KINDS}
        if self.only:
            self.matches |= {feed: {n: at for n, at in self.matches[feed].items() if n == self.only} for feed in FEEDS}
        tables = {kind: {n: at for n, at in found.items() if is_table(n)} for kind, found in self.matches.items()}
        anchors = {at for kind in (FEEDS if any(map(tables.get, FEEDS)) else KINDS) for at in tables[kind].values()}
        least = min(map(_undated, anchors), default=0)
        stems = [
            tuple(takewhile(lambda name: not _DATED.fullmatch(name), at)) for at in anchors if _undated(at) == least
        ]
        shared = takewhile(lambda level: len(set(level)) == 1, zip(*stems, strict=False))
        self.home: Folders = tuple(level[0] for level in shared)
        self.kinds = {kind: self._nearest(found, tables.values()) for kind, found in tables.items()}

    @property
    def root(self) -> Path:
        """The folder from which files are named. It stays the same as years are added."""
        return self.top.joinpath(*self.home)

    def _matching(self, patterns: Sequence[str], names: Iterable[str]) -> dict[str, Folders]:
        """Each matching file, with the folders above the point where its pattern starts to match."""
        matches = ((name, _compiled(tuple(patterns)).fullmatch(_plain(name))) for name in (names if patterns else ()))
        return {name: tuple(name.split("/")[: match[1].count("/")]) for name, match in matches if match}

    def _nearest(self, found: dict[str, Folders], rivals: Iterable[dict[str, Folders]] = ()) -> list[str]:
        """Keep the least deep matches. Of two kinds, the longer match takes a file: ``trips/drivers.csv`` is a log."""
        found = {name: at for name, at in found.items() if all(len(at) <= len(rival.get(name, at)) for rival in rivals)}
        below = {at for at in found.values() if at[: len(self.home)] == self.home}
        depths = {at: _undated(at) for at in below or {at for at in found.values() if at == self.home[: len(at)]}}
        least = min(depths.values(), default=0)
        return [name for name, at in found.items() if depths.get(at) == least]

    def described(self, names: Iterable[str]) -> list[RawFile]:
        home = "".join(f"{folder}/" for folder in self.home)
        return sorted(file for name in names for file in _describe(self.top / name, name.removeprefix(home)))

    def maps(self, patterns: Sequence[str]) -> list[Path]:
        names = [name for name in self.names if name.lower().endswith(MAP_SUFFIXES)]
        found = (self._nearest(self._matching([pattern], names)) for pattern in patterns)
        return [self.top / name for name in next(filter(None, found), [])]

    def unread(self, claimed: Iterable[Path]) -> dict[str, str]:
        """Why each file or folder is not read. ``claimed`` are those that other settings name, such as the map."""
        taken, named = {name for names in self.kinds.values() for name in names}, set(claimed)
        reasons = dict(self.reasons)
        for name in (name for name in self.names if name not in taken and self.top / name not in named):
            if not any(name in found for found in self.matches.values()):
                reasons[name] = UNMATCHED
            elif is_table(name):
                reasons[name] = "other files of its kind lie in a nearer folder"
            else:
                reasons[name] = "its suffix is not that of a table"
        return {_as_text(name): why for name, why in sorted(reasons.items()) if self.only in (None, name)}


def _as_text(name: str) -> str:
    """A file name as text, with any undecodable bytes escaped."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _describe(path: Path, name: str) -> list[RawFile]:
    try:
        status = path.stat()
    except FileNotFoundError:  # rotated away since it was listed
        return []
    return [RawFile(_as_text(name), path, status.st_size, status.st_mtime_ns)]


def resolve(path: str, study_folder: Path) -> Path:
    """A path of the study file, made absolute."""
    return Path(os.path.abspath(study_folder / Path(path).expanduser()))  # noqa: PTH100 (links stay as written)


def raw_root(inputs: Inputs, study_folder: Path) -> Path:
    """``inputs.raw``, or else the nearest folder below it that holds logs."""
    return Inventory(inputs, study_folder).root


def listing(inputs: Inputs, study_folder: Path, kinds: Sequence[str] = KINDS) -> dict[str, list[RawFile]]:
    """The files of each kind, by name. A kind without files, or a missing folder, gives an empty list."""
    inventory = Inventory(inputs, study_folder)
    return {kind: inventory.described(inventory.kinds[kind]) for kind in kinds}


def zone_files(inputs: Inputs, zones: Zones, study_folder: Path) -> list[RawFile]:
    """The zone file, followed by the other parts of a shapefile. Empty if there is none."""
    if not zones.file:
        maps = Inventory(inputs, study_folder).maps(zones.search)
    elif (named := resolve(zones.file, study_folder)).is_dir():
        maps = [named / name for name, reason in _walk(named) if not reason and name.lower().endswith(MAP_SUFFIXES)]
    else:
        maps = [named] if named.is_file() else []
    if not maps:
        return []
    path = min(maps, key=lambda found: ([*MAP_SUFFIXES, found.suffix.lower()].index(found.suffix.lower()), found))
    parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    paths = [path, *(path.with_suffix(suffix) for part in parts for suffix in (part, part.upper()))]
    return [file for path in paths for file in _describe(path, path.name)]


def fingerprint(files: Sequence[RawFile]) -> list[tuple[str, int, int]]:
    """JSON that changes when a file does, and not when the study is moved."""
    return [(file.name, file.size, file.mtime_ns) for file in files]
