"""The settings as text: the commented study file, and the list of keys for the docs."""

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import time
from pathlib import PurePath
from typing import Any, get_args, get_origin

import tomlkit
from pydantic import BaseModel

from flagfall.study import presets
from flagfall.study.settings import Settings

HEADER = """\
# A Flagfall study. Lines that start with # show a key's default: remove the # to change it.
# Keys left out take the preset's value; "" clears it.
# Relative paths start from this folder. After an edit, `flagfall run` redoes what depends on it.
"""


@dataclass(frozen=True)
class StudyKey:
    """One key of the study file. ``default`` is TOML, and empty where there is none."""

    key: str
    default: str
    description: str


def entries(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[StudyKey]:
    """Every key under ``model``. ``NAME`` stands for a name of the user's choice."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        if inner := _model_in(field.annotation):
            yield StudyKey(key, "", _words(field.description or inspect.getdoc(inner)))
            yield from entries(inner, f"{key}.NAME." if get_origin(field.annotation) in (dict, Mapping) else f"{key}.")
        else:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            yield StudyKey(key, "" if default is None else as_toml(default), _words(field.description))


def render(settings: Settings) -> str:
    """A study file that sets what the preset and the user set, and shows every other key as a comment."""
    return HEADER + "\n".join(_table(settings, "", presets.load(settings.preset))) + "\n"


def _table(section: BaseModel, prefix: str, preset: Mapping[str, Any]) -> Iterator[str]:
    later: list[str] = []
    for name, field in type(section).model_fields.items():
        key, value = field.alias or name, getattr(section, name)
        comment = _comment(field.description)
        if isinstance(value, BaseModel) and not prefix:
            later += [
                "",
                "",
                *(comment or _comment(inspect.getdoc(type(value)))),
                f"[{key}]",
                *_table(value, key, preset.get(key, {})),
            ]
        elif _model_in(field.annotation) and not prefix:
            later += ["", "", *comment, *([tomlkit.dumps({key: _plain(value)}).strip()] if value else [])]
        elif name not in section.model_fields_set and key in preset:
            yield from ["", *comment, f'{key} = ""']
        elif name not in section.model_fields_set or value is None:
            yield from ["", *comment, f"# {key} = {'' if value is None else as_toml(value)}".rstrip()]
        elif isinstance(value, BaseModel | Mapping) and _plain(value):
            later += ["", *comment, tomlkit.dumps({prefix: {key: _plain(value)}}).strip()]
        else:
            yield from ["", *comment, f"{key} = {as_toml(value)}"]
    yield from later


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next((model for argument in get_args(annotation) if (model := _model_in(argument))), None)


def _plain(value: Any) -> Any:
    """``value`` in the types that TOML has."""
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, exclude_unset=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, time):
        return value.strftime("%H:%M")
    return str(value) if isinstance(value, PurePath) else value


def inline(value: Any) -> Any:
    """`value` as a TOML item on one line. The heading of a nested table would capture the comments after it."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(inline, value))
        return array
    return tomlkit.item(value)


def as_toml(value: Any) -> str:
    return str(inline(_plain(value)).as_string())


def _words(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").split())


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(_words(text), 110, initial_indent="## ", subsequent_indent="## ")
