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
        datetime | None, typer.Option("--to", formats=DAY, metavar="DATE", help="The last; by default the first.")
    ] = None,
) -> None:
    """Take a raw file's rows, or whole days, out of a study. They stay out until their file changes."""
    from flagfall.assets.engine import graph
    from flagfall.ingest import catalog
    from flagfall.resources.study import Study
    from flagfall.store import writer

    if bool(file) == bool(first) or (last and not first):
        raise UsageError("Say what to withdraw: either --file NAME, or --from DATE with an optional --to DATE.")
    study = Study.load(folder)
    with study.exclusive(lambda: print("Waiting for a run to finish.")):
        tables = graph.stages()[graph.CATALOGUE].writes
        before = catalog.Catalog(*(study.warehouse.read(table.name) for table in tables))
        if first:
            after = catalog.withdraw_days(before, first.date(), (last or first).date())
        else:
            after = catalog.withdraw_file(before, file or "")
        writer.amend(study.warehouse, graph.CATALOGUE, after.tables)
    rows = int(before.days["rows"].sum()) - int(after.days["rows"].sum())
    print(f"Withdrew {rows:,} rows. Next: flagfall run {folder}")
