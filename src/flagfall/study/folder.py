"""The folder of a study that is about to be simulated."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flagfall.errors import UsageError
from flagfall.study.file import FILE_NAME


@contextmanager
def new_study(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Around the writing of a synthetic study: neither the study file nor any of ``names`` may be there already."""
    for name in (FILE_NAME, *names):
        if (folder / name).exists():
            raise UsageError(f"{folder / name} exists already. Choose another folder, or delete this one.")
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
