"""``flagfall seek``. It reads the stored estimates, and stores nothing."""

from typing import Annotated

import typer

from flagfall.cli import levers
from flagfall.cli.app import StudyFolder, app
from flagfall.cli.what_if import OutputFormat, print_rows


@app.command(cls=levers.WithLevers)
def seek(
    context: typer.Context,
    folder: StudyFolder,
    lever: Annotated[str, typer.Option(metavar="NAME", help="The lever to move, such as fare.")],
    outcome: Annotated[str, typer.Option(metavar="NAME", help="Such as net_earnings_per_hour.")],
    change: Annotated[float | None, typer.Option(metavar="PERCENT", help="The change that is wanted.")] = None,
    level: Annotated[float | None, typer.Option(metavar="NUMBER", help="Or the level that is wanted.")] = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="Hold the levers of this scenario.")] = None,
    horizon: Annotated[str, typer.Option("--horizon", metavar="HORIZON", help="short_run or long_run.")] = "long_run",
    layout: Annotated[OutputFormat, typer.Option("--format", help="How to print the result.")] = OutputFormat.table,
    no_range: Annotated[bool, typer.Option("--no-range", help="Skip the range, which solves every draw.")] = False,
) -> None:
    """Find the value of one lever at which an outcome reaches a goal. Any other levers given are held."""
    from flagfall.assets.engine.asking import Asked
    from flagfall.cli.display.console import say
    from flagfall.inference import goal
    from flagfall.report.goal import goal_in_words

    asked = Asked.of(folder)
    wanted, city = goal.Goal(lever.replace("-", "_"), outcome, change, level, horizon), asked.study.settings.city
    found, warnings = goal.seek(asked.model, wanted, asked.scenario(levers.given(context), scenario), not no_range)
    if layout == OutputFormat.table:
        say("In a synthetic city: " * city.synthetic + goal_in_words(found, city.currency))
    else:
        print_rows(found.to_frame().with_columns(synthetic=city.synthetic), layout)
    for warning in [*warnings, *asked.warnings()]:
        say(f"Warning: {warning}", style="yellow", stderr=True)
