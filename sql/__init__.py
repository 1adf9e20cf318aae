"""Migrations and set-based transforms, one file each."""

from importlib.resources import files

from flagfall import COMPANIONS


def load(name: str) -> str:
    """The text of ``sql/<name>.sql``. A companion's query, such as ``hours/silent_days``, is in its own ``sql/``."""
    package, _, query = name.partition("/")
    path = (
        files(f"flagfall.{package}") / f"sql/{query}.sql" if package in COMPANIONS else files(__name__) / f"{name}.sql"
    )
    return path.read_text(encoding="utf-8")
