"""What a change of dispatch rule, fare or fleet size would do to a taxi market."""

from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flagfall.api import Study

__version__ = "0.2.0"

COMPANIONS = ("hours", "carpool", "queues")
"""The packages of the companion models. Each holds its own `settings`, `tables`, `report` and ``sql/``."""


def open(folder: str | PathLike[str]) -> "Study":
    """The study in ``folder``, whose tables come as Polars frames. It never keeps the warehouse locked."""
    from flagfall.api import Study  # here, so that `flagfall --help` imports nothing heavy

    return Study(folder)


def init(
    folder: str | PathLike[str],
    raw: str | PathLike[str],
    *,
    preset: str | None = None,
    zones: str | PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Study":
    """As `flagfall init`. ``settings`` go into the study file, by dotted key: ``{"supply.fleet": 150}``."""
    from flagfall.commands import command

    command("init", folder, {"raw": raw, "preset": preset, "zones": zones}, settings)
    return open(folder)


def run(
    folder: str | PathLike[str],
    select: str | Sequence[str] = (),
    *,
    first: date | str | None = None,
    last: date | str | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> "Study":
    """As `flagfall run`. ``settings`` last for this run. A failed file or step raises a `FlagfallError`."""
    from flagfall.commands import command

    selected = [select] if isinstance(select, str) else list(select)
    command("run", folder, {"select": selected, "from": first, "to": last, "force": force}, settings)
    return open(folder)
