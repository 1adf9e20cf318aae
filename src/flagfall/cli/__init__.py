"""The ``flagfall`` command. Each command imports what it needs when it runs, so that ``--help`` is instant."""

import atexit
import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

from flagfall.cli.app import app
from flagfall.errors import FlagfallError, explain_system_error

INTERRUPTED = 130
"""The exit code that Typer gives on Ctrl-C, when it prints no message."""


def main(arguments: Sequence[str] | None = None) -> None:
    gc.set_threshold(100_000)  # importing the libraries makes millions of objects, and none of them is garbage
    atexit.register(gc.freeze)  # spares the collections at exit
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    try:
        app(arguments, prog_name="flagfall")
    except SystemExit as ended:
        if ended.code == INTERRUPTED:
            print("Interrupted. What was stored is kept.", file=sys.stderr)
        raise
    except Exception as error:
        known = error if isinstance(error, FlagfallError) else explain_system_error(error)
        if known is None or os.environ.get("FLAGFALL_DEBUG"):
            raise
        print(f"Error: {known}", file=sys.stderr)
        sys.exit(known.exit_code)
