"""Reading and creating ``flagfall.toml``."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from flagfall.errors import UsageError
from flagfall.study import presets
from flagfall.study.sections.base import MAX_NESTING
from flagfall.study.settings import Settings

FILE_NAME = "flagfall.toml"
MAX_BYTES = 1_000_000
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){{{MAX_NESTING}}}""")


def load(folder: Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The study's settings: its preset, then its file, then ``overrides`` by dotted key."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise UsageError(f"{folder} is not a study: it has no {FILE_NAME}. Make one with `flagfall init`.")
    text = _read_text(path)
    if not text.strip():  # it would pass for the default preset's study
        raise UsageError(f"{path} is empty. Restore it, or remove it and run `flagfall init`.")
    try:
        written = _parse(text, str(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}. {_syntax_hint(text, str(error))}") from None
    return _resolve(written, overrides or {}, path, text)


def draft(preset: str, overrides: Mapping[str, Any]) -> Settings:
    """The settings that `create` would write. A new study states its encoding, so that none is guessed."""
    return _resolve({"preset": preset, "inputs": {"encoding": "utf-8"}}, overrides, Path(FILE_NAME), "")


def create(folder: Path, preset: str, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Write a commented study file, which must not exist yet."""
    from flagfall.study import template  # here, since reading a study needs no TOML writer

    path = folder / FILE_NAME
    if path.exists():
        raise UsageError(f"{path} exists already. Edit it, or choose another folder.")
    settings = draft(preset, overrides or {})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(template.render(settings), encoding="utf-8")
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
    return settings


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``KEY=VALUE`` pairs. A value is TOML where it parses as such, and text otherwise."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise UsageError(f"--set {assignment}: write KEY=VALUE, such as estimation.starts=8.")
        try:
            overrides[key.strip()] = _parse(f"value = {value}", f"--set {key[:40]}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = value.strip()
    return overrides


def _parse(text: str, where: str) -> dict[str, Any]:
    try:
        if not _LONG_KEY.search(text) and _depth(parsed := tomllib.loads(text)) <= MAX_NESTING:
            return parsed
    except RecursionError:
        pass
    raise UsageError(f"{where} nests tables or lists over {MAX_NESTING} deep, which no setting does. Correct it.")


def _depth(value: Any) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max(map(_depth, inner), default=0)


def _resolve(written: dict[str, Any], overrides: Mapping[str, Any], path: Path, text: str) -> Settings:
    layers = [written, *(_nested(key, value) for key, value in overrides.items())]
    preset = presets.load(_merge(layers).get("preset", Settings.model_fields["preset"].default))
    try:
        return Settings.model_validate(_merge([preset, *layers]))
    except ValidationError as error:
        raise UsageError("\n".join(_explain(fault, overrides, path, text) for fault in error.errors())) from None


def _nested(key: str, value: Any) -> dict[str, Any]:
    if key.count(".") > MAX_NESTING:
        raise UsageError(f"--set {key[:40]} nests tables over {MAX_NESTING} deep, which no setting does.")
    first, dot, rest = key.partition(".")
    return {first: _nested(rest, value) if dot else value}


def _merge(layers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge layers of settings key by key; the last wins. An empty string clears the key, since TOML has no null."""
    merged = {}
    for key in dict.fromkeys(key for layer in layers for key in layer):
        values = [layer[key] for layer in layers if key in layer]
        if tables := list(takewhile(lambda value: isinstance(value, Mapping), reversed(values))):
            merged[key] = _merge(tables[::-1])
        elif values[-1] != "" or len(values) == 1:
            merged[key] = values[-1]
    return merged


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise UsageError(f"{path} is over {MAX_BYTES:,} bytes, so it is not a study file. Restore it.")
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8 text, as TOML must be. Save it again as UTF-8.") from None


def _syntax_hint(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[“”‘’]", line):
        return 'Replace the curly quotes with straight ones (").'
    if re.search("[\u00a0\u202f\u200b]", line):
        return "The line holds a no-break or invisible space, as text from a web page does. Type it again."
    if line.startswith("```"):
        return "Delete the lines of backticks."
    if "\\" in line:
        return "Write paths with forward slashes, or between single quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point and no thousands separator."
    if "twice" in message or "overwrite" in message:
        return "Keep one of the two, and put a table's keys under its one heading."
    return 'The file is TOML: write text in "quotes" and dates as 2017-04-09.'


def _explain(fault: ErrorDetails, overrides: Mapping[str, Any], path: Path, text: str) -> str:
    parts = [str(part) for part in fault["loc"]]
    key = ".".join(parts)
    if any(f"{key}.".startswith(f"{given}.") or given.startswith(f"{key}.") for given in overrides):
        where = "--set"
    else:
        line = _line_of(text, [part for part in parts if not part.isdigit()])
        where = f"{path}, line {line}" if line else str(path)
    if fault["type"] == "extra_forbidden":
        from flagfall.study import template

        close = difflib.get_close_matches(key.lower(), [entry.key for entry in template.entries()], n=1)
        advice = f"Did you mean {close[0]}?" if close else "The keys are listed in docs/reference/study-file.md."
        return f"{where}: {key} is not a setting. {advice}"
    given = "" if isinstance(fault["input"], Mapping) else f" = {fault['input']!r}"
    return f"{where}: {key}{given}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."


def _line_of(text: str, parts: list[str]) -> int | None:
    """The line that sets the key, or else the one that opens its nearest table."""
    table: list[str] = []
    best: tuple[int, int | None] = (0, None)
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[+([\w.\- \"]+)\]", line):
            here = table = [part.strip(' "') for part in heading[1].split(".")]
        elif assignment := re.match(r"\s*([\w.\-]+)\s*=", line):
            here = table + assignment[1].split(".")
        else:
            continue
        if here == parts[: len(here)] and len(here) > best[0]:
            best = (len(here), number)
    return best[1]
