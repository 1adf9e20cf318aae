"""Starting, monitoring and stopping the three processes behind the UI."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
import psutil

LOCATION = "flagfall.definitions"
SILENT_SECONDS = 300
"""The daemon reports every 30 seconds. It is taken to hang after this long without a report."""
RELOAD_SECONDS = STOP_SECONDS = 20

Services = dict[str, "subprocess.Popen[bytes]"]


@contextmanager
def started(study: Path, home: Path, host: str, port: int, log: Path) -> Iterator[Services]:
    """Run the code server, the web server and the daemon for the length of the block. They write to ``log``."""
    environment = {"DAGSTER_HOME": str(home), "FLAGFALL_STUDY": str(study), "PYTHONWARNINGS": "ignore"}
    environment["DAGSTER_DISABLE_TELEMETRY"] = "1"
    services: Services = {}
    with TemporaryDirectory() as scratch, log.open("w") as output:
        socket = Path(scratch) / "code"
        (workspace := Path(scratch) / "workspace.yaml").write_text(
            f"load_from: [{{grpc_server: {{socket: '{socket}', location_name: {LOCATION}}}}}]"
        )
        code = ["--workspace", str(workspace), "--log-level", "warning"]

        def start(name: str, *command: str) -> None:
            services[name] = subprocess.Popen(
                [sys.executable, "-m", *command],
                env=os.environ | environment,
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )

        try:
            serve = ["--socket", str(socket), "--module-name", LOCATION, "--location-name", LOCATION]
            start("code server", "dagster", "code-server", "start", *serve, "--log-level", "warning")
            while not socket.exists() and services["code server"].poll() is None:
                time.sleep(0.1)
            start("web server", "dagster_webserver", *code, "--host", host, "--port", str(port))
            start("daemon", "dagster._daemon", "run", *code)
            yield services
        finally:
            _stop(services)


def watch(services: Services, instance: dg.DagsterInstance, stopping: threading.Event) -> str | None:
    """Wait until ``stopping`` is set, or else say which service has ended or hangs."""
    heard, silent, childless = 0.0, 0, 0
    while not stopping.wait(1):
        for name, process in services.items():
            if (code := process.poll()) is not None and not stopping.is_set():
                how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with code {code}"
                return f"Dagster's {name} {how}"
        childless = 0 if _has_child(services["code server"]) else childless + 1
        if childless > RELOAD_SECONDS:
            return "Dagster's code server has lost the process that holds the definitions"
        silent += 1  # counted and not read off a clock, which goes on while a laptop sleeps
        if silent >= SILENT_SECONDS:
            beat = instance.get_daemon_heartbeats().get("SENSOR")
            if beat is None or beat.timestamp == heard:
                return f"Dagster's daemon has been silent for {SILENT_SECONDS} seconds"
            heard, silent = beat.timestamp, 0
    return None


def _has_child(service: "subprocess.Popen[bytes]") -> bool:
    with suppress(psutil.NoSuchProcess):
        return any(child.status() != psutil.STATUS_ZOMBIE for child in psutil.Process(service.pid).children())
    return False


def _stop(services: Services) -> None:
    """Stop the services. SIGINT comes first, since Dagster's processes and runs shut down cleanly on it."""
    processes = []
    for service in services.values():
        with suppress(psutil.NoSuchProcess):
            if service.poll() is None:
                processes += [parent := psutil.Process(service.pid), *parent.children(recursive=True)]
    for number, patience in (signal.SIGINT, STOP_SECONDS), (signal.SIGKILL, 1):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        processes = psutil.wait_procs(processes, patience)[1]
