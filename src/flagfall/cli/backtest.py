"""``flagfall backtest``."""

from datetime import datetime
from typing import Annotated

import typer

from flagfall.cli import levers
from flagfall.cli.app import DAY, Overrides, StudyFolder, app


@app.command(cls=levers.WithLevers)
def backtest(
    context: typer.Context,
    folder: StudyFolder,
    at: Annotated[datetime, typer.Option(formats=DAY, metavar="DATE", help="The first day of the change.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help=("A scenario of the study file that describes the change."))
    ] = None,
    weeks: Annotated[
        int | None, typer.Option(metavar="N", help=("Weeks to compare on each side of the date; 8 by default."))
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Predict a past change from the days before it, and compare with what followed.

    A change of fares is read from the logs. Give any other as levers. The date and levers are saved under [backtest]
    in the study file, so that later runs keep the test up to date.
    """
    from flagfall.assets.engine import health
    from flagfall.assets.engine.freshness import Snapshot
    from flagfall.assets.report import LOCATION
    from flagfall.cli.display.console import say, table
    from flagfall.cli.display.running import bring_up_to_date
    from flagfall.policy.what_if import scenario_of
    from flagfall.report.backtest import HEADINGS, BacktestSummary
    from flagfall.report.change import ASSUMED
    from flagfall.report.page import write_report
    from flagfall.report.results import Results
    from flagfall.resources.study import Study
    from flagfall.study import editing
    from flagfall.study.file import parse_overrides

    settings = parse_overrides(overrides or ()) | {"backtest.at": at.date()}
    settings |= {} if weeks is None else {"backtest.weeks": weeks}
    study = Study.load(folder, settings)
    pulled = scenario_of(study.warehouse, study.settings, levers.given(context), scenario)
    study = Study.load(folder, {"backtest.levers": pulled.model_dump(mode="json")} | settings)
    run = bring_up_to_date(study, ["backtest"])
    if "backtest" in run.current:
        account, asked = health.assess(Snapshot(study)), study.settings.backtest
        results = Results.from_warehouse(study.warehouse, study.settings, account)
        test = BacktestSummary.of(results)
        say(f"\n{test.setting()}")
        table("Backtest" + " (synthetic city)" * results.synthetic, HEADINGS, test.table().rows())
        say(f"\n{test.doubt()}")
        if any(row["assumed"] for row in test.rows):
            say(f"{ASSUMED} Rests on a number that the logs did not give.")
        say(" ".join(test.verdict()), style="yellow" if test.missed else "bold")
        write_report(results, study.folder / LOCATION)
        say(f"Report: {study.folder / LOCATION}")
        editing.save(study.folder, ["backtest"], {"at": asked.at, "weeks": asked.weeks, "levers": asked.levers or None})
        say("The test is saved under [backtest] in the study file, so each run keeps it up to date.")
    run.warn()
    run.exit()
