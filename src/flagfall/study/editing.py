"""Changing a table of the study file, and leaving the rest of it and its comments as they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from filelock import FileLock

from flagfall.errors import UsageError
from flagfall.study.file import FILE_NAME
from flagfall.study.template import inline


def save(folder: Path, table: Sequence[str], values: Mapping[str, Any]) -> None:
    """Set ``values`` in the TOML table at the path ``table``, creating it if needed. None removes a key."""
    path = (folder / FILE_NAME).resolve()
    try:
        with FileLock(folder / ".study.lock"):
            place: Any = (document := tomlkit.parse(path.read_text(encoding="utf-8-sig")))
            for name in table:
                place = place.setdefault(name, {})
            for key, value in values.items():
                place.pop(key, None)
                if value is not None:
                    place[key] = inline(value)
            draft = path.with_name(f".{path.name}.new")
            draft.write_text(tomlkit.dumps(document), encoding="utf-8")
            draft.chmod(path.stat().st_mode)
            draft.replace(path)
    except (OSError, UnicodeError) as error:
        raise UsageError(
            f"[{'.'.join(table)}] could not be saved in {path}: {error}. Write it there by hand."
        ) from None
