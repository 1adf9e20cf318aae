"""``flagfall ui``."""

import signal
import socket
import threading
from typing import Annotated

import typer

from flagfall.cli.app import StudyFolder, app
from flagfall.errors import DamageError, FlagfallError

HOST = "127.0.0.1"  # the data is confidential, and Dagster's UI has no login


@app.command()
def ui(
    folder: StudyFolder, port: Annotated[int, typer.Option(min=1, max=65535, help="The port on localhost.")] = 3000
) -> None:
    """Open Dagster's UI on a study, with the daemon that runs its sensors, schedule and backfills."""
    from flagfall.assets.engine import history
    from flagfall.resources import alerts, services
    from flagfall.resources.instance import damaged_history, home_for_dagster, open_instance, without_ui
    from flagfall.resources.study import Study

    study, stopping = Study.load(folder), threading.Event()
    log = study.folder / ".dagster" / "ui.log"
    listen(port).close()
    with without_ui(study):
        if damaged := damaged_history(study):
            raise DamageError(damaged[0], "it fails SQLite's check")
        with home_for_dagster(study) as home, open_instance(study) as instance:
            history.catch_up(instance, study)
            print(f"Starting the UI at http://{HOST}:{port}. Stop it with Ctrl-C. Its log is {log}.", flush=True)
            # A background job inherits SIGINT as ignored, and would hand that on. A handled one is reset in a child.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    signal.signal(number, lambda *_: stopping.set())
            with services.started(study.folder, home, HOST, port, log) as running:
                if fault := services.watch(running, instance, stopping):
                    message = f"{fault}, so new files are no longer taken in. See {log}, and start `flagfall ui` again."
                    alerts.send(study.folder, message)
                    raise FlagfallError(message)
    print("The UI has stopped.")


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise FlagfallError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
