"""Printing to the terminal. Users' text is printed literally, never read as Rich markup."""

import shutil
import sys
import time
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.status import Status
from rich.table import Table
from rich.text import Text

from flagfall.resources.observer import Observer

QUIET_SECONDS = 10


def console(*, stderr: bool = False) -> Console:
    # In a log or a pipe nothing is folded, so that a line can be searched for.
    width = shutil.get_terminal_size().columns if (sys.stderr if stderr else sys.stdout).isatty() else 1000
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(text: str = "", *, style: str | None = None, stderr: bool = False) -> None:
    console(stderr=stderr).print(text, style=style, soft_wrap=True)


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print rows whose first ``left`` columns are text, and the rest numbers."""
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        drawn.add_column(Text(heading), justify="left" if number < left else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*map(Text, row))
    say(f"\n{title}", style="bold")
    console().print(drawn)


class ConsoleObserver(Observer):
    """Shows a run's progress: a spinner on a terminal, and in a log a line every few seconds."""

    def __init__(self) -> None:
        self.worked: set[str] = set()
        self._console = console(stderr=True)
        self._spinner = Status("", console=self._console)
        self._printed = time.monotonic()

    def waiting(self) -> None:
        self._print("Another run is working on this study. Waiting for it to finish.")

    def progress(self, asset: str, text: str) -> None:
        if self._console.is_terminal:
            self._spinner.update(Text(f"{asset} {text}"))
            self._spinner.start()
        elif text and time.monotonic() - self._printed > QUIET_SECONDS:
            self._print(f"  {asset:<26} {text}")

    def finished(self, asset: str, stored: int, failed: int, seconds: float) -> None:
        self.close()
        if stored:
            self.worked.add(asset)
        if stored or failed:
            days = f"{stored} days" if stored > 1 else ""
            self._print(f"  {asset:<26}{seconds:6.1f} s  {days}{f'  {failed} failed' if failed else ''}".rstrip())

    def close(self) -> None:
        self._spinner.stop()

    def _print(self, text: str) -> None:
        self._printed = time.monotonic()
        self._console.print(text, soft_wrap=True)
