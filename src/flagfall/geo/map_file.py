"""Reading a file of shapes: its coordinate system, attributes and outlines."""

import json
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
import shapely
from numpy.typing import NDArray

from flagfall.errors import InputError
from flagfall.ingest import decoding
from flagfall.ingest.discover import MAP_SUFFIXES, is_clutter

_MAX_UNPACKED_BYTES = 1e9
_AS_BYTES = "ISO-8859-1"
"""The encoding that turns each byte into one character, and so loses nothing."""
_KEY = "inputs.encoding, or zones.encoding for the map alone,"


@dataclass(frozen=True)
class Features:
    crs: str | None
    attributes: pl.DataFrame
    shapes: NDArray[Any]
    remarks: tuple[str, ...]


def read_features(path: Path, setting: str) -> Features:
    """A file's first layer. GeoJSON, and a shapefile without a .cpg, are text in the encoding ``setting``."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    file, encoding, remarks, listed = path.name, "utf-8", [], 0
    try:
        with TemporaryDirectory(prefix="flagfall-") as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            copy = _local_copy(path, Path(folder), file)
            if copy.suffix in (".json", ".geojson"):
                encoding = decoding.encoding_of(content := copy.read_bytes(), setting)
                copy.write_bytes((text := content.decode(encoding)).encode())
                listed = _features_listed(text)
            elif copy.suffix == ".gpkg" and len(layers := pyogrio.list_layers(copy)[:, 0]) > 1:
                remarks.append(f"Only its layer {layers[0]} was read, and not {', '.join(layers[1:])}.")
            undeclared = copy.suffix == ".shp" and not copy.with_suffix(".cpg").exists()
            about, _, outlines, arrays = pyogrio.raw.read(
                copy, force_2d=True, encoding=_AS_BYTES if undeclared else None
            )
            shapes = None if outlines is None else shapely.from_wkb(outlines, on_invalid="fix")
            table = [[name, *array.tolist()] for name, array in zip(about["fields"], arrays, strict=True)]
            if undeclared:
                words = "\n".join(cell for column in table for cell in column if isinstance(cell, str))
                encoding = decoding.encoding_of(words.encode(_AS_BYTES), setting)
                table = [
                    [c.encode(_AS_BYTES).decode(encoding) if isinstance(c, str) else c for c in cs] for cs in table
                ]
    except UnicodeError:
        raise decoding.undecodable(file, encoding, _KEY) from None
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, OSError, ValueError) as error:
        cause = f"it cannot be read as a map ({str(error).replace(folder, '').split(';')[0][:160]})"
        remedy = "Give a whole GeoJSON, GeoPackage or shapefile; a shapefile needs its .shx and .dbf beside it."
        raise InputError(file, cause, remedy) from None
    if shapes is None:
        raise InputError(file, "it holds no shapes", "Give a file with a polygon for each zone.")
    if len(shapes) < listed:
        cause = f"only {len(shapes):,} of its {listed:,} features can be read"
        raise InputError(file, cause, 'Each must have "type": "Feature", spelled just so.')
    attributes = pl.DataFrame({name: pl.Series(cells, strict=False) for name, *cells in table})
    remarks = [f"{file}: {remark}" for remark in (*remarks, decoding.doubt(encoding, setting)) if remark]
    return Features(about["crs"], attributes, shapes, tuple(remarks))


def _features_listed(geojson: str) -> int:
    """The number of features in GeoJSON text, as a check on GDAL, which silently skips unrecognised ones."""
    try:
        return len(json.loads(geojson.lstrip("\ufeff"))["features"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return 0  # GDAL reads it some other way, or says what is wrong


def _local_copy(path: Path, folder: Path, file: str) -> Path:
    """Copy the map to a plain name in ``folder``, since GDAL reads meaning into paths (``!``, ``.zip``, URLs)."""
    if path.suffix.lower() != ".zip":
        parts = [path, *(p for p in path.parent.iterdir() if path.suffix.lower() == ".shp" and p.stem == path.stem)]
        for part in (part for part in parts if part.is_file()):
            (folder / f"zones{part.suffix.lower()}").write_bytes(part.read_bytes())
        return folder / f"zones{path.suffix.lower()}"
    with zipfile.ZipFile(path) as archive:
        members = {Path(m.filename): m for m in archive.infolist() if not any(map(is_clutter, Path(m.filename).parts))}
        maps = [name for name in members if name.suffix.lower() in set(MAP_SUFFIXES) - {".zip"}]
        if len(maps) != 1 or sum(member.file_size for member in members.values()) > _MAX_UNPACKED_BYTES:
            raise InputError(file, "the archive does not hold exactly one map of under 1 GB", "Unpack the one to use.")
        for name, member in members.items():
            if name.with_suffix("") == maps[0].with_suffix("") and not member.is_dir():
                (folder / f"zones{name.suffix.lower()}").write_bytes(archive.read(member))
    return folder / f"zones{maps[0].suffix.lower()}"
