"""Calling the study's alert command."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from flagfall.errors import explain_system_error
from flagfall.resources.study import Study

TIMEOUT_SECONDS = 60


def send(study: Study, message: str) -> bool:
    """Run the command with ``message`` on its input and in ``FLAGFALL_MESSAGE``. Its own failure stops nothing."""
    command = study.settings.alerts.command
    if not command:
        return False
    environment = os.environ | {"FLAGFALL_MESSAGE": message[:10_000], "FLAGFALL_STUDY": str(study.folder)}
    try:
        subprocess.run(
            shlex.split(command) if isinstance(command, str) else command,
            input=message + "\n",
            encoding="utf-8",
            cwd=study.folder,
            env=environment,
            timeout=TIMEOUT_SECONDS,
            check=True,
        )
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        print(f"Warning: alerts.command did not deliver the alert: {error}", file=sys.stderr)
        return False
    return True


def send_new(study: Study, problems: Sequence[str]) -> None:
    """Send those of the study's present problems that have not been sent since they arose."""
    if not study.settings.alerts.command:
        return
    memory, sent = study.folder / ".alerts.json", []
    with suppress(OSError, ValueError):
        sent = json.loads(memory.read_text())
    new = [problem for problem in problems if problem not in sent]
    if not new or send(study, "\n".join(new)):
        memory.write_text(json.dumps(list(problems)))


def send_error(study: Study, error: BaseException) -> None:
    send(study, f"A run stopped: {explain_system_error(error) or error}")


@contextmanager
def on_error(study: Study) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        send_error(study, error)
        raise
