"""Migrations and set-based transforms, one file each."""

from importlib.resources import files


def load(name: str) -> str:
    """The text of ``sql/<name>.sql``."""
    return files(__name__).joinpath(f"{name}.sql").read_text(encoding="utf-8")
