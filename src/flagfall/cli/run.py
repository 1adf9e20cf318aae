"""``flagfall run``."""

from datetime import datetime
from typing import Annotated

import typer

from flagfall.cli.app import DAY, Overrides, StudyFolder, app


@app.command()
def run(
    folder: StudyFolder,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ASSET|GROUP", help=("Run only these assets, groups or tables, and their upstream assets.")
        ),
    ] = None,
    first: Annotated[
        datetime | None, typer.Option("--from", formats=DAY, metavar="DATE", help="Leave earlier days as they are.")
    ] = None,
    last: Annotated[
        datetime | None, typer.Option("--to", formats=DAY, metavar="DATE", help="Leave later days as they are.")
    ] = None,
    overrides: Overrides = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of the local cluster.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo the selected assets even if they are fresh.")] = False,
) -> None:
    """Bring a study up to date, redoing only what is stale. --set lasts for this run."""
    from flagfall.cli.display.running import bring_up_to_date, show_results
    from flagfall.errors import UsageError
    from flagfall.resources import alerts
    from flagfall.resources.study import Study
    from flagfall.study.file import parse_overrides

    if first and last and last < first:
        raise UsageError(f"--to {last:%Y-%m-%d} is before --from {first:%Y-%m-%d}. Swap them.")
    settings = parse_overrides(overrides or ()) | ({"dask.scheduler": scheduler} if scheduler else {})
    with alerts.on_broken_study_file(folder):
        study = Study.load(folder, settings)
    run = bring_up_to_date(study, select or (), first.date() if first else None, last.date() if last else None, force)
    show_results(study, run)
    run.exit()
