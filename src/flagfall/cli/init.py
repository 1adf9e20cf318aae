"""``flagfall init``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from flagfall.cli.app import Overrides, StudyFolder, app
from flagfall.errors import UsageError
from flagfall.study import presets


@app.command()
def init(
    folder: StudyFolder,
    raw: Annotated[Path, typer.Option(metavar="PATH", help="The folder of raw files. It is never written to.")],
    preset: Annotated[
        str | None,
        typer.Option(
            help=f"The raw layout: {', '.join(presets.names())}. Without it, singapore if its folders are there or "
            "the raw folder is empty, and otherwise generic."
        ),
    ] = None,
    zones: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The map of zones: a shapefile, GeoJSON or GeoPackage.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write a commented study file with a mapping proposed from the files' headers, and check it on a sample."""
    from flagfall.cli.display.preflight import show_check
    from flagfall.ingest import discover
    from flagfall.preflight.proposal import propose
    from flagfall.study import file, template

    given = {"inputs.raw": _as_written(raw, folder, "--raw")}
    if zones:
        given["zones.file"] = _as_written(zones, folder, "--zones")
    given |= file.parse_overrides(overrides or ())
    if preset is None:
        inventory = discover.Inventory(file.draft("singapore", given).inputs, folder)
        is_singapore = any(names for kind, names in inventory.kinds.items() if kind != "postcodes")
        preset = "singapore" if is_singapore or not inventory.names else "generic"
    proposed = propose(file.draft(preset, given), folder)
    proposed = {key: value for key, value in proposed.items() if not any(f"{key}.".startswith(f"{k}.") for k in given)}
    can_cover_the_week = file.draft(preset, given).calendar.day_start_minute % 60 == 0
    settings = file.create(
        folder, preset, ({"calendar.cover": "week"} if can_cover_the_week else {}) | proposed | given
    )
    print(f"Wrote {folder / file.FILE_NAME}, from the preset {preset}.")
    if proposed:
        print("\nThese settings are guessed from the files. Check them against what follows:")
        print(*(f"  {key} = {template.as_toml(value)}" for key, value in proposed.items()), sep="\n")
    if "timezone" not in settings.city.model_fields_set:
        print("\nThe city's time zone is taken to be UTC. Set city.timezone.")
    first = "" if show_check(settings, folder) else f"correct the study file, and see `flagfall check {folder}`. Then "
    print(f"\nNext: {first}flagfall run {folder}")


def _as_written(path: Path, folder: Path, option: str) -> str:
    """The path as the study file holds it: relative if inside the study and else absolute, so the study can move."""
    if not path.exists():
        raise UsageError(f"{option} {path}: there is no such file or folder.")
    path, folder = Path(os.path.normpath(path.absolute())), Path(os.path.normpath(folder.absolute()))
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
