"""Running the ``flagfall`` command as a user would."""

import io
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

import pytest

from flagfall.cli import main

COMMAND = [sys.executable, "-m", "flagfall"]


def flagfall(*arguments, exit_code=0, **options):
    """Everything that the command printed. It must end with ``exit_code``, and never in a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == exit_code and "Traceback" not in done.stdout, done.stdout
    return done.stdout


def in_process(*arguments, exit_code=0):
    """The same without a new interpreter, which saves importing Dagster each time."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert ended.value.code == exit_code, printed.getvalue()
    return printed.getvalue()


@contextmanager
def running(*command, **options):
    """A process of our own, ended with all its children when the block ends."""
    process = subprocess.Popen([str(part) for part in command], start_new_session=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, seconds=240):
    """Wait for ``condition`` to give something true. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.1)
    return result
