"""Calling the study's alert command."""

import json
import os
import shlex
import subprocess
import sys
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from flagfall.errors import FlagfallError, UsageError, explain_system_error
from flagfall.resources.study import Study
from flagfall.study.file import FILE_NAME
from flagfall.study.sections.operations import AlertSettings

TIMEOUT_SECONDS = 60
_SENT, _COMMAND = ".alerts.json", ".alert-command.json"

Command = str | Sequence[str] | None


def send(folder: Path, message: str) -> None:
    """Send ``message`` with the study's command, even if its study file no longer loads."""
    _call(folder, _command(folder), message)


def send_new(study: Study, problems: Sequence[str]) -> None:
    """Send each of the study's current problems that has not been sent since it arose."""
    command = study.settings.alerts.command
    if json.dumps(command) != json.dumps(_recall(study.folder / _COMMAND)):
        (study.folder / _COMMAND).write_text(json.dumps(command))
    _send_unsent(study.folder, command, problems, complete=True)


def send_fault(folder: Path, message: str) -> None:
    """Send, once, the reason why the study cannot be loaded. Problems already sent stay marked as sent."""
    _send_unsent(folder, _command(folder), [message], complete=False)


@contextmanager
def on_error(study: Study) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _call(study.folder, study.settings.alerts.command, f"A run stopped: {explain_system_error(error) or error}")
        raise


@contextmanager
def on_broken_study_file(folder: Path) -> Iterator[None]:
    """Alert if the block fails on a broken study file. A wrong ``--set`` sends nothing: its user sees the error."""
    try:
        yield
    except UsageError:
        try:
            Study.load(folder)
        except UsageError as error:
            send_fault(folder, str(error))
        raise


def _command(folder: Path) -> Command:
    """The study's alert command. If the file is invalid, that of its ``[alerts]`` table, or else the last one seen."""
    with suppress(FlagfallError):
        return Study.load(folder).settings.alerts.command
    with suppress(OSError, ValueError, KeyError, RecursionError):
        written = tomllib.loads((folder / FILE_NAME).read_text(encoding="utf-8-sig"))["alerts"]
        return AlertSettings.model_validate(written).command
    return _recall(folder / _COMMAND)


def _send_unsent(folder: Path, command: Command, problems: Sequence[str], *, complete: bool) -> None:
    if not command:
        return
    with FileLock(folder / ".alerts.lock"):  # a run and the daemon may find the same problem at once
        sent = _recall(folder / _SENT) or []
        new = [problem for problem in problems if problem not in sent]
        if not new or _call(folder, command, "\n".join(new)):
            (folder / _SENT).write_text(json.dumps(list(problems) if complete else sent + new))


def _recall(path: Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_text())


def _call(folder: Path, command: Command, message: str) -> bool:
    """Run the command with ``message`` on its input and in ``FLAGFALL_MESSAGE``. Its own failure stops nothing."""
    if not command:
        return False
    environment = os.environ | {"FLAGFALL_MESSAGE": message[:10_000], "FLAGFALL_STUDY": str(folder.resolve())}
    try:
        subprocess.run(
            shlex.split(command) if isinstance(command, str) else command,
            input=message + "\n",
            encoding="utf-8",
            cwd=folder,
            env=environment,
            timeout=TIMEOUT_SECONDS,
            check=True,
        )
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        print(f"Warning: alerts.command did not deliver the alert: {error}", file=sys.stderr)
        return False
    return True
