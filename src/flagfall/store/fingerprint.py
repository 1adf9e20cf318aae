"""Hashes of inputs and of contents, and the archive format of arrays."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from flagfall.parallel import Arrays


def of_json(value: object) -> str:
    return hashlib.blake2b(json.dumps(value, sort_keys=True, default=str).encode(), digest_size=10).hexdigest()


def flattened(key: str, settings: object) -> Iterator[tuple[str, Any]]:
    """Each setting under ``key`` by its dotted name, as a JSON value."""
    return _leaves(key, to_jsonable_python(_dumped(settings)))


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    else:
        yield key, value


def _dumped(settings: object) -> object:
    """Dump each model by its own method. Before Pydantic 2.14, only that builds a deferred serialiser."""
    if isinstance(settings, BaseModel):
        return settings.model_dump(mode="json", by_alias=True)
    if isinstance(settings, Mapping):
        return {name: _dumped(inner) for name, inner in settings.items()}
    return [*map(_dumped, settings)] if isinstance(settings, list | tuple) else settings


def of_rows(frame: pl.DataFrame) -> int:
    """A content hash of ``frame``: the sum of its rows' hashes, so row order and chunking do not matter.

    Polars may hash differently after an upgrade. That costs a needless run downstream, never a missed one.
    """
    return int(frame.hash_rows(0).to_numpy().sum(dtype=np.uint64)) if frame.height else 0


def of_days(frame: pl.DataFrame) -> dict[date, tuple[int, int]]:
    """The row count and `of_rows` hash of each date."""
    if frame.is_empty():
        return {}
    hashes = frame.select("date", hash=frame.hash_rows(0))
    return {day: (rows, total) for day, rows, total in hashes.group_by("date").agg(pl.len(), pl.sum("hash")).rows()}


def of_arrays(arrays: Arrays) -> str:
    contents = {name: np.asarray(array) for name, array in arrays.items()}
    return of_json(
        {name: [a.shape, a.dtype.str, hashlib.blake2b(a.tobytes()).hexdigest()] for name, a in contents.items()}
    )


def pack(arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(archive: bytes) -> Arrays:
    with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
        return dict(stored)
