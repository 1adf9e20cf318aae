"""``flagfall withdraw``."""

from datetime import datetime
from typing import Annotated

import typer

from flagfall.cli.app import DAY, StudyFolder, app
from flagfall.errors import UsageError


@app.command()
def withdraw(
    folder: StudyFolder,
    file: Annotated[str | None, typer.Option(metavar="NAME", help="A raw file, present or vanished.")] = None,
    first: Annotated[
        datetime | None, typer.Option("--from", formats=DAY, metavar="DATE", help="The first day to take out.")
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option(
            "--to", formats=DAY, metavar="DATE", help=("The last day to take out; by default the same as --from.")
        ),
    ] = None,
) -> None:
    """Take a raw file's rows, or whole days, out of a study. They stay out until their file changes."""
    from flagfall.assets.reference import amend_catalog
    from flagfall.ingest import catalog
    from flagfall.resources.study import Study

    def without(before: catalog.Catalog) -> catalog.Catalog:
        if first:
            return catalog.withdraw_days(before, first.date(), (last or first).date())
        return catalog.withdraw_file(before, file or "")

    if bool(file) == bool(first) or (last and not first):
        raise UsageError("Say what to withdraw: either --file NAME, or --from DATE with an optional --to DATE.")
    study = Study.load(folder)
    with study.exclusive(lambda: print("Waiting for a run to finish.")):
        before, after = amend_catalog(study.warehouse, study.settings, without)
    rows = int(before.days["rows"].sum()) - int(after.days["rows"].sum())
    print(f"Withdrew {rows:,} rows. Next: flagfall run {folder}")
