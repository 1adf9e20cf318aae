"""``flagfall what-if``. It reads the stored estimates, and stores nothing."""

import io
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flagfall.cli import levers
from flagfall.cli.app import StudyFolder, app

if TYPE_CHECKING:
    import polars as pl

    from flagfall.inference.what_if import Question
    from flagfall.parallel import Mapper
    from flagfall.study.sections.city import CitySettings


_REDRAW_SECONDS = 0.5


class OutputFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@app.command("what-if", cls=levers.WithLevers)
def what_if(
    context: typer.Context,
    folder: StudyFolder,
    scenario: Annotated[str | None, _option("NAME", "Start from the levers of this scenario of the study.")] = None,
    horizon: Annotated[str | None, _option("HORIZON", "Only short_run or long_run.")] = None,
    layout: Annotated[OutputFormat, typer.Option("--format", help="How to print the result.")] = OutputFormat.table,
    no_range: Annotated[
        bool, _switch("--no-range", "Skip the range, which solves the scenario on every draw.")
    ] = False,
    annual: Annotated[bool, _switch("--annual", "For a whole year, if the study covers the week.")] = False,
    by: Annotated[
        str | None, _option("PLACE", "zone, hour or zone_hour. It prints CSV unless --format is json.")
    ] = None,
    assume: Annotated[
        list[str] | None, _option("NAME=VALUE", "Another value of an open assumption, such as fare_elasticity=-0.3.")
    ] = None,
) -> None:
    """Print what one scenario would do, from the stored estimates."""
    from flagfall.assets.engine.asking import Asked
    from flagfall.cli.display.console import say
    from flagfall.inference.what_if import Question
    from flagfall.parallel import serial
    from flagfall.policy.what_if import horizons_of
    from flagfall.study.file import parse_overrides

    asked = Asked.of(folder)
    wanted, city = asked.scenario(levers.given(context), scenario), asked.study.settings.city
    question = Question(wanted, horizons_of(horizon), not no_range, parse_overrides(assume or ()), by, annual)
    as_table = layout == OutputFormat.table and not by
    preview = _previewing(lambda: _show(asked.model.table(replace(question, ranges=False))[0], question, city))
    rows, warnings = asked.model.table(question, preview if as_table and sys.stdout.isatty() else serial)
    if as_table:
        _show(rows, question, city)
    else:
        print_rows(rows.with_columns(synthetic=city.synthetic), layout)
    for warning in [*warnings, *asked.warnings(annual)]:
        say(f"Warning: {warning}", style="yellow", stderr=True)


def print_rows(rows: "pl.DataFrame", layout: OutputFormat) -> None:
    from flagfall.report.spreadsheets import spreadsheet_safe

    print((rows.write_json() if layout == OutputFormat.json else spreadsheet_safe(rows)[0].write_csv()).rstrip())


def _previewing(show: Callable[[], None]) -> "Mapper":
    """A serial `Mapper` for a terminal. Until its tasks are done, it displays their progress and what `show` prints."""

    def mapper(task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *, label: str) -> list[Any]:
        from rich.live import Live
        from rich.text import Text

        from flagfall.cli.display.console import console

        with redirect_stdout(io.StringIO()) as printed:
            show()
        results: list[Any] = []
        with Live(console=console(), transient=True, auto_refresh=False) as live:
            started, drawn = time.monotonic(), 0.0
            for done, item in enumerate(items):
                if (now := time.monotonic()) > drawn + _REDRAW_SECONDS:
                    left = f", about {(now - started) / done * (len(items) - done):.0f} s left" if done else ""
                    progress = f"Ranges: draw {done + 1} of {len(items)}{left}"
                    live.update(Text(progress + printed.getvalue(), no_wrap=True), refresh=True)
                    drawn = now
                results.append(task(shared, item))
        return results

    return mapper


def _show(answer: "pl.DataFrame", question: "Question", city: "CitySettings") -> None:
    from flagfall.cli.display.console import say, table
    from flagfall.report import words
    from flagfall.report.change import RANGE_LEGEND, Change
    from flagfall.report.outcomes import HORIZONS, OUTCOMES, WITHOUT_BOOKINGS, describe, outcome

    found = {(row["outcome"], row["horizon"]): row for row in answer.to_dicts()}
    horizons = answer["horizon"].unique(maintain_order=True).to_list()
    rows = []
    repeats = () if ("booking_wait_min", horizons[0]) in found else WITHOUT_BOOKINGS
    for name in (name for name in OUTCOMES if name not in repeats):
        results = [found[name, horizon] for horizon in horizons if (name, horizon) in found]
        if any(row["value"] for row in results):
            scale = outcome(name).scale
            levels = [row[column] and row[column] * scale for row in results for column in ("baseline", "value")]
            digits = 2 if max(abs(level or 0) for level in levels) < 1000 else 0
            cells = [outcome(name).heading(city.currency, question.annual), words.number(levels[0], digits)]
            for row, level in zip(results, levels[1::2], strict=True):
                change = Change.of(row).brief("%") if row["change_pct"] is not None else Change.of(row).in_units
                cells += [words.number(level, digits), change + "†" * row["assumed"]]
            rows.append(cells)
    title = words.capital(describe(question.scenario, city.currency)) + " (synthetic city)" * city.synthetic
    table(title, ["Outcome", "Today", *(text for name in horizons for text in (HORIZONS[name], "Change"))], rows)
    say("\nToday is the model's baseline. Riders' arrivals are fixed in the short run, and respond in the long run.")
    if answer["range_low"].count():
        say(RANGE_LEGEND)
    if answer["assumed"].any():
        say("† Rests on a number that the logs did not give. The report says which.")
    say("For maps and a place in the report, put the levers under [scenarios.NAME] in flagfall.toml and run the study.")
