"""``flagfall init``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from flagfall.cli.app import Overrides, StudyFolder, app
from flagfall.errors import UsageError


@app.command()
def init(
    folder: StudyFolder,
    raw: Annotated[Path, typer.Option(metavar="PATH", help="The folder of raw files. It is never written to.")],
    preset: Annotated[str, typer.Option(help="The raw layout: singapore, cabspotting or nyc-tlc.")] = "singapore",
    zones: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The map of zones: a shapefile, GeoJSON or GeoPackage.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write a commented study file, and say which inputs were found and which are missing."""
    from flagfall.ingest import discover
    from flagfall.study import file

    paths = {"inputs.raw": _as_written(raw, folder, "--raw")}
    if zones:
        paths["zones.file"] = _as_written(zones, folder, "--zones")
    settings = file.create(folder, preset, paths | file.parse_overrides(overrides or ()))
    survey = discover.survey(settings.inputs, settings.zones, folder)
    print(f"Wrote {folder / file.FILE_NAME}.")
    for heading, findings in (f"Found in {survey.root}", survey.found), ("Missing", survey.missing):
        if findings:
            print(f"\n{heading}:", *(f"  {finding}" for finding in findings), sep="\n")
    first = "" if survey.ready else "add what is missing, or change the patterns in the study file. Then "
    print(f"\nNext: {first}flagfall run {folder}")


def _as_written(path: Path, folder: Path, option: str) -> str:
    """Relative for a path inside the study and absolute otherwise, so that either survives moving the study."""
    if not path.exists():
        raise UsageError(f"{option} {path}: there is no such file or folder.")
    path, folder = Path(os.path.normpath(path.absolute())), Path(os.path.normpath(folder.absolute()))
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
