"""Atomic writes of a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flagfall.errors import FlagfallError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces ``path`` if the block succeeds."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise FlagfallError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder can be written to and has room, "
            "and that no other program has the file open; or choose another place with --out."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
