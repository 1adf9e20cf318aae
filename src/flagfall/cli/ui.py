"""``flagfall ui``."""

import os
import signal
import socket
import subprocess
import sys
from typing import Annotated

import typer

from flagfall.cli.app import StudyFolder, app
from flagfall.errors import FlagfallError

HOST = "127.0.0.1"  # the data is confidential, and Dagster's UI has no login


@app.command()
def ui(
    folder: StudyFolder, port: Annotated[int, typer.Option(min=1, max=65535, help="The port on localhost.")] = 3000
) -> None:
    """Open Dagster's UI on a study, with the daemon that runs its sensor, schedule and backfills."""
    from filelock import FileLock, Timeout

    from flagfall.assets.engine import partitions
    from flagfall.assets.engine.freshness import Snapshot
    from flagfall.assets.engine.launcher import close_killed_runs
    from flagfall.resources.study import Study
    from flagfall.resources.workspace import home_for_dagster, open_instance

    study = Study.load(folder)
    _check_free(port)
    try:
        lock = FileLock(study.folder / ".ui.lock").acquire(blocking=False)
    except Timeout:
        raise FlagfallError(f"`flagfall ui` is already running on {folder}. Use that one, or stop it first.") from None
    with lock, home_for_dagster(study) as link:
        with open_instance(study) as instance:
            if not study.is_busy():
                close_killed_runs(instance)
                partitions.synchronise(instance, Snapshot(study).days)
        home = str(link)
        print(f"Starting the UI at http://{HOST}:{port}. Stop it with Ctrl-C.", flush=True)
        options = [
            "--module-name",
            "flagfall.definitions",
            "--host",
            HOST,
            "--port",
            str(port),
            "--log-level",
            "warning",
        ]
        environment = {"DAGSTER_HOME": home, "FLAGFALL_STUDY": str(study.folder), "PYTHONWARNINGS": "ignore"}
        environment["DAGSTER_DISABLE_TELEMETRY"] = "1"
        raise typer.Exit(_serve([sys.executable, "-m", "dagster", "dev", *options], os.environ | environment, home))


def _check_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise FlagfallError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None


def _serve(command: list[str], environment: dict[str, str], folder: str) -> int:
    """Run Dagster until we are told to stop, and pass that on as the one signal on which it shuts down cleanly."""
    stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        child.send_signal(signal.SIGINT)

    # A background job inherits SIGINT as ignored, and would hand that on. A handled signal is reset in the child.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(command, env=environment, cwd=folder)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    code = child.wait()
    return 0 if stopping or not code else 1
