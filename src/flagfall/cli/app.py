"""The command group, and the arguments that commands share. Any module of this package may add commands to it."""

from pathlib import Path
from typing import Annotated

import typer

from flagfall import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

DAY = ["%Y-%m-%d"]
StudyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the study file, such as estimation.starts=8."),
]


@app.callback(invoke_without_command=True)
def flagfall(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """What a change of dispatch rule, fare or fleet size would do, from a taxi operator's raw logs.

    Start with `flagfall demo`.
    """
    if version:
        print(f"flagfall {__version__}")
        raise typer.Exit
