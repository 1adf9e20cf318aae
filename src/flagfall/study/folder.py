"""Creating the folder of a synthetic study."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flagfall.errors import UsageError
from flagfall.study.file import FILE_NAME


@contextmanager
def new_study(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Guard the writing of a synthetic study: refuse a folder that already has a study file or any of ``names``."""
    for name in (FILE_NAME, *names):
        if (folder / name).exists():
            raise UsageError(f"{folder / name} exists already. Choose another folder, or delete this one.")
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
