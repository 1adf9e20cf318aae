"""``flagfall report``, ``flagfall memo`` and ``flagfall export``. They read what is stored, and estimate nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flagfall.cli.app import StudyFolder, app
from flagfall.errors import UsageError

if TYPE_CHECKING:
    from flagfall.report.results import Results


@app.command()
def report(
    folder: StudyFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=("Where to write the report, instead of DIR/report/index.html."))
    ] = None,
) -> None:
    """Draw the report from the stored results, as one HTML file that works offline."""
    from flagfall.assets.report import LOCATION
    from flagfall.cli.display.console import say

    if out and not (out.is_dir() or out.suffix.lower() in ("", ".html", ".htm")):
        raise UsageError(f"--out {out}: the report is a web page. Name a folder, or a file that ends in .html.")
    path = folder / LOCATION if out is None else out if out.suffix and not out.is_dir() else out / "index.html"
    results = _stored_results(folder, path)

    from flagfall.report.page import write_report

    write_report(results, path)
    say(f"Report: {path.resolve()}")


@app.command()
def memo(
    folder: StudyFolder,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A scenario that the study has run. Up to three.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=("Where to write the memo, instead of DIR/report/memo.pdf."))
    ] = None,
) -> None:
    """Write a memo of two pages, as PDF: the answer in money a year, who loses, and what was assumed."""
    from flagfall.cli.display.console import say
    from flagfall.report.memo import LOCATION, write_memo

    if out and out.suffix.lower() != ".pdf":
        raise UsageError(f"--out {out}: the memo is a PDF. Name a file that ends in .pdf.")
    path = out or folder / LOCATION
    say(f"Memo: {write_memo(_stored_results(folder, path), scenario or (), path).resolve()}")


@app.command()
def export(
    folder: StudyFolder,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="csv (the default) or parquet for the tables, latex for the report's tables, geojson for results by "
            "zone, svg or pdf for its figures. Repeat it for several.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help=("Where to write the files, instead of DIR/export."))
    ] = None,
    tables: Annotated[
        list[str] | None, typer.Option("--table", metavar="NAME", help="Only this table. Repeat it for several.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="The cleaned data too, not only the results.")] = False,
    private: Annotated[
        bool, typer.Option("--include-private", help="Keep the ids of drivers, riders, vehicles and jobs.")
    ] = False,
    verbatim: Annotated[
        bool, typer.Option("--verbatim", help="In CSV, keep text that looks like a formula, and whole outlines.")
    ] = False,
) -> None:
    """Write the results as CSV, Parquet, LaTeX, GeoJSON, SVG or PDF."""
    from flagfall.cli.display.console import say
    from flagfall.report import export as exports
    from flagfall.report.words import count

    names = [name.lower() for name in _split(formats)] or ["csv"]
    request = exports.Request(names, _split(tables), everything, private, verbatim)
    target = out or folder / "export"
    done = exports.export(_stored_results(folder, target), target, request)
    say(f"Wrote {count(len(done.files), 'file')} to {target.resolve()}")
    if done.withheld:
        say(f"Left out as private: {', '.join(sorted(done.withheld))}. --include-private keeps them.")
    if done.simplified_shapes:
        say(f"Simplified {count(done.simplified_shapes, 'outline')} to fit a spreadsheet's cell. --verbatim does not.")
    if done.guarded_cells:
        cells = count(done.guarded_cells, "cell")
        say(f"Put an apostrophe before {cells} that a spreadsheet would run as a formula. --verbatim does not.")


def _split(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",")]


def _stored_results(folder: Path, target: Path) -> "Results":
    """Print the study's health warnings, and return its stored results."""
    from flagfall.assets.engine.asking import stored_results
    from flagfall.cli.display.console import say

    results = stored_results(folder, target)
    for warning in results.health.warnings(results.out_of_date()):
        say(f"Warning: {warning}", style="yellow", stderr=True)
    return results
