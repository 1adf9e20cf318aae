"""``flagfall repair``."""

from typing import TYPE_CHECKING, Annotated

import typer

from flagfall.cli.app import StudyFolder, app

if TYPE_CHECKING:
    from flagfall.resources.study import Study


@app.command()
def repair(
    folder: StudyFolder,
    keep_as_read: Annotated[
        bool,
        typer.Option("--keep-as-read", help="Accept the rows of vanished files although a setting has since changed."),
    ] = False,
) -> None:
    """Repair a damaged warehouse or run history. Everything readable is copied, and the damaged files are kept."""
    from flagfall.resources.instance import repair_history, without_ui
    from flagfall.resources.study import Study

    study = Study.load(folder)
    with study.exclusive(lambda: print("Waiting for a run to finish.")), without_ui(study):
        done = _repair_warehouse(study)
        done += [f"The run history was damaged. The damaged file is now {path}." for path in repair_history(study)]
        if keep_as_read:
            done.append(_keep_as_read(study))
    print("\n".join([*done, f"Next: flagfall run {folder}"]) if done else "Nothing is damaged.")


def _repair_warehouse(study: "Study") -> list[str]:
    from flagfall.assets.engine.repair import repair_warehouse
    from flagfall.health import abridged
    from flagfall.store import writer

    if (saved := repair_warehouse(study)) is None:
        return []
    writer.reconcile_history(study.warehouse)
    if saved.losses is None:
        lost = "The warehouse did not open. The next run makes every table again"
    else:
        parts = [f"{name} on {abridged(days)}" if days else name for name, days in saved.losses.items()]
        lost = f"Every table was saved but {'; '.join(parts)}. The next run makes those again"
    return [f"{lost}, from staged/ and the raw files. The damaged file is now {saved.kept_as}."]


def _keep_as_read(study: "Study") -> str:
    from flagfall.assets.reference import amend_catalog, reading_context
    from flagfall.ingest import conversion
    from flagfall.ingest.catalog import Catalog

    settings = conversion.settings_of(reading_context(study.settings))

    def accept(catalog: Catalog) -> Catalog:
        return Catalog.of(
            conversion.accepted(entry, settings) if any(day.unusable for day in entry.days) else entry
            for entry in catalog.entries().values()
        )

    before, _ = amend_catalog(study.warehouse, study.settings, accept)
    files = before.days.drop_nulls("unusable")["file"].n_unique()
    return f"The rows of {files:,} file{'s' * (files != 1)} are kept as they were read."
