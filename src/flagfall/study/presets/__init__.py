"""Presets: the settings for a known layout of raw files. Each is a TOML file in this folder."""

import tomllib
from importlib.resources import files
from typing import Any

from flagfall.errors import UsageError


def names() -> list[str]:
    return sorted(item.name.removesuffix(".toml") for item in files(__name__).iterdir() if item.name.endswith(".toml"))


def load(name: object) -> dict[str, Any]:
    if name not in names():
        raise UsageError(f"There is no preset {name!r}. Choose one of: {', '.join(names())}.")
    return tomllib.loads(files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8"))
