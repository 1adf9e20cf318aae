"""Presets: the settings for a known layout of raw files. Each is a TOML file in this folder."""

import tomllib
from importlib.resources import files
from itertools import takewhile
from typing import Any

from flagfall.errors import UsageError


def names() -> list[str]:
    return sorted(item.name.removesuffix(".toml") for item in files(__name__).iterdir() if item.name.endswith(".toml"))


def load(name: object) -> dict[str, Any]:
    if name not in names():
        raise UsageError(f"There is no preset {name!r}. Choose one of: {', '.join(names())}.")
    return tomllib.loads(_text(name))


def description(name: str) -> str:
    """The comment that opens a preset's file."""
    lines = takewhile(lambda line: line.startswith("#"), _text(name).splitlines())
    return " ".join(line.lstrip("# ") for line in lines)


def _text(name: object) -> str:
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
